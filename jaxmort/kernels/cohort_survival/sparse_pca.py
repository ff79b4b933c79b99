"""Sparse principal components, by the semidefinite relaxation of d'Aspremont and others (2007)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxmort.kernels.precision import kernel
from jaxmort.kernels.status import Status

PENALTY = 0.05
_TOLERANCE = 1e-8
_MOST_STEPS = 50_000
_ACCEPTED = 1e-5  # at the step limit: a few components near a tie converge slowly
_NO_VARIANCE = 1e-20  # of the total
_BALANCE_EVERY, _BALANCE_UNTIL = 20, 300


class SparseComponents(NamedTuple):
    """A row of the data is mean + vectors @ its scores."""

    mean: Float[Array, " variable"]
    vectors: Float[Array, "variable component"]  # orthonormal; zero once no variance is left
    scores: Float[Array, "row component"]  # NaN where the row has a NaN
    variance_explained: Float[Array, " component"]  # shares, adjusted as by Zou and others (2006)
    status: Array


@kernel()
def sparse_pca(
    data: Float[Array, "row variable"], penalty: ArrayLike = PENALTY
) -> SparseComponents:
    """Each component maximises tr(S X) - rho |X|_1 over positive semidefinite X of trace one.

    It is orthogonal to the earlier ones, and S is the covariance that they leave.

    Args:
        data: A row an observation. Rows with a NaN are left out.
        penalty: rho, as a share of the largest eigenvalue of S.

    Returns:
        The `mean`, `vectors`, `scores`, `variance_explained` and `status`.
    """
    seen = jnp.isfinite(data).all(1, keepdims=True)
    mean = jnp.mean(data, 0, where=seen)
    centred = jnp.where(seen, data - mean[None, :], 0.0)
    scatter = centred.T @ centred

    def extract(free: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        left = centred @ free
        left = left.T @ left
        largest = jnp.linalg.eigvalsh(left)[-1]
        vector, solved = lax.cond(
            largest > _NO_VARIANCE * jnp.trace(scatter),
            lambda: _leading_vector(left / largest, free, penalty),
            lambda: (jnp.zeros(len(free)), jnp.array(True)),
        )
        return free - jnp.outer(vector, vector), (vector, solved)

    vectors, solved = lax.scan(extract, jnp.eye(len(scatter)), length=len(scatter))[1]
    scores = centred @ vectors.T
    adjusted = jnp.diagonal(jnp.linalg.qr(scores, mode="r")) ** 2
    adjusted = jnp.pad(adjusted, (0, len(scatter) - len(adjusted)))
    status = jnp.select(
        [seen.sum() < 2, ~solved.all()],
        [int(Status.TOO_FEW_DATA), int(Status.STILL_MOVING)],
        int(Status.CONVERGED),
    )
    shown = jnp.where(seen, scores, jnp.nan)
    return SparseComponents(mean, vectors.T, shown, adjusted / adjusted.sum(), status)


def _leading_vector(covariance: Array, free: Array, penalty: ArrayLike) -> tuple[Array, Array]:
    """ADMM. `free` projects onto what the earlier components leave."""
    taken = jnp.eye(len(free)) - free

    def step(state: tuple) -> tuple:
        _, sparse, dual, stiffness, steps, _ = state
        inner = free @ (sparse + (covariance - dual) / stiffness) @ free
        values, vectors = jnp.linalg.eigh(inner - (jnp.abs(inner).sum() + 2) * taken)
        dense = (vectors * _onto_simplex(values)[None, :]) @ vectors.T
        loose = dense + dual / stiffness
        following = jnp.sign(loose) * jnp.maximum(jnp.abs(loose) - penalty / stiffness, 0.0)
        apart, moved = (
            jnp.abs(dense - following).max(),
            stiffness * jnp.abs(following - sparse).max(),
        )
        dual = dual + stiffness * (dense - following)
        # Keeping the two residuals alike in size saves most of the steps. Doing so
        # for ever can cycle.
        change = jnp.select([apart > 5 * moved, moved > 5 * apart], [2.0, 0.5], 1.0)
        due = ((steps + 1) % _BALANCE_EVERY == 0) & (steps < _BALANCE_UNTIL)
        stiffness *= jnp.where(due, change, 1.0)
        return vectors[:, -1], following, dual, stiffness, steps + 1, jnp.maximum(apart, moved)

    empty, one = jnp.zeros_like(free), jnp.array(1.0)
    vector, *_, error = lax.while_loop(
        lambda state: (state[5] > _TOLERANCE) & (state[4] < _MOST_STEPS),
        step,
        (empty[0], empty, empty, one, jnp.array(0), one),
    )
    return vector * jnp.sign(vector[jnp.argmax(jnp.abs(vector))]), error <= _ACCEPTED


def _onto_simplex(rising: Array) -> Array:
    """The nearest non-negative values that sum to one."""
    levels = (jnp.cumsum(rising[::-1]) - 1) / jnp.arange(1.0, len(rising) + 1)
    return jnp.maximum(rising - levels.max(), 0.0)
