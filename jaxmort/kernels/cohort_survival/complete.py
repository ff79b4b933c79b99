"""Completing unfinished cohorts, oldest first: principal components, forecast, join, refit.

The Kalman filter is linear and its gains do not depend on the data. So the coefficients are
filtered once, a cohort at a time, and each step's new components only rotate the results: that
equals filtering every component afresh under every setting of the grid.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from jaxmort.kernels.cohort_survival.basis import AGES, Shape, first_columns, shape_constraints
from jaxmort.kernels.cohort_survival.graduate import Curves, Graduation, cold_start, graduate
from jaxmort.kernels.cohort_survival.quadratic import nearest_feasible, no_active_set
from jaxmort.kernels.precision import kernel
from jaxmort.kernels.state_space.kalman import forward_pass
from jaxmort.kernels.state_space.structural import (
    Dynamic,
    regression_grid,
    root_mean_square,
    trend_grid,
)


class Completion(NamedTuple):
    """NaN before the first cohort."""

    joined: Curves  # as observed, then by the forecast's ratios
    graduated: Curves
    graduation: Graduation


class _Gains(NamedTuple):
    """What the filter does at one cohort under each setting of the grid."""

    loadings: Float[Array, "grid 2"]
    gains: Float[Array, "grid 2"]
    variances: Float[Array, " grid"]
    directions: Float[Array, "grid 2"]  # how the diffuse start moves the prediction


class _Memory(NamedTuple):
    """All that the next forecast needs of the cohorts so far."""

    cohorts: Array
    mean: Float[Array, " coefficient"]
    scatter: Float[Array, "coefficient coefficient"]
    states: Float[Array, "grid 2 coefficient"]  # predicted for the next cohort
    gram: Float[Array, "grid column column"]  # of scaled errors: directions, then coefficients
    volume: Float[Array, " grid"]  # the sum of log variances


@kernel("coefficients")
def complete_cohorts(
    survival: Curves, births: Float[Array, " cohort"], female: ArrayLike, coefficients: int = 9
) -> Completion:
    """Graduate the complete cohorts, and complete the later ones.

    Args:
        survival: Survival to ages 1-100, a column a cohort. It is NaN at ages not yet observed.
            Columns before the first complete one are padding.
        births: Each column's year of birth.
        female: Whether to use women's shape constraints.
        coefficients: The terms of the polynomial.

    Returns:
        The `joined` and `graduated` curves, and the `graduation` of each.
    """
    shape = shape_constraints(first_columns(coefficients, coefficients), female)
    started = jnp.arange(len(births)) >= jnp.argmax(jnp.isfinite(survival).all(0))
    births = jnp.asarray(births, dtype=float)
    grid = jax.tree.map(lambda *parts: jnp.concatenate(parts), trend_grid(), regression_grid())
    regressor = births / root_mean_square(births, started)
    gains = jax.vmap(_gains, (0, None, None), 1)(grid, regressor, started)
    transitions = jax.vmap(Dynamic.transition)(grid)

    def step(carry: tuple, row: tuple) -> tuple:
        (memory, warm), (curve, own, wanted) = carry, row
        curve = lax.cond(
            wanted & jnp.isnan(curve).any(),
            lambda: _join(curve, _forecast(memory, own, grid.integrated), shape),
            lambda: curve,
        )
        warm, fit = graduate(curve, shape, warm)
        memory = lax.cond(
            wanted, lambda: _remember(memory, fit.coefficients, own, transitions), lambda: memory
        )
        return (memory, warm), (curve, fit)

    first = _no_memory(len(grid.ratio), coefficients), cold_start(coefficients)
    joined, fits = lax.scan(step, first, (survival.T, gains, started))[1]
    return Completion(joined.T, jnp.exp(-jnp.exp(shape.basis @ fits.coefficients.T)), fits)


def _gains(dynamic: Dynamic, regressor: Array, seen: Bool[Array, " cohort"]) -> _Gains:
    model = dynamic.state_space(regressor, seen)
    forward = forward_pass(model, jnp.where(seen, 0.0, jnp.nan), None)
    return _Gains(model.observation, forward.gains, forward.variances, forward.errors[:, :2])


def _no_memory(settings: int, size: int) -> _Memory:
    shapes = (), size, (size, size), (settings, 2, size), (settings, size + 2, size + 2), settings
    return _Memory(*map(jnp.zeros, shapes))


def _remember(memory: _Memory, beta: Array, own: _Gains, transitions: Array) -> _Memory:
    errors = beta[None, :] - (own.loadings[:, :, None] * memory.states).sum(1)
    states = memory.states + own.gains[:, :, None] * errors[:, None, :]
    scaled = jnp.concatenate([own.directions, errors], 1) / jnp.sqrt(own.variances)[:, None]
    mean = memory.mean + (beta - memory.mean) / (memory.cohorts + 1)
    return _Memory(
        memory.cohorts + 1,
        mean,
        memory.scatter + jnp.outer(beta - memory.mean, beta - mean),
        (transitions[:, :, :, None] * states[:, None, :, :]).sum(2),
        memory.gram + scaled[:, :, None] * scaled[:, None, :],
        memory.volume + jnp.log(own.variances),
    )


def _forecast(memory: _Memory, own: _Gains, integrated: Array) -> Array:
    """The next coefficients: the first component as a trend, the others by regression."""
    vectors = jnp.linalg.eigh(memory.scatter)[1]  # the first component comes last
    a, b, d = (memory.gram[:, row, column, None] for row, column in ((0, 0), (0, 1), (1, 1)))
    determinant = a * d - b * b
    one, two = memory.gram[:, 0, 2:] @ vectors, memory.gram[:, 1, 2:] @ vectors
    starts = (d * one - b * two) / determinant, (a * two - b * one) / determinant
    squares = ((memory.gram[:, 2:, 2:] @ vectors) * vectors[None]).sum(1)
    squares = jnp.maximum(squares - starts[0] * one - starts[1] * two, 1e-300)
    misfit = (memory.cohorts - 2) * jnp.log(squares) + memory.volume[:, None] + jnp.log(determinant)
    leading = jnp.arange(len(vectors)) == len(vectors) - 1
    best = jnp.argmin(jnp.where(integrated[:, None] == leading[None, :], misfit, jnp.inf), axis=0)
    scores = (own.loadings[:, :, None] * memory.states).sum(1) @ vectors
    scores += own.directions[:, :1] * starts[0] + own.directions[:, 1:] * starts[1]
    return vectors @ jnp.take_along_axis(scores, best[None, :], 0)[0]


def _join(curve: Array, beta: Array, shape: Shape) -> Array:
    """Beyond the last observed age, the forecast's survival from that age on."""
    rising = shape.rows[: AGES - 1], shape.bounds[: AGES - 1]
    beta = nearest_feasible(beta, jnp.eye(len(beta)), *rising, no_active_set(len(beta)))[0]
    forecast = jnp.exp(-jnp.exp(shape.basis @ beta))
    last = jnp.argmax(jnp.isnan(curve)) - 1
    ratio = jnp.where(last >= 0, curve[last] / forecast[last], 1.0)
    return jnp.where(jnp.arange(AGES) <= last, curve, ratio * forecast)
