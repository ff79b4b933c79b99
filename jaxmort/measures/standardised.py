"""The death rate that a standard population would have."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxmort.errors import DataError, check_choice, warn, whole_numbers
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.arrays import by_row, namespace, running_sum
from jaxmort.measures.queries import Cells, Query, Source

# Eurostat's European Standard Population of 2013, and the WHO's World Standard for 2000-2025.
_EUROPEAN = (10, 40, 55, 55, 55, 60, 60, 65, 70, 70, 70, 70, 65, 60, 55, 50, 40, 25, 15, 8, 2)
_WHO = (886, 869, 860, 847, 822, 793, 761, 715, 659, 604, 537, 455, 372, 296, 221, 152, 91, 44)
_STANDARDS = {
    "european": dict(zip([0, 1, *range(5, 95, 5), "95+"], _EUROPEAN, strict=True)),
    "who": dict(zip([*range(0, 100, 5), "100+"], (*_WHO, 15, 4, 0.5), strict=True)),
}
_FEW_SURVIVORS = 100  # the age from which rates may stop and still stand for all older people
_OPEN_YEARS = 30.0  # that anyone lives in an open row, at most


@dataclasses.dataclass(frozen=True, kw_only=True)
class StandardisedRate(Query):
    """Where a group holds several rows, its rate is that of their stationary population."""

    rows: tuple[int, ...]  # the first of each group, and then the end of the last
    shares: tuple[float, ...]  # of the standard population

    @property
    def source(self) -> Source:
        return "patched" if self.ages.edges[-1] > 100 else "rates"

    def evaluate(self, cells: Cells) -> Any:
        first, end = self.rows[0], self.rows[-1]
        rates, widths = cells.values[first:end], self.ages.widths.astype(float)
        widths[-1] = _OPEN_YEARS if self.ages.open_early else widths[-1]
        xp, widths = namespace(rates), by_row(widths[first:end], rates)
        hazards = xp.maximum(rates * widths, 1e-12)
        lived = xp.exp(hazards - running_sum(hazards)) * -xp.expm1(-hazards) / hazards * widths
        groups = np.eye(len(self.shares)).repeat(np.diff(self.rows), 1)
        by_group = xp.tensordot(groups, rates * lived, 1) / xp.tensordot(groups, lived, 1)
        return xp.tensordot(np.array([self.shares]), by_group, 1)


def shared_groups(standard: Any, ages: Ages) -> dict[str, tuple[Any, ...]]:
    """The `rows` and `shares` of the finest groups that both the standard and the ages sum to."""
    ours = [*ages.starts, math.inf if ages.end is None else ages.end]
    theirs, people = _bounds_and_people(standard, ours)
    if theirs[-1] == math.inf and ours[-1] >= _FEW_SURVIVORS:
        ours[-1] = math.inf
    elif ours[-1] == math.inf and theirs[-1] > max(ages.starts[-1], _FEW_SURVIVORS - 1):
        theirs[-1] = math.inf
    bounds = sorted({*ours} & {*theirs})
    totals = np.diff(np.append(0, np.cumsum(people))[np.searchsorted(theirs, bounds)])
    if not totals.sum() > 0:
        raise DataError(f"No group of the standard's people starts and ends with the ages {ages}.")
    if totals.sum() < people.sum() * (1 - 1e-9):
        upper = "+" if bounds[-1] == math.inf else f"-{bounds[-1] - 1}"
        warn(f"The rates do not cover the standard, so it is cut to the ages {bounds[0]}{upper}.")
    rows = np.searchsorted(ours, bounds)
    return {"rows": tuple(rows.tolist()), "shares": tuple((totals / totals.sum()).tolist())}


def _bounds_and_people(standard: Any, our_bounds: list[Any]) -> tuple[list[Any], np.ndarray]:
    if isinstance(standard, str):
        check_choice("standard", standard, tuple(_STANDARDS))
        standard = _STANDARDS[standard]
    by_age: Mapping[Any, Any] | None = (
        dict(standard.items()) if hasattr(standard, "items") else None
    )
    try:
        people = np.array(standard if by_age is None else list(by_age.values()), dtype=float)
    except (TypeError, ValueError):
        people = np.array(np.nan)
    if people.ndim != 1 or not (np.isfinite(people) & (people >= 0)).all() or not people.any():
        raise ValueError(
            'standard must be "european", "who", or numbers of people by age, such as '
            '{0: 20, 15: 62, "65+": 18}.'
        )
    if by_age is None:
        if len(people) != len(our_bounds) - 1:
            raise ValueError(
                f"A list as the standard needs a number for each of the {len(our_bounds) - 1} "
                f"ages, and has {len(people)}. Or give a dict by each group's lowest age."
            )
        return list(our_bounds), people
    *younger, last = by_age
    is_open = isinstance(last, str) and last.endswith("+") and last[:-1].isdecimal()
    given = [*younger, int(last[:-1]) if is_open else last]
    starts = list(whole_numbers("The standard's ages", given, '0, 15 and "65+"'))
    if starts != given:
        raise ValueError("The standard's ages must be in rising order, each once.")
    width = starts[-1] - starts[-2] if younger else 1
    return [*starts, math.inf if is_open else starts[-1] + width], people
