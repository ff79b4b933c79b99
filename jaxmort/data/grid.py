"""From long rows to checked age-by-year matrices. Every source of data passes through here."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxmort.data.series import SEXES, Series
from jaxmort.errors import DataError, listing, warn
from jaxmort.measures.ages import Ages

OLDEST_AGE = 150
YEAR_LIMITS = (0, 3000)
MOST_YEARS = 1000
Place = Callable[[int], str]  # names a row by its position


class AgeLabel(NamedTuple):
    start: int
    end: int | None  # the exact age that ends the group, if the label says
    open: bool = False


class Grid(NamedTuple):
    first_year: int
    present: np.ndarray  # [age, year], whether the source had a row
    values: np.ndarray  # [column, age, year]


def parse_age(label: object) -> AgeLabel | None:
    """Read `65`, `1-4` or `110+`; None if it is none of these."""
    match = re.fullmatch(r"(\d{1,9})(?:\.0*)?(?:(\+)|-(\d{1,9}))?", str(label).strip())
    if match is None:
        return None
    start, plus, last = match.groups()
    return AgeLabel(int(start), None if last is None else int(last) + 1, plus is not None)


def age_axis(labels: Sequence[object], place: Place) -> tuple[Ages, np.ndarray]:
    """The ages that distinct labels describe, and the row of each label.

    Bare numbers are single ages, unless they step as 0, 1, 5, 10 or by another even width.
    """
    parsed = []
    for position, label in enumerate(labels):
        age = label if isinstance(label, AgeLabel) else parse_age(label)
        if age is None or max(age.start, age.end or 0) > OLDEST_AGE:
            raise DataError(
                f"{place(position)}: {label!r} is not an age. Write ages from 0 to {OLDEST_AGE} "
                "as 65, 1-4 or 110+."
            )
        parsed.append(age)
    distinct = sorted(set(parsed), key=lambda age: age.start)
    starts = [age.start for age in distinct]
    steps = np.diff([start for start in starts if start != 1 or 2 in starts])
    bare = all(age.end is None for age in distinct)
    width = int(steps[0]) if bare and len(steps) > 1 and (steps == steps[0]).all() else 1
    for age, following in zip(distinct, starts[1:], strict=False):
        implied = following if width > 1 else age.start + 1
        if age.open or following != (age.end or implied):
            raise DataError(
                f"{place(parsed.index(age))}: the age group from {age.start} is followed by one "
                f"from {following}. Ages must adjoin, with no gap or overlap."
            )
    last = distinct[-1]
    ages = Ages(tuple(starts), None if last.open else last.end or last.start + width)
    return ages, np.searchsorted(starts, [age.start for age in parsed])


def whole_years(years: np.ndarray, place: Place) -> np.ndarray:
    """Check the years before any grid is sized by them."""
    low, high = YEAR_LIMITS
    wrong = np.flatnonzero(~((years >= low) & (years <= high) & (years == np.round(years))))
    if len(wrong):
        raise DataError(
            f"{place(wrong[0])}: {years[wrong[0]]:g} is not a year. Years are whole numbers from "
            f"{low} to {high}."
        )
    if years.max() - years.min() >= MOST_YEARS:
        stray = int(np.argmax(np.abs(years - np.median(years))))
        raise DataError(
            f"{place(stray)}: with the year {years[stray]:g} the series would span more than "
            f"{MOST_YEARS} years. Look for a typing error."
        )
    return years.astype(np.int64)


def to_grid(
    ages: Ages, rows: np.ndarray, years: np.ndarray, values: np.ndarray, place: Place
) -> Grid:
    """Lay out `values` [record, column] by age row and year. Cells without a record are NaN."""
    years = whole_years(years, place)
    first, span = int(years.min()), int(np.ptp(years)) + 1
    cells = rows * span + (years - first)
    counts = np.bincount(cells, minlength=len(ages) * span)
    if counts.max() > 1:
        one, other = np.flatnonzero(cells == np.argmax(counts > 1))[:2]
        raise DataError(
            f"{place(other)}: age {ages.starts[rows[one]]} in {years[one]} appears again after "
            f"{place(one)}. Remove one of the duplicate rows."
        )
    wrong = np.argwhere((values < 0) | np.isinf(values))
    if len(wrong):
        record, column = wrong[0]
        raise DataError(
            f"{place(record)}: {values[record, column]:g} at age {ages.starts[rows[record]]} in "
            f"{years[record]} is negative or infinite. Correct it, or mark it as missing."
        )
    grid = np.full((values.shape[1], len(ages) * span), np.nan)
    grid[:, cells] = values.T
    return Grid(first, counts.reshape(-1, span) > 0, grid.reshape(-1, len(ages), span))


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
    listed = grid.present.any(0)
    return Series(
        population, sex, grid.first_year, listed, deaths, exposures, weights, extras or {}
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
            f"{missing + unexposed:,} cells get zero weight: {missing:,} missing and "
            f"{unexposed:,} with no exposure, in {listing(names)}."
        )
