"""A life table's probabilities: checked against its own l, d and e, and made into rates."""

from collections.abc import Mapping

import numpy as np

from jaxmort.data.notices import notice
from jaxmort.data.observed import TABLE_A, TABLE_E
from jaxmort.errors import DataError, Message, Remedy
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.closure import close_table
from jaxmort.kernels.life_tables import Intervals
from jaxmort.measures.probabilities import to_rates
from jaxmort.measures.surface import MALE_SHARE

Given = Mapping[str, np.ndarray]  # [age, year], for survivors, dying, lived, fraction, expectancy
_LOWEST_OPEN_AGE = 75  # from which the ages below an open group can say what its rate is
_E_TOLERANCE = 0.25  # years; the rules for `a` explain less


@np.errstate(all="ignore")
def table_rates(
    name: str, ages: Ages, q: np.ndarray, given: Given, sex: str
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The rates, and what else the life table needs to give back these q and its own e.

    Where all die there is no rate, unless the table says how long an open group lives.
    """
    q, widths, male_share = q.copy(), ages.widths[:, None], MALE_SHARE[sex]
    if ages.open_early:
        q[-1] = np.where(np.isnan(q).all(0), np.nan, 1.0)
    closing = q >= 1
    rates = to_rates(np.where(closing, np.nan, q), ages, male_share)
    a = np.where(closing, np.nan, Intervals(rates, ages.starts, male_share, ages.edges[-1]).a())
    _require_agreement(name, ages, q, given)
    a, extras = _with_years_lived(a, q, widths, given), {}
    if "expectancy" in given and _e_agrees(name, ages, a, q, given["expectancy"]):
        extras[TABLE_E] = e = given["expectancy"]
        a = _with_expectancy(np.where(closing, e, a), q, widths, e)
    rates = q / (widths - (widths - a) * q)
    in_closed_row = np.arange(len(ages))[:, None] < len(ages) - (ages.end is None)
    rates[closing & in_closed_row] = np.nan
    a = np.where(closing & in_closed_row & np.isnan(a), widths / 2, a)
    unsaid = closing[-1] & np.isnan(a[-1])
    if unsaid.any() and ages.starts[-1] >= _LOWEST_OPEN_AGE and len(ages) > 3:
        notice("the open group has no L, a or e, so its rate follows from the ages below it.", name)
        a[-1] = np.where(unsaid, 1 / close_table(rates, ages, known=len(ages) - 1)[0][-1], a[-1])
    return rates, extras | {TABLE_A: np.where(np.isnan(q), np.nan, a)}


def _step(values: np.ndarray) -> float:
    """The last decimal place to which the values are written."""
    known = values[np.isfinite(values)]
    return next((10.0**-n for n in range(9) if np.allclose(known.round(n), known, 1e-12, 0)), 1e-9)


def _require_agreement(name: str, ages: Ages, q: np.ndarray, given: Given) -> None:
    """The deaths that q gives must be d, or else the fall in l, to within rounding."""
    alive, dying = given.get("survivors"), given.get("dying")
    if alive is None and dying is not None:
        alive = np.cumprod(np.vstack([np.ones_like(q[:1]), 1 - q[:-1]]), 0)
        alive *= np.nansum(dying, 0) / np.maximum(np.nansum(alive * q, 0), 1e-300)
    if alive is None:
        return
    step, column = _step(alive if dying is None else dying), "l" if dying is None else "d"
    dying = -np.diff(alive, axis=0, append=np.nan) if dying is None else dying
    expected, slack = alive * q, 1.5 * step + alive * _step(q)
    gap = np.where(q < 1, np.abs(dying - expected) - slack, np.nan)
    differs = gap > 0.02 * expected
    if not differs.any():
        return
    wrong = gap > 0.3 * np.maximum(expected, dying)
    row, year = np.argwhere(wrong if wrong.any() else differs)[0]
    implied = dying[row, year] / alive[row, year]
    problem = (
        f"at age {ages.starts[row]}, q is {q[row, year]:.4g} but {column} gives {implied:.4g}."
    )
    if not wrong.any() and 2 * differs.sum() <= np.isfinite(gap).sum():
        return notice(problem + " q was read.", name)
    raise _disagreement(name, problem)


def _disagreement(name: str, problem: str) -> DataError:
    return DataError(
        Message(
            f"{name}: the table disagrees with itself: {problem} If q has another unit, set ",
            Remedy("rates_per"),
            ". If the other column is wrong, leave it out with ",
            Remedy("labels", {"its name": "unused"}),
            ".",
        )
    )


def _with_years_lived(a: np.ndarray, q: np.ndarray, widths: np.ndarray, given: Given) -> np.ndarray:
    """The table's own a, or else the nearest to the rule's that its rounded L allows."""
    if "fraction" in given:
        own = given["fraction"]
        is_share = not np.any(own[(widths > 1) & (q < 1)] > 1)  # of the group's width, as Chiang's
        own = np.where((q < 1) & is_share, own * widths, own)
        return np.where((own > 0) & ((own <= widths) | (q >= 1)), own, a)
    if "lived" not in given or "survivors" not in given:
        return a
    alive = np.where(given["survivors"] > 0, given["survivors"], np.nan)
    slack = (_step(given["lived"]) + widths * _step(alive)) / alive + widths * _step(q)
    own = _nearest(a, q, widths, given["lived"] / alive, slack)
    possible = (own > 0) & ((own <= widths) | (q >= 1))
    return np.where(possible, own, a) if possible.sum() > 0.9 * np.isfinite(own).sum() else a


def _nearest(
    a: np.ndarray, q: np.ndarray, widths: np.ndarray, lived: np.ndarray, slack: np.ndarray | float
) -> np.ndarray:
    """The nearest a with which each entrant lives these years in the row, give or take `slack`."""
    dying = np.where(q > 0, q, np.nan)
    own = (lived - widths * (1 - q)) / dying
    return np.where(np.isnan(a), own, np.clip(a, own - slack / dying, own + slack / dying))


def _e_agrees(name: str, ages: Ages, a: np.ndarray, q: np.ndarray, e: np.ndarray) -> bool:
    """Whether q, worked back from the last e, gives the others. Far from it is an error."""
    found = e.copy()
    for row in reversed(range(len(ages) - 1)):
        worked = a[row] * q[row] + (1 - q[row]) * (ages.widths[row] + found[row + 1])
        found[row] = np.where(np.isnan(worked), e[row], worked)
    gap = np.abs(found - e) - _step(e)
    wrong = gap[0] > 0.1 * e[0]
    if wrong.any() or np.any(gap > _E_TOLERANCE):
        row, year = (0, np.argmax(wrong)) if wrong.any() else np.argwhere(gap > _E_TOLERANCE)[0]
        problem = (
            f"at age {ages.starts[row]}, e is {e[row, year]:g} but q gives {found[row, year]:.2f}."
        )
        if wrong.any():
            raise _disagreement(name, problem)
        notice(f"{problem} The table's own e was not kept.", name)
        return False
    return True


def _with_expectancy(a: np.ndarray, q: np.ndarray, widths: np.ndarray, e: np.ndarray) -> np.ndarray:
    """From the oldest age down, move a just as far as it takes to give e as it is rounded."""
    later, slack = e[-1], _step(e) / 2
    for row in reversed(range(len(a) - 1)):
        onward = (1 - q[row]) * later
        own = np.clip(_nearest(a[row], q[row], widths[row], e[row] - onward, slack), 0, widths[row])
        a[row] = np.where(np.isnan(own) | (q[row] >= 1), a[row], own)
        later = a[row] * q[row] + widths[row] * (1 - q[row]) + onward
        later = np.where(np.isnan(later), e[row], later)
    return a
