"""Linear systems with a small block for each year and one border that all years share.

Each year's block is eliminated, which leaves a Schur complement in the shared parameters, so the
cost is linear in the years. Blocks this small are faster without LAPACK.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxmort.kernels.code.curve import YEARLY, ParameterTable

Blocks = Float[Array, "parameter parameter year"]


def pooled(table: ParameterTable) -> ParameterTable:
    """Each year's part of a shared parameter's row, replaced by the sum over years."""
    shared = np.arange(len(table))[:, None] >= YEARLY
    return jnp.where(shared, table.sum(1, keepdims=True), table)


def diagonal(blocks: Blocks) -> ParameterTable:
    return blocks.reshape(-1, blocks.shape[-1])[:: len(blocks) + 1]


def multiply(blocks: Blocks, table: ParameterTable) -> ParameterTable:
    return (blocks * table[None]).sum(1)


def solve(
    blocks: Blocks, ridge: ParameterTable, free: Bool[Array, "parameter year"], right: Array
) -> ParameterTable:
    """Solve (blocks + ridge) x = right for the `free` entries, with zero in the others.

    All three inputs hold each year's own part. The result is linear in `right`.
    """
    same = np.eye(len(free), dtype=bool)[:, :, None]
    matrix = jnp.where(same, blocks + ridge[None], blocks)
    matrix = jnp.where(free[None] & free[:, None], matrix, same.astype(float))
    swept = _sweep(matrix, YEARLY)
    shared_inverse = -_sweep(swept[YEARLY:, YEARLY:].sum(2, keepdims=True), len(free) - YEARLY)
    right = jnp.where(free, right, 0.0)
    own = multiply(swept[:, :YEARLY], right[:YEARLY])
    shared = multiply(shared_inverse, (right[YEARLY:] - own[YEARLY:]).sum(1, keepdims=True))
    yearly = -own[:YEARLY] - multiply(swept[:YEARLY, YEARLY:], shared)
    return jnp.concatenate([yearly, jnp.broadcast_to(shared, right[YEARLY:].shape)])


def _sweep(matrix: Blocks, pivots: int) -> Blocks:
    """Turn [[P, Q], [Q', R]] into [[-P^-1, P^-1 Q], [Q' P^-1, R - Q' P^-1 Q]]."""
    position = jnp.arange(len(matrix))[:, None]

    def eliminate(number: Array, matrix: Blocks) -> Blocks:
        row = matrix[number]
        here = position == number
        scaled = jnp.where(here, -1.0, row) / row[number][None]
        rest = matrix - row[:, None] * scaled[None]
        return jnp.where(here[None], scaled[:, None], jnp.where(here[:, None], scaled[None], rest))

    return lax.fori_loop(0, pivots, eliminate, matrix)
