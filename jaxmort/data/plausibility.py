"""The checks that all new data pass, whichever way they come in."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxmort.data.grid import warn_of_unusable_cells
from jaxmort.data.notices import notice
from jaxmort.data.observed import closed_observed
from jaxmort.data.reconciliation import Ledger
from jaxmort.data.series import Series
from jaxmort.errors import DataError, Message, Remedy, listing, warn
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.closure import closable
from jaxmort.kernels.life_tables import Intervals

_IF_COUNTS = (
    "Deaths and exposures may be swapped, or the exposures in thousands, or rates per thousand may "
    "have made the deaths."
)
_OLD_AGE = 90  # from here on, real rates pass 1
_HIGH_CRUDE_RATE = 0.3
_FEWEST_EXPECTED = 30  # with fewer expected deaths, even none at all may be chance
_HIGHEST_CRUDE_RATE = 1.5  # even of those over 100
_MOST_PATIENTS = 10_000  # a study of the very ill has fewer deaths
_FEWEST_AGES = 5  # to judge by how mortality runs with age
_LONGEST_LIFE = 97  # years from birth; Japanese women reach 88, and annuitants' tables 95
_UNFINISHED = 0.75  # of the deaths that earlier rates would give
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
    lowest, judged = lowest_rates(starts), (starts >= 5) & (starts < _OLD_AGE)
    # Worse than any famine's.
    highest = np.select([starts < 15, starts < 60, starts < 80], [0.05, 0.15, 0.4], 0.8)
    low, high = [], []
    for one in ordered:
        deaths, exposures = _counts_in_use(one)
        by_age, exposed = deaths.sum(1), exposures.sum(1)
        # Arrays can give rates only as deaths with exposures of 1.
        counted = has_counts and not (exposures.max() == 1 and _are_fractions(deaths, exposures))
        if not origin.high_rates_meant:
            _refuse_high(one, deaths, exposures, starts, counted, origin)
            too_high = judged & (by_age > highest * exposed + 3 * counted)
            if 2 * too_high.sum() > judged.sum():
                if too_high.sum() >= _FEWEST_AGES:
                    _refuse_high_for_age(one, by_age, exposed, too_high, starts, counted, origin)
                high.append(one.name)
        expected = lowest * exposed
        if expected.sum() > _FEWEST_EXPECTED or not has_counts:
            if counted and not origin.from_rates:
                _refuse_rates_as_deaths(one, deaths, lowest, expected, origin)
            if by_age.sum() < _LOW_SHARE * expected.sum() and (has_counts or deaths.any()):
                low.append(one.name)
    if low:
        warn(
            f"{_subject(origin, listing(low))}: mortality is under a twentieth of the lowest in "
            "any country. Unless the deaths are those of one cause, check the units."
        )
    if high:
        warn(
            f"{_subject(origin, listing(high))}: at most ages, mortality is higher than any "
            "country's has been. Check the units, and which column is which."
        )
    warn_of_unusable_cells(ordered)
    return ordered


def refuse_long_lives(series: Sequence[Series], ages: Ages, name: str, per: int) -> None:
    """A series' shortest life expectancy must be one that people have had, or soon may."""
    usual = 0.7 * lowest_rates(np.array(ages.starts)).sum()  # needs no life table to pass
    for one in series if closable(ages) else ():
        if np.nansum(one.deaths[:, 0]) > usual:
            continue
        with np.errstate(all="ignore"):
            rates = closed_observed(one, ages, counts=False).rates
            left = Intervals(rates, ages.closed().starts).remaining_years()[0]
        known, age = np.flatnonzero(~np.isnan(left)), ages.starts[0]
        limit = _LONGEST_LIFE + 0.3 * max(age - 70, 0) + 0.15 * max(one.first_year - 2030, 0)
        if len(known) and age + left[known].min() > limit:
            problem = (
                f"{name}, {one.name.strip()}: life expectancy at age {age} would be "
                f"{left[known[0]]:.1f} years, which no population has had. Check the unit, and "
                "which column was read. If the values are right, as for one cause of death, set "
            )
            unscaled = Message(" If they have no unit, set ", Remedy("rates_per", 1), ".")
            raise DataError(
                Message(problem, Remedy("rates_per", per), ".", unscaled if per > 1 else "")
            )


def note_unfinished_year(series: Sequence[Series], name: str) -> None:
    """A last year with far fewer deaths than the rates of each of the two before would give."""
    for one in (one for one in series if len(one.listed) > 1):
        deaths, exposures = one.deaths[:, -3:], one.exposures[:, -3:]
        known = np.isfinite(deaths).all(1) & (exposures > 0).all(1)
        expected = (exposures[known, -1] @ (deaths[known] / exposures[known]))[:-1].min()
        if _with_chance(deaths[known, -1].sum()) < _UNFINISHED * expected:
            advice = (
                "If that year is unfinished, leave it out: it would pass for a fall in mortality."
            )
            notice(f"{one.last_year} has far fewer deaths than the years before.", name, "", advice)


def _counts_in_use(one: Series) -> tuple[np.ndarray, np.ndarray]:
    if one.weights.all():
        return one.deaths, one.exposures
    # Swapped columns turn a cell with no deaths into one with no exposure.
    known = (one.weights > 0) | ((one.exposures == 0) & (one.deaths > 0))
    return np.where(known, one.deaths, 0.0), np.where(known, one.exposures, 0.0)


def _are_fractions(deaths: np.ndarray, exposures: np.ndarray) -> bool:
    """Whether every exposure is 1, and most deaths are no whole numbers."""
    return bool(np.isin(exposures, (0, 1)).all() and 2 * np.sum(deaths % 1 > 0) > exposures.sum())


def _refuse_high_for_age(
    one: Series,
    deaths: np.ndarray,
    exposures: np.ndarray,
    too_high: np.ndarray,
    starts: np.ndarray,
    has_counts: bool,
    origin: Origin,
) -> None:
    """Rates per thousand stay below 1 at young ages. The arrays are sums over the years."""
    counted = has_counts and not origin.from_rates
    if counted and deaths.sum() <= _MOST_PATIENTS and not np.any(deaths % 1):
        return
    row = int(np.argmax(too_high & (exposures > 0)))
    problem = (
        f"{_subject(origin, one.name)}: at most ages, the rates are higher than any country's have "
        f"been, such as {deaths[row] / exposures[row]:.3g} at age {starts[row]}. "
    )
    raise DataError(Message(problem, _IF_COUNTS if counted else origin.if_per_thousand))


def lowest_rates(ages: np.ndarray) -> np.ndarray:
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
        limit = _with_chance(np.where(old, 2.0, 1.0) * exposures)
    else:
        few_lives = (deaths[known] == 0).mean() > 0.2
        limit = np.where(old, 10.0, 1.0) * (10 if few_lives else 1)
    overall = has_counts and deaths.sum() > _with_chance(_HIGHEST_CRUDE_RATE * exposures.sum() + 25)
    impossible = (deaths > (exposures if overall else limit)) & doubtful
    counts, cells = impossible.sum(0), known.sum(0)
    in_most_years = 2 * (counts > 0.1 * cells).sum() > (cells > 0).sum()
    if not (overall or in_most_years or np.any((counts >= 5) & (2 * counts > cells))):
        return
    column, row = np.argwhere(impossible.T)[0]
    subject, where = _subject(origin, one.name), f"at age {starts[row]} in {one.years[column]}"
    if has_counts and not origin.from_rates:
        raise DataError(
            f"{subject}: deaths exceed exposures in {counts.sum():,} cells, as with "
            f"{deaths[row, column]:g} against {exposures[row, column]:g} {where}. {_IF_COUNTS}"
        )
    rate = deaths[row, column] / exposures[row, column]
    problem = f"{subject}: {counts.sum():,} rates exceed 1, such as {rate:g} {where}. "
    raise DataError(Message(problem, origin.if_per_thousand))


def _with_chance(expected: np.ndarray) -> np.ndarray:
    return expected + 3 * np.sqrt(expected) + 2


def _refuse_rates_as_deaths(
    one: Series, deaths: np.ndarray, lowest: np.ndarray, expected: np.ndarray, origin: Origin
) -> None:
    """Far too few deaths, in fractions that are the size of rates, or of rates per thousand."""
    by_age = deaths.sum(1)
    too_few = by_age < _LOW_SHARE * expected
    if too_few.mean() <= 0.5 and by_age.sum() >= _LOW_SHARE * expected.sum():
        return
    given = deaths[deaths > 0]
    if not len(given) or (given % 1 > 0).mean() < 0.5:
        return
    size = by_age / np.maximum((deaths > 0).sum(1), 1) / lowest
    plain = (given < 1).mean() > 0.9 or (size < 30).all()
    least, most = np.quantile(size, [0.1, 0.9])
    if plain or (len(size) >= 2 * _FEWEST_AGES and least > 300 and most < min(10 * least, 30_000)):
        problem = (
            f"{_subject(origin, one.name)}: the deaths look like rates"
            f"{'' if plain else ' per thousand'}. They are fractions that sum to "
            f"{given.sum():.3g}, where these exposures would have over {expected.sum():,.0f}. "
        )
        raise DataError(Message(problem, origin.if_rates))


def _subject(origin: Origin, series: str) -> str:
    return f"{origin.name}, {series}" if origin.name else series
