"""The one rule for whether a job is compiled, or runs the same source on NumPy's arrays.

A job is compiled once the work that NumPy has done on its kind, with the job at hand, would have
paid for the compiler. Work is counted and never timed, so a program always gives the same results.
"""

import collections
import contextlib
import contextvars
import threading
from collections.abc import Hashable, Iterator
from typing import Literal

from jaxmort.errors import check_choice
from jaxmort.runtime import devices
from jaxmort.runtime.workers import in_worker

Mode = Literal["auto", "always"]
# Work is counted in NumPy operations on one number. A small program compiles in about this many.
SMALL_PROGRAM = 4e8

_mode: Mode = "auto"
_work_done: collections.Counter[Hashable] = collections.Counter()
_lock = threading.Lock()
_REPEATABLE = contextvars.ContextVar("repeatable", default=False)
_FITS: contextvars.ContextVar["Fits | None"] = contextvars.ContextVar("fits", default=None)


class compilation:
    """Choose when jaxmort compiles: for the whole process, or within a `with` block.

    Args:
        mode: With `"auto"`, small jobs run on NumPy until compiling would repay itself, and the
            two agree to rounding. `"always"` compiles small jobs too, so that a series gives the
            same bits alone as in a batch. On an accelerator every job is compiled.

    Examples:
        >>> with jm.compilation("always"):
        ...     pass
    """

    def __init__(self, mode: Mode) -> None:
        global _mode
        check_choice("mode", mode, ("auto", "always"))
        self._before: Mode = _mode
        _mode = mode

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        global _mode
        _mode = self._before


def worth_compiling(kind: Hashable, work: float, cost: float = SMALL_PROGRAM) -> bool:
    """Whether to compile a job of this much `work`, when compiling its `kind` takes `cost`.

    Ask once for the whole job, before it is shared among threads.
    """
    if _mode == "always" or devices.on_accelerator():
        return True
    if _REPEATABLE.get():
        return work > 0
    if in_worker() and _FITS.get() is None:
        return work >= cost  # workers come in no fixed order, so their work is not added up
    with _lock:
        _work_done[kind] += int(work)
        return _work_done[kind] >= cost


@contextlib.contextmanager
def repeatable() -> Iterator[None]:
    """Compile every job of this thread, so that no result depends on what the process did before.

    A sweep needs that, since any process may run any of its chunks.
    """
    token = _REPEATABLE.set(True)
    try:
        yield
    finally:
        _REPEATABLE.reset(token)


class Fits:
    """A job of `count` fits of one shape, which threads share and which all get one answer."""

    def __init__(self, count: int) -> None:
        self._count, self._lock = count, threading.Lock()
        self._answers: dict[Hashable, bool] = {}
        # Jobs that workers start come in no fixed order, so they are not counted on their own.
        self._counted_as = _FITS.get() if in_worker() else self

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        token = _FITS.set(self._counted_as)
        try:
            yield
        finally:
            _FITS.reset(token)

    def worth_compiling(self, kind: Hashable, work_each: float, cost: float) -> bool:
        with self._lock:
            if kind not in self._answers:
                self._answers[kind] = worth_compiling(kind, self._count * work_each, cost)
            return self._answers[kind]


def worth_compiling_fits(kind: Hashable, work_each: float, cost: float) -> bool:
    """`worth_compiling` for all the `Fits` that are running. Fits outside such a job compile."""
    fits = _FITS.get()
    return fits is None or fits.worth_compiling(kind, work_each, cost)


def forget_work() -> None:
    """Count from nothing, as a new process does."""
    with _lock:
        _work_done.clear()
