"""Summing populations, and summing ages."""

import dataclasses
import functools
from collections.abc import Iterable, Sequence

import numpy as np

from jaxmort.data.amounts import DISPERSION, in_amounts
from jaxmort.data.series import Series
from jaxmort.errors import DataError, Message, Remedy, listing, warn, whole_numbers, year_spans
from jaxmort.kernels.ages import Ages

_FEW_SURVIVORS = 100  # the age from which data may stop and still stand for all older people


def pool(series: Sequence[Series], name: str) -> list[Series]:
    """One series a sex: the sum of the populations, over the years that they share."""
    if not isinstance(name, str) or not name.strip():
        raise ValueError(f'The pooled population needs a name, such as "Nordic"; got {name!r}.')
    populations = {one.population for one in series}
    pooled, shortened, incomplete = [], [], []
    for sex in sorted({one.sex for one in series}):
        members = [in_amounts(one) for one in series if one.sex == sex]
        absent = sorted(populations - {one.population for one in members})
        if absent:
            warn(f"{name} {sex} lacks {listing(absent)}, for which the data have no such series.")
        parts = _on_shared_years(members)
        summed, partial = _sum(
            parts[0], np.array([0]), *map(np.stack, zip(*map(_cells, parts), strict=True))
        )
        pooled.append(dataclasses.replace(summed, population=name))
        if any(one.listed.sum() > summed.listed.sum() for one in members):
            shortened.append(f"{year_spans(summed.years[summed.listed].tolist())} ({sex})")
        if partial:
            incomplete.append(pooled[-1].name)
    if shortened:
        warn(
            f"The populations cover different years, so {name} has only those that they share: "
            f"{listing(shortened)}."
        )
    _warn_of_partial_sums(incomplete)
    return pooled


def group_ages(
    series: Sequence[Series], ages: Ages, starts: Iterable[int]
) -> tuple[list[Series], Ages]:
    """Each series summed over the groups that begin at `starts`, and those groups."""
    groups = _groups(ages, starts)
    rows = np.searchsorted(ages.starts, groups.starts)
    sums = [_sum(one, rows, *_cells(one)) for one in map(in_amounts, series)]
    _warn_of_partial_sums([summed.name for summed, partial in sums if partial])
    return [summed for summed, _ in sums], groups


def _on_shared_years(members: Sequence[Series]) -> list[Series]:
    shared = functools.reduce(np.intersect1d, (one.years[one.listed] for one in members))
    if not len(shared):
        latest = max(members, key=lambda one: one.first_year)
        earliest = min(members, key=lambda one: one.last_year)
        raise DataError(
            f"The populations share no year: {earliest.name} ends in {earliest.last_year}, and "
            f"{latest.name} starts in {latest.first_year}. Select populations that overlap."
        )
    cuts = [one.cut(slice(None), np.isin(one.years, shared)) for one in members]
    return [cut for cut in cuts if cut is not None]


def _groups(ages: Ages, starts: Iterable[int]) -> Ages:
    wanted = whole_numbers("starts", starts, "[0, 1, *range(5, 95, 5)]")
    unknown = [age for age in wanted if age not in ages.starts]
    if unknown:
        raise DataError(
            f"No group can start at age {listing(unknown)}: each start must be the lowest age of "
            f"a row of the data, which have ages {ages}."
        )
    if wanted[0] != ages.starts[0]:
        raise DataError(
            Message(
                f"The first group starts at {wanted[0]} and the data at {ages.starts[0]}. Start a "
                f"group at {ages.starts[0]} too, or first leave out the younger ages with ",
                Remedy("ages", range(wanted[0], ages.end or ages.starts[-1] + 1)),
                ". For a lower open age alone, give every age up to it, such as range(91).",
            )
        )
    if ages.end is None:
        return Ages(wanted, None)
    if ages.end < _FEW_SURVIVORS:
        warn(
            f"The data stop at age {ages.end - 1}, so the last group is not open, but ends there "
            "too. As an open group it would understate mortality."
        )
        return Ages(wanted, ages.end)
    warn(
        f"The open group {wanted[-1]}+ holds no one older than {ages.end - 1}, the data's last age."
    )
    return Ages(wanted, None)


def _cells(series: Series) -> list[np.ndarray]:
    dispersion = [series.extras[DISPERSION]] if DISPERSION in series.extras else []
    return [series.deaths, series.exposures, series.weights, *dispersion]


def _sum(
    template: Series,
    rows: np.ndarray,
    deaths: np.ndarray,
    exposures: np.ndarray,
    weights: np.ndarray,
    dispersion: np.ndarray | None = None,
) -> tuple[Series, bool]:
    """Sum the runs of the first axis that begin at `rows`, and say if a sum lacks some cells.

    A sum takes the least weight of its cells, so that what a user left out stays out.
    """
    known = ~np.isnan(deaths + exposures)

    def reduce(how: np.ufunc, cells: np.ndarray) -> np.ndarray:
        return how.reduceat(cells, rows).reshape(-1, cells.shape[-1])

    some, every = reduce(np.logical_or, known), reduce(np.logical_and, known)
    total_deaths, total_exposures = (
        np.where(some, reduce(np.add, np.where(known, cells, 0.0)), np.nan)
        for cells in (deaths, exposures)
    )
    least = reduce(np.minimum, np.where(known & (exposures > 0), weights, np.inf))
    least = np.where(total_exposures > 0, least, 0.0)
    extras = {}
    if dispersion is not None:
        weighted = reduce(np.add, np.where(known, dispersion * exposures, 0.0))
        extras[DISPERSION] = weighted / np.where(total_exposures > 0, total_exposures, np.nan)
    summed = dataclasses.replace(
        template,
        deaths=total_deaths,
        exposures=total_exposures,
        weights=least.astype(weights.dtype),
        extras=extras,
    )
    return summed, bool((some & ~every).any())


def _warn_of_partial_sums(names: Sequence[str]) -> None:
    if names:
        warn(
            f"{listing(names)}: some sums lack cells whose deaths or exposure are missing, and "
            "hold the other cells alone."
        )
