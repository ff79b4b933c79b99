"""The excess mortality of marked shock years, by age."""

import numpy as np

from jaxmort.data.lasting import POPULATION, PRIOR_DEATHS, nearness
from jaxmort.data.series import Series
from jaxmort.kernels.ages import Ages


def excess_ratios(series: Series, ages: Ages, counts: bool, usual: np.ndarray) -> np.ndarray:
    """Observed over expected deaths in each shock year, smoothed by age.

    `usual` [age, row, shock year] is what the rates would have been without the shock. `ages`
    are its own, and may go on past the data's.
    """
    known = len(series.deaths)
    used = (series.weights[:, series.shocks] > 0)[:, None] & np.isfinite(usual[:known])
    scale = 1.0 if counts else POPULATION
    observed = np.where(used, scale * series.deaths[:, None, series.shocks], 0.0)
    expected = np.where(used, scale * series.exposures[:, None, series.shocks] * usual[:known], 0.0)
    overall = np.where(observed.any(0), observed.sum(0) / expected.sum(0), 1.0)
    near = nearness(ages, known)
    ratios = np.broadcast_to(overall, usual.shape)
    # A second round takes out most of the first one's pull toward the ages with more deaths.
    for _ in range(2):
        nearby = (np.tensordot(near, own, 1) for own in (observed, expected * ratios[:known]))
        seen, foreseen = (own + PRIOR_DEATHS for own in nearby)
        ratios = ratios * seen / foreseen
    return ratios


def faded(ratios: np.ndarray, years_since: np.ndarray, half_life: float) -> np.ndarray:
    """One year's ratios [age, row] in later years: the log excess halves every `half_life`."""
    remaining = 0.5 ** (years_since / half_life) if half_life else np.zeros(len(years_since))
    return ratios[..., None] ** remaining
