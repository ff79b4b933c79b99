"""A cohort term fitted to what the age-period terms leave, and shrunk toward zero.

Fitted jointly, gamma also takes up whatever those terms miss, as a large curve that the period
indices cancel. A forecast carries the indices on but not the curve, so the cancelling stops.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

from jaxtyping import Array

from jaxmort.kernels import backend
from jaxmort.kernels.arrays import namespace
from jaxmort.kernels.gapc.cells import (
    Cells,
    Table,
    cell_deviance,
    expected_deaths,
    score_and_curvature,
)
from jaxmort.kernels.gapc.terms import GapcParameters, GapcStructure, Likelihood, predictor
from jaxmort.kernels.lexis import cohort_sums, spread_cohorts

_MOST_STEPS = 50
_SETTLED = 1e-4  # on the log scale; one more Newton step follows
_LEAST_EXCESS = 0.01  # of the effects' variance over their sampling variance


class Effects(NamedTuple):
    """Random effects, each of which has cells of its own."""

    values: Array
    errors: Array  # posterior standard deviations
    dimension: Array  # effective
    settled: Array


class ResidualCohorts(NamedTuple):
    parameters: GapcParameters
    beta0_errors: Array
    gamma_errors: Array
    deviance: Array
    dimension: Array  # effective, of the cohort term alone
    settled: Array


def fit_residual_cohorts(
    parameters: GapcParameters, cells: Cells, dispersion: Array, structure: GapcStructure
) -> ResidualCohorts:
    """Add the cohort term to these age-period terms.

    A free loading is estimated given the gamma of a flat one, and gamma again given that.
    """
    xp = namespace(*cells)
    eta = predictor(parameters, cohort=False)
    beta0, ages = parameters.beta0, len(eta)
    fit = functools.partial(_shrunk_effects, cells, dispersion, structure.likelihood)
    by_cohort = functools.partial(fit, cohort_sums, lambda gamma: spread_cohorts(gamma, ages))
    by_age = functools.partial(fit, lambda table: table.sum(1), lambda values: values[:, None])
    free = structure.cohort == "free"
    beta0 = xp.ones(ages) if free else beta0
    gamma = by_cohort(eta, beta0[:, None])
    loading = Effects(xp.zeros(ages), xp.zeros(ages), xp.zeros(()), xp.array(True))
    if free:
        flat = spread_cohorts(gamma.values, ages)
        loading = by_age(eta + flat, flat)
        beta0 = beta0 + loading.values
        gamma = by_cohort(eta, beta0[:, None])
    total = xp.where((cells.weights > 0).any(1), beta0, 0.0).sum() if free else 1.0
    parameters = parameters._replace(beta0=beta0 / total, gamma=gamma.values * total)
    expected = expected_deaths(predictor(parameters), cells, structure.likelihood)
    return ResidualCohorts(
        parameters,
        loading.errors / total,
        gamma.errors * total,
        cell_deviance(expected, cells, dispersion, structure.likelihood).sum(),
        gamma.dimension + loading.dimension,
        gamma.settled & loading.settled,
    )


def _shrunk_effects(
    cells: Cells,
    dispersion: Array,
    likelihood: Likelihood,
    sums: Callable[[Table], Array],
    spread: Callable[[Array], Table],
    eta: Table,
    regressor: Table,
) -> Effects:
    """The posterior mode of effects in eta + regressor spread(effects), under a normal prior.

    The prior's variance is DerSimonian and Laird's estimate by moments.
    """
    xp = namespace(eta)
    reach = xp.abs(regressor).max()

    def slopes(values: Array) -> tuple[Array, Array]:
        expected = expected_deaths(eta + regressor * spread(values), cells, likelihood)
        score, curvature = score_and_curvature(expected, cells, dispersion, likelihood)
        return sums(score * regressor), sums(curvature * regressor**2)

    zeros = xp.zeros_like(sums(eta))
    score, information = slopes(zeros)
    count = (information > 0).astype(float).sum()
    chi_squared = (score**2 / xp.where(information > 0, information, 1.0)).sum()
    excess = xp.maximum(chi_squared - count, _LEAST_EXCESS * count)
    precision = xp.where(count > 0, information.sum() / xp.where(count > 0, excess, 1.0), 1.0)

    def newton(values: Array) -> tuple[Array, Array]:
        score, information = slopes(values)
        return (score - precision * values) / (information + precision), information

    def bounded_step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        values, _, steps = state
        step = backend.stop_gradient(newton(values)[0])
        longest = backend.stop_gradient(1 / reach)
        return values + xp.clip(step, -longest, longest), xp.abs(step).max() / longest, steps + 1

    values, moved, _ = backend.while_loop(
        lambda state: (state[1] > _SETTLED) & (state[2] < _MOST_STEPS),
        bounded_step,
        (zeros, xp.array(xp.inf), xp.array(0)),
    )
    # A Newton step from the optimum has the optimum's own derivative.
    step, information = newton(values)
    posterior = information + precision
    dimension = (information / posterior).sum()
    return Effects(values + step, 1 / xp.sqrt(posterior), dimension, moved <= _SETTLED)
