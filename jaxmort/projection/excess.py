"""The excess mortality of marked shock years, by age."""

import numpy as np

from jaxmort.data.series import Series
from jaxmort.measures.ages import Ages

_BANDWIDTH = 4.0  # years of age
_PRIOR_DEATHS = 100.0  # with fewer nearby, an age leans on the ratio of all ages
_POPULATION = 1e5  # at each age, for rates without counts


def excess_ratios(series: Series, ages: Ages, counts: bool, usual: np.ndarray) -> np.ndarray:
    """Observed over expected deaths in each shock year, smoothed by age.

    `usual` [age, row, shock year] is what the rates would have been without the shock. `ages`
    are its own, and may go on past the data's.
    """
    known = len(series.deaths)
    used = (series.weights[:, series.shocks] > 0)[:, None] & np.isfinite(usual[:known])
    scale = 1.0 if counts else _POPULATION
    observed = np.where(used, scale * series.deaths[:, None, series.shocks], 0.0)
    expected = np.where(used, scale * series.exposures[:, None, series.shocks] * usual[:known], 0.0)
    overall = np.where(observed.any(0), observed.sum(0) / expected.sum(0), 1.0)
    distance = (ages.midpoints[:, None] - ages.midpoints[None, :known]) / _BANDWIDTH
    nearness = np.exp(-(distance**2) / 2)
    if ages.starts[0] == 0:
        # Infants' many deaths say little of children's.
        nearness[1:, 0] = nearness[0, 1:] = 0.0
    ratios = np.broadcast_to(overall, usual.shape)
    # A second round takes out most of the first one's pull toward the ages with more deaths.
    for _ in range(2):
        nearby = (np.tensordot(nearness, own, 1) for own in (observed, expected * ratios[:known]))
        seen, foreseen = (own + _PRIOR_DEATHS for own in nearby)
        ratios = ratios * seen / foreseen
    return ratios


def faded(ratios: np.ndarray, years_since: np.ndarray, half_life: float) -> np.ndarray:
    """One year's ratios [age, row] in later years: the log excess halves every `half_life`."""
    remaining = 0.5 ** (years_since / half_life) if half_life else np.zeros(len(years_since))
    return ratios[..., None] ** remaining
