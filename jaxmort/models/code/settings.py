"""CoDe's bounds and fixed values: checking them, and how they meet the shift h1."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxmort.kernels.code.curve import LOWER, UPPER, YEARLY, CodeParameters

NAMES = CodeParameters._fields
INDICES, CONSTANTS = NAMES[:YEARLY], NAMES[YEARLY:]
TABLE_3 = dict(zip(NAMES, zip(LOWER, UPPER, strict=True), strict=True))
_SHIFTED = ("M", "h2")
_DOMAINS = {
    "A": ("between 0 and 1", lambda value: 0 < value < 1),
    "g": ("above 0 and at most 1", lambda value: 0 < value <= 1),
    **dict.fromkeys(("log_A", "a"), ("a logarithm, below 0", lambda value: value < 0)),
    **dict.fromkeys(("M", "B", "z"), ("above 0", lambda value: value > 0)),
    **dict.fromkeys(("beta1", "beta2", "beta3"), ("0 or more", lambda value: value >= 0)),
    **dict.fromkeys(("h1", "h2"), ("finite", lambda value: True)),
}


def checked_bounds(bounds: Any) -> tuple[tuple[str, tuple[float, float]], ...] | None:
    checked = {}
    for name, ends in _entries("bounds", bounds, '{"M": (60, 100)}').items():
        if name == "h1" or np.shape(ends) != (2,):
            raise ValueError(
                f"bounds takes a pair (lower, upper) for any parameter but h1; got {name}={ends!r}."
            )
        (key, lower), (_, upper) = (_value(name, end) for end in ends)
        if lower > upper:
            raise ValueError(f"The lower bound of {name} is above its upper bound: {ends!r}.")
        checked[key] = lower, upper
    return tuple(sorted(checked.items())) or None


def checked_values(fixed: Any) -> tuple[tuple[str, float], ...] | None:
    entries = _entries("fixed", fixed, '{"g": 0.5}')
    return tuple(sorted(_value(name, value) for name, value in entries.items())) or None


def _entries(argument: str, given: Any, example: str) -> dict[str, Any]:
    try:
        entries = {} if given is None else dict(given)
    except (TypeError, ValueError):
        raise ValueError(f"{argument} must be a dict such as {example}; got {given!r}.") from None
    for name in entries:
        if name not in _DOMAINS:
            raise ValueError(
                f"{argument} names {name!r}. CoDe's parameters are A or {', '.join(NAMES)} and h1."
            )
    if {"A", "log_A"} <= entries.keys():
        raise ValueError(f"{argument} names both A and log_A, which are one parameter.")
    return entries


def _value(name: str, value: Any) -> tuple[str, float]:
    domain, valid = _DOMAINS[name]
    number = isinstance(value, int | float | np.integer | np.floating)
    if not (number and math.isfinite(value) and valid(value)):
        raise ValueError(f"{name} must be a finite number that is {domain}; got {value!r}.")
    return ("log_A", math.log(value)) if name == "A" else (name, float(value))


class Limits(NamedTuple):
    """Table 3 applies before the shift by h1, and a user's own numbers after it."""

    own: Mapping[str, tuple[float, float]]  # a fixed value is a range of no width
    h1: float | None

    @classmethod
    def of(cls, bounds: Any, fixed: Any) -> "Limits":
        values = dict(fixed or ())
        h1 = values.pop("h1", None)
        own = {name: ends for name, ends in bounds or () if ends != TABLE_3[name]}
        return cls(own | {name: (value, value) for name, value in values.items()}, h1)

    @property
    def fixed(self) -> list[str]:
        return [name for name, (lower, upper) in self.own.items() if lower == upper]

    def tables(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The kernel's lower and upper bounds, each [series, parameter, 1]."""
        ends = np.array([self.own.get(name, TABLE_3[name]) for name in NAMES])
        for name in self.own.keys() & _SHIFTED:
            ends[NAMES.index(name)] -= self.h1 or 0.0
        return np.tile(ends[:, :1], (count, 1, 1)), np.tile(ends[:, 1:], (count, 1, 1))

    def shift(self, parameters: CodeParameters, modes: np.ndarray) -> np.ndarray:
        """h1: the mean of the smoothed mode less M, as far as the user's own limits allow."""
        if self.h1 is not None:
            return np.full(len(modes), self.h1)
        gaps = modes - parameters.M
        h1 = np.nansum(gaps, 1) / np.maximum(np.isfinite(gaps).sum(1), 1)
        for name in self.own.keys() & _SHIFTED:
            values = getattr(parameters, name).reshape(len(modes), -1)
            lower, upper = self.own[name]
            h1 = np.clip(h1, lower - np.fmin.reduce(values, 1), upper - np.fmax.reduce(values, 1))
        return h1

    def shifted(self, parameters: CodeParameters, h1: np.ndarray) -> dict[str, np.ndarray]:
        """The values that users see. Clipping only takes rounding error off their own limits."""
        values = parameters._asdict() | {"M": parameters.M + h1[:, None], "h2": parameters.h2 + h1}
        ranges = {"B": TABLE_3["B"], **self.own}
        return values | {name: np.clip(values[name], *ends) for name, ends in ranges.items()}


def as_tables(parameters: CodeParameters) -> np.ndarray:
    """[series, parameter, year]."""
    return np.stack(np.broadcast_arrays(*(own.reshape(len(own), -1) for own in parameters)), 1)


def unshifted(values: Mapping[str, Any]) -> CodeParameters:
    """The kernel's form of reported values, of one series or stacked."""
    h1 = values["h1"]
    reported = CodeParameters(*(values[name] for name in NAMES))
    return reported._replace(M=reported.M - h1[..., None], h2=reported.h2 - h1)
