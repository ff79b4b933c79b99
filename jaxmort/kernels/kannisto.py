"""Kannisto's old-age curve: logit m is a straight line in age."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxmort.kernels.precision import kernel

Table = Float[Array, "age year"]
_ORIGIN = 80.0
_SCORING_STEPS = 40


class Kannisto(NamedTuple):
    """logit m = level + slope (age - 80), by year. NaN where the year has too few data."""

    level: Float[Array, " year"]
    slope: Float[Array, " year"]

    def rates(self, midpoints: Float[Array, " age"]) -> Table:
        offsets = jnp.asarray(midpoints)[:, None] - _ORIGIN
        return jax.nn.sigmoid(self.level[None, :] + self.slope[None, :] * offsets)


@kernel()
def kannisto_from_counts(
    deaths: Table, exposures: Table, midpoints: Float[Array, " age"]
) -> Kannisto:
    """Maximise the Poisson likelihood by Fisher scoring. NaN cells are left out."""
    usable = (exposures > 0) & (deaths >= 0)
    deaths, exposures = jnp.where(usable, deaths, 0.0), jnp.where(usable, exposures, 0.0)

    def score(_: int, curve: Kannisto) -> Kannisto:
        m = curve.rates(midpoints)
        logit = jnp.log(m) - jnp.log1p(-m)
        weight = exposures * m * (1 - m) ** 2
        return _line(weight, weight * logit + (deaths - exposures * m) * (1 - m), midpoints)

    crude = jnp.clip((deaths + 0.05) / (exposures + 0.1), 1e-3, 0.8)
    start = _line(deaths, deaths * jnp.log(crude / (1 - crude)), midpoints)
    return lax.fori_loop(0, _SCORING_STEPS, score, start)


@kernel()
def kannisto_from_rates(rates: Table, midpoints: Float[Array, " age"]) -> Kannisto:
    """Least squares on logit m, for rates without counts. NaN and zero cells are left out."""
    usable = rates > 0
    m = jnp.minimum(jnp.where(usable, rates, 0.5), 0.95)
    weight = usable.astype(rates.dtype)
    return _line(weight, weight * jnp.log(m / (1 - m)), midpoints)


def _line(weight: Table, weighted_target: Table, midpoints: Array) -> Kannisto:
    """Weighted least squares with a slope of at least zero."""
    offsets = midpoints[:, None] - _ORIGIN
    total = weight.sum(0)
    centre = (weight * offsets).sum(0) / total
    centred = offsets - centre[None, :]
    spread = (weight * centred**2).sum(0)
    slope = jnp.maximum((weighted_target * centred).sum(0) / spread, 0.0)
    slope = jnp.where(spread > 1e-12 * total, slope, jnp.nan)
    return Kannisto(weighted_target.sum(0) / total - slope * centre, slope)
