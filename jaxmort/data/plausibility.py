"""The checks that all new data pass, whichever way they come in."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxmort.data.grid import warn_of_unusable_cells
from jaxmort.data.reconciliation import Ledger
from jaxmort.data.series import Series
from jaxmort.errors import DataError, Message, listing, warn
from jaxmort.measures.ages import Ages

_OLD_AGE = 90  # from here on, real rates pass 1
_HIGH_CRUDE_RATE = 0.3
_FEWEST_EXPECTED = 30  # with fewer expected deaths, even none at all may be chance
_LOW_SHARE = 1 / 20  # of the lowest national mortality; selected lives have about a third


@dataclasses.dataclass(frozen=True)
class Origin:
    """What a reader knows of its data, for messages and for the reconciliation."""

    name: str = ""  # of the files
    ledger: Ledger | None = None
    from_rates: bool = False  # the deaths are rates, or were made from them
    high_rates_meant: bool = False
    if_per_thousand: str = "If they are per thousand, divide them by 1,000."
    if_rates: str = "Give them as rates, or multiply them by the exposures."


def checked_series(
    series: Sequence[Series], ages: Ages, has_counts: bool, origin: Origin | None = None
) -> tuple[Series, ...]:
    """The series in order. Impossible mortality is an error, and unheard-of mortality a warning."""
    if not series:
        raise DataError("There are no series in the data.")
    origin = origin or Origin()
    ordered = tuple(sorted(series, key=lambda one: one.key))
    starts = np.array(ages.starts)
    lowest, judged = _lowest_rates(starts), (starts >= 5) & (starts < _OLD_AGE)
    highest = np.select([starts < 60, starts < 80], [0.15, 0.4], 0.8)  # worse than any famine's
    low, high = [], []
    for one in ordered:
        deaths, exposures = _counts_in_use(one)
        if not origin.high_rates_meant:
            _refuse_high(one, deaths, exposures, starts, has_counts, origin)
        by_age, exposed = deaths.sum(1), exposures.sum(1)
        expected = float(lowest @ exposed)
        if (expected > _FEWEST_EXPECTED or not has_counts) and by_age.sum() < _LOW_SHARE * expected:
            if has_counts and not origin.from_rates:
                _refuse_rates_as_deaths(one, deaths, expected, origin)
            low += [one.name] if has_counts or deaths.any() else []
        margin = 3 if has_counts else 0
        if 2 * (by_age > highest * exposed + margin)[judged].sum() > judged.sum():
            high.append(one.name)
    if low:
        warn(
            f"{_subject(origin, listing(low))}: mortality is under a twentieth of the lowest in "
            "any country. Unless the deaths are those of one cause, check the units."
        )
    if high and not origin.high_rates_meant:
        warn(
            f"{_subject(origin, listing(high))}: at most ages, mortality is higher than any "
            "country's has been. Check the units, and which column is which."
        )
    warn_of_unusable_cells(ordered)
    return ordered


def _counts_in_use(one: Series) -> tuple[np.ndarray, np.ndarray]:
    if one.weights.all():
        return one.deaths, one.exposures
    # Swapped columns turn a cell with no deaths into one with no exposure.
    known = (one.weights > 0) | ((one.exposures == 0) & (one.deaths > 0))
    return np.where(known, one.deaths, 0.0), np.where(known, one.exposures, 0.0)


def _lowest_rates(ages: np.ndarray) -> np.ndarray:
    """About those of Japanese women."""
    return np.minimum(4e-5 + 0.0025 * np.exp(0.11 * (ages - 60)), 0.3)


def _refuse_high(
    one: Series,
    deaths: np.ndarray,
    exposures: np.ndarray,
    starts: np.ndarray,
    has_counts: bool,
    origin: Origin,
) -> None:
    """Refuse a tenth of the cells in most years, or most cells of one year, far above a rate of 1.

    A few lives can give any rate, so counts must pass the limit by more than chance allows.
    """
    doubtful = deaths.sum(0) > _HIGH_CRUDE_RATE * exposures.sum(0)
    if not doubtful.any():
        return
    known = deaths + exposures > 0
    old = (starts >= _OLD_AGE)[:, None]
    if has_counts:
        limit = np.where(old, 2.0, 1.0) * exposures
        limit += 3 * np.sqrt(limit) + 2
    else:
        few_lives = (deaths[known] == 0).mean() > 0.2
        limit = np.where(old, 10.0, 1.0) * (10 if few_lives else 1)
    impossible = (deaths > limit) & doubtful
    counts, cells = impossible.sum(0), known.sum(0)
    in_most_years = 2 * (counts > 0.1 * cells).sum() > (cells > 0).sum()
    if not in_most_years and not np.any((counts >= 5) & (2 * counts > cells)):
        return
    column, row = np.argwhere(impossible.T)[0]
    subject, where = _subject(origin, one.name), f"at age {starts[row]} in {one.years[column]}"
    if has_counts and not origin.from_rates:
        raise DataError(
            f"{subject}: deaths exceed exposures in {counts.sum():,} cells, as with "
            f"{deaths[row, column]:g} against {exposures[row, column]:g} {where}. The two may be "
            "swapped, or the exposures in thousands, or rates per thousand may have made the "
            "deaths."
        )
    rate = deaths[row, column] / exposures[row, column]
    problem = f"{subject}: {counts.sum():,} rates exceed 1, such as {rate:g} {where}. "
    raise DataError(Message(problem, origin.if_per_thousand))


def _refuse_rates_as_deaths(
    one: Series, deaths: np.ndarray, expected: float, origin: Origin
) -> None:
    given = deaths[deaths > 0]
    if len(given) and (given < 1).mean() > 0.9:
        problem = (
            f"{_subject(origin, one.name)}: the deaths look like rates. They are fractions that "
            f"sum to {given.sum():.3g}, where these exposures would have over {expected:,.0f}. "
        )
        raise DataError(Message(problem, origin.if_rates))


def _subject(origin: Origin, series: str) -> str:
    return f"{origin.name}, {series}" if origin.name else series
