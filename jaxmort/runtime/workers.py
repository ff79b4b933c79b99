"""The threads that drive compiled calls on every core and device."""

import concurrent.futures
import contextvars
import functools
import os
import threading
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

import jax

from jaxmort.runtime import devices
from jaxmort.runtime.blas import single_threaded_blas as single_threaded_blas
from jaxmort.runtime.forks import refuse_fork

T = TypeVar("T")
R = TypeVar("R")
# Set in a worker: the event by which its caller gives up the work.
_ABANDONED: contextvars.ContextVar[threading.Event | None] = contextvars.ContextVar(
    "abandoned", default=None
)
_MOST_HOST_WORKERS = 8  # beside an accelerator, whose large chunks each of them holds
_NUMPY_WORKERS = 2
_WAKE_SECONDS = 0.2  # on Windows, Ctrl-C does not end a wait


def worker_count() -> int:
    """Two to a core or accelerator: one does its host work and copies while the other's runs."""
    if devices.on_accelerator():
        return max(2 * len(devices.devices()), min(_cores(), _MOST_HOST_WORKERS))
    return max(2 * _cores() if _cores() > 1 else 1, len(devices.devices()))


def in_worker() -> bool:
    return _ABANDONED.get() is not None


def free_workers() -> int:
    """A task's own tasks stay on its thread, since the others are taken."""
    return 1 if in_worker() else worker_count()


def run_tasks(work: Callable[[T], R], tasks: Sequence[T], in_numpy: bool = False) -> list[R]:
    """Run `work` on each task in float64, spread over the cores and JAX's devices.

    `work` must wait for its own results, as converting them to NumPy does. It sees the caller's
    context variables and JAX contexts. After Ctrl-C no task starts, at any depth, so each should
    be short. If several fail, the error is that of the first. Work that is all `in_numpy` gets few
    threads, since more would only queue for Python's lock.
    """
    refuse_fork()
    if (abandoned := _ABANDONED.get()) is not None:
        return [work(task) for task in tasks if _goes_on(abandoned)]
    with single_threaded_blas():
        if len(tasks) > 1 and worker_count() > 1:
            workers = min(worker_count(), _NUMPY_WORKERS) if in_numpy else worker_count()
            return _Job(work, tasks).run(workers)
        with jax.enable_x64(True), jax.threefry_partitionable(True):
            return [work(task) for task in tasks]


def _goes_on(abandoned: threading.Event) -> bool:
    if abandoned.is_set():
        raise concurrent.futures.CancelledError
    return True


class _Job(Generic[T, R]):
    """Tasks that workers take in order, until all are done, one fails or the caller leaves."""

    def __init__(self, work: Callable[[T], R], tasks: Sequence[T]) -> None:
        self._work, self._tasks = work, tasks
        self._settings, self._devices = devices.current_settings(), devices.devices()
        self._numbers, self._lock = iter(range(len(tasks))), threading.Lock()
        self._results: list[Any] = [None] * len(tasks)
        self._errors: dict[int, BaseException] = {}
        self._abandoned = threading.Event()

    def run(self, workers: int) -> list[R]:
        try:
            running = [
                _pool(workers).submit(contextvars.copy_context().run, self._serve)
                for _ in range(min(workers, len(self._tasks)))
            ]
            while concurrent.futures.wait(running, _WAKE_SECONDS).not_done:
                pass
        finally:
            self._abandoned.set()
        for future in running:
            future.result()
        if self._errors:
            raise self._errors[min(self._errors)]
        return self._results

    def _serve(self) -> None:
        _ABANDONED.set(self._abandoned)
        with devices.applied(self._settings):
            while (number := self._next()) is not None:
                try:
                    self._results[number] = self._placed(number)
                except BaseException as error:
                    self._errors[number] = error

    def _next(self) -> int | None:
        with self._lock:
            return None if self._errors or self._abandoned.is_set() else next(self._numbers, None)

    def _placed(self, number: int) -> R:
        if len(self._devices) == 1:
            return self._work(self._tasks[number])
        with jax.default_device(self._devices[number % len(self._devices)]):
            return self._work(self._tasks[number])


@functools.cache
def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.cache
def _pool(workers: int) -> concurrent.futures.ThreadPoolExecutor:
    return concurrent.futures.ThreadPoolExecutor(workers, "jaxmort")
