"""Linear algebra for matrices of a few rows, where a library call costs more than the work."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxmort.kernels.arrays import namespace

_UNROLLED = 3
_FUSED = 16


def product(left: Float[Array, "a b"], right: Float[Array, "b c"]) -> Float[Array, "a c"]:
    """left @ right, in a form that XLA fuses with its neighbours."""
    if left.shape[1] > _FUSED:
        return left @ right
    if not 0 < left.shape[1] <= _UNROLLED:
        return (left[:, :, None] * right[None, :, :]).sum(1)
    terms = [left[:, k : k + 1] * right[k : k + 1, :] for k in range(left.shape[1])]
    return sum(terms[1:], terms[0])


def eliminate(
    matrix: Float[Array, "row column"], count: int
) -> tuple[Float[Array, "row column"], Float[Array, " count"]]:
    """Gauss-Jordan on the first `count` columns, with no row exchanges, and the pivots.

    [[A, B], [C, D]] becomes [[I, inv(A) B], [0, D - C inv(A) B]].
    """
    xp = namespace(matrix)
    rows = xp.arange(len(matrix))[:, None]

    def step(matrix: Array, k: Array | int) -> tuple[Array, Array]:
        pivot = matrix[k, k]
        row = matrix[k][None, :] / pivot
        return xp.where(rows == k, row, matrix - matrix[:, k][:, None] * row), pivot

    if count > _UNROLLED and xp is jnp:
        return lax.scan(step, matrix, jnp.arange(count))
    pivots = []
    for k in range(count):
        matrix, pivot = step(matrix, k)
        pivots.append(pivot)
    return matrix, xp.array(pivots, dtype=matrix.dtype)


def solve_each(
    matrices: Float[Array, "system n n"], right: Float[Array, "system n column"]
) -> Float[Array, "system n column"]:
    """For positive definite matrices, without a batched LAPACK call (see `runtime.lapack`)."""
    size = matrices.shape[1]
    xp = namespace(matrices, right)
    augmented = xp.concatenate([matrices, right], 2)
    if xp is np:
        return xp.stack([eliminate(system, size)[0][:, size:] for system in augmented])
    # The systems go last, so that the innermost loop is the long one.
    augmented = augmented.transpose(1, 2, 0)
    return jax.vmap(lambda system: eliminate(system, size)[0][:, size:], 2)(augmented)


def lower_root(matrix: Float[Array, "n n"], least: Array | float) -> Float[Array, "n n"]:
    """Cholesky's factor, with a zero column for each pivot that is not above `least`."""
    rows = jnp.arange(len(matrix))

    def step(matrix: Array, k: Array) -> tuple[Array, Array]:
        pivot = matrix[k, k]
        root = jnp.sqrt(jnp.where(pivot > least, pivot, 1.0))
        column = jnp.where((pivot > least) & (rows >= k), matrix[k] / root, 0.0)
        return matrix - jnp.outer(column, column), column

    return lax.scan(step, matrix, rows)[1].T
