"""BFGS for the few parameters of a time-series model.

The objective is traced once, which keeps compilation short.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxmort.kernels.status import Status

Vector = Float[Array, " parameter"]
Objective = Callable[[Vector], tuple[Float[Array, ""], Vector]]
_NUDGE = 2e-7
_LANES = 5  # points in one pass, which share the cost of dispatching each step
_RUNNING = -1
_FLAT = 1e-3  # a gradient this small, with no step that helps, is rounding error


class Minimum(NamedTuple):
    point: Vector
    value: Float[Array, ""]
    status: Int[Array, ""]


class _Search(NamedTuple):
    point: Array
    value: Array
    gradient: Array
    inverse: Array  # of the Hessian
    step: Array
    trials: Array
    status: Array


def minimise(objective: Objective, start: Vector, tolerance: float, most_trials: int) -> Minimum:
    """Stop when the gradient is below `tolerance`. Parameters and curvature should be near 1.

    `objective` gives the value and the gradient. A value that is not finite shortens the step.
    """

    def trial(search: _Search) -> _Search:
        step = search.step
        value, gradient = objective(search.point + step)
        first, slope = search.trials == 0, (search.gradient * step).sum()
        finite = jnp.isfinite(value + gradient.sum())
        accepted = finite & (value <= search.value + 1e-4 * slope)
        inverse = _updated(search.inverse, step, gradient - search.gradient)
        inverse = jnp.where(accepted & ~first, inverse, search.inverse)
        onward = -(inverse * gradient[None, :]).sum(1)
        onward = onward / jnp.maximum(1.0, 2 * jnp.abs(onward).max())
        parabola = jnp.clip(-0.5 * slope / (value - search.value - slope), 0.1, 0.5)
        step = jnp.where(accepted, onward, step * jnp.where(finite, parabola, 0.25))
        gradient = jnp.where(accepted, gradient, search.gradient)
        steepest, stuck = jnp.abs(gradient).max(), jnp.abs(step).max() < 1e-8
        status = jnp.where(search.trials + 1 >= most_trials, Status.STILL_MOVING.value, _RUNNING)
        status = jnp.where(stuck, Status.STALLED.value, status)
        done = steepest < jnp.where(stuck, _FLAT, tolerance)
        status = jnp.where(done, Status.CONVERGED.value, status)
        status = jnp.where(first & ~finite, Status.NOT_FINITE.value, status)
        point = jnp.where(accepted, search.point + search.step, search.point)
        value = jnp.where(accepted, value, search.value)
        return _Search(point, value, gradient, inverse, step, search.trials + 1, status)

    zero = jnp.zeros_like(start)
    search = _Search(
        start, jnp.array(jnp.inf), zero, jnp.eye(len(start)), zero, *jnp.array([0, _RUNNING])
    )
    search = lax.while_loop(lambda search: search.status == _RUNNING, trial, search)
    return Minimum(search.point, search.value, search.status)


def _updated(inverse: Array, step: Array, change: Array) -> Array:
    curvature = (step * change).sum()
    moved = (inverse * change[None, :]).sum(1)
    weight = (1 + (moved * change).sum() / curvature) / curvature
    cross = jnp.outer(moved, step) / curvature
    updated = inverse + weight * jnp.outer(step, step) - cross - cross.T
    # Where the surface bends down, the step was too timid.
    return jnp.where(curvature > 0, updated, 2 * inverse)


def by_differences(
    function: Callable[[Vector], Float[Array, ""]], free: Bool[Array, " parameter"]
) -> Objective:
    """Forward differences in the free parameters only.

    For a few parameters, this runs and compiles faster than differentiating the filter.
    """
    lanes, rank = min(len(free) + 1, _LANES), jnp.cumsum(free)
    passes = len(free) // lanes + 1

    def objective(point: Vector) -> tuple[Array, Vector]:
        def nudged(number: Array) -> Array:
            return function(point + jnp.where(free & (rank == number), _NUDGE, 0.0))

        def evaluate(number: Array, values: Array) -> Array:
            return values.at[number].set(jax.vmap(nudged)(number * lanes + jnp.arange(lanes)))

        empty = jnp.zeros((passes, lanes))
        values = lax.fori_loop(0, rank[-1] // lanes + 1, evaluate, empty).ravel()
        return values[0], jnp.where(free, (values[rank] - values[0]) / _NUDGE, 0.0)

    return objective
