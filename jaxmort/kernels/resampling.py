"""Deaths that have a given deviance residual."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxmort.kernels.gapc.cells import Cells, Table, cell_deviance
from jaxmort.kernels.gapc.terms import Likelihood

_STEPS = 5


def deaths_with_residuals(
    residuals: Table, expected: Table, exposures: Table, dispersion: Array, likelihood: Likelihood
) -> Table:
    """Invert the signed root deviance of each cell, stopping at no deaths or at no survivors."""

    def root(deaths: Table) -> Table:
        cells = Cells(deaths, exposures, jnp.ones(()), jnp.zeros(()))
        deviance = cell_deviance(expected, cells, dispersion, likelihood)
        return jnp.sign(deaths - expected) * jnp.sqrt(jnp.abs(deviance))

    def step(_: int, deaths: Table) -> Table:
        value, slope = jax.jvp(root, (deaths,), (jnp.ones_like(deaths),))
        # At the expected value the slope is 0 / 0, and the start is already exact enough.
        moved = jnp.where(jnp.abs(value) > 1e-3, deaths + (residuals - value) / slope, deaths)
        return jnp.clip(moved, deaths / 8, most - (most - deaths) / 8)

    binomial = likelihood == "binomial"
    most = exposures if binomial else 1e6 * (expected + 1)
    spread = 1 - expected / exposures if binomial else 1 + dispersion * expected
    start = jnp.maximum(jnp.sqrt(expected) + residuals * jnp.sqrt(spread) / 2, 0.0) ** 2
    deaths = lax.fori_loop(0, _STEPS, step, jnp.clip(start, 0.02 * expected, 0.999 * most))
    deaths = jnp.where(residuals >= root(exposures), exposures, deaths) if binomial else deaths
    return jnp.where(residuals <= root(0 * deaths), 0.0, deaths)
