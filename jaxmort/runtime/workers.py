"""The threads that drive compiled calls: one a core, or one a device if there are more."""

import contextlib
import functools
import importlib
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import jax
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")


def worker_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    devices = jax.local_devices()
    return max(cores or 1, len(devices)) if devices[0].platform == "cpu" else len(devices)


def run_tasks(work: Callable[[T], R], tasks: Sequence[T]) -> list[R]:
    """Run `work` on each task in float64, spread over the cores and JAX's devices.

    `work` must wait for its own results, as converting them to NumPy does.
    """
    if _first_process() != os.getpid():
        raise RuntimeError(
            "JAX hangs in a process forked after it has run. Start workers by spawning: "
            'ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")).'
        )
    devices = jax.local_devices()

    def run(number: int) -> R:
        device = devices[number % len(devices)]
        placed = jax.default_device(device) if len(devices) > 1 else contextlib.nullcontext()
        with jax.enable_x64(True), placed:
            return work(tasks[number])

    with _BLAS.single_threaded():
        if len(tasks) == 1 or worker_count() == 1:
            return [run(number) for number in range(len(tasks))]
        return list(_pool(worker_count()).map(run, range(len(tasks))))


@functools.cache
def _first_process() -> int:
    return os.getpid()


@functools.cache
def _pool(workers: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(workers, thread_name_prefix="jaxmort")


class _BlasLimit:
    """Holds BLAS to one thread while any jaxmort call runs.

    Its threads spin while they wait, so on a busy machine a small Cholesky factorisation
    takes a hundred times longer with them than without.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._restore = contextlib.ExitStack()

    @functools.cached_property
    def _controller(self) -> ThreadpoolController:
        # JAX calls SciPy's LAPACK, and only loaded libraries can be limited.
        importlib.import_module("scipy.linalg.cython_lapack")
        return ThreadpoolController().select(user_api="blas")

    @contextlib.contextmanager
    def single_threaded(self) -> Iterator[None]:
        with self._lock:
            if self._users == 0:
                self._restore.enter_context(self._controller.limit(limits=1))
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if self._users == 0:
                    self._restore.close()


_BLAS = _BlasLimit()
single_threaded_blas = _BLAS.single_threaded
