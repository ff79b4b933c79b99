"""The checks that every forecast and simulation makes of itself."""

import dataclasses
import weakref
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxmort.data.mortality import MortalityData
from jaxmort.data.series import Series
from jaxmort.data.shocks import detect_shocks
from jaxmort.kernels.life_tables import Intervals
from jaxmort.measures.ages import Ages
from jaxmort.measures.closure import closable
from jaxmort.measures.queries import Source
from jaxmort.measures.surface import MALE_SHARE
from jaxmort.results.assumptions import jump_off_column
from jaxmort.results.surfaces import ONLY_PATH, SeriesSurfaces, map_surfaces

# Limits for up to 30 years ahead; they widen for longer horizons. docs/checks.md gives the reasons.
_STANDARD_HORIZON = 30
_MOST_GAIN, _MOST_LOSS, _WIDEST_INTERVAL, _MOST_RISE = 10.0, 2.0, 15.0, 3.0
_PACE_FACTOR, _PACE_ALLOWANCE = 1.4, 1.0
_PACE_YEARS = np.array([10, 20, 1000])
_SECOND_AGE, _RISING_FROM, _OLDEST_AGE = 65, 50, 100
_ENOUGH_DEATHS = 1000  # in a year, for its observed life expectancy to count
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
    """One series' rates [age, column], closed if they can be."""

    past: np.ndarray  # the jump-off year, then 10 and 20 years before it, then the first year
    elapsed: np.ndarray  # the years from each of those three to the jump-off
    ahead: int  # the years from the jump-off to the last projected one
    latest: np.ndarray  # the last year, as fitted and as observed
    future: np.ndarray  # the last projected year on each path
    not_finite: int


@dataclasses.dataclass(frozen=True)
class Checker:
    data: MortalityData
    ages: Ages  # of the model's surface
    horizon: int
    paths: int | None  # None for a forecast

    def run(self, surfaces: Sequence[SeriesSurfaces], statuses: Sequence[int]) -> list[list[Check]]:
        """Each series' checks. A sample of the paths decides, unless it is near a limit."""
        found: list[list[Check]] = []
        for start in range(0, len(surfaces), _BATCH):
            found += self._of_rates(surfaces[start : start + _BATCH], _SAMPLE)
        for position, (one, status) in enumerate(zip(surfaces, statuses, strict=True)):
            if (self.paths or 0) > _SAMPLE and any(map(_near_its_limit, found[position])):
                found[position] = self._of_rates([one], _MOST_PATHS)[0]
            found[position] += [
                Check("unconverged_fit", float(status != 0), 0.0),
                Check("unmarked_shocks", len(unmarked_shocks(self.data, one)), 0.0),
            ]
        return [sorted(own) for own in found]

    def _of_rates(self, surfaces: Sequence[SeriesSurfaces], most_paths: int) -> list[list[Check]]:
        count = min(self.paths or 1, most_paths)
        rates = map_surfaces(lambda one: self._rates(one, count), surfaces)
        columns = np.stack([np.hstack([own.past, own.latest, own.future]) for own in rates], 1)
        shares = np.array([[MALE_SHARE[one.series.sex]] for one in surfaces])
        with np.errstate(all="ignore"):
            expectancies = self._expectancies(columns, shares).swapaxes(0, 1)
            return [
                [*self._of_expectancy(own, expectancy), *self._of_pattern(own)]
                for own, expectancy in zip(rates, expectancies, strict=True)
            ]

    @property
    def _source(self) -> Source:
        return "closed" if closable(self.ages) else "rates"

    @property
    def _stretch(self) -> float:
        return max(self.horizon / _STANDARD_HORIZON, 1.0)

    def _rates(self, surfaces: SeriesSurfaces, paths: int) -> _Rates:
        series, span = surfaces.series, surfaces.span
        first = min(span.first, series.last_year)
        past = surfaces.cells(self._source, ONLY_PATH, first, series.last_year)[0][:, 0]
        usual = np.isfinite(past[-1]) & ~_marked(surfaces)[-past.shape[1] :]
        fitted = np.flatnonzero(usual)
        fitted = fitted if len(fitted) else np.array([past.shape[1] - 1])
        base = min(jump_off_column(series) - (first - series.first_year), fitted[-1])
        earlier = fitted[np.searchsorted(fitted, base - _PACE_YEARS).clip(0, len(fitted) - 1)]
        # One path is looked at in every year, and many in the last.
        start = span.start if self.paths is None else span.last
        parts = surfaces.map_paths(
            paths, 1, lambda own: surfaces.cells(self._source, own, start, span.last)[0].copy()
        )
        future = np.concatenate(parts, 1)
        return _Rates(
            past[:, [base, *earlier]],
            base - earlier,
            span.last - first - base,
            np.stack([past[:, -1], self._observed(series, past[:, -1])], 1),
            future[..., -1],
            np.count_nonzero(~np.isfinite(future) | (future <= 0)),
        )

    def _observed(self, series: Series, fitted: np.ndarray) -> np.ndarray:
        """The last year's rates, with the fitted ones wherever they are too noisy to use."""
        deaths, exposures = series.deaths[:, -1], series.exposures[:, -1]
        usable = (series.weights[:, -1] > 0) & (self.data._ages.midpoints < 96)
        rates = fitted.copy()
        if not self.data._has_counts or deaths[usable].sum() >= _ENOUGH_DEATHS:
            rates[: len(deaths)][usable] = deaths[usable] / exposures[usable]
        return rates

    def _expectancies(self, rates: np.ndarray, male_shares: np.ndarray) -> np.ndarray:
        """At the lowest age and at 65, if that is a later one."""
        closed = self._source == "closed"
        ages = self.ages.closed() if closed else self.ages
        table = Intervals(rates, ages.starts, male_shares, None if closed else ages.end)
        rows = [0, *np.flatnonzero(np.array(ages.starts[1:]) == _SECOND_AGE) + 1]
        return table.remaining_years()[rows]

    def _of_expectancy(self, rates: _Rates, expectancy: np.ndarray) -> Iterator[Check]:
        past, latest, future = np.split(expectancy, [4, 6], 1)
        ordered = np.sort(future)
        centres = np.stack([ordered[:, ordered.shape[1] // 2], ordered.mean(1)], 1)
        starts = np.hstack([past[:, :1], latest])
        changes = (centres[:, :, None] - starts[:, None, :]).ravel()
        yield Check("life_expectancy_gain", np.fmax.reduce(changes), _MOST_GAIN * self._stretch)
        yield Check("life_expectancy_loss", np.fmax.reduce(-changes), _MOST_LOSS * self._stretch)
        if rates.elapsed.max() >= _PACE_YEARS[0] - 1:
            paces = (past[0, 0] - past[0, 1:]) / np.maximum(rates.elapsed, 1)
            # A series that has stagnated may catch up, at about the usual pace for its age.
            pace = np.fmax.reduce(np.append(paces, 0.08 + past[0, 0] / 1000))
            limit = _PACE_FACTOR * pace * rates.ahead + _PACE_ALLOWANCE
            yield Check("gain_against_past_pace", centres[0, 0] - past[0, 0], limit)
        if self.paths is not None:
            lower, upper = np.quantile(ordered, [0.025, 0.975], axis=1)
            limit = _WIDEST_INTERVAL * np.sqrt(self._stretch)
            yield Check("interval_width", (upper - lower).max(), limit)

    def _of_pattern(self, rates: _Rates) -> Iterator[Check]:
        yield Check("not_finite", rates.not_finite, 0.0)
        starts = np.array(self.data._ages.starts)
        starts = starts[: max(np.searchsorted(starts, _OLDEST_AGE, "right"), 1)]
        future = np.sort(rates.future[: len(starts)])
        logs = np.log([future[:, future.shape[1] // 2], rates.past[: len(starts), 0]])
        # Over five ages at a time, so that one noisy age of a small population does not count.
        band = min(5 if self.ages.single else 1, len(starts))
        ahead, base = (np.convolve(own, np.full(band, 1 / band), "valid") for own in logs)
        rise = np.fmax.reduce(np.where(np.isfinite(base), ahead - base, np.nan))
        yield Check("rate_rise", np.exp(rise), _MOST_RISE * self._stretch)
        starts = starts[: len(ahead)]
        younger = np.flatnonzero((starts >= _RISING_FROM) & (starts + 10 <= starts[-1]))
        if len(younger):
            older = np.searchsorted(starts, starts[younger] + 10)
            yield Check("fall_with_age", np.exp((ahead[younger] - ahead[older]).max()), 1.0)


def unmarked_shocks(data: MortalityData, surfaces: SeriesSurfaces) -> tuple[int, ...]:
    """The years of each shock that the data show, and of which no year is marked."""
    series = surfaces.series
    if data._shocks is not None and not data._shocks.years:
        return ()
    if series not in _DETECTED:
        _DETECTED[series] = detect_shocks(series, data._ages)
    years = _DETECTED[series]
    if not years:
        return years
    marked = series.years[_marked(surfaces)]
    runs = np.split(years, np.flatnonzero(np.diff(years) > 1) + 1)
    unmarked = [run for run in runs if not np.isin(run, marked).any()]
    return tuple(int(year) for run in unmarked for year in run)


def _marked(surfaces: SeriesSurfaces) -> np.ndarray:
    """[year]: the shocks that are marked in the series, or in its model's reference."""
    series = surfaces.series
    return series.shocks | (surfaces.scaling.drawn_excess(series.years) != 1).any((0, 1))


def _near_its_limit(check: Check) -> bool:
    """Whether more paths could change the verdict."""
    if check.name == "interval_width":
        return 0.7 < check.value / check.limit < 1.4
    return check.name.startswith("life_expectancy") and abs(check.value - check.limit) < 1
