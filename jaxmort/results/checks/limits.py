"""The checks that every forecast and simulation makes of itself."""

import dataclasses
import math
import weakref
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxmort.data.mortality import MortalityData
from jaxmort.data.series import Series
from jaxmort.data.shocks import detect_shocks
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.closure import closable, close_table
from jaxmort.kernels.life_tables import Intervals
from jaxmort.measures.queries import Source
from jaxmort.measures.surface import MALE_SHARE
from jaxmort.projection.assumptions.choices import jump_off_column
from jaxmort.projection.driver import for_each_series, is_large, read_cells
from jaxmort.projection.histories import year_weights
from jaxmort.projection.series import SeriesProjection

# Limits for up to 30 years ahead; they widen for longer horizons. docs/checks.md gives the reasons.
_STANDARD_HORIZON = 30
_MOST_GAIN, _MOST_LOSS, _WIDEST_INTERVAL, _MOST_RISE = 10.0, 2.0, 15.0, 3.0
_PACE_FACTOR, _PACE_ALLOWANCE = 1.4, 1.0
_PACE_YEARS = np.array([10, 20, 1000])
_SECOND_AGE, _RISING_FROM, _NOISY_FROM, _OLDEST_AGE = 65, 50, 96, 100
_ENOUGH_DEATHS = 1000  # in a year, for its observed life expectancy to count
_SLIGHT_WEIGHT = 0.1
_SAMPLE, _MOST_PATHS = 256, 20_000
_BATCH = 64  # series whose life tables are computed together
_DETECTED: weakref.WeakKeyDictionary[Series, tuple[int, ...]] = weakref.WeakKeyDictionary()


class Check(NamedTuple):
    """It passes unless `value` is above `limit`."""

    name: str
    value: float
    limit: float

    @property
    def passed(self) -> bool:
        return not self.value > self.limit


class _Rates(NamedTuple):
    """What is checked of one series, or of many with the series on a further axis."""

    # [age, column]: the jump-off year; 10 and 20 years before it, and the first year; the last
    # year as fitted and as observed; and then the last projected year on each path.
    columns: np.ndarray
    elapsed: np.ndarray  # the years from each of those three earlier ones to the jump-off
    ahead: Any  # the years from the jump-off to the last projected one
    not_finite: Any


_PAST, _LATEST, _FUTURE = slice(0, 4), slice(4, 6), slice(6, None)
_Found = Iterator[tuple[str, np.ndarray, np.ndarray | float]]  # a NaN limit is no check


@dataclasses.dataclass(frozen=True)
class Checker:
    data: MortalityData
    ages: Ages  # of the model's surface
    table_ages: Ages
    horizon: int
    paths: int | None  # None for a forecast

    def run(
        self, projections: Sequence[SeriesProjection], statuses: Sequence[int]
    ) -> list[list[Check]]:
        """Each series' checks. A sample of the paths decides, unless it is near a limit."""
        found: list[list[Check]] = []
        size = _BATCH if self.paths else 4 * _BATCH
        for start in range(0, len(projections), size):
            found += self._of_rates(projections[start : start + size], _SAMPLE)
        for position, (one, status) in enumerate(zip(projections, statuses, strict=True)):
            if (self.paths or 0) > _SAMPLE and any(map(_near_its_limit, found[position])):
                found[position] = self._of_rates([one], _MOST_PATHS)[0]
            found[position] += [
                Check("unconverged_fit", float(status != 0), 0.0),
                Check("unmarked_shocks", len(unmarked_shocks(self.data, one)), 0.0),
            ]
        return [sorted(own) for own in found]

    def _of_rates(
        self, projections: Sequence[SeriesProjection], most_paths: int
    ) -> list[list[Check]]:
        count = min(self.paths or 1, most_paths)
        # Closing many series' rates in one call is far quicker, where they close alike.
        threads = not projections[0].paths.route.model.runs_on_numpy
        alike = closable(self.ages) and all(for_each_series(_closes_plainly, projections, threads))
        source = "closed" if closable(self.ages) and not alike else "rates"
        large = is_large(("checks", source), projections, count, 0)
        each = for_each_series(
            lambda one: self._rates(one, source, count, large), projections, threads
        )
        columns = np.stack([own.columns for own in each], 1)
        with np.errstate(all="ignore"):
            if alike:
                columns = close_table(columns, self.ages).rates
            rates = _Rates(columns, *(np.array(own) for own in list(zip(*each, strict=True))[1:]))
            shares = np.array([[MALE_SHARE[one.series.sex]] for one in projections])
            found = [*self._of_expectancy(rates, shares), *self._of_pattern(rates)]
        rows = [
            [Check(name, *pair) for pair in np.stack(np.broadcast_arrays(*own), 1).tolist()]
            for name, *own in found
        ]
        return [[c for c in own if not math.isnan(c.limit)] for own in zip(*rows, strict=True)]

    @property
    def _stretch(self) -> float:
        return max(self.horizon / _STANDARD_HORIZON, 1.0)

    def _rates(
        self, projection: SeriesProjection, source: Source, paths: int, large: bool
    ) -> _Rates:
        series, span = projection.series, projection.span
        first = min(span.first, series.last_year)
        past = projection.factors.past(source).rates[:, 0, first - series.first_year :]
        # A forecast is checked in every year, and a simulation in its last.
        years = range(span.start if self.paths is None else span.last, span.last + 1)
        future = read_cells(projection, source, years, paths, large)[0]
        if span.first > series.last_year:  # rates with no past start from their first year
            past = np.median(
                read_cells(projection, source, range(span.first, span.first + 1), paths, large)[0],
                1,
            )
        usable = np.isfinite(past[-1]) & ~_marked(projection)[-past.shape[1] :]
        fitted = np.flatnonzero(usable) if usable.any() else np.array([past.shape[1] - 1])
        base = min(jump_off_column(series) - (first - series.first_year), fitted[-1])
        earlier = fitted[np.searchsorted(fitted, base - _PACE_YEARS)]
        columns = np.concatenate([past[:, [base, *earlier, -1, -1]], future[..., -1]], 1)
        self._put_observed(series, columns[:, _LATEST.stop - 1])
        valid = np.count_nonzero((future > 0) & (future < np.inf))
        return _Rates(columns, base - earlier, span.last - first - base, future.size - valid)

    def _put_observed(self, series: Series, rates: np.ndarray) -> None:
        """Replace the last year's fitted rates, wherever the observed ones are not too noisy."""
        deaths, exposures = series.deaths[:, -1], series.exposures[:, -1]
        usable = (series.weights[:, -1] > 0) & (self.data._ages.midpoints < _NOISY_FROM)
        if not self.data._has_counts or deaths[usable].sum() >= _ENOUGH_DEATHS:
            np.divide(deaths, exposures, out=rates[: len(deaths)], where=usable)

    def _of_expectancy(self, rates: _Rates, male_shares: np.ndarray) -> _Found:
        """At the lowest age and at 65, if that is a later one."""
        closed = closable(self.ages)
        ages = self.table_ages if closed else self.ages
        table = Intervals(rates.columns, ages.starts, male_shares, None if closed else ages.end)
        rows = [0, *np.flatnonzero(np.array(ages.starts[1:]) == _SECOND_AGE) + 1]
        expectancy = table.remaining_years()[rows]
        past, future = expectancy[0, :, _PAST], np.sort(expectancy[..., _FUTURE])
        median = future[..., future.shape[2] // 2]
        starts = expectancy[..., [_PAST.start, _LATEST.start, _LATEST.stop - 1]]
        changes = np.concatenate([own[..., None] - starts for own in (median, future.mean(2))])
        yield "life_expectancy_gain", np.fmax.reduce(changes, (0, 2)), _MOST_GAIN * self._stretch
        yield "life_expectancy_loss", np.fmax.reduce(-changes, (0, 2)), _MOST_LOSS * self._stretch
        paces = (past[:, :1] - past[:, 1:]) / np.maximum(rates.elapsed, 1)
        # A series that has stagnated may catch up, at about the usual pace for its age.
        pace = np.fmax(np.fmax.reduce(paces, 1), 0.08 + past[:, 0] / 1000)
        pace[rates.elapsed.max(1) < _PACE_YEARS[0] - 1] = np.nan
        limit = _PACE_FACTOR * pace * rates.ahead + _PACE_ALLOWANCE
        yield "gain_against_past_pace", median[0] - past[:, 0], limit
        if self.paths is not None:
            lower, upper = np.quantile(future, [0.025, 0.975], axis=2)
            yield "interval_width", (upper - lower).max(0), _WIDEST_INTERVAL * self._stretch**0.5

    def _of_pattern(self, rates: _Rates) -> _Found:
        yield "not_finite", np.asarray(rates.not_finite), 0.0
        starts = np.array(self.data._ages.starts)
        starts = starts[: max(np.searchsorted(starts, _OLDEST_AGE, "right"), 1)]
        future = np.sort(rates.columns[: len(starts), :, _FUTURE])
        logs = np.log([future[..., future.shape[2] // 2], rates.columns[: len(starts), :, 0]])
        # Over five ages at a time, so that one noisy age of a small population does not count.
        band = min(5 if self.ages.single else 1, len(starts))
        ahead, base = np.lib.stride_tricks.sliding_window_view(logs, band, 1).mean(-1)
        rise = np.fmax.reduce(np.where(np.isfinite(base), ahead - base, np.nan))
        yield "rate_rise", np.exp(rise), _MOST_RISE * self._stretch
        starts = starts[: len(ahead)]
        younger = np.flatnonzero((starts >= _RISING_FROM) & (starts + 10 <= starts[-1]))
        if len(younger):
            older = np.searchsorted(starts, starts[younger] + 10)
            yield "fall_with_age", np.exp((ahead[younger] - ahead[older]).max(0)), 1.0


def _closes_plainly(projection: SeriesProjection) -> bool:
    fitted, assumptions = projection.factors.fitted, projection.factors.assumptions
    plain = fitted.closed is None and fitted.forced is None and assumptions.closure is None
    return plain and projection.paths.route.known.whole and isinstance(assumptions.jump_off, str)


def unmarked_shocks(data: MortalityData, projection: SeriesProjection) -> tuple[int, ...]:
    """The years of each shock that the data show, and of which no year is marked."""
    series = projection.series
    if data._shocks is not None and not data._shocks.years:
        return ()
    if series not in _DETECTED:
        _DETECTED[series] = detect_shocks(series, data._ages)
    years = _DETECTED[series]
    if not years:
        return years
    marked = series.years[_marked(projection)]
    runs = np.split(years, np.flatnonzero(np.diff(years) > 1) + 1)
    unmarked = [run for run in runs if not np.isin(run, marked).any()]
    return tuple(int(year) for run in unmarked for year in run)


def _marked(projection: SeriesProjection) -> np.ndarray:
    """[year]: those marked as shocks, here or in the model's reference, or all but unweighted."""
    series = projection.series
    excess = projection.factors.fitted.excess
    in_reference = excess is not None and (excess != 1).any((0, 1))
    return series.shocks | in_reference | (year_weights(series) <= _SLIGHT_WEIGHT)


def _near_its_limit(check: Check) -> bool:
    """Whether more paths could change the verdict."""
    if check.name == "interval_width":
        return 0.7 < check.value / check.limit < 1.4
    return check.name.startswith("life_expectancy") and abs(check.value - check.limit) < 1
