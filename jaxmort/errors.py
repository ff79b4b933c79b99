"""The errors and warnings that users meet."""

import contextlib
import contextvars
import inspect
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)
_QUIET = contextvars.ContextVar("quiet", default=False)


class DataError(ValueError):
    """The data cannot be used. The message names the place and the remedy."""


class DataWarning(UserWarning):
    """Part of the data was left out or changed, or a result could not be computed."""


class ConvergenceWarning(UserWarning):
    """A fit stopped before it reached an optimum, or reached a doubtful one."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the first frame outside jaxmort, so that the user sees their own line."""
    if _QUIET.get():
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """Hold back this thread's warnings, for callers that report the same facts another way."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def listing(names: Sequence[object], most: int = 6) -> str:
    """The first few names, and a count of the rest."""
    shown = ", ".join(str(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def check_choice(name: str, value: object, choices: Sequence[object]) -> None:
    if not any(value == choice for choice in choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_count(name: str, value: object, least: int = 1, most: int | None = None) -> None:
    """Require a whole number within limits."""
    index = getattr(value, "__index__", None)
    count = None if index is None or isinstance(value, bool) else index()
    if count is None or count < least or (most is not None and count > most):
        limits = f"of at least {least:,}" if most is None else f"from {least:,} to {most:,}"
        raise ValueError(f"{name} must be a whole number {limits}; got {value!r}.")
