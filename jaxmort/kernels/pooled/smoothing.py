"""Smoothing across ages, for every year at once."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxmort.kernels.arrays import namespace

Table = Float[Array, "age year"]
Penalty = Float[Array, "age 3"]  # entry [i, k] is the entry (i, i + k) of a symmetric matrix


class Smoothers(NamedTuple):
    """The penalty on each kind of curve, and what else the smoothing needs to know of the ages."""

    pilot_slope: Any  # between the two Newton steps of a slope
    free_slope: Any  # of a series alone
    own_slope: Any  # on a series' departure from its pool
    free_level: Any
    own_level: Any
    gap: Any
    broad: Any  # the curve from which roughness is measured
    standard: Any  # [age, age]: smooths the pool's level, as that curve's standard
    cohort: Any
    widths: Any  # [age], in years
    adult: Any  # [age]: the share of a bump in the level that belongs to a cohort
    followed: Any  # [age]: the share of a cohort's excess that is carried forward


def whittaker(weights: Table, weighted_values: Table, penalty: Penalty) -> Table:
    """Solve (diag(weights) + P) x = weighted_values in each column, by an LDL' factorisation."""
    if namespace(weights, weighted_values) is np:
        return _by_lapack(weights, weighted_values, penalty)
    beyond = jnp.pad(penalty[:, 2], (2, 0))
    couplings = jnp.stack([penalty[:, 1], beyond[1:-1], beyond[:-2]], 1)

    def eliminate(earlier: tuple[Array, Array], given: tuple[Array, ...]) -> tuple[tuple, Array]:
        """A row holds 1 / its pivot, its entry beside the pivot, and its right-hand side."""
        (scale_2, _, right_2), (scale_1, beside_1, right_1) = earlier
        diagonal, right, (beside, beyond_1, beyond_2) = given
        near, far = beside_1 * scale_1, beyond_2 * scale_2
        pivot = diagonal - near * beside_1 - far * beyond_2
        row = jnp.stack(
            [1 / pivot, beside - near * beyond_1, right - near * right_1 - far * right_2]
        )
        return (earlier[1], row), row

    def substitute(later: tuple[Array, Array], given: tuple[Array, Array]) -> tuple[tuple, Array]:
        (scale, beside, right), beyond = given
        value = scale * (right - beside * later[0] - beyond * later[1])
        return (value, later[0]), value

    empty = jnp.zeros((3, weights.shape[1]))
    system = weights + penalty[:, :1], weighted_values, couplings
    rows = lax.scan(eliminate, (empty, empty), system)[1]
    return lax.scan(substitute, (empty[0], empty[0]), (rows, penalty[:, 2]), reverse=True)[1]


def smooth(values: Table, weights: Table, penalty: Penalty) -> Table:
    """Penalised least squares."""
    return whittaker(weights, weights * values, penalty)


def _by_lapack(weights: Any, weighted_values: Any, penalty: Any) -> Any:
    """For NumPy, where a loop over the ages is slow. The years are blocks of one band matrix."""
    from scipy.linalg import get_lapack_funcs  # slow to import

    bands = np.tile(penalty, (weights.shape[1], 1))
    bands[:, 0] += weights.T.ravel()
    solve: Any = get_lapack_funcs("pbsv", (bands,))
    _, solution, failed = solve(bands.T, weighted_values.T.ravel(), lower=True, overwrite_ab=True)
    return np.where(failed, np.nan, solution.reshape(weights.T.shape).T.copy())
