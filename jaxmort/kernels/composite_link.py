"""Counts by single ages from their sums in groups: Eilers' penalised composite link model."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Bool, Float

from jaxmort.kernels.backend import cholesky, transposed

_MOST_STEPS, _LONGEST_STEP, _TOLERANCE = 200, 1.0, 1e-5


class Design(NamedTuple):
    groups: Float[Array, "group age"]  # 1 where the age is in the group
    basis: Float[Array, "age coefficient"]
    roughness: Float[Array, "coefficient coefficient"]  # the penalty, beside the deviance


class Ungrouped(NamedTuple):
    counts: Float[Array, " age"]
    converged: Bool[Array, ""]


def fit_composite_link(
    totals: Float[Array, " group"], offset: Float[Array, " age"], design: Design
) -> Ungrouped:
    """Counts are offset * exp(basis @ coefficients), and their sums in groups are Poisson means.

    Fisher scoring starts from each group's own multiple of the offset. NaN totals are left out.
    """
    groups, basis, roughness = design
    expected = groups @ offset
    usable = (totals >= 0) & (expected > 0)
    totals, expected = jnp.where(usable, totals, 0.0), jnp.where(usable, expected, 1.0)

    def system(counts: Array, weights: Array) -> tuple[Array, Array]:
        """The slopes of each group's log sum, and the root of the penalised information."""
        shares = groups * counts[None] / jnp.where(usable, groups @ counts, 1.0)[:, None]
        slopes = shares @ basis
        information = transposed(slopes) @ (jnp.where(usable, weights, 0.0)[:, None] * slopes)
        return slopes, cholesky(information + roughness)

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        coefficients, _, steps = state
        counts = offset * jnp.exp(basis @ coefficients)
        sums = jnp.where(usable, groups @ counts, 0.0)
        slopes, root = system(counts, jnp.maximum(sums, totals))
        change = cho_solve((root, True), (totals - sums) @ slopes - roughness @ coefficients)
        longest = jnp.abs(change).max()
        return coefficients + change * jnp.minimum(_LONGEST_STEP / longest, 1.0), longest, steps + 1

    # The start gives small groups as much say as large ones, so that it is smooth.
    weights = jnp.minimum(totals + 0.1, 100.0)
    slopes, root = system(offset, weights)
    targets = jnp.where(usable, weights * jnp.log((totals + 0.1) / expected), 0.0)
    start = cho_solve((root, True), targets @ slopes), jnp.array(1.0), jnp.array(0)
    coefficients, longest, _ = lax.while_loop(
        lambda state: (state[1] > _TOLERANCE) & (state[2] < _MOST_STEPS), step, start
    )
    return Ungrouped(offset * jnp.exp(basis @ coefficients), longest <= _TOLERANCE)
