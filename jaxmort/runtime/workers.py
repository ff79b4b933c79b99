"""The threads that drive compiled calls on every core and device."""

import contextlib
import functools
import importlib
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")
_THREAD = threading.local()


@functools.cache
def worker_count() -> int:
    """Two to a core, so that one can do its host work while the other's kernel runs."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    devices = _devices()
    if devices[0].platform != "cpu":
        return len(devices)
    return max(2 * cores if cores and cores > 1 else 1, len(devices))


def free_workers() -> int:
    """A task's own tasks stay on its thread, since the others are taken."""
    return 1 if hasattr(_THREAD, "is_worker") else worker_count()


def run_tasks(work: Callable[[T], R], tasks: Sequence[T]) -> list[R]:
    """Run `work` on each task in float64, spread over the cores and JAX's devices.

    `work` must wait for its own results, as converting them to NumPy does.
    """
    if _first_process() != os.getpid():
        raise RuntimeError(
            "JAX hangs in a process forked after it has run. Start workers by spawning: "
            'ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")).'
        )
    if hasattr(_THREAD, "is_worker"):
        return [work(task) for task in tasks]
    devices = _devices()

    def run(number: int) -> R:
        device = devices[number % len(devices)]
        placed = jax.default_device(device) if len(devices) > 1 else contextlib.nullcontext()
        with jax.enable_x64(True), placed:
            return work(tasks[number])

    with single_threaded_blas():
        if len(tasks) == 1 or worker_count() == 1:
            return [run(number) for number in range(len(tasks))]
        return list(_pool(worker_count()).map(run, range(len(tasks))))


@functools.cache
def _devices() -> Sequence[Any]:
    return jax.local_devices()


@functools.cache
def _first_process() -> int:
    return os.getpid()


@functools.cache
def _pool(workers: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(workers, "jaxmort", setattr, (_THREAD, "is_worker", True))


class _BlasLimit:
    """Holds BLAS to one thread while any jaxmort call runs.

    Its threads spin while they wait, so on a busy machine a small Cholesky factorisation
    takes a hundred times longer with them than without.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._before: list[int] = []

    @functools.cached_property
    def _libraries(self) -> list[Any]:
        # JAX calls SciPy's LAPACK, and only loaded libraries can be limited.
        importlib.import_module("scipy.linalg.cython_lapack")
        return ThreadpoolController().select(user_api="blas").lib_controllers

    @contextlib.contextmanager
    def single_threaded(self) -> Iterator[None]:
        with self._lock:
            if self._users == 0:
                self._before = [library.get_num_threads() for library in self._libraries]
                self._set([1] * len(self._before))
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if self._users == 0:
                    self._set(self._before)

    def _set(self, counts: list[int]) -> None:
        for library, count in zip(self._libraries, counts, strict=True):
            library.set_num_threads(count)


_BLAS = _BlasLimit()
single_threaded_blas = _BLAS.single_threaded
