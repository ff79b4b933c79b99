"""From long rows to checked age-by-year matrices. Every source of data passes through here."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxmort.data.age_axis import Place as Place
from jaxmort.data.age_axis import age_axis as age_axis
from jaxmort.data.limits import MOST_YEARS, YEAR_LIMITS, check_grids
from jaxmort.data.series import SEXES, Series
from jaxmort.errors import DataError, Message, listing, warn
from jaxmort.kernels.ages import Ages

_STRAY_GAP = 20

UNUSABLE_CELLS = "unusable cells"  # the topic of the warning


class Grid(NamedTuple):
    first_year: int
    present: np.ndarray  # [age, year], whether the source had a row
    values: np.ndarray  # [column, age, year]

    @property
    def years(self) -> np.ndarray:
        return self.first_year + np.arange(self.present.shape[1])

    @property
    def listed(self) -> np.ndarray:
        """[year], False for gaps."""
        return np.asarray(self.present.any(0))

    def in_years(self, years: np.ndarray) -> "Grid":
        """Only these of its years, which must rise. Any between them become gaps."""
        columns = slice(years[0] - self.first_year, years[-1] - self.first_year + 1)
        present, values = self.present[:, columns], self.values[..., columns]
        if len(years) < present.shape[1]:
            kept = np.bincount(years - years[0]) > 0
            present, values = present & kept, np.where(kept, values, np.nan)
        return Grid(int(years[0]), present, values)


def group_records(keys: np.ndarray, years: np.ndarray, ages: int, place: Place) -> list[np.ndarray]:
    """The positions of each series' records, once their grids are known to be within limits."""
    _check_years(years, place)
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    ordered = years[order]
    spans = np.maximum.reduceat(ordered, starts) - np.minimum.reduceat(ordered, starts) + 1
    check_grids(len(starts), int(np.minimum(spans, MOST_YEARS).sum()) * ages)
    return np.split(order, starts[1:])


def _check_years(years: np.ndarray, place: Place) -> None:
    low, high = YEAR_LIMITS
    wrong = np.flatnonzero(~((years >= low) & (years <= high) & (years == np.round(years))))
    if len(wrong):
        raise DataError(
            f"{place(wrong[0])}: {years[wrong[0]]:g} is not a year. Years are whole numbers from "
            f"{low} to {high}."
        )


def whole_years(years: np.ndarray, place: Place) -> np.ndarray:
    """Check the years before any grid is sized by them."""
    _check_years(years, place)
    if years.max() - years.min() >= MOST_YEARS:
        stray = int(np.argmax(np.abs(years - np.median(years))))
        raise DataError(
            f"{place(stray)}: with the year {years[stray]:g} the series would span more than "
            f"{MOST_YEARS} years. Look for a typing error."
        )
    return years.astype(np.int64)


def to_grid(
    ages: Ages,
    rows: np.ndarray,
    years: np.ndarray,
    values: np.ndarray,
    place: Place,
    explain_duplicate: Callable[[int, int], str] | None = None,
) -> Grid:
    """Lay out `values` [record, column] by age row and year. Cells without a record are NaN.

    `explain_duplicate` gives the cause and remedy for two records of one cell.
    """
    years = whole_years(years, place)
    first, span = int(years.min()), int(np.ptp(years)) + 1
    cells = rows * span + (years - first)
    counts = np.bincount(cells, minlength=len(ages) * span)
    if counts.max() > 1:
        one, other = np.flatnonzero(cells == np.argmax(counts > 1))[:2]
        remedy = explain_duplicate(one, other) if explain_duplicate else ""
        raise DataError(
            f"{place(other)}: age {ages.starts[rows[one]]} in {years[one]} appears again after "
            f"{place(one)}. " + (remedy or "Remove one of the duplicate rows.")
        )
    _refuse_stray_year(years, place)
    wrong = (values < 0) | np.isinf(values)
    if wrong.any():
        record, column = np.argwhere(wrong)[0]
        raise DataError(
            f"{place(record)}: {values[record, column]:g} at age {ages.starts[rows[record]]} in "
            f"{years[record]} is negative or infinite. Correct it, or mark it as missing."
        )
    grid = np.full((values.shape[1], len(ages) * span), np.nan)
    grid[:, cells] = values.T
    return Grid(first, counts.reshape(-1, span) > 0, grid.reshape(-1, len(ages), span))


def _refuse_stray_year(years: np.ndarray, place: Place) -> None:
    """A lone row far from every other year, such as 2091 for 2019, is a typing error."""
    counts = np.bincount(years - years.min())
    if min(counts[0], counts[-1]) > 1 or len(counts) < 2 or counts.max() < 3:
        return
    listed = np.flatnonzero(counts)
    for end, neighbour in (listed[:2], listed[:-3:-1]):
        if abs(end - neighbour) > _STRAY_GAP and counts[end] == 1:
            year = years.min() + end
            raise DataError(
                f"{place(int(np.argmax(years == year)))}: this is the only row of {year}, which "
                f"lies {abs(end - neighbour)} years from any other. Look for a typing error."
            )


def grid_difference(ages: Ages, deaths: Grid, exposed_ages: Ages, exposures: Grid) -> str:
    """How the cells of deaths and of exposures differ, if they do."""
    spans = [f"{grid.years[0]}-{grid.years[-1]}" for grid in (deaths, exposures)]
    if ages != exposed_ages:
        return f"deaths have ages {ages} and exposures {exposed_ages}"
    if spans[0] != spans[1]:
        return f"deaths cover {spans[0]} and exposures {spans[1]}"
    unmatched = np.argwhere(deaths.present != exposures.present)
    if len(unmatched):
        row, column = unmatched[0]
        having = "deaths" if deaths.present[row, column] else "exposures"
        return f"only the {having} have age {ages.starts[row]} in {deaths.years[column]}"
    return ""


def make_series(
    population: str,
    sex: str,
    grid: Grid,
    deaths: np.ndarray,
    exposures: np.ndarray,
    weights: np.ndarray | None = None,
    extras: Mapping[str, np.ndarray] | None = None,
) -> Series:
    """A series on `grid`'s years, with zero weight where a cell cannot be used."""
    if sex not in SEXES:
        raise DataError(f"Unknown sex {sex!r} for {population}: use one of {listing(SEXES)}.")
    usable = (exposures > 0) & ~np.isnan(deaths)
    weights = usable if weights is None else np.where(usable, np.nan_to_num(weights), 0.0)
    if weights.dtype != bool and np.all((weights == 0) | (weights == 1)):
        weights = weights > 0
    return Series(
        population, sex, grid.first_year, grid.listed, deaths, exposures, weights, extras or {}
    )


def warn_of_unusable_cells(series: Sequence[Series]) -> None:
    missing = unexposed = 0
    names = []
    for one in series:
        absent = np.isnan(one.deaths + one.exposures) & one.listed
        counts = int(absent.sum()), int(((one.exposures == 0) & ~absent).sum())
        missing, unexposed = missing + counts[0], unexposed + counts[1]
        names += [one.name] if sum(counts) else []
    if names:
        warn(
            Message(
                f"{missing + unexposed:,} cells get zero weight: {missing:,} missing and "
                f"{unexposed:,} with no exposure, in {listing(names)}.",
                topic=UNUSABLE_CELLS,
            )
        )
