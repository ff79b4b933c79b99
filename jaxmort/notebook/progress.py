"""A line on standard error that says how far long work has come."""

import contextlib
import contextvars
import sys
import threading
import time
from collections.abc import Callable, Iterator

from jaxmort.errors import check_choice, is_quiet

_DELAY, _INTERVAL = 1.0, 0.2  # seconds before the first line, and between lines
_INSIDE = contextvars.ContextVar("inside_progress", default=False)
_setting: bool | None = None


def show_progress(show: bool | None) -> None:
    """Choose whether long work shows its progress, on standard error.

    Args:
        show: False silences it, and True shows it everywhere. None, as at the start, shows it in
            a terminal or a notebook, but not in a log.
    """
    global _setting
    check_choice("show", show, (True, False, None))
    _setting = show


def progress_wanted() -> bool:
    """Only the outermost piece of work reports."""
    if _INSIDE.get() or is_quiet():
        return False
    if _setting is not None:
        return _setting
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextlib.contextmanager
def without_progress() -> Iterator[None]:
    """For a caller that shows progress in its own way."""
    token = _INSIDE.set(True)
    try:
        yield
    finally:
        _INSIDE.reset(token)


@contextlib.contextmanager
def progress(work: str, total: int) -> Iterator[Callable[[float], None]]:
    """Yields the function that counts finished units, which any thread may call."""
    line = _Line(work, total, progress_wanted())
    try:
        with without_progress():
            yield line.advance
    finally:
        line.clear()


class _Line:
    def __init__(self, work: str, total: int, wanted: bool) -> None:
        self._work, self._total, self._wanted = work, total, wanted
        self._done, self._width, self._lock = 0.0, 0, threading.Lock()
        self._start = time.monotonic()
        self._due = self._start + _DELAY

    def advance(self, units: float) -> None:
        if not self._wanted:
            return
        with self._lock:
            self._done += units
            if (now := time.monotonic()) >= self._due:
                self._due = now + _INTERVAL
                self._write(
                    f"{self._work}: {self._done / self._total:.0%}, {now - self._start:.0f} s"
                )

    def clear(self) -> None:
        if self._width:
            self._write("", end="\r")

    def _write(self, text: str, end: str = "") -> None:
        print(f"\r{text:{self._width}}", end=end, file=sys.stderr, flush=True)
        self._width = len(text)
