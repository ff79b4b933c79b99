"""Which part of a shock passes, and which lasts.

Around a shock, the log of a series' death rate is taken to be the sum of a trend, a random walk,
yearly noise, and an excess that marked years add to and that then fades. A Kalman smoother, here
written as one linear solve, finds that excess. All the rest is ordinary mortality to a model.
"""

from typing import NamedTuple

import numpy as np

from jaxmort.data.series import Series
from jaxmort.kernels.ages import Ages

PRIOR_DEATHS = 100.0  # with fewer nearby, an age leans on the ratio of all ages
POPULATION = 1e5  # at each age, for rates without counts
_BANDWIDTH = 4.0  # years of age
_YEARS_BEFORE = 12  # that set the trend
_HALF_LIVES_AFTER, _MOST_YEARS_AFTER = 6, 30  # for which the excess is followed
# Standard deviations, in log m.
_STEP, _NOISE, _LEVEL, _SLOPE = 0.012, 0.015, 1.0, 0.03
_SHOCK_SCALE = 2.0  # a marked year's new excess may be this many times its surprise
_FADING_DOUBT = 0.3  # the share of the excess by which a year's fading may differ from the rule


class _Window(NamedTuple):
    """Some years' deaths, and those expected at the rates of the `usual` ones among them."""

    times: np.ndarray  # years since the shock began
    usual: np.ndarray
    deaths: np.ndarray  # [age, year]
    expected: np.ndarray

    @classmethod
    def of(
        cls, series: Series, columns: np.ndarray, run: np.ndarray, passing: np.ndarray
    ) -> "_Window | None":
        """Only years with deaths count. None if there is no usual one to compare with."""
        weights = series.weights[:, columns] * (POPULATION if _rates_alone(series) else 1.0)
        deaths = np.where(weights > 0, weights * series.deaths[:, columns], 0.0)
        deaths /= passing[:, columns]
        exposures = np.where(weights > 0, weights * series.exposures[:, columns], 0.0)
        known, earlier = deaths.any(0), columns < run[0]
        usual = known & (earlier if (known & earlier).any() else columns > run[-1])
        rates = deaths[:, usual].sum(1) / np.maximum(exposures[:, usual].sum(1), 1e-300)
        expected, deaths = exposures * rates[:, None], deaths * (rates > 0)[:, None]
        known = deaths.any(0)
        if not usual.any():
            return None
        times = (columns - run[0]).astype(float)
        return cls(times[known], usual[known], deaths[:, known], expected[:, known])

    @property
    def ratios(self) -> np.ndarray:
        return self.deaths.sum(0) / self.expected.sum(0)

    def log_ratios_by_age(self, ages: Ages) -> np.ndarray:
        near, overall = nearness(ages, len(ages)), self.ratios
        seen, foreseen = (
            near @ cells + PRIOR_DEATHS for cells in (self.deaths, self.expected * overall)
        )
        return np.log(overall * seen / foreseen)

    def covariance(self) -> np.ndarray:
        """Of the years' log ratios, if there were no shock."""
        times = self.times
        walk = _STEP**2 * (np.minimum.outer(times, times) - times[0])
        noise = np.diag(_NOISE**2 + 1 / self.deaths.sum(0))
        return _LEVEL**2 + _SLOPE**2 * np.outer(times, times) + walk + noise

    def gaps(self) -> tuple[np.ndarray, np.ndarray]:
        """Each year's log ratio less its forecast from the usual years, and that gap's variance."""
        covariance, usual, logs = self.covariance(), self.usual, np.log(self.ratios)
        gains = np.linalg.solve(covariance[np.ix_(usual, usual)], covariance[usual])
        return logs - logs[usual] @ gains, np.diag(covariance) - (covariance[usual] * gains).sum(0)


def passing_ratios(series: Series, ages: Ages, half_life: float) -> np.ndarray:
    """[age, year]: what the passing part of the marked shocks multiplies the rates by."""
    passing, marked = np.ones(series.deaths.shape), series.shocks
    remaining = 0.5 ** (1 / half_life) if half_life else 0.0
    after = int(min(_HALF_LIVES_AFTER * half_life, _MOST_YEARS_AFTER))
    starts = np.flatnonzero(marked)
    for run in np.split(starts, np.flatnonzero(np.diff(starts) > 1) + 1):
        stop = min(run[-1] + max(after, _YEARS_BEFORE * (run[0] == 0)) + 1, len(marked))
        columns = np.arange(max(run[0] - _YEARS_BEFORE, 0), stop)
        # Earlier shocks are out already, and later ones say nothing of this one.
        window = _Window.of(series, columns[~marked[columns] | (columns <= run[-1])], run, passing)
        if window is not None:
            excess = _excess(window, ages, len(run), stop - run[0], remaining)
            passing[:, run[0] : stop] *= np.exp(excess)
    return passing


def gaps_to_trend(series: Series, years: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """How far the log death rate rose above its trend in a run of years, and by chance might."""
    run = np.array(years) - series.first_year
    columns = np.arange(max(run[0] - _YEARS_BEFORE, 0), run[-1] + 1)
    window = _Window.of(series, columns, run, np.broadcast_to(1.0, series.deaths.shape))
    if window is None:
        return np.zeros(0), np.zeros(0)
    gaps, variances = (values[~window.usual] for values in window.gaps())
    return gaps, np.sqrt(variances)


def nearness(ages: Ages, known: int) -> np.ndarray:
    """[age, age]: how much each of the first `known` ages tells of a shock at any age."""
    distance = (ages.midpoints[:, None] - ages.midpoints[None, :known]) / _BANDWIDTH
    weights = np.exp(-(distance**2) / 2)
    if ages.starts[0] == 0:
        # Infants' many deaths say little of children's.
        weights[1:, 0] = weights[0, 1:] = 0.0
    return weights


def _excess(window: _Window, ages: Ages, marked: int, years: int, remaining: float) -> np.ndarray:
    """The log excess [age, year] in `years` from the onset, of which the first are `marked`."""
    later, times = window.times >= 0, np.arange(years)
    seen = window.times[later].astype(int)
    gaps = np.zeros(years)
    gaps[seen] = window.gaps()[0][later]
    # After the marked years, nothing is added to the excess, though it may fade at another pace.
    gaps[marked:] = gaps[marked - 1] * remaining ** (times[marked:] - marked + 1)
    before = np.append(0.0, gaps[:-1])
    variances = (_SHOCK_SCALE * (gaps - remaining * before)) ** 2 + (_FADING_DOUBT * before) ** 2
    fading = np.tril(remaining ** np.abs(np.subtract.outer(times, times)))
    with_seen = np.zeros((len(later), years))
    with_seen[later] = (fading * variances @ fading.T)[seen]
    covariance = window.covariance()
    covariance[:, later] += with_seen[:, seen]
    return window.log_ratios_by_age(ages) @ np.linalg.solve(covariance, with_seen)


def _rates_alone(series: Series) -> bool:
    return np.nanmax(series.exposures) == 1
