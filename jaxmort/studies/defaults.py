"""The ages, years and origins that suit a model, for when the user names none.

Importing this loads no JAX, so that the command line can show its help at once.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from jaxmort.models.registry import Entry

if TYPE_CHECKING:
    from jaxmort.data.mortality import MortalityData

RECENT_YEARS = 60
_YEARS_BEFORE_ORIGIN = 40
_FEWEST_AGES, _FEWEST_YEARS = 5, 10  # a default that would leave fewer leaves all


def default_ages(data: "MortalityData", entries: Sequence[Entry]) -> range | None:
    """The ages that suit all these models, or None if all the data's do."""
    axis = data._ages
    usable = list(axis.starts)
    if axis.open_early and len(axis) > 1 and not all(entry.open_group for entry in entries):
        usable.pop()
    low, high = max(entry.ages[0] for entry in entries), min(entry.ages[1] for entry in entries)
    suited = [age for age in usable if low <= age <= high]
    kept = suited if len(suited) >= _FEWEST_AGES else usable
    return None if len(kept) == len(axis) else range(kept[0], axis.edges[axis.row(kept[-1]) + 1])


def default_years(data: "MortalityData", entry: Entry, since: int | None = None) -> range | None:
    """The years from `since`, or else the latest; None if the model should get all."""
    years = data.years
    recent = years[years >= (since or years[-1] - RECENT_YEARS + 1)]
    if entry.whole_history or not _FEWEST_YEARS <= len(recent) < len(years):
        return None
    return range(recent[0], recent[-1] + 1)


def default_clipping(data: "MortalityData", entries: Sequence[Entry]) -> int:
    return max(entry.clipped for entry in entries) if data._ages.single else 0


def first_year_before(origins: Sequence[int]) -> int | None:
    """Where a backtest's data start, if the user names its origins."""
    return min(origins) - _YEARS_BEFORE_ORIGIN + 1 if origins else None


def default_origins(years: Sequence[int], gaps: Sequence[int] = (20, 10)) -> list[int]:
    """So many years before the last, if that leaves half to fit; else three quarters through."""
    counts = {sum(year <= years[-1] - gap for year in years) for gap in gaps}
    origins = [years[count - 1] for count in sorted(counts) if 2 * count >= len(years)]
    return origins or [years[max(3 * len(years) // 4 - 1, 0)]]


def default_windows(years: Sequence[int]) -> list[tuple[int, int]]:
    """A sweep's fits: with and without the last 10 years."""
    return [(years[0], last) for last in (*default_origins(years, (10,)), years[-1])]
