"""The linear system of a table that is smoothed both down its columns and along its rows."""

import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jaxmort.kernels.backend import cholesky, transposed


def solve_block_banded(
    diagonal: Float[Array, "age year"],
    within: Float[Array, "age age"],
    between: Float[Array, "year year"],
    right: Float[Array, "side age year"],
) -> tuple[Float[Array, "side age year"], Float[Array, "age year"], Float[Array, " year"]]:
    """Cholesky's method with a block for each year, and Takahashi's recursion for the inverse.

    Block (s, t) is `between[s, t]` times the identity, and zero more than two years apart. Block
    (t, t) adds `within` and the year's `diagonal`. Ages and years may change places.

    It returns the solutions, the diagonal of the inverse, and for each year
    the trace of `within` times that year's block of the inverse.
    """
    size = len(within)
    identity = jnp.eye(size)

    def eliminate(pending: tuple[Array, ...], year: tuple[Array, ...]) -> tuple[tuple, tuple]:
        (own, beside, next_own, carried, next_carried), (cells, bands, values) = pending, year
        root = cholesky(own + within + jnp.diag(cells + bands[0]))
        sides = jnp.concatenate([beside + bands[1] * identity, identity, values + carried], 1)
        solved = solve_triangular(root, sides, lower=True)
        near, inverse_root = solved[:, :size], solved[:, size : 2 * size]
        from_near = transposed(near) @ solved
        multiplier = from_near[:, size : 2 * size].T
        inverse, partial = jnp.split(transposed(inverse_root) @ solved[:, size:], [size], 1)
        pending = (
            next_own - from_near[:, :size],
            -bands[2] * multiplier.T,
            -(bands[2] ** 2) * inverse,
            next_carried - from_near[:, 2 * size :],
            -bands[2] * partial,
        )
        return pending, (jnp.concatenate([multiplier, bands[2] * inverse], 1), inverse, partial)

    def substitute(later: tuple[Array, Array], factors: tuple[Array, ...]) -> tuple[tuple, tuple]:
        (window, known), (multipliers, inverse, partial) = later, factors
        solution = partial - multipliers @ known
        beside = -multipliers @ window
        own = inverse - beside @ multipliers.T
        near = beside[:, :size]
        window = jnp.block([[(own + own.T) / 2, near], [near.T, window[:size, :size]]])
        later = window, jnp.concatenate([solution, known[:size]])
        return later, (solution, own.diagonal(), (own * within).sum())

    block, values = jnp.zeros((size, size)), jnp.zeros((size, len(right)))
    bands = jnp.stack([jnp.pad(between.diagonal(k), (0, k)) for k in range(3)], 1)
    years = diagonal.T, bands, right.T
    factors = lax.scan(eliminate, (block, block, block, values, values), years)[1]
    last = jnp.zeros((2 * size, 2 * size)), jnp.zeros((2 * size, len(right)))
    solutions, variances, traces = lax.scan(substitute, last, factors, reverse=True)[1]
    return solutions.T, variances.T, traces
