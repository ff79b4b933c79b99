"""Kannisto's old-age curve: logit m is a straight line in age. Tables are [age, ...]."""

from typing import Any, NamedTuple

import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxmort.kernels.arrays import by_row, log, logistic, namespace
from jaxmort.kernels.precision import kernel

Table = Float[Array, "age year"]
_ORIGIN = 80.0
_SCORING_STEPS = 40
_SETTLED = 1e-13


class Kannisto(NamedTuple):
    """logit m = level + slope (age - 80), by year. NaN where the year has too few data."""

    level: Float[Array, " year"]
    slope: Float[Array, " year"]

    def logits(self, midpoints: Any) -> Any:
        level = self.level[None]
        offsets = by_row(namespace(level).asarray(midpoints) - _ORIGIN, level)
        return level + self.slope[None] * offsets

    def rates(self, midpoints: Any) -> Any:
        return logistic(self.logits(midpoints))

    def reaching(self, rate: float, age: float, pivot: float) -> tuple["Kannisto", Any]:
        """The curve turned about the age `pivot` to reach `rate` at `age`, and where it was."""
        at_pivot = self.logits([pivot])[0]
        least = (np.log(rate / (1 - rate)) - at_pivot) / (age - pivot)
        slope = namespace(least).maximum(self.slope, least)
        return Kannisto(at_pivot - slope * (pivot - _ORIGIN), slope), least > self.slope


@kernel()
def kannisto_from_counts(
    deaths: Table, exposures: Table, midpoints: Float[Array, " age"]
) -> Kannisto:
    """Maximise the Poisson likelihood by Fisher scoring. NaN cells are left out.

    Args:
        deaths: By age and year.
        exposures: Central exposures, by age and year.
        midpoints: The middle of each row of ages.

    Returns:
        Each year's `level` and `slope`, and `rates(midpoints)` for any ages.
    """
    xp = namespace(deaths, exposures)
    usable = (exposures > 0) & (deaths >= 0)
    deaths, exposures = xp.where(usable, deaths, 0.0), xp.where(usable, exposures, 0.0)

    def score(_: int, curve: Kannisto) -> Kannisto:
        logit = curve.logits(midpoints)
        m = logistic(logit)
        weight = exposures * m * (1 - m) ** 2
        return line_in_age(weight, weight * logit + (deaths - exposures * m) * (1 - m), midpoints)

    crude = xp.clip((deaths + 0.05) / (exposures + 0.1), 1e-3, 0.8)
    curve = line_in_age(deaths, deaths * xp.log(crude / (1 - crude)), midpoints)
    if xp is not np:
        return lax.fori_loop(0, _SCORING_STEPS, score, curve)
    for step in range(_SCORING_STEPS):
        last, curve = curve, score(step, curve)
        if not (np.abs(np.subtract(curve, last)) > _SETTLED).any():
            break
    return curve


@kernel()
def kannisto_from_rates(rates: Table, midpoints: Float[Array, " age"]) -> Kannisto:
    """Least squares on logit m, for rates without counts. NaN and zero cells are left out.

    Args:
        rates: Central death rates, by age and year.
        midpoints: The middle of each row of ages.

    Returns:
        Each year's `level` and `slope`, and `rates(midpoints)` for any ages.
    """
    xp, usable = namespace(rates), rates > 0
    if xp is np and usable.all():
        # The same, in fewer passes over the cells of many paths.
        m = rates if rates.max(initial=0) <= 0.95 else np.minimum(rates, 0.95)
        odds = 1 - np.asarray(m)
        logits = np.log(np.divide(m, odds, out=odds), out=odds)
        return line_in_age(by_row(np.ones(len(m)), m), logits, midpoints)
    m = xp.minimum(xp.where(usable, rates, 0.5), 0.95)
    weight = usable.astype(rates.dtype)
    return line_in_age(weight, weight * log(m / (1 - m)), midpoints)


def line_in_age(weight: Any, weighted_target: Any, midpoints: Any) -> Kannisto:
    """Weighted least squares with a slope of at least zero."""
    xp = namespace(weighted_target)
    offsets = midpoints - _ORIGIN
    powers = xp.stack([xp.ones_like(offsets), offsets, offsets**2])

    def sums(cells: Any, count: int) -> Any:
        return (powers[:count] @ cells.reshape(len(cells), -1)).reshape(count, *cells.shape[1:])

    (total, first, second), (target, cross) = sums(weight, 3), sums(weighted_target, 2)
    centre = first / total
    spread = second - first * centre
    slope = xp.maximum((cross - target * centre) / spread, 0.0)
    slope = xp.where(spread > 1e-9 * total, slope, np.nan)
    return Kannisto(target / total - slope * centre, slope)
