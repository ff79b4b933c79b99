"""Between central rates and the life table's q, for rates that are not yet a closed table."""

import numpy as np

from jaxmort.kernels.ages import Ages
from jaxmort.kernels.life_tables import Intervals

_ROUNDS = 30  # each gains a digit or more, as `a` hardly depends on m


def to_probabilities(rates: np.ndarray, ages: Ages, male_share: float) -> np.ndarray:
    """q = n m / (1 + (n - a) m) of rates [age, year]. An open group counts as one more group."""
    widths = ages.widths[:, None]
    return widths * rates / (1 + (widths - _years_lived(rates, ages, male_share)) * rates)


def to_rates(probabilities: np.ndarray, ages: Ages, male_share: float) -> np.ndarray:
    """The inverse of `to_probabilities`."""
    widths = ages.widths[:, None]
    if ages.single and len(ages) > 1:  # only an infant's a depends on m
        first = to_rates(probabilities[:1], Ages(ages.starts[:1], ages.starts[1]), male_share)
        return np.concatenate([first, probabilities[1:] / (1 - probabilities[1:] / 2)])
    rates = probabilities / widths
    for _ in range(_ROUNDS):
        lived = _years_lived(rates, ages, male_share)
        before, rates = rates, probabilities / (widths - (widths - lived) * probabilities)
        if np.array_equal(before, rates, equal_nan=True):
            break
    return rates


def _years_lived(rates: np.ndarray, ages: Ages, male_share: float) -> np.ndarray:
    """The life table's `a`: the years lived in a group by those who die in it."""
    return Intervals(rates, ages.starts, male_share, ages.edges[-1]).a()
