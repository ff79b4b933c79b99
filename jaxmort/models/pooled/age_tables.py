"""What the kernels need to know of the ages, worked out once."""

import functools
from typing import NamedTuple

import numpy as np

from jaxmort.extend import Ages
from jaxmort.kernels.pooled.rule import LASTING, Horizons
from jaxmort.kernels.pooled.smoothing import Smoothers

EASING = 4.0  # the years of age over which a pattern begins to follow its cohorts
_ADULT = 25  # below this age mortality bends sharply, so the penalties ease off
_COHORT_AGES = (15, 30)  # bumps at younger ages belong to the age, and at older ones to the cohort
_YOUNGEST_GAP, _YOUNGEST_TREND = 20, 30  # the ages from which these patterns follow a cohort


class Penalty(NamedTuple):
    """Weights on a curve's squared second differences, first differences and values."""

    curvature: float
    gradient: float = 0.0
    size: float = 1e-6
    easing: int = 3  # the power of age by which the weight on curvature grows until adulthood

    def matrix(self, ages: Ages) -> np.ndarray:
        """Differences are divided by the distance in years, so that groups are smoothed alike."""
        count, midpoints, widths = len(ages), ages.midpoints, ages.widths
        steps = np.diff(midpoints)
        first = np.diff(np.eye(count), axis=0) / steps[:, None]
        second = np.diff(first, axis=0) / widths[1:-1, None]
        maturity = np.minimum(midpoints / _ADULT, 1.0)
        on_first = self.gradient * steps * maturity[1:] ** 2
        on_second = self.curvature * widths[1:-1] * maturity[1:-1] ** self.easing
        if ages.open_early:
            on_second[-1:] = 0.0  # an open group's mean age is not known
        matrix = (first.T * on_first) @ first + (second.T * on_second) @ second
        return matrix + np.diag(self.size * widths)

    def bands(self, ages: Ages) -> np.ndarray:
        matrix, count = self.matrix(ages), len(ages)
        return np.stack([np.pad(np.diag(matrix, k), (0, min(k, count))) for k in range(3)], 1)


_PENALTIES = {
    "pilot_slope": Penalty(1e6, 1e5, 100.0),
    "free_slope": Penalty(1e7, 1e5, 100.0),
    "own_slope": Penalty(1e8, 1e6, 1e3),
    "free_level": Penalty(300.0, easing=6),
    "own_level": Penalty(3e3, 10.0, easing=2),
    "gap": Penalty(1e5, 100.0, 1.0, easing=2),
    "broad": Penalty(1e6, 10.0, 1e-3, easing=2),
    "cohort": Penalty(1e5, size=1000.0, easing=0),
}
_STANDARD = Penalty(100.0, easing=9)


@functools.lru_cache(maxsize=16)
def smoothers(ages: Ages) -> Smoothers:
    adult = eased(ages.midpoints, *_COHORT_AGES) * ages.single
    adult[-1] *= not ages.open_early
    bands = {name: penalty.bands(ages) for name, penalty in _PENALTIES.items()}
    # The cohorts at the first ages have shown least, and those after them nothing.
    followed = adult * eased(ages.midpoints, ages.starts[0], ages.starts[0] + 2 * EASING)
    widths = ages.widths.astype(float)
    standard = np.linalg.solve(np.diag(widths) + _STANDARD.matrix(ages), np.diag(widths))
    return Smoothers(**bands, standard=standard, widths=widths, adult=adult, followed=followed)


@functools.lru_cache(maxsize=6)
def horizons(ages: Ages, years: tuple[int, ...], easing: float = EASING) -> Horizons:
    """A pattern stays with its age among the young, and moves with its cohort among adults."""
    midpoints, rows = ages.midpoints, np.arange(len(ages))
    steps = np.arange(max(years) + 1)[:, None]

    def changes(youngest: int) -> np.ndarray:
        """[step, age, age]: to each age's value, from that of the cohort which then reaches it."""
        start = max(youngest + 0.5, midpoints[0] + easing)
        now, then = (_excess(own - start, easing) for own in (midpoints, midpoints - steps))
        sources = np.interp(midpoints - now + then, midpoints, rows)
        interpolation = np.maximum(1 - np.abs(sources[..., None] - rows), 0.0)
        return LASTING ** steps[..., None] * (interpolation - np.eye(len(ages)))

    # The level is the start, so a cohort's excess shows from the first step on.
    excess = [(step > 0) * LASTING**step * np.eye(len(ages), k=-step) for step in years]
    wanted = list(years)
    trend, gap = changes(_YOUNGEST_TREND).cumsum(0)[wanted], changes(_YOUNGEST_GAP)[wanted]
    return Horizons(np.array(years, float)[:, None, None], trend, gap, np.stack(excess))


def middle_ages(ages: Ages) -> np.ndarray:
    """Weights on the ages that tell most about how far ahead or behind a population is."""
    weights = ages.widths * np.exp(-0.5 * ((ages.midpoints - 55) / 20) ** 2)
    return weights / weights.sum()


def eased(points: np.ndarray, start: float, end: float) -> np.ndarray:
    """From 0 at `start` to 1 at `end`, with no kink at either."""
    share = np.clip((points - start) / (end - start), 0.0, 1.0)
    return share**2 * (3 - 2 * share)


def _excess(values: np.ndarray, easing: float) -> np.ndarray:
    """max(values, 0), with its corner rounded within `easing` on each side."""
    corner = np.maximum(easing - np.abs(values), 0.0)
    return np.maximum(values, 0.0) + (corner**2 / (4 * easing) if easing else 0.0)
