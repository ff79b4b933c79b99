"""From one series' fit to its posterior density, and from a position back to parameters."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmort.kernels.gapc import penalty as roughness
from jaxmort.kernels.gapc.cells import Support, Table, as_cells, seen_cohorts, usable_cells
from jaxmort.kernels.gapc.fit import Constraints
from jaxmort.kernels.gapc.identify import identify
from jaxmort.kernels.gapc.stages import Smoother
from jaxmort.kernels.gapc.terms import GapcParameters, GapcStructure, zero_for_nan
from jaxmort.kernels.posterior import indices
from jaxmort.kernels.posterior.indices import Timeline
from jaxmort.kernels.posterior.joint import (
    Hyper,
    Latent,
    Point,
    Problem,
    log_joint,
    orthonormal,
    standard_parameters,
)
from jaxmort.kernels.posterior.likelihood import counts_of
from jaxmort.kernels.posterior.priors import Priors
from jaxmort.kernels.posterior.whitening import Whitening, locate, whiten
from jaxmort.kernels.precision import kernel
from jaxmort.kernels.small import eliminate


class PosteriorDraw(NamedTuple):
    """One draw, under the fit's constraints. What a model lacks is zero.

    Attributes:
        parameters: The age terms and the indices.
        drift: Of each period index.
        covariance: Of the period indices' yearly shocks.
        cohort_drift: Of the cohort index.
        cohort_ar1: The autocorrelation of its steps, or of its values if it fits residuals.
        cohort_sigma: The standard deviation of its shocks.
        dispersion: Of the negative binomial.
    """

    parameters: GapcParameters
    drift: Float[Array, " term"]
    covariance: Float[Array, "term term"]
    cohort_drift: Float[Array, ""]
    cohort_ar1: Float[Array, ""]
    cohort_sigma: Float[Array, ""]
    dispersion: Float[Array, ""]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class PosteriorDensity:
    """One series' posterior, as a pytree. `gapc_posterior` makes one.

    A position is a vector of `size` unconstrained numbers, whose posterior is close to standard
    normal. So a sampler can start from normal draws, with a unit mass matrix.
    """

    _problem: Problem
    _whitening: Whitening
    _structure: GapcStructure = dataclasses.field(metadata={"static": True})

    @property
    def size(self) -> int:
        """The length of a position."""
        return self._whitening.root.shape[-1]

    def log_density(self, position: Float[Array, " size"]) -> Float[Array, ""]:
        """The log posterior, in pure JAX.

        Args:
            position: Any vector of `size` numbers.

        Returns:
            Its log density, up to a constant.
        """
        point, log_jacobian = locate(position, self._whitening, self._problem)
        return log_joint(point, self._problem, self._structure) + log_jacobian

    def draw(
        self, position: Float[Array, " size"], constraints: Constraints | None = None
    ) -> PosteriorDraw:
        """What a position stands for, in pure JAX.

        Args:
            position: Any vector of `size` numbers.
            constraints: A function that chooses other parameters with the same rates.

        Returns:
            The parameters, and those of their processes.
        """
        point, _ = locate(position, self._whitening, self._problem)
        return _reported(point, self._problem, self._structure, constraints)


@kernel("structure")
def gapc_posterior(
    parameters: GapcParameters,
    deaths: Table,
    exposures: Table,
    weights: Table | None = None,
    structure: GapcStructure = GapcStructure(),  # noqa: B008
    offset: Table | None = None,
    dispersion: Float[Array, ""] | float = 0.0,
    penalties: Float[Array, "3"] | None = None,
    age_edges: Float[Array, " age+1"] | None = None,
    priors: Priors = Priors(),  # noqa: B008
    year_weights: Float[Array, " year"] | None = None,
) -> PosteriorDensity:
    """The joint posterior of a model's terms and their processes, whitened at its mode.

    Args:
        parameters: As fitted by `fit_gapc`. The search for the mode starts from them.
        deaths: As given to `fit_gapc`.
        exposures: The same.
        weights: The same.
        structure: The same.
        offset: The same.
        dispersion: As fitted, under the negative binomial likelihood.
        penalties: Those of the fit, with none left to choose.
        age_edges: As given to `fit_gapc`.
        priors: The priors.
        year_weights: Above 0 and at most 1: how far each year's indices belong to their walk.

    Returns:
        The density.
    """
    cells = as_cells(deaths, exposures, weights, offset)
    parameters = zero_for_nan(parameters)
    smooth = penalties is not None and any(roughness.penalised_terms(structure))
    cells, support = usable_cells(cells, parameters.beta0, structure.joint, smooth)
    if structure.residual:
        support = support._replace(cohorts=seen_cohorts(cells.weights > 0, parameters.beta0))
    fitted = _identified(parameters, support, structure)
    standard = _standardised(fitted, support, structure)
    penalty = None
    if smooth:
        # The cohort index's process takes the place of its penalty.
        penalty = Smoother.of(penalties, age_edges, support).penalty(fitted, support, structure)
        penalty = penalty._replace(gamma=0 * penalty.gamma[:1])
    log_dispersion = None
    if structure.likelihood == "negative_binomial":
        log_dispersion = jnp.log(jnp.clip(jnp.asarray(dispersion, float), 1e-6, 50.0))
    problem = Problem(
        counts_of(cells, structure.likelihood),
        support,
        fitted,
        standard,
        log_dispersion,
        _timelines(support, structure, year_weights),
        penalty,
        Priors(*(jnp.asarray(setting, float) for setting in priors)),  # pyright: ignore
    )
    whitening = whiten(_start(problem, structure), problem, structure)
    return PosteriorDensity(problem, whitening, structure)


def _identified(
    parameters: GapcParameters, support: Support, structure: GapcStructure
) -> GapcParameters:
    """A residual cohort index keeps its polynomial."""
    degree = -1 if structure.residual else structure.cohort_degree
    return identify(parameters, support, dataclasses.replace(structure, cohort_degree=degree))


def _standardised(
    parameters: GapcParameters, support: Support, structure: GapcStructure
) -> GapcParameters:
    alpha, beta, kappa, beta0, gamma = parameters
    order = structure.fixed_terms + structure.free_terms
    rows, _ = orthonormal([beta[term] for term in order], support.ages)
    loadings = jnp.stack([rows[order.index(term)] for term in range(len(order))])
    kappa = _conversion(beta, loadings, support) @ kappa
    if structure.cohort:
        (beta0,), log_size = orthonormal([beta0], support.ages)
        gamma = gamma * jnp.exp(log_size)
    return GapcParameters(alpha, loadings, kappa, beta0, gamma)


def _conversion(source: Array, target: Array, support: Support) -> Float[Array, "term term"]:
    """The matrix that turns indices on `source` loadings into those on `target` loadings."""
    live = jnp.where(support.ages[None, :], target, 0.0)
    products = (live[:, None, :] * jnp.concatenate([target, source])[None]).sum(2)
    return eliminate(products, len(target))[0][:, len(target) :]


def _timelines(
    support: Support, structure: GapcStructure, year_weights: Array | None
) -> tuple[Timeline, ...]:
    years, cohorts = support.years, support.cohorts
    weights = jnp.ones(len(years)) if year_weights is None else year_weights
    period = indices.walk_timeline(years, years, 0 if structure.static_age else -1, weights)
    if not structure.cohort:
        return (period,)
    counts = jnp.cumsum(cohorts.astype(int))
    first_to_last = (counts > 0) & (cohorts | (counts < counts[-1]))
    if structure.residual:
        return period, indices.stationary_timeline(first_to_last)
    degree = max(structure.cohort_degree, 1 if structure.trend_free else -1)
    return period, indices.walk_timeline(first_to_last, cohorts, degree, jnp.ones(len(cohorts)))


def _start(problem: Problem, structure: GapcStructure) -> Point:
    alpha, _, kappa, _, gamma = problem.standard
    groups = [indices.rough_start(kappa, problem.timelines[0], persistent=False)]
    tilts = [jnp.zeros((len(structure.free_terms), len(alpha)))]
    if structure.cohort:
        groups.append(indices.rough_start(gamma[None], problem.timelines[1], persistent=True))
        tilts.append(jnp.zeros((int(structure.cohort == "free"), len(alpha))))
    paths, laws = zip(*groups, strict=True)
    latent = Latent(alpha if structure.static_age else None, tuple(tilts), paths)
    return Point(latent, Hyper(laws, problem.fitted_log_dispersion))


def _on_given_loadings(
    parameters: GapcParameters, problem: Problem, structure: GapcStructure
) -> GapcParameters:
    """The same rates, with the loadings that are not estimated as the fit has them."""
    (alpha, beta, kappa, beta0, gamma), fitted = parameters, problem.fitted
    given = jnp.where(np.array(structure.free_loadings)[:, None], beta, fitted.beta)
    kappa = _conversion(beta, given, problem.support) @ kappa
    if structure.cohort == "fixed":
        scale = _conversion(beta0[None], fitted.beta0[None], problem.support)[0, 0]
        beta0, gamma = fitted.beta0, scale * gamma
    return GapcParameters(alpha, given, kappa, beta0, gamma)


def _reported(
    point: Point, problem: Problem, structure: GapcStructure, constraints: Constraints | None
) -> PosteriorDraw:
    support, fitted = problem.support, problem.fitted
    standard, _ = standard_parameters(point.latent, problem, structure)
    drawn = _identified(_on_given_loadings(standard, problem, structure), support, structure)
    if len(structure.free_terms) > 1:
        # A later loading that sums to nearly zero would change its sign from draw to draw.
        later = np.isin(np.arange(len(drawn.beta)), structure.free_terms[1:])
        signs = jnp.where(later & ((drawn.beta * fitted.beta).sum(1) < 0), -1.0, 1.0)[:, None]
        drawn = drawn._replace(beta=signs * drawn.beta, kappa=signs * drawn.kappa)
    if constraints is not None:
        drawn = _on_given_loadings(constraints(drawn, support), problem, structure)

    def process(group: int, source: Array, target: Array, index: Array) -> tuple[Array, Array]:
        """The drift, with any trend that the constraints moved, and the shocks' covariance."""
        path, timeline = point.latent.paths[group], problem.timelines[group]
        conversion = _conversion(source, target, support)
        beyond_trend = path.drift - path.steps @ timeline.slope_of_steps
        root = conversion @ point.hyper.laws[group].correlate(jnp.eye(len(source)))
        return index @ timeline.slope_of_index + conversion @ beyond_trend, root @ root.T

    zero, log_dispersion = jnp.zeros(()), point.hyper.log_dispersion
    cohort = zero, zero, zero
    if structure.cohort:
        drift, variance = process(1, standard.beta0[None], drawn.beta0[None], drawn.gamma[None])
        ar1 = point.hyper.laws[1].autocorrelation
        cohort = zero if structure.residual else drift[0], ar1, jnp.sqrt(variance[0, 0])
    return PosteriorDraw(
        drawn,
        *process(0, standard.beta, drawn.beta, drawn.kappa),
        *cohort,
        zero if log_dispersion is None else jnp.exp(log_dispersion),
    )
