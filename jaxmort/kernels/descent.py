"""Poisson fits of any differentiable log-rate function, by a general optimiser."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import lax
from jaxtyping import Array, Float

from jaxmort.kernels.gapc.cells import Cells, Table, cell_deviance, expected_deaths
from jaxmort.kernels.status import Status

Vector = Float[Array, " parameter"]
Bounds = tuple[Vector, Vector]
# Takes the objective, a start, bounds and a step limit; gives the end point and its steps.
Search = Callable[[Callable[[Vector], Array], Vector, Bounds, Array], tuple[Vector, Array]]
TOLERANCE = 1e-6  # of the squared gradient in units of each parameter's standard error
_ROUND = 250
_PROBES = 16
_MOST_RANKED = 2000


class Descent(NamedTuple):
    parameters: Vector
    deviance: Array
    status: Array
    steps: Array
    rank: Array  # NaN for very many parameters


def descend(
    log_rates: Callable[[Vector], Table],
    start: Vector,
    cells: Cells,
    bounds: Bounds,
    search: Search | optax.GradientTransformation,
    most_steps: Array | int,
) -> Descent:
    """A `Search` runs in rounds, each rescaled by the information, which spans many powers of
    ten between ages. An optax optimiser sees the raw parameters, so its rate keeps its meaning."""

    def expected(point: Vector) -> Table:
        return expected_deaths(log_rates(point), cells, "poisson")

    def objective(point: Vector) -> Array:
        return cell_deviance(expected(point), cells, jnp.zeros(()), "poisson").sum() / 2

    def errors(point: Vector) -> Vector:
        """1 / sqrt of the Fisher information's diagonal, from random probes."""
        signs = jax.random.rademacher(jax.random.key(0), (_PROBES, *cells.deaths.shape), float)
        probes = signs * jnp.sqrt(cells.weights * expected(point))[None]
        information = (jax.vmap(jax.vjp(log_rates, point)[1])(probes)[0] ** 2).mean(0)
        return lax.rsqrt(jnp.where(information > 0, information, 1.0))

    def unsettled(point: Vector, scale: Vector) -> Array:
        step = jnp.clip(point - scale**2 * jax.grad(objective)(point), *bounds) - point
        return ((step / scale) ** 2).sum() > TOLERANCE

    def one_round(
        state: tuple[Vector, Vector, Array, Array],
    ) -> tuple[Vector, Vector, Array, Array]:
        point, scale, steps, _ = state
        if isinstance(search, optax.GradientTransformation):
            total = (cells.weights * cells.deaths).sum()
            moved, taken = run_optax(
                search, lambda p: objective(p) / total, point, scale * total, most_steps - steps
            )
        else:
            limits = (bounds[0] - point) / scale, (bounds[1] - point) / scale
            limit = jnp.minimum(_ROUND, most_steps - steps)
            move, taken = search(lambda u: objective(point + scale * u), 0 * point, limits, limit)
            moved = jnp.clip(point + scale * move, *bounds)
        scale = errors(moved)
        going = unsettled(moved, scale) & (objective(moved) < objective(point))
        return moved, scale, steps + taken, going & (steps + taken < most_steps)

    start = jnp.clip(start, *bounds)
    first = start, errors(start), jnp.array(0), jnp.array(True)
    point, scale, steps, _ = lax.while_loop(lambda state: state[3], one_round, first)
    deviance = 2 * objective(point)
    status = jnp.where(steps >= most_steps, int(Status.STILL_MOVING), int(Status.STALLED))
    status = jnp.where(unsettled(point, scale), status, int(Status.CONVERGED))
    status = jnp.where(jnp.isfinite(deviance), status, int(Status.NOT_FINITE))
    return Descent(point, deviance, status, steps, _rank(log_rates, point, cells))


def lbfgs(
    objective: Callable[[Vector], Array], start: Vector, bounds: Bounds, most_steps: Array
) -> tuple[Vector, Array]:
    return run_optax(
        optax.lbfgs(memory_size=20), objective, start, jnp.ones_like(start), most_steps
    )


def run_optax(
    optimiser: optax.GradientTransformation,
    objective: Callable[[Vector], Array],
    start: Vector,
    scale: Vector,
    most_steps: Array,
) -> tuple[Vector, Array]:
    optimiser = optax.with_extra_args_support(optimiser)

    def step(state: tuple[Any, ...]) -> tuple[Any, ...]:
        point, value, slope, memory, steps = state
        extra = {"value": value, "grad": slope, "value_fn": objective}
        update, memory = optimiser.update(slope, memory, point, **extra)
        point = point + update
        return point, *jax.value_and_grad(objective)(point), memory, steps + 1

    def going(state: tuple[Any, ...]) -> Array:
        return (((state[2] * scale) ** 2).sum() > TOLERANCE / 10) & (state[4] < most_steps)

    first = start, *jax.value_and_grad(objective)(start), optimiser.init(start), jnp.array(0)
    point, *_, steps = lax.while_loop(going, step, first)
    return point, steps


def _rank(log_rates: Callable[[Vector], Table], point: Vector, cells: Cells) -> Array:
    """How many directions in the parameters change a fitted cell."""
    if len(point) > _MOST_RANKED:
        return jnp.array(jnp.nan)
    slopes = jnp.where((cells.weights > 0)[..., None], jax.jacfwd(log_rates)(point), 0.0)
    slopes = slopes.reshape(-1, len(point))
    lengths = jnp.linalg.norm(slopes, axis=0, keepdims=True)
    slopes = slopes / jnp.where(lengths > 0, lengths, 1.0)
    return (jnp.linalg.eigvalsh(slopes.T @ slopes) > 1e-11).sum().astype(float)
