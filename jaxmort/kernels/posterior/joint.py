"""The joint density of the age terms, the indices and their processes.

Loadings are held orthonormal over the ages, so that the indices are in units of the predictor and
the priors do not depend on a fit's constraints. A free loading is equally likely to point in any
direction. It is written as the fitted one plus a tilt at right angles to all loadings, normalised.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmort.kernels.gapc import penalty as roughness
from jaxmort.kernels.gapc.cells import Support
from jaxmort.kernels.gapc.terms import GapcParameters, GapcStructure, predictor
from jaxmort.kernels.posterior import indices
from jaxmort.kernels.posterior.indices import Law, Path, Timeline, normal
from jaxmort.kernels.posterior.likelihood import Counts, log_likelihood
from jaxmort.kernels.posterior.priors import Priors


class Problem(NamedTuple):
    """What stays fixed. Tuples hold the period terms, and then the cohort term if there is one."""

    counts: Counts
    support: Support
    fitted: GapcParameters
    standard: GapcParameters  # the same rates, with orthonormal loadings
    fitted_log_dispersion: Float[Array, ""] | None
    timelines: tuple[Timeline, ...]
    penalty: roughness.Penalty | None
    priors: Priors


class Latent(NamedTuple):
    """What is nearly Gaussian, given the `Hyper`."""

    alpha: Float[Array, " age"] | None
    tilts: tuple[Float[Array, "free age"], ...]
    paths: tuple[Path, ...]


class Hyper(NamedTuple):
    laws: tuple[Law, ...]
    log_dispersion: Float[Array, ""] | None


class Point(NamedTuple):
    latent: Latent
    hyper: Hyper


def log_joint(point: Point, problem: Problem, structure: GapcStructure) -> Array:
    """Up to a constant."""
    (latent, hyper), priors = point, problem.priors
    parameters, total = standard_parameters(latent, problem, structure)
    if latent.alpha is not None:
        total = total + normal(latent.alpha, priors.level)
    first_drift = priors.drift_mean * np.eye(len(structure.free_loadings))[0]
    centres = (priors.volatility, first_drift), (priors.cohort_volatility, 0.0)
    groups = zip(latent.paths, hyper.laws, problem.timelines, centres, strict=False)
    for path, law, timeline, (volatility, drift) in groups:
        total = total + indices.log_prior(path, law, timeline, priors, volatility, drift)
    if hyper.log_dispersion is not None:
        log_root = hyper.log_dispersion / 2
        total = total + normal(log_root - jnp.log(priors.overdispersion), priors.spread)
    if problem.penalty is not None:
        # With drawn indices, a loading's penalty would also shrink its index.
        held = parameters._replace(kappa=problem.standard.kappa, gamma=problem.standard.gamma)
        total = total - roughness.value(problem.penalty, held, structure.joint) / 2
    eta = predictor(parameters, bool(structure.joint.cohort))
    total = total + log_likelihood(eta, hyper.log_dispersion, problem.counts, structure.likelihood)
    if not structure.residual:
        return total
    # As in the fit, the cohort term sees only what the fitted age-period terms leave.
    eta = predictor(problem.standard._replace(beta0=parameters.beta0, gamma=parameters.gamma))
    dispersion = problem.fitted_log_dispersion
    return total + log_likelihood(eta, dispersion, problem.counts, structure.likelihood)


def standard_parameters(
    latent: Latent, problem: Problem, structure: GapcStructure
) -> tuple[GapcParameters, Array]:
    """The parameters with orthonormal loadings, and the log prior of the tilts."""
    alpha, beta, _, beta0, gamma = problem.standard
    ages = problem.support.ages
    if latent.alpha is not None:
        alpha = latent.alpha
    beta, density = _tilted(beta, latent.tilts[0], structure.free_terms, ages)
    kappa = latent.paths[0].values(problem.timelines[0])
    if structure.cohort:
        free = [0] * (structure.cohort == "free")
        (beta0,), cohort_density = _tilted(beta0[None], latent.tilts[1], free, ages)
        gamma, density = latent.paths[1].values(problem.timelines[1])[0], density + cohort_density
    return GapcParameters(alpha, beta, kappa, beta0, gamma), density


def orthonormal(rows: list[Array], ages: Array) -> tuple[list[Array], Array]:
    """Gram and Schmidt's, in means over the marked ages, and the log of the volume divided out."""
    weights = roughness.mean_weights(ages)
    done, log_volume = [], jnp.zeros(())
    for row in rows:
        for earlier in done:
            row = row - (weights * row * earlier).sum() * earlier
        mean_square = (weights * row**2).sum()
        done.append(row / jnp.sqrt(mean_square))
        log_volume = log_volume + jnp.log(mean_square) / 2
    return done, log_volume


def _tilted(loadings: Array, tilts: Array, free: list[int], ages: Array) -> tuple[Array, Array]:
    """The part of a tilt that is not at right angles is standard normal, and reaches nothing."""
    if not free:
        return loadings, jnp.zeros(())
    weighted = loadings * roughness.mean_weights(ages)[None, :]
    along = (tilts[:, None, :] * weighted[None]).sum(2)
    across = jnp.where(ages[None, :], tilts - (along[:, :, None] * loadings[None]).sum(1), 0.0)
    moved, log_volume = orthonormal([loadings[t] + across[n] for n, t in enumerate(free)], ages)
    rows = [moved[free.index(t)] if t in free else loadings[t] for t in range(len(loadings))]
    # The uniform density of a subspace, in these coordinates.
    dimension = ages.astype(float).sum() - (len(loadings) - len(free))
    return jnp.stack(rows), normal(tilts - across, 1.0) - dimension * log_volume
