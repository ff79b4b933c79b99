"""The errors and warnings that users meet, and the remedies that they carry."""

import contextlib
import contextvars
import dataclasses
import inspect
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)
_QUIET = contextvars.ContextVar("quiet", default=False)


@dataclasses.dataclass(frozen=True)
class Remedy:
    """An argument that the user can set, for each front end to word in its own way.

    It prints as Python: `Remedy("dash", "zero")` is `dash="zero"`, and `Remedy("sheet")` is
    `sheet=`. `python` replaces that wording where the remedy is a call.
    """

    argument: str
    value: object = None
    python: str | None = None

    def __str__(self) -> str:
        if self.python is not None:
            return self.python
        if isinstance(self.value, range):
            return f"select({self.argument}={self.value!r})"
        value = "" if self.value is None else repr(self.value).replace("'", '"')
        return f"{self.argument}={value}"


class Message(str):
    """Text joined from parts, which remembers those that are remedies.

    Join with `+` or another `Message`: an f-string would keep only the Python wording.
    Messages with one `topic` say the same thing, perhaps with other counts.
    """

    parts: tuple[str | Remedy, ...]
    topic: str | None

    def __new__(cls, *parts: object, topic: str | None = None) -> "Message":
        flat = [piece for part in parts for piece in _parts_of(part)]
        message = super().__new__(cls, "".join(map(str, flat)))
        message.parts, message.topic = tuple(flat), topic
        return message

    def __add__(self, other: str) -> "Message":
        return Message(self, other, topic=self.topic)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self, topic=self.topic)

    @property
    def remedies(self) -> tuple[Remedy, ...]:
        return tuple(part for part in self.parts if isinstance(part, Remedy))

    def worded(self, word: Callable[[Remedy], str]) -> str:
        return "".join(word(part) if isinstance(part, Remedy) else part for part in self.parts)


def message_of(problem: object) -> Message:
    """The message of an error, a warning or plain text."""
    if isinstance(problem, BaseException) and len(problem.args) == 1:
        problem = problem.args[0] if isinstance(problem.args[0], Message) else problem
    return problem if isinstance(problem, Message) else Message(str(problem))


def _parts_of(part: object) -> tuple[str | Remedy, ...]:
    if isinstance(part, Message | BaseException):
        return message_of(part).parts
    return (part if isinstance(part, Remedy) else str(part),)


class _WithRemedies(Exception):
    @property
    def remedies(self) -> tuple[Remedy, ...]:
        """The arguments that the message advises, each with `argument` and `value`."""
        return message_of(self).remedies


class DataError(_WithRemedies, ValueError):
    """The data cannot be used. The message names the place and the remedy."""


class DataWarning(_WithRemedies, UserWarning):
    """Part of the data was left out or changed, or a result could not be computed."""


class ConvergenceWarning(_WithRemedies, UserWarning):
    """A fit stopped before it reached an optimum, or reached a doubtful one."""


class ForecastWarning(_WithRemedies, UserWarning):
    """A forecast or simulation failed a check, and should not be relied on as it is."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the first frame outside jaxmort, so that the user sees their own line."""
    if _QUIET.get():
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(category(message), stacklevel=level)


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
