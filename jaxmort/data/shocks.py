"""Passing shocks, such as 1918 or 2020-22: which years are marked, and how they are found."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from jaxmort.data.lasting import gaps_to_trend, passing_ratios
from jaxmort.data.series import Series
from jaxmort.kernels.ages import Ages

_FEWEST_STEPS = 8  # to tell what an ordinary year is
_NEARBY_YEARS = 30  # on each side; mortality was far more volatile a century ago
_LEAST_EXCESS = 0.04  # in the log of the standardised death rate
_LONGEST_SHOCK = 7  # years; what lasts longer is a change of level
# Standard deviations by which a shock must begin. Less is asked where one is known to be likely.
_ONSET, _PANDEMIC_ONSET = 4.5, 2.5
_PANDEMIC_YEARS = (2020, 2021, 2022)
_LASTING_ONSET = 2.0  # the same in those years, where a needless mark costs little


@dataclasses.dataclass(frozen=True)
class ShockRule:
    """What `mark_shocks` was asked. It stays with the data, and is applied again after a cut."""

    years: tuple[int, ...] | None  # None to detect them
    half_life: float
    lasting: bool = dataclasses.field(default=False, metadata={"added": True})

    def mark(self, series: Iterable[Series], ages: Ages) -> tuple[Series, ...]:
        return tuple(self._marked(one, ages) for one in series)

    def _marked(self, series: Series, ages: Ages) -> Series:
        series = dataclasses.replace(series, shock_years=self._years(series, ages), passing=None)
        if not (self.lasting and series.shock_years):
            return series
        return dataclasses.replace(series, passing=passing_ratios(series, ages, self.half_life))

    def _years(self, series: Series, ages: Ages) -> tuple[int, ...]:
        if self.years is not None:
            return _listed(series, self.years)
        found = detect_shocks(series, ages)
        return _with_pandemic(series, found) if self.lasting else found


def _listed(series: Series, years: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(np.intersect1d(years, series.years[series.listed]).tolist())


def _with_pandemic(series: Series, found: tuple[int, ...]) -> tuple[int, ...]:
    """All of 2020-22 if any shows a shock, or the marks would come and go as the years arrive."""
    pandemic = _listed(series, _PANDEMIC_YEARS)
    if not pandemic or series.listed[series.years < pandemic[0]].sum() < _FEWEST_STEPS:
        return found
    if not set(found) & set(pandemic):
        gaps, deviations = gaps_to_trend(series, pandemic)
        if not (gaps > np.maximum(_LASTING_ONSET * deviations, _LEAST_EXCESS)).any():
            return found
    return tuple(sorted({*found, *pandemic}))


def detect_shocks(series: Series, ages: Ages) -> tuple[int, ...]:
    """The years in which mortality leapt above its trend, and had not yet come back.

    Args:
        series: One series. Years with no weight are passed over, and its marks are ignored.
        ages: The data's ages.

    Returns:
        The years, in order.
    """
    years, level = _standardised_level(series, ages)
    if len(years) <= _FEWEST_STEPS:
        return ()
    elapsed = np.diff(years)
    steps = np.diff(level)
    usual = _median(steps / elapsed)
    surprises = steps - usual * elapsed
    # Only these steps could begin a shock, which spares a closer look at all the others.
    likely = (years[1:] >= _PANDEMIC_YEARS[0]) & (years[1:] <= _PANDEMIC_YEARS[-1])
    found: list[int] = []
    for before in np.flatnonzero(surprises > _LEAST_EXCESS * np.where(likely, 0.25, 0.75)).tolist():
        if found and years[before] <= found[-1]:
            continue
        nearby = np.abs(years[1:] - years[before]) <= _NEARBY_YEARS
        if not likely[before] and surprises[before] < 3 * _median(np.abs(surprises[nearby])):
            continue
        later = slice(before + 1, before + _LONGEST_SHOCK + 2)
        since = years[later] - years[before]
        nearby[np.searchsorted(years, found) - 1] = nearby[before : before + 2] = False
        if nearby.sum() >= _FEWEST_STEPS - 2:
            drift, deviation = _ordinary_year(steps[nearby], elapsed[nearby])
            excess = level[later] - level[before] - drift * since
            found += _shock(years[later], excess, deviation * np.sqrt(since))
    return tuple(found)


def _shock(years: np.ndarray, excess: np.ndarray, deviations: np.ndarray) -> list[int]:
    """The first of these years, if a shock begins with them and passes."""
    known = years[0] in _PANDEMIC_YEARS
    # The pandemic reached some countries by degrees, so it has three years in which to show.
    opening = np.isin(years, _PANDEMIC_YEARS) if known else years == years[0]
    threshold = np.maximum((_PANDEMIC_ONSET if known else _ONSET) * deviations, _LEAST_EXCESS)
    clear = np.flatnonzero(opening & (excess > threshold))
    if not len(clear) or excess[0] < deviations[0]:
        return []
    ordinary = np.maximum(1.5 * deviations, np.maximum.accumulate(excess) / 2.5)
    passed = np.flatnonzero((excess < ordinary) & (years > years[clear[0]]))
    end = passed[0] if len(passed) else len(years)
    return years[:end].tolist() if end <= _LONGEST_SHOCK else []


def _standardised_level(series: Series, ages: Ages) -> tuple[np.ndarray, np.ndarray]:
    """The years with deaths, and their log death rates, standardised from each year to the next."""
    used = series.weights > 0
    deaths, exposures = series.deaths, series.exposures
    if not used.all():
        deaths, exposures = np.where(used, deaths, 0.0), np.where(used, exposures, 0.0)
    if exposures.max() == 1:
        # Rates alone have no population, so the ages are weighed by the share that reaches them.
        hazards = deaths.sum(1) / np.maximum(used.sum(1), 1) * ages.widths
        alive = (np.exp(hazards / 2 - hazards.cumsum()) * ages.widths)[:, None]
        deaths, exposures = deaths * alive, exposures * alive
    kept = deaths.sum(0) > 0
    if not kept.all():
        deaths, exposures = deaths[:, kept], exposures[:, kept]
    # Mantel and Haenszel's ratio of two years' rates, which stands up to sparse cells.
    share = exposures[:, 1:] / (exposures[:, 1:] + exposures[:, :-1] + 1e-300)
    later = np.einsum("at,at->t", deaths[:, 1:], (1 - share))
    earlier = np.einsum("at,at->t", deaths[:, :-1], share)
    comparable = (later > 0) & (earlier > 0)
    steps = np.log(np.where(comparable, later, 1.0) / np.where(comparable, earlier, 1.0))
    return series.years[kept], np.concatenate([[0.0], steps.cumsum()])


def _ordinary_year(steps: np.ndarray, elapsed: np.ndarray) -> tuple[float, float]:
    """The drift and standard deviation of one year's step, with outliers left out."""
    surprises = np.abs(steps - _median(steps / elapsed) * elapsed) / np.sqrt(elapsed)
    usual = surprises <= 6 * _median(surprises)  # four standard deviations
    steps, elapsed = steps[usual], elapsed[usual]
    drift = steps.sum() / elapsed.sum()
    variance = ((steps - drift * elapsed) ** 2 / elapsed).sum() / max(len(steps) - 1, 1)
    # A deviation from few years is itself in doubt.
    return drift, np.sqrt(variance) * (1 + 3 / len(steps))


def _median(values: np.ndarray) -> float:
    """The upper of two middle values will do, and takes a tenth of NumPy's time."""
    return np.sort(values)[len(values) // 2]
