"""Li, Lee and Gerland's (2013) rotation of Lee-Carter's age pattern of improvement.

As life expectancy rises, improvement slows among the young and quickens among the old. These
functions take NumPy's arrays or JAX's, with the ages first.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxmort.kernels.ages import Ages
from jaxmort.kernels.arrays import by_row, namespace
from jaxmort.kernels.closure import close_table
from jaxmort.kernels.life_tables import Intervals

_BEGINS, _ENDS = 80.0, 102.0  # life expectancies at birth
_LAST_ADULT = 60
_BANDWIDTH = 3.0  # years of age
_LEAST_SHARE = 0.1  # of the mean loading
_SECANT_STEPS, _FIRST_STEP = 4, 0.02  # the first moves no log rate by more


def steady_loadings(beta: np.ndarray, ages: Ages) -> np.ndarray:
    """Beta [age, ...] smoothed and kept positive, or one noisy age would scale all older ones."""
    nearness = np.exp(-(((ages.midpoints[:, None] - ages.midpoints) / _BANDWIDTH) ** 2) / 2)
    smooth = nearness / nearness.sum(1, keepdims=True) @ beta
    return np.maximum(smooth, _LEAST_SHARE / len(ages))


def ultimate_loadings(beta: np.ndarray, ages: Ages) -> np.ndarray:
    """Level up to age 60, and from there in beta's own shape. They sum to 1, as beta does."""
    first_old = int(np.searchsorted(ages.starts, _LAST_ADULT, side="right"))
    shape = beta[np.maximum(np.arange(len(ages)), first_old)]
    return shape / shape.sum(0)


def rotated_loadings(beta: Any, ultimate: Any, life_expectancy: Any) -> Any:
    """Loadings [age, ...] for each life expectancy [...]."""
    xp = namespace(beta, life_expectancy)
    progress = xp.clip((life_expectancy[None] - _BEGINS) / (_ENDS - _BEGINS), 0.0, 1.0)
    weight = xp.sin(np.pi / 2 * progress)
    return by_row(beta, weight) + weight * by_row(ultimate - beta, weight)


def rates_reaching(
    target: Any, level: Any, loadings: Any, start: Any, expectancy: Callable[[Any], Any]
) -> Any:
    """exp(level + loadings k) with the `target` life expectancy, by secants from k = `start`."""
    xp = namespace(loadings, start)

    def rates(index: Any) -> Any:
        return xp.exp(by_row(level, loadings) + loadings * index[None])

    # Steps are bounded, since life expectancy need not fall with k where loadings are negative.
    # They are on the loadings' own scale, which is huge if those nearly cancel in their sum.
    step = _FIRST_STEP / xp.abs(loadings).max(0)
    longest = 10 * step + xp.abs(start) / 2
    index, gap = start, expectancy(rates(start)) - target
    for _ in range(_SECANT_STEPS):
        index, last_gap = index + step, gap
        gap = expectancy(rates(index)) - target
        moving = xp.abs(gap - last_gap) > 1e-9
        step = xp.where(moving, step * gap / xp.where(moving, last_gap - gap, 1.0), 0.0)
        step = xp.clip(step, -longest, longest)
    return rates(index + step)


def rotate(level: Any, beta: Any, ultimate: Any, change: Any, ages: Ages, male_share: Any) -> Any:
    """Rotated rates with the life expectancy at birth of exp(level + beta change)."""

    def expectancy(rates: Any) -> Any:
        closed = close_table(rates, ages).rates
        return Intervals(closed, ages.closed().starts, male_share).remaining_years()[0]

    plain = by_row(level, change[None]) + by_row(beta, change[None]) * change[None]
    target = expectancy(namespace(plain).exp(plain))
    loadings = rotated_loadings(beta, ultimate, target)
    start = _same_gain(level, beta, loadings, ages) * change
    return rates_reaching(target, level, loadings, start, expectancy)


def _same_gain(level: Any, beta: Any, loadings: Any, ages: Ages) -> Any:
    """Roughly how far k must move with these loadings, for each unit that it moves with beta.

    It is far from 1 where a sparse age has taken most of beta, and kappa is on that age's scale.
    """
    xp = namespace(level, loadings)
    hazards = xp.exp(level) * ages.widths.astype(float)
    alive = xp.exp(-xp.cumsum(hazards))
    years_lost = hazards * xp.cumsum((alive * ages.widths.astype(float))[::-1])[::-1]
    gain = xp.tensordot(years_lost, loadings, 1)
    return xp.where(gain > 0, years_lost @ beta / xp.where(gain > 0, gain, 1.0), 1.0)
