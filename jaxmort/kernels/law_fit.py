"""A law of mortality with a few bounded parameters, fitted to each year by Poisson likelihood."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxmort.kernels.gapc.cells import Cells, saturated_loglik
from jaxmort.kernels.logarithm import fast_log
from jaxmort.kernels.precision import kernel
from jaxmort.kernels.small import eliminate
from jaxmort.kernels.status import Status

Table = Float[Array, "age year"]
Vector = Float[Array, " parameter"]
Law = Callable[[Vector, Array], Array]
_MOST_STEPS = 1000
_TOLERANCE = 1e-7  # of the fall in deviance that a step promises
_FIRST_DAMPING, _SLIGHT_DAMPING, _LEAST_DAMPING = 1e-3, 1e-6, 1e-12


class LawFit(NamedTuple):
    """Each year's best end point. A year with fewer ages with deaths than parameters has NaN."""

    parameters: Float[Array, "year parameter"]
    deviance: Float[Array, " year"]
    loglik: Float[Array, ""]  # of all fitted years
    status: Int[Array, " year"]
    steps: Int[Array, " year"]


class _Point(NamedTuple):
    parameters: Vector
    deviance: Float[Array, ""]
    score: Vector  # the gradient of the log-likelihood
    information: Float[Array, "parameter parameter"]


class _Search(NamedTuple):
    point: _Point
    scale: Vector  # the most information that each parameter has had
    damping: Float[Array, ""]
    steps: Int[Array, ""]
    done: Bool[Array, ""]


@kernel("law")
def fit_law(
    law: Law,
    deaths: Table,
    exposures: Table,
    weights: Table,
    ages: Float[Array, " age"],
    starts: Float[Array, "year start parameter"],
    bounds: Float[Array, "2 parameter"],
) -> LawFit:
    """Fit a curve of rates to each year from several starts, and keep the lowest deviance.

    Args:
        law: Gives positive rates from a vector of parameters and the `ages`, in pure JAX.
        deaths: By age and year.
        exposures: Central exposures.
        weights: Of each cell's likelihood. NaN cells are left out whatever their weight.
        ages: The age at which each row stands.
        starts: The parameters to start from, for each year.
        bounds: The lowest value of each parameter, and then the highest. All are finite.

    Returns:
        Each year's `parameters`, `deviance`, `status` and `steps`, and the `loglik` of all years.
    """
    usable = (weights > 0) & (exposures > 0) & (deaths >= 0)
    enough = (usable & (deaths > 0)).sum(0) >= starts.shape[2]
    usable &= enough[None]
    deaths, exposures, weights = (jnp.where(usable, c, 0.0) for c in (deaths, exposures, weights))

    def fit_year(year: tuple[Array, ...]) -> tuple[Array, ...]:
        *counts, year_starts, wanted = year

        def search(start: Vector) -> tuple[Array, ...]:
            found = _search(lambda p: _point(law, p, ages, *counts), start, bounds, wanted)
            return found.point.parameters, found.point.deviance, found.done, found.steps

        ends = lax.map(search, year_starts)
        # An unfinished search displaces a finished one only if it is clearly lower.
        best = jnp.argmin(jnp.nan_to_num(ends[1], nan=jnp.inf) + jnp.where(ends[2], 0.0, 1e-3))
        return tuple(part[best] for part in ends)

    years = (weights * deaths).T, (weights * exposures).T, starts, enough
    parameters, deviance, done, steps = lax.map(fit_year, years)
    status = jnp.where(done, int(Status.CONVERGED), int(Status.STILL_MOVING))
    status = jnp.where(jnp.isfinite(deviance), status, int(Status.NOT_FINITE))
    status = jnp.where(enough, status, int(Status.TOO_FEW_DATA))
    fitted = status < int(Status.TOO_FEW_DATA)
    cells = Cells(deaths, exposures, weights, jnp.zeros_like(deaths))
    loglik = saturated_loglik(cells, jnp.zeros(()), "poisson") - deviance.sum(where=enough) / 2
    return LawFit(
        jnp.where(fitted[:, None], parameters, jnp.nan),
        jnp.where(fitted, deviance, jnp.nan),
        loglik,
        status,
        steps,
    )


def _point(law: Law, parameters: Vector, ages: Array, deaths: Array, exposures: Array) -> _Point:
    rates, along = jax.linearize(lambda values: law(values, ages), parameters)
    slopes = jax.vmap(along)(jnp.eye(len(parameters))) / rates[None]
    expected = exposures * rates
    log_ratios = fast_log(jnp.where(deaths > 0, deaths / expected, 1.0))
    deviance = 2 * (deaths * log_ratios - deaths + expected).sum()
    sums = slopes @ jnp.concatenate([(deaths - expected)[None], slopes * expected[None]]).T
    return _Point(parameters, deviance, sums[:, 0], sums[:, 1:])


def _search(
    evaluate: Callable[[Vector], _Point], start: Vector, bounds: Array, wanted: Array
) -> _Search:
    """Fisher scoring with Levenberg and Marquardt's damping.

    A parameter is held while it is at a bound and the score points beyond it. The search ends when
    a step promises next to nothing, and either was hardly damped or failed.
    """
    lowest, highest = bounds

    def step(search: _Search) -> _Search:
        point, damping = search.point, search.damping
        scale = jnp.maximum(search.scale, point.information.diagonal())
        held = point.parameters == jnp.where(point.score > 0, highest, lowest)
        score = jnp.where(held, 0.0, point.score)
        information = jnp.where(held[:, None] | held[None], 0.0, point.information)
        system = jnp.concatenate([information + jnp.diag(damping * scale), score[:, None]], 1)
        change = eliminate(system, len(start))[0][:, -1]
        promised = (change * (score + damping * scale * change)).sum()
        trial = evaluate(jnp.clip(point.parameters + change, lowest, highest))
        gain = (point.deviance - trial.deviance) / promised
        better = trial.deviance < point.deviance
        done = (jnp.abs(promised) < _TOLERANCE) & ((damping < _SLIGHT_DAMPING) | ~better)
        damping *= jnp.where(better, jnp.clip(1 - (2 * gain - 1) ** 3, 0.1, 2.0), 4.0)
        point = jax.tree.map(lambda new, old: jnp.where(better, new, old), trial, point)
        return _Search(point, scale, jnp.maximum(damping, _LEAST_DAMPING), search.steps + 1, done)

    def going(search: _Search) -> Array:
        return ~search.done & (search.steps < _MOST_STEPS) & jnp.isfinite(search.point.deviance)

    first = evaluate(jnp.clip(start, lowest, highest))
    damping, least_scale = jnp.array(_FIRST_DAMPING), (highest - lowest) ** -2
    return lax.while_loop(going, step, _Search(first, least_scale, damping, jnp.array(0), ~wanted))
