"""Many small positive definite band systems at once."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

BANDS = 4  # the diagonal and three above it, as cubic splines need
Bands = Float[Array, "row band system"]


def solve_banded(
    bands: Bands, right: Float[Array, "row system"]
) -> tuple[Float[Array, "row system"], Bands]:
    """The solution, and the same bands of the inverse. `bands[i, k]` is the entry (i, i + k)."""

    def eliminate(pending: tuple[Array, Array], given: tuple[Array, Array]) -> tuple[tuple, tuple]:
        window, carried = pending
        row, value = given[0] + window[0], given[1] + carried[0]
        multipliers = row[1:] / row[:1]
        window = window[1:, 1:] - row[1:, None] * multipliers[None]
        carried = carried[1:] - multipliers * value[None]
        pending = jnp.pad(window, ((0, 1), (0, 1), (0, 0))), jnp.pad(carried, ((0, 1), (0, 0)))
        return pending, (multipliers, 1 / row[0], value)

    def substitute(later: tuple[Array, Array], factor: tuple[Array, ...]) -> tuple[tuple, tuple]:
        """Takahashi's recursion gives the inverse's bands from those below them."""
        (window, known), (multipliers, reciprocal, value) = later, factor
        solution = value * reciprocal - (multipliers * known).sum(0)
        beside = -(window * multipliers[None]).sum(1)
        row = jnp.concatenate([(reciprocal - (multipliers * beside).sum(0))[None], beside])
        below = jnp.concatenate([beside[:-1, None], window[:-1, :-1]], 1)
        window = jnp.concatenate([row[None, :-1], below])
        return (window, jnp.concatenate([solution[None], known[:-1]])), (solution, row)

    window, vector = jnp.zeros((BANDS, BANDS, right.shape[1])), jnp.zeros((BANDS, right.shape[1]))
    factors = lax.scan(eliminate, (window, vector), (bands, right))[1]
    return lax.scan(substitute, (window[1:, 1:], vector[1:]), factors, reverse=True)[1]
