"""Model 1: log(-log S) as a polynomial in age, by quasi-deviance under shape constraints."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from jaxmort.kernels.cohort_survival.basis import (
    Shape,
    first_columns,
    idle_diagonal,
    shape_constraints,
)
from jaxmort.kernels.cohort_survival.quadratic import ActiveSet, nearest_feasible, no_active_set
from jaxmort.kernels.precision import kernel
from jaxmort.kernels.status import Status

Curves = Float[Array, "age cohort"]
FEWEST_COEFFICIENTS, MOST_COEFFICIENTS = 5, 12
_MOST_STEPS = 60
_LAST_STEP = 1e-6  # Newton's error after a step this small is far smaller again
_SHORTEST_SHARE = 1e-6
_ROUNDING = 1e-13


class Graduation(NamedTuple):
    """NaN, with the status `TOO_FEW_DATA`, for a cohort that was not graduated."""

    coefficients: Float[Array, "*cohort coefficient"]
    deviance: Float[Array, "*cohort"]
    iterations: Int[Array, "*cohort"]
    status: Int[Array, "*cohort"]


class WarmStart(NamedTuple):
    """The active sets of a neighbouring cohort."""

    squares: ActiveSet
    deviance: ActiveSet


@kernel("coefficients")
def graduate_cohorts(survival: Curves, female: ArrayLike, coefficients: int = 9) -> Graduation:
    """Fit a polynomial in age to each cohort's log(-log S).

    Args:
        survival: Survival to ages 1-100, a column a cohort. Columns with a NaN are skipped.
        female: Whether to use women's shape constraints.
        coefficients: The terms of the polynomial.

    Returns:
        Each cohort's `coefficients`, `deviance`, `iterations` and `status`.
    """
    shape = shape_constraints(first_columns(coefficients, coefficients), female)
    return _graduate_all(survival, shape)


@kernel()
def deviance_profile(survival: Curves, female: ArrayLike) -> Float[Array, " size"]:
    """The total quasi-deviance of the complete cohorts with 5, 6, ... 12 coefficients.

    Args:
        survival: Survival to ages 1-100, a column a cohort.
        female: Whether to use women's shape constraints.

    Returns:
        The eight totals; NaN for a number with which some cohort did not converge.
    """

    def total(used: Array) -> Array:
        shape = shape_constraints(first_columns(MOST_COEFFICIENTS, used), female)
        fits = _graduate_all(survival, shape)
        deviances = jnp.where(fits.status == Status.CONVERGED, fits.deviance, jnp.nan)
        return jnp.where(jnp.isnan(survival).any(0), 0.0, deviances).sum()

    return lax.map(total, jnp.arange(FEWEST_COEFFICIENTS, MOST_COEFFICIENTS + 1))


def cold_start(size: int) -> WarmStart:
    return WarmStart(no_active_set(size), no_active_set(size))


def graduate(curve: Array, shape: Shape, warm: WarmStart) -> tuple[WarmStart, Graduation]:
    """One cohort, or none if its curve has a NaN."""
    nothing = jnp.full(shape.basis.shape[1], jnp.nan), jnp.array(jnp.nan), jnp.array(0)
    skipped = warm, Graduation(*nothing, jnp.array(int(Status.TOO_FEW_DATA)))
    return lax.cond(jnp.isnan(curve).any(), lambda: skipped, lambda: _solve(curve, shape, warm))


def _graduate_all(survival: Curves, shape: Shape) -> Graduation:
    start = cold_start(shape.basis.shape[1])
    return lax.scan(lambda warm, curve: graduate(curve, shape, warm), start, survival.T)[1]


def _solve(curve: Array, shape: Shape, warm: WarmStart) -> tuple[WarmStart, Graduation]:
    """Newton steps, each a quadratic programme. Every iterate meets the constraints."""
    basis, idle = shape.basis, idle_diagonal(shape.basis)
    start, squares_set = _least_squares(curve, shape, warm.squares)
    observed = _shares(curve)
    # The observed variance of a cell with no deaths is zero, so the start's stands in.
    scale = jnp.where(observed > 0, observed, _shares(jnp.exp(-jnp.exp(basis @ start))))

    def deviance(beta: Array) -> Array:
        fitted = _shares(jnp.exp(-jnp.exp(basis @ beta)))
        return ((observed - fitted) ** 2 * (2 / fitted + 1 / scale)).sum() / 3

    def step(state: tuple) -> tuple:
        beta, value, active, steps, _ = state
        gradient, root = _curvature(beta, observed, scale, basis, idle)
        target = beta - root @ (gradient @ root)
        best, active, solved = nearest_feasible(target, root, shape.rows, shape.bounds, active)
        move = best - beta
        share, value = lax.while_loop(
            lambda trial: ~(trial[1] <= value + _ROUNDING) & (trial[0] > _SHORTEST_SHARE),
            lambda trial: (trial[0] / 2, deviance(beta + trial[0] / 2 * move)),
            (jnp.array(2.0), jnp.array(jnp.inf)),
        )
        status = jnp.select(
            [
                ~jnp.isfinite(value),
                ~solved | (share <= _SHORTEST_SHARE),
                jnp.abs(move).max() < _LAST_STEP,
            ],
            [int(Status.NOT_FINITE), int(Status.STALLED), int(Status.CONVERGED)],
            int(Status.STILL_MOVING),
        )
        return beta + share * move, value, active, steps + 1, status

    first = start, deviance(start), warm.deviance, jnp.array(0), jnp.array(int(Status.STILL_MOVING))
    beta, value, active, steps, status = lax.while_loop(
        lambda state: (state[4] == Status.STILL_MOVING) & (state[3] < _MOST_STEPS), step, first
    )
    # A failed cohort must not spoil the next one's start.
    kept = jax.tree.map(
        lambda new, old: jnp.where(status == Status.CONVERGED, new, old),
        WarmStart(squares_set, active),
        warm,
    )
    return kept, Graduation(beta, value, steps, status)


def _least_squares(curve: Array, shape: Shape, active: ActiveSet) -> tuple[Array, ActiveSet]:
    """Ages before the first death, or after the last, have no eta and are left out."""
    eta = jnp.log(-jnp.log(curve))
    usable = jnp.isfinite(eta)
    design = jnp.where(usable[:, None], shape.basis, 0.0)
    root = _inverse_root(jnp.linalg.cholesky(design.T @ design + idle_diagonal(shape.basis)))
    target = root @ (jnp.where(usable, eta, 0.0) @ design @ root)
    return nearest_feasible(target, root, shape.rows, shape.bounds, active)[:2]


def _curvature(
    beta: Array, observed: Array, scale: Array, basis: Array, idle: Array
) -> tuple[Array, Array]:
    """The gradient, and a root of the inverse Hessian (Gauss-Newton's, if that is indefinite)."""
    hazard = jnp.exp(basis @ beta)
    survival = jnp.exp(-hazard)
    fitted = _shares(survival)
    ratio = observed / fitted
    slope = 2 / 3 * (1 - ratio**2 + (fitted - observed) / scale)
    bend = 2 / 3 * (2 * ratio**2 / fitted + 1 / scale)
    rise = hazard * survival  # of 1 - S with eta
    jacobian = jnp.diff(jnp.pad(rise[:, None] * basis, ((1, 1), (0, 0))), axis=0)
    pull = -jnp.diff(slope) * rise
    outer = jacobian.T @ (bend[:, None] * jacobian) + idle
    exact = outer + basis.T @ ((pull * (1 - hazard))[:, None] * basis)
    # One after the other: side by side under vmap, they could hang (see `runtime.lapack`).
    indefinite = jnp.isnan(jnp.linalg.cholesky(exact)).any()
    factor = jnp.linalg.cholesky(jnp.where(indefinite, outer, exact))
    return pull @ basis, _inverse_root(factor)


def _inverse_root(factor: Array) -> Array:
    return solve_triangular(factor, jnp.eye(len(factor)), lower=True).T


def _shares(curve: Array) -> Array:
    """The distribution of age at death: ages 0-99, then 100 and over."""
    return jnp.concatenate([jnp.ones(1), curve]) - jnp.concatenate([curve, jnp.zeros(1)])
