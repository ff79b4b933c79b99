"""Principal components of a table of ages by years, and the rates whose logs can be taken."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxmort.kernels.precision import kernel

Table = Float[Array, "age year"]
_MOST_SQUARINGS = 20  # enough to part two terms whose variances differ by one in 10,000


class Components(NamedTuple):
    """table = mean + the sum over components of loading times score, nearly."""

    mean: Float[Array, " age"]
    loadings: Float[Array, "component age"]  # of unit length
    scores: Float[Array, "component year"]  # NaN in the years that were left out
    shares: Float[Array, " component"]  # of the variance about the mean


@kernel("count")
def principal_components(table: Table, count: int) -> Components:
    """The leading singular terms of a table less each row's mean. Years with a NaN are left out.

    Args:
        table: By age and year.
        count: How many terms.

    Returns:
        The `mean`, `loadings` of unit length, `scores` whose trend is not upward, and each term's
        `shares` of the variance.
    """
    known = jnp.isfinite(table).all(0, keepdims=True)
    mean = jnp.where(known, table, 0.0).sum(1) / known.sum().astype(float)
    centred = jnp.where(known, table - mean[:, None], 0.0)
    ages, years = table.shape
    # The eigenvectors of the smaller product take a fraction of the time of an SVD.
    product = centred @ centred.T if ages <= years else centred.T @ centred
    if count == 1:
        loadings = _leading_vector(product)[None]
    else:
        loadings = jnp.linalg.eigh(product)[1][:, ::-1][:, :count].T
    if ages > years:
        loadings = loadings @ centred.T
        loadings /= jnp.maximum(jnp.linalg.norm(loadings, axis=1, keepdims=True), 1e-150)
    scores = loadings @ centred
    signs = jnp.where(scores @ jnp.arange(years, dtype=float) > 0, -1.0, 1.0)[:, None]
    shares = (scores**2).sum(1) / (centred**2).sum()
    return Components(mean, signs * loadings, jnp.where(known, signs * scores, jnp.nan), shares)


def _leading_vector(product: Array) -> Array:
    """Squared again and again, a matrix of trace 1 becomes the vector's product with itself."""

    def square(power: Array, _: None) -> tuple[Array, None]:
        power /= jnp.maximum(jnp.trace(power), 1e-150)
        return lax.cond((power**2).sum() < 1 - 1e-14, lambda: power @ power, lambda: power), None

    power = lax.scan(square, product, length=_MOST_SQUARINGS)[0]
    longest = power[jnp.argmax(power.diagonal())]
    return longest / jnp.maximum(jnp.linalg.norm(longest), 1e-150)


@kernel()
def positive_rates(deaths: Table, exposures: Table) -> Table:
    """Observed rates, with a stand-in for each cell that is NaN or has no deaths.

    It is the rate of that age over all years, weighted by 1 / (1 + the distance in years squared).
    An age without any deaths borrows from the ages next to it.

    Args:
        deaths: By age and year.
        exposures: Central exposures.

    Returns:
        Rates by age and year, with NaN in the years that have no deaths at all.
    """
    usable = (exposures > 0) & (deaths >= 0)
    counts = jnp.where(usable[None], jnp.stack([deaths, exposures]), 0.0)
    dying = counts[0] > 0
    ages, years = (np.abs(np.arange(n)[:, None] - np.arange(n)) for n in deaths.shape)
    over_years = counts @ (1 / (1 + years**2))
    over_ages = counts.sum(2) @ 0.5**ages
    nearby = jnp.where(dying.any(1)[None, :, None], over_years, over_ages[:, :, None])
    chosen = jnp.where(dying[None], counts, nearby)
    return jnp.where(dying.any(0, keepdims=True), chosen[0] / chosen[1], jnp.nan)
