"""The errors and warnings that users meet, and the remedies that they carry."""

import contextlib
import contextvars
import dataclasses
import inspect
import itertools
import numbers
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

_PACKAGE = str(Path(__file__).parent)
_MOST_LISTED = 10_000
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


def is_quiet() -> bool:
    return _QUIET.get()


def listing(names: Sequence[object], most: int = 6) -> str:
    """The first few names, and a count of the rest."""
    shown = ", ".join(str(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def year_spans(years: Iterable[int]) -> str:
    """Years in a row as one span: `1918, 2020-2022`."""
    runs = itertools.groupby(enumerate(sorted(set(years))), lambda pair: pair[1] - pair[0])
    spans = [[year for _, year in run] for _, run in runs]
    return listing([f"{own[0]}-{own[-1]}" if len(own) > 1 else own[0] for own in spans])


def check_choice(name: str, value: object, choices: Sequence[object]) -> None:
    """Raise a ValueError that names the argument, unless its value is among the choices.

    Args:
        name: The argument's name.
        value: What the user gave.
        choices: What it may be.
    """
    if getattr(value, "ndim", 0) or not any(value == choice for choice in choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_count(name: str, value: object, least: int = 1, most: int | None = None) -> None:
    """Raise a ValueError that names the argument, unless it is a whole number within limits.

    Args:
        name: The argument's name.
        value: What the user gave.
        least: The lowest that it may be.
        most: The highest, if there is one.
    """
    index = None if getattr(value, "ndim", 0) else getattr(value, "__index__", None)
    count = None if index is None or isinstance(value, bool) else index()
    if count is None or count < least or (most is not None and count > most):
        limits = f"of at least {least:,}" if most is None else f"from {least:,} to {most:,}"
        raise ValueError(f"{name} must be a whole number {limits}; got {value!r}.")


def check_number(
    name: str, value: Any, meaning: str, low: float, high: float, *, closed: bool = False
) -> None:
    """Require one number between the limits, which count only if they are `closed`."""
    number = _as_number(value)
    if number is None or not (low <= number <= high if closed else low < number < high):
        raise ValueError(f"{name} is {meaning}; got {value!r}.")


def check_level(value: Any, name: str = "level") -> None:
    """Require the share of paths that an interval holds."""
    number = _as_number(value)
    if number is None or not 0 < number < 1:
        raise ValueError(f"{name} must lie between 0 and 1, such as 0.95; got {value!r}.")


def is_list(value: object) -> bool:
    """Whether an argument that takes one value or several was given several."""
    return isinstance(value, Iterable) and not isinstance(value, str) and _as_number(value) is None


def as_list(name: str, value: Any) -> list[Any]:
    """One value or several as a list, without unrolling a range of any length."""
    values = list(itertools.islice(value, _MOST_LISTED + 1)) if is_list(value) else [value]
    if len(values) > _MOST_LISTED:
        raise ValueError(f"{name} lists more than {_MOST_LISTED:,} values. Give fewer.")
    return values


def whole_numbers(name: str, value: Any, example: str, *, empty: bool = False) -> tuple[int, ...]:
    """One whole number or several, each once and in order."""
    given = [_as_number(item) for item in as_list(name, value)]
    whole = {int(number) for number in given if number is not None and number.is_integer()}
    if not whole.issuperset(given) or not (whole or empty):
        raise ValueError(
            f"{name} must be a whole number or a list of them, such as {example}; got {value!r}."
        )
    return tuple(sorted(whole))


def _as_number(value: Any) -> float | None:
    if getattr(value, "shape", None) == ():  # NumPy's and JAX's scalars
        value = value.item()
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return float(value) if real else None
