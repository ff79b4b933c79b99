"""Levenberg-Marquardt within bounds, from one start."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array

from jaxmort.kernels.code.curve import ParameterTable
from jaxmort.kernels.code.objective import Quadratic, Targets, estimable, linearise
from jaxmort.kernels.code.system import diagonal, multiply, pooled, solve
from jaxmort.kernels.status import Status

# The most that one step may change each row: the curve is far from linear beyond this.
_REACH = np.array([1.0, 1.0, 4.0, 0.04, 1.0, 2.0, 0.2, 10.0, 0.04, 0.2])[:, None]
_FIRST_DAMPING, _LIGHT_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-3, 1e-4, 1e-10, 1e10
_PINNING_ROUNDS, _MOST_STEPS = 4, 500
_ROUNDING = 1e-27  # of the decrement; it ends a fit whose residuals are zero


class Descent(NamedTuple):
    table: ParameterTable
    objective: Array
    status: Array
    iterations: Array


class _State(NamedTuple):
    table: ParameterTable
    model: Quadratic
    trial: ParameterTable
    objective: Array
    damping: Array
    status: Array
    iterations: Array


def descend(
    start: ParameterTable,
    targets: Targets,
    lower: ParameterTable,
    upper: ParameterTable,
    tolerance: ArrayLike,
) -> Descent:
    """Stop when a lightly damped step promises less than `tolerance` of the objective."""
    fixed = ~estimable(targets) | (lower >= upper)

    def advance(state: _State) -> _State:
        found = linearise(state.trial, targets)
        first = state.iterations < 0
        reached, fall, promised = _judge(state, found)
        gain = fall / promised
        accept = first | ((gain > 1e-4) & (promised > 0))
        table, model, objective = jax.tree.map(
            lambda new, old: jnp.where(accept, new, old),
            (state.trial, found, reached),
            (state.table, state.model, state.objective),
        )
        change = jnp.where(accept, jnp.maximum(0.2, 1 - (2 * gain - 1) ** 3), 5.0)
        damping = jnp.maximum(state.damping * jnp.where(first, 1.0, change), _LEAST_DAMPING)
        trial, decrement = _propose(table, model, damping, lower, upper, fixed)
        # Heavier damping shrinks the decrement at most in proportion, so it cannot fake this.
        remaining = jnp.abs(decrement) * jnp.maximum(damping / _LIGHT_DAMPING, 1.0)
        status = jnp.where(damping > _MOST_DAMPING, Status.STALLED.value, state.status)
        done = remaining <= tolerance * objective + _ROUNDING
        status = jnp.where(done, Status.CONVERGED.value, status)
        status = jnp.where(jnp.isfinite(objective), status, Status.NOT_FINITE.value)
        return _State(table, model, trial, objective, damping, status, state.iterations + 1)

    def moving(state: _State) -> Array:
        return (state.status == Status.STILL_MOVING.value) & (state.iterations < _MOST_STEPS)

    start = jnp.clip(start, lower, upper)
    size, years = start.shape
    blank = Quadratic(jnp.zeros(years), jnp.zeros_like(start), jnp.zeros((size, size, years)))
    numbers = 0.0, _FIRST_DAMPING, Status.STILL_MOVING.value, -1
    end = lax.while_loop(moving, advance, _State(start, blank, start, *map(np.asarray, numbers)))  # pyright: ignore[reportArgumentType]
    return Descent(end.table, end.objective, end.status, end.iterations)


def _judge(state: _State, found: Quadratic) -> tuple[Array, Array, Array]:
    """The objective at the trial point, how far it fell, and how far the model said it would."""
    old, step = state.model, state.trial - state.table
    slopes = old.gradient + found.gradient, 2 * old.gradient + multiply(old.curvature, step)
    by_year = [
        found.loss[None],
        (old.loss - found.loss)[None],
        -(jnp.stack(slopes) * step[None]).sum(1),
    ]
    reached, direct, by_gradients, promised = jnp.concatenate(by_year).sum(1)
    # Where rounding hides the fall, the gradients still tell it.
    hidden = jnp.abs(direct) < 1e-13 * jnp.sqrt(reached)
    return reached, jnp.where(hidden, by_gradients, direct), promised


def _propose(
    table: Array, model: Quadratic, damping: Array, lower: Array, upper: Array, fixed: Array
) -> tuple[ParameterTable, Array]:
    """The next point, and the Newton decrement.

    Parameters that would cross a limit are pinned to it, and the others are solved for again.
    """
    push = pooled(model.gradient)
    held = fixed | ((table <= lower) & (push > 0)) | ((table >= upper) & (push < 0))
    low, high = jnp.maximum(lower, table - _REACH), jnp.minimum(upper, table + _REACH)
    # The floor keeps a parameter still once the others have switched its effect off.
    floor = 1e-4 * model.loss[None] / _REACH**2 + 1e-30
    ridge = damping * (diagonal(model.curvature) + floor)

    def pin(state: Any) -> Any:
        rounds, _, held, trial, decrement = state
        pinned = jnp.where(held, trial, table)
        right = -model.gradient - multiply(model.curvature, pinned - table)
        step = solve(model.curvature, ridge, ~held, right)
        wanted = pinned + step
        crossing = (wanted < low) | (wanted > high)
        decrement = jnp.where(rounds == 0, (step * right).sum(), decrement)
        return rounds + 1, crossing.any(), held | crossing, jnp.clip(wanted, low, high), decrement

    start: Any = np.asarray(0), np.asarray(True), held, table, np.asarray(0.0)
    return lax.while_loop(lambda state: state[1] & (state[0] < _PINNING_ROUNDS), pin, start)[3:]
