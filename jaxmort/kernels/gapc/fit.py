"""Fitting any model of the age-period-cohort family to one series."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int

from jaxmort.kernels.gapc import system
from jaxmort.kernels.gapc.cells import (
    Cells,
    Support,
    Table,
    saturated_loglik,
    seen_cohorts,
    usable_cells,
)
from jaxmort.kernels.gapc.identify import identify
from jaxmort.kernels.gapc.newton import Optimum, factors_at, maximise
from jaxmort.kernels.gapc.residual import fit_residual_cohorts
from jaxmort.kernels.gapc.start import cold_start
from jaxmort.kernels.gapc.terms import GapcParameters, GapcStructure, predictor
from jaxmort.kernels.precision import kernel
from jaxmort.kernels.status import Status

Constraints = Callable[[GapcParameters, Support], GapcParameters]


class GapcFit(NamedTuple):
    parameters: GapcParameters  # meaningless outside `support`
    support: Support
    used: Bool[Array, "age year"]
    status: Int[Array, ""]
    iterations: Int[Array, ""]
    deviance: Float[Array, ""]
    loglik: Float[Array, ""]
    n_params: Int[Array, ""]
    dispersion: Float[Array, ""]  # a in variance = mean + a mean^2; zero unless negative binomial

    @property
    def predictor(self) -> Table:
        """Log rates, or logit q under the binomial likelihood, less any offset."""
        return predictor(self.parameters)


@kernel("structure")
def fit_gapc(
    deaths: Table,
    exposures: Table,
    weights: Table | None = None,
    structure: GapcStructure = GapcStructure(),  # noqa: B008
    loadings: Float[Array, "term age"] | None = None,
    cohort_loading: Float[Array, " age"] | None = None,
    offset: Table | None = None,
    start: GapcParameters | None = None,
) -> GapcFit:
    """Maximum likelihood for eta = offset + alpha + sum_i beta_i kappa_i + beta0 gamma.

    Exposures are central, or initial under the binomial likelihood. NaN cells are left out.
    `loadings` and `cohort_loading` give the fixed betas, and default to 1. `jax.grad` goes
    through the optimum by implicit differentiation.
    """
    if loadings is None:
        loadings = jnp.ones((len(structure.free_loadings), len(deaths)))
    if cohort_loading is None:
        cohort_loading = jnp.full(len(deaths), float(bool(structure.cohort)))
    whole, structure = structure, structure.joint
    cells, support = usable_cells(
        _cells(deaths, exposures, weights, offset), cohort_loading, structure
    )
    if start is None:
        start = cold_start(lax.stop_gradient(cells), loadings, cohort_loading, structure)
        optimum = _climb(cells, start, support, structure)
    else:
        optimum = maximise(cells, start, support, structure, False)
    used = cells.weights > 0
    n_params = _count(optimum, support, structure)
    status = jnp.where(jnp.isfinite(optimum.deviance), optimum.status, int(Status.NOT_FINITE))
    short = (used.sum() < n_params) | (support.years.sum() <= structure.per_age - 1) | ~used.any()
    loglik = saturated_loglik(cells, optimum.dispersion, structure.likelihood)
    fit = GapcFit(
        identify(optimum.parameters, support, structure),
        support,
        used,
        jnp.where(short, int(Status.TOO_FEW_DATA), status),
        optimum.steps,
        optimum.deviance,
        loglik - optimum.deviance / 2,
        n_params,
        optimum.dispersion,
    )
    return _with_residual_cohorts(fit, cells, whole) if whole.residual else fit


def _with_residual_cohorts(fit: GapcFit, cells: Cells, structure: GapcStructure) -> GapcFit:
    cohorts = fit_residual_cohorts(fit.parameters, cells, fit.dispersion, structure)
    unsettled = (fit.status == int(Status.CONVERGED)) & ~cohorts.settled
    return fit._replace(
        parameters=cohorts.parameters,
        support=fit.support._replace(cohorts=seen_cohorts(fit.used, cohorts.parameters.beta0)),
        status=jnp.where(unsettled, int(Status.STILL_MOVING), fit.status),
        deviance=cohorts.deviance,
        loglik=fit.loglik + (fit.deviance - cohorts.deviance) / 2,
        n_params=fit.n_params.astype(float) + cohorts.dimension,
    )


def fit_lee_carter(deaths: Table, exposures: Table, weights: Table | None = None) -> GapcFit:
    """Poisson log m = alpha + beta kappa, with sum kappa = 0 and sum beta = 1."""
    return fit_gapc(deaths, exposures, weights)


def fit_renshaw_haberman(deaths: Table, exposures: Table, weights: Table | None = None) -> GapcFit:
    """Poisson log m = alpha + beta kappa + gamma, with no level or trend in gamma."""
    return fit_gapc(deaths, exposures, weights, GapcStructure(cohort="fixed", trend_free=True))


@kernel("structure", "constraints")
def gapc_standard_errors(
    parameters: GapcParameters,
    deaths: Table,
    exposures: Table,
    weights: Table | None = None,
    structure: GapcStructure = GapcStructure(),  # noqa: B008
    offset: Table | None = None,
    dispersion: Float[Array, ""] | float = 0.0,
    constraints: Constraints | None = None,
) -> GapcParameters:
    """From the Hessian at the fitted `parameters`, within the constraints that identify them."""
    whole, structure = structure, structure.joint
    cells, support = usable_cells(
        _cells(deaths, exposures, weights, offset), parameters.beta0, structure
    )
    unused = jnp.zeros(())
    optimum = Optimum(parameters, unused, jnp.asarray(dispersion), unused, unused, unused)
    factors = factors_at(optimum, cells, support, structure)
    shape = system.gradient(parameters, cells.weights, structure)
    _, restore = ravel_pytree(parameters)

    def reported(step: system.Free) -> Array:
        moved = identify(system.advance(parameters, step, structure), support, structure)
        return ravel_pytree(moved if constraints is None else constraints(moved, support))[0]

    rows = jax.jacrev(reported)(jax.tree.map(jnp.zeros_like, shape))
    solved = jax.vmap(lambda row: system.solve(factors, row))(rows)
    products = jax.tree.map(lambda row, other: (row * other).sum(1), rows, solved)
    errors = restore(jnp.sqrt(jnp.maximum(sum(jax.tree.leaves(products)), 0.0)))
    if not whole.residual:
        return errors
    cohorts = fit_residual_cohorts(parameters, cells, optimum.dispersion, whole)
    return errors._replace(beta0=cohorts.beta0_errors, gamma=cohorts.gamma_errors)


def _cells(deaths: Table, exposures: Table, weights: Table | None, offset: Table | None) -> Cells:
    weights = jnp.ones(deaths.shape) if weights is None else weights
    offset = jnp.zeros(deaths.shape) if offset is None else offset
    return Cells(*(cells.astype(float) for cells in (deaths, exposures, weights, offset)))


def _climb(
    cells: Cells, start: GapcParameters, support: Support, structure: GapcStructure
) -> Optimum:
    """Weakly identified cohort models start from the optimum of a better behaved one."""
    if structure.cohort == "free":
        degree = max(structure.cohort_degree, 0)
        simpler = dataclasses.replace(structure, cohort="fixed", cohort_degree=degree)
    elif structure.cohort and not structure.linear and not structure.trend_free:
        simpler = dataclasses.replace(structure, trend_free=True)
    else:
        return maximise(cells, start, support, structure, True)
    first = _climb(cells, start, support, simpler)
    optimum = maximise(cells, first.parameters, support, structure, False)
    return optimum._replace(steps=first.steps + optimum.steps)


def _count(optimum: Optimum, support: Support, structure: GapcStructure) -> Array:
    """The rank: the parameters that the data reach, less the directions fixed or left open."""
    reached = (
        structure.per_age * support.ages.sum()
        + len(structure.free_loadings) * support.years.sum()
        + support.cohorts.sum()
    )
    fixed = len(system.constraints(optimum.parameters, support, structure))
    estimated_dispersion = int(structure.likelihood == "negative_binomial")
    return reached - fixed - optimum.open_directions + estimated_dispersion
