"""Fitting any model of the age-period-cohort family to one series."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int, Real

from jaxmort.kernels import backend
from jaxmort.kernels.arrays import namespace
from jaxmort.kernels.gapc import penalty as roughness
from jaxmort.kernels.gapc import system
from jaxmort.kernels.gapc.cells import (
    Cells,
    Support,
    Table,
    as_cells,
    saturated_loglik,
    seen_cohorts,
    usable_cells,
)
from jaxmort.kernels.gapc.identify import identify
from jaxmort.kernels.gapc.newton import Optimum, factors_at
from jaxmort.kernels.gapc.residual import fit_residual_cohorts
from jaxmort.kernels.gapc.smoothing import lost_dimension
from jaxmort.kernels.gapc.stages import Smoother, from_cold_start, from_warm_start
from jaxmort.kernels.gapc.start import cold_start, smooth_start
from jaxmort.kernels.gapc.terms import GapcParameters, GapcStructure, known_predictor, zero_for_nan
from jaxmort.kernels.precision import kernel
from jaxmort.kernels.status import Status

Constraints = Callable[[GapcParameters, Support], GapcParameters]


class Smoothed(NamedTuple):
    penalties: Float[Array, "3"]  # on alpha, the free loadings and gamma
    roughness: Float[Array, ""]  # what they add to the deviance


class GapcFit(NamedTuple):
    """A fit of the age-period-cohort family to one series.

    Attributes:
        parameters: NaN outside the `support`.
        support: Which `ages`, `years` and `cohorts` the data could estimate.
        used: The cells that were fitted.
        status: A `Status` code.
        iterations: The Newton steps, and for Lee-Carter the cheaper sweeps before them.
        deviance: Without any penalty.
        loglik: The log-likelihood.
        n_params: The rank, or the effective dimension if anything is smoothed or shrunk.
        dispersion: a in variance = mean + a mean^2; zero unless negative binomial.
        smoothed: The `penalties`, and the `roughness` that they add to the deviance.
    """

    parameters: GapcParameters
    support: Support
    used: Bool[Array, "age year"]
    status: Int[Array, ""]
    iterations: Int[Array, ""]
    deviance: Float[Array, ""]
    loglik: Float[Array, ""]
    n_params: Real[Array, ""]
    dispersion: Float[Array, ""]
    smoothed: Smoothed | None = None

    @property
    def predictor(self) -> Table:
        """Log rates, or logit q under the binomial likelihood, less any offset; NaN if unknown."""
        eta, known = known_predictor(self.parameters)
        return namespace(eta).where(known, eta, np.nan)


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
    penalties: Float[Array, "3"] | None = None,
    age_edges: Float[Array, " age+1"] | None = None,
) -> GapcFit:
    """Maximum likelihood for eta = offset + alpha + sum_i beta_i kappa_i + beta0 gamma.

    `jax.grad` goes through the optimum by implicit differentiation, with chosen penalties held.

    Args:
        deaths: By age and year. NaN cells are left out.
        exposures: Central, or initial under the binomial likelihood.
        weights: Of each cell in the likelihood; 1 by default.
        structure: The model's terms.
        loadings: The fixed betas, by term and age; 1 by default.
        cohort_loading: A fixed beta0; 1 by default.
        offset: A known part of eta.
        start: Parameters to start from, which then also give the fixed loadings.
        penalties: To smooth: the penalties on alpha, the free loadings and gamma. Each NaN is
            chosen by marginal likelihood.
        age_edges: To smooth: the start of each age group and the end of the last, which is
            infinite if it is open. By default, single ages from 0.

    Returns:
        The parameters, NaN where the data could not estimate them, a status and the statistics.
    """
    fit = estimate_gapc(
        deaths, exposures, weights, structure, loadings, cohort_loading, offset,
        None if start is None else zero_for_nan(start), penalties, age_edges,
    )  # fmt: skip
    return fit._replace(parameters=only_estimated(fit.parameters, fit.support, structure))


def estimate_gapc(
    deaths: Table,
    exposures: Table,
    weights: Table | None = None,
    structure: GapcStructure = GapcStructure(),  # noqa: B008
    loadings: Any = None,
    cohort_loading: Any = None,
    offset: Table | None = None,
    start: GapcParameters | None = None,
    penalties: Array | None = None,
    age_edges: Array | None = None,
) -> GapcFit:
    """`fit_gapc`, with finite but meaningless parameters outside the support.

    Without penalties it also takes NumPy's arrays, and then compiles nothing.
    """
    xp = namespace(deaths, exposures, weights, offset)
    terms = len(structure.free_loadings)
    if loadings is None:
        loadings = xp.ones((terms, len(deaths)))
    if (given := len(loadings if start is None else start.beta)) != terms:
        raise ValueError(f"The structure has {terms} period terms, and the loadings have {given}.")
    if cohort_loading is None:
        cohort_loading = xp.full(len(deaths), float(bool(structure.cohort)))
    joint = structure.joint
    smooth = penalties is not None and any(roughness.penalised_terms(joint))
    cells, support = usable_cells(
        as_cells(deaths, exposures, weights, offset), cohort_loading, joint, smooth
    )
    smoothing = Smoother.of(penalties, age_edges, support) if smooth else None
    if start is None:
        begin = smooth_start if smooth else cold_start
        start = begin(backend.stop_gradient(cells), loadings, cohort_loading, joint)
        optimum, smoothing = from_cold_start(cells, start, support, smoothing, joint)
    else:
        optimum, smoothing = from_warm_start(cells, start, support, smoothing, joint)
    fit = _describe(optimum, cells, support, smoothing, joint)
    return _with_residual_cohorts(fit, cells, structure) if structure.residual else fit


def _describe(
    optimum: Optimum,
    cells: Cells,
    support: Support,
    smoothing: Smoother | None,
    structure: GapcStructure,
) -> GapcFit:
    xp = namespace(*cells)
    used, deviance = cells.weights > 0, optimum.deviance
    n_params, smoothed = _count(optimum, support, structure), None
    if smoothing is not None:
        penalty = smoothing.penalty(optimum.parameters, support, structure)
        smoothed = Smoothed(
            smoothing.penalties, roughness.value(penalty, optimum.parameters, structure)
        )
        deviance -= smoothed.roughness
        n_params = n_params.astype(float) - lost_dimension(
            optimum, cells, support, penalty, structure
        )
    status = xp.where(xp.isfinite(deviance), optimum.status, int(Status.NOT_FINITE))
    short = used.sum().astype(n_params.dtype) < n_params
    short |= (support.years.sum() <= structure.per_age - 1) | ~used.any()
    return GapcFit(
        identify(optimum.parameters, support, structure),
        support,
        used,
        xp.where(short, int(Status.TOO_FEW_DATA), status),
        optimum.steps,
        deviance,
        saturated_loglik(cells, optimum.dispersion, structure.likelihood) - deviance / 2,
        n_params,
        optimum.dispersion,
        smoothed,
    )


def _with_residual_cohorts(fit: GapcFit, cells: Cells, structure: GapcStructure) -> GapcFit:
    cohorts = fit_residual_cohorts(fit.parameters, cells, fit.dispersion, structure)
    unsettled = (fit.status == int(Status.CONVERGED)) & ~cohorts.settled
    return fit._replace(
        parameters=cohorts.parameters,
        support=fit.support._replace(cohorts=seen_cohorts(fit.used, cohorts.parameters.beta0)),
        status=namespace(*cells).where(unsettled, int(Status.STILL_MOVING), fit.status),
        deviance=cohorts.deviance,
        loglik=fit.loglik + (fit.deviance - cohorts.deviance) / 2,
        n_params=fit.n_params.astype(float) + cohorts.dimension,
    )


def fit_lee_carter(deaths: Table, exposures: Table, weights: Table | None = None) -> GapcFit:
    """Poisson log m = alpha + beta kappa, with sum kappa = 0 and sum beta = 1.

    Args:
        deaths: By age and year. NaN cells are left out.
        exposures: Central exposures.
        weights: Of each cell in the likelihood; 1 by default.

    Returns:
        As `fit_gapc`.
    """
    return fit_gapc(deaths, exposures, weights)


def fit_renshaw_haberman(deaths: Table, exposures: Table, weights: Table | None = None) -> GapcFit:
    """Poisson log m = alpha + beta kappa + gamma, with no level or trend in gamma.

    Args:
        deaths: By age and year. NaN cells are left out.
        exposures: Central exposures.
        weights: Of each cell in the likelihood; 1 by default.

    Returns:
        As `fit_gapc`.
    """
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
    penalties: Float[Array, "3"] | None = None,
    age_edges: Float[Array, " age+1"] | None = None,
) -> GapcParameters:
    """From the Hessian at the fitted parameters, within the constraints that identify them.

    With penalties, and for a residual cohort term, they are posterior standard deviations.

    Args:
        parameters: As fitted by `fit_gapc`.
        deaths: As given to `fit_gapc`.
        exposures: The same.
        weights: The same.
        structure: The same.
        offset: The same.
        dispersion: As fitted, under the negative binomial likelihood.
        constraints: A function that chooses other parameters with the same rates.
        penalties: Those of the fit, with none left to choose.
        age_edges: As given to `fit_gapc`.

    Returns:
        A standard error in the place of each parameter, and NaN where that is NaN.
    """
    whole, structure, parameters = structure, structure.joint, zero_for_nan(parameters)
    smooth = penalties is not None and any(roughness.penalised_terms(structure))
    cells, support = usable_cells(
        as_cells(deaths, exposures, weights, offset), parameters.beta0, structure, smooth
    )
    penalty = None
    if smooth:
        parameters = identify(parameters, support, structure)
        penalty = Smoother.of(penalties, age_edges, support).penalty(parameters, support, structure)
    unused = jnp.zeros(())
    optimum = Optimum(parameters, unused, jnp.asarray(dispersion), unused, unused, unused)
    factors = factors_at(optimum, cells, support, penalty, structure)
    shape = system.gradient(parameters, cells.weights, structure)
    _, restore = ravel_pytree(parameters)

    def reported(step: system.Free) -> Array:
        moved = identify(system.advance(parameters, step, structure), support, structure)
        return ravel_pytree(moved if constraints is None else constraints(moved, support))[0]

    rows = jax.jacrev(reported)(jax.tree.map(jnp.zeros_like, shape))
    solved = jax.vmap(lambda row: system.solve(factors, row))(rows)
    products = jax.tree.map(lambda row, other: (row * other).sum(1), rows, solved)
    errors = restore(jnp.sqrt(jnp.maximum(sum(jax.tree.leaves(products)), 0.0)))
    if whole.residual:
        cohorts = fit_residual_cohorts(parameters, cells, optimum.dispersion, whole)
        errors = errors._replace(beta0=cohorts.beta0_errors, gamma=cohorts.gamma_errors)
        support = support._replace(cohorts=seen_cohorts(cells.weights > 0, parameters.beta0))
    return only_estimated(errors, support, whole)


def only_estimated(
    parameters: GapcParameters, support: Support, structure: GapcStructure
) -> GapcParameters:
    """NaN for the parameters outside the support. Given loadings and absent terms stay."""
    xp = namespace(*parameters)
    ages, years, cohorts = support
    given = ~np.array(structure.free_loadings)
    known = (
        ages | (not structure.static_age),
        ages[..., None, :] | given.reshape(*(1,) * (ages.ndim - 1), -1, 1),
        years[..., None, :],
        ages | (structure.cohort != "free"),
        cohorts | (not structure.cohort),
    )
    pairs = zip(known, parameters, strict=True)
    return GapcParameters(*(xp.where(marks, values, np.nan) for marks, values in pairs))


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
