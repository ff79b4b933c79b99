"""Carrying a model's rates [age, ...] to the oldest ages."""

import dataclasses
import functools
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from jaxmort.errors import DataError, Message, Remedy, check_choice, check_count, whole_numbers
from jaxmort.kernels.ages import LAST_TABLE_AGE, Ages
from jaxmort.kernels.arrays import log, logistic, namespace, with_row
from jaxmort.kernels.kannisto import Kannisto, kannisto_from_rates, line_in_age
from jaxmort.kernels.life_tables import Intervals
from jaxmort.kernels.precision import kernel, uncompiled

# Observed rates at 110 are near 0.7. Without a floor, the last row alone adds 1/m years.
LEAST_LAST_RATE = 0.25
FIRST_OLD_AGE, LAST_TRUSTED_AGE = 80, 100
_LOWEST_CLOSABLE_END, _FEWEST_ROWS, _HIGHEST_LAST_AGE = 75, 3, 130


@dataclasses.dataclass(frozen=True)
class Closure:
    """How a life table goes on above the ages that a model can be trusted at.

    A law is fitted to each year's rates by least squares, and replaces those above `fit_ages`.

    Args:
        law: `"kannisto"` is a straight line in logit m, so rates level off below 1. `"gompertz"`
            is a straight line in log m, so they go on rising.
        fit_ages: The ages to fit it on, such as `range(80, 91)`. By default they are those from 80
            to 100 that the model has, or its last ten if those are fewer.
        last_age: The age of the table's last row, which is open; from 100 to 130.

    Examples:
        >>> data = jm.synthetic(1, ages=range(60, 91), years=range(1990, 2020))
        >>> closure = jm.Closure(fit_ages=range(80, 91), last_age=120)
        >>> int(jm.fit(jm.LeeCarter(), data).forecast(10, closure=closure).life_table().age.max())
        120
    """

    law: Literal["kannisto", "gompertz"] = "kannisto"
    fit_ages: Iterable[int] | None = None
    last_age: int = LAST_TABLE_AGE

    def __post_init__(self) -> None:
        check_choice("law", self.law, ("kannisto", "gompertz"))
        check_count("last_age", self.last_age, LAST_TRUSTED_AGE, _HIGHEST_LAST_AGE)
        if self.fit_ages is None:
            return
        ages = whole_numbers("fit_ages", self.fit_ages, "range(80, 91)")
        if len(ages) < _FEWEST_ROWS or len(ages) <= ages[-1] - ages[0] or ages[-1] >= self.last_age:
            raise ValueError(
                "fit_ages must be three or more ages in a row, below last_age, such as "
                f"range(80, 91); got {self.fit_ages!r}."
            )
        object.__setattr__(self, "fit_ages", range(ages[0], ages[-1] + 1))


USUAL_CLOSURE = Closure()


class Closed(NamedTuple):
    rates: Any  # on `table_ages`
    bounded: Any = False  # for each column, whether the floor acted


@kernel("ages", "closure")
def close_rates(
    rates: Float[Array, "age year"], ages: tuple[int, ...], closure: Closure = USUAL_CLOSURE
) -> Float[Array, "closed year"]:
    """Rates carried on by single ages to an open last row, as a forecast's life table has them.

    Args:
        rates: Central death rates, by age and year.
        ages: The lower bound of each row. The last is as wide as the one before, or open from 110.
        closure: A `jm.Closure`. By default, Kannisto's curve to age 110.

    Returns:
        A row for each of `ages`, and then for each single age up to the closure's last.
    """
    end = int(ages[-1] + np.diff([ages[0] - 1, *ages])[-1])
    axis = Ages(tuple(ages), None if ages[-1] >= LAST_TABLE_AGE else end)
    require_closable(axis, closure)
    return close_table(rates, axis, closure=closure).rates


def closable(ages: Ages) -> bool:
    return ages.end is None or (ages.end >= _LOWEST_CLOSABLE_END and len(ages) >= _FEWEST_ROWS)


def require_closable(ages: Ages, closure: Closure = USUAL_CLOSURE) -> None:
    if not closable(ages):
        problem = (
            f"Ages {ages} are too young or too few to close a life table: that needs three or "
            f"more, up to {_LOWEST_CLOSABLE_END - 1} at least. Select older ages too, or ask for "
            "a temporary life expectancy with "
        )
        raise DataError(Message(problem, Remedy("to_age"), "."))
    if closure == USUAL_CLOSURE:
        return
    rows = _fitted_rows(ages, len(ages), closure)
    wanted: Any = closure.fit_ages or ages.starts[:1]
    ends = ages.starts[0], ages.end or ages.starts[-1]
    if rows.stop - rows.start < _FEWEST_ROWS or wanted[0] < ends[0] or wanted[-1] >= ends[1]:
        raise DataError(
            f"{closure!r} cannot be fitted on the model's ages, {ages}. Give fit_ages that lie "
            "within them, and that hold three rows or more below any open group."
        )


@functools.lru_cache(maxsize=256)
def table_ages(ages: Ages, closure: Closure = USUAL_CLOSURE) -> Ages:
    """The rows of the closed table. Only the usual closure keeps the data's own open group."""
    if closure == USUAL_CLOSURE:
        return ages.closed()
    starts = (*ages.starts, *range(ages.end or ages.starts[-1] + 1, closure.last_age))
    return Ages((*(age for age in starts if age < closure.last_age), closure.last_age), None)


def close_table(
    rates: Any,
    ages: Ages,
    forced: Any = None,
    known: int | None = None,
    closure: Closure = USUAL_CLOSURE,
) -> Closed:
    """Keep a model's rates up to the last fitted age, and go on by the law through those.

    Only the first `known` rows rest on data. `forced` rates are only limits, and would pull the
    curve far off.
    """
    known = len(ages) if known is None else known
    keeps_open_group = ages.open_early and closure == USUAL_CLOSURE
    if keeps_open_group and known == len(ages):
        return floor_last_row(rates, ages)
    xp, fitted = namespace(rates), _fitted_rows(ages, known, closure)
    trusted = rates[fitted] if forced is None else xp.where(forced[fitted], np.nan, rates[fitted])
    if closure.law == "kannisto":
        line, least, law = _kannisto(trusted, ages.midpoints[fitted]), LEAST_LAST_RATE, logistic
    else:
        # The line's `logits` are then log rates, and its floor is given as the odds that match.
        usable = trusted > 0
        logs = log(xp.where(usable, trusted, 1.0))
        line = line_in_age(usable.astype(float), logs, ages.midpoints[fitted])
        least, law = LEAST_LAST_RATE / (1 + LEAST_LAST_RATE), xp.exp
    line, bounded = floored(line, ages, fitted.stop, least)
    table = table_ages(ages, closure)
    oldest = law(line.logits(table.midpoints[fitted.stop :]))
    if table.open_early:
        # An open group's rate is one over the years that its members have left.
        single = np.arange(table.starts[-1], LAST_TABLE_AGE + 1)
        left = Intervals(law(line.logits(single + 0.5)), tuple(single.tolist())).remaining_years()
        oldest = with_row(oldest, -1, 1 / left[0])
    return Closed(xp.concatenate([rates[: fitted.stop], oldest]), bounded)


def floor_last_row(rates: Any, ages: Ages) -> Closed:
    """For rates that end in an open row. Those in it live on average to 114 at most."""
    xp = namespace(rates)
    least = 1 / (max(LAST_TABLE_AGE - ages.starts[-1], 0) + 1 / LEAST_LAST_RATE)
    return Closed(xp.concatenate([rates[:-1], xp.maximum(rates[-1:], least)]), rates[-1] < least)


def floored(
    curve: Kannisto, ages: Ages, kept: int, least: float = LEAST_LAST_RATE
) -> tuple[Kannisto, Any]:
    """Steep enough to rise from the last kept row to the least rate at 110."""
    pivot, end = ages.midpoints[kept - 1], LAST_TABLE_AGE + 0.5
    return (curve, False) if pivot >= end else curve.reaching(least, end, pivot)


def first_old_row(ages: Ages, rows: int) -> int:
    """Age 80, or lower if that would leave under ten years or three rows to fit."""
    age = min(FIRST_OLD_AGE, ages.edges[rows] - 10)
    return max(min(int(np.searchsorted(ages.starts, age)), rows - _FEWEST_ROWS), 0)


@functools.lru_cache(maxsize=256)
def _fitted_rows(ages: Ages, known: int, closure: Closure) -> slice:
    wanted: Any = closure.fit_ages
    last = wanted[-1] if wanted else min(LAST_TRUSTED_AGE, closure.last_age - 1)
    kept = int(np.searchsorted(ages.starts, last, side="right"))
    known = min(known, len(ages) - ages.open_early)
    kept = min(kept, known) if wanted or kept >= _FEWEST_ROWS else known
    if not wanted:
        return slice(first_old_row(ages, kept), kept)
    return slice(int(np.searchsorted(ages.starts, wanted[0])), kept)


_kannisto = uncompiled(kannisto_from_rates)
