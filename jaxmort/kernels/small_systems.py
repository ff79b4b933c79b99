"""Many small positive definite systems at once.

LAPACK would take them one at a time, and a program that gives it a batch must run alone on a
CPU (see `runtime.lapack`).
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float


def solve_each(
    matrices: Float[Array, "system n n"], right: Float[Array, "system n column"]
) -> Float[Array, "system n column"]:
    """Gauss-Jordan elimination, which needs no pivoting on positive definite matrices."""
    size = matrices.shape[1]

    def eliminate(pivot: Array, rows: Array) -> Array:
        row = lax.dynamic_index_in_dim(rows, pivot, 0)
        row = row / lax.dynamic_index_in_dim(row, pivot, 1)
        others = rows - lax.dynamic_index_in_dim(rows, pivot, 1) * row
        return jnp.where((jnp.arange(size) == pivot)[:, None, None], row, others)

    # The systems go last, so that the innermost loop is the long one.
    augmented = jnp.concatenate([matrices, right], 2).transpose(1, 2, 0)
    return lax.fori_loop(0, size, eliminate, augmented)[:, size:].transpose(2, 0, 1)
