"""Difference penalties on the age terms and the cohort index.

    P = |R alpha|^2 + mean over years of |R (sum of free beta kappa)|^2
        + mean(beta0^2) |R gamma|^2 + mean(gamma^2) |R beta0|^2 if beta0 is free

Each R holds differences, times the root of its penalty. P is added to the deviance. It is in
units of the predictor, so it does not change when a loading is scaled against its index.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Bool, Float

from jaxmort.kernels.gapc.cells import Support
from jaxmort.kernels.gapc.system import Free, PenaltyHessian
from jaxmort.kernels.gapc.terms import GapcParameters, GapcStructure

PENALISED = ("alpha", "beta", "gamma")
_CURVED_BELOW = 30.0  # the age under which log mortality bends more and more
_SLOPE_WEIGHT = 0.1  # of a loading's first differences, beside its second
_OPEN_WIDTH = 5.0
# The most that ties infancy, or an open age group, to its neighbours: about a tenth of a death
# for its level, and a standard deviation of 0.1 in log rates for its loading.
_LOOSE_LEVEL, _LOOSE_LOADING = 0.1, 100.0


class Differences(NamedTuple):
    """What one penalty multiplies. Rows that reach outside the support are zero."""

    rows: Float[Array, "row position"]
    loose: Bool[Array, " row"]  # rows whose penalty stops at `cap`
    cap: float
    rank: Array  # of the other rows

    def root(self, penalty: Array) -> Float[Array, "row position"]:
        weights = jnp.where(self.loose, jnp.minimum(penalty, self.cap), penalty)
        return jnp.sqrt(weights)[:, None] * self.rows


class Penalty(NamedTuple):
    """Each R, and the weights of the means."""

    alpha: Float[Array, "row age"]
    beta: Float[Array, "row age"]
    beta0: Float[Array, "row age"]
    gamma: Float[Array, "row cohort"]
    ages: Float[Array, " age"]
    years: Float[Array, " year"]
    cohorts: Float[Array, " cohort"]


def penalised_terms(structure: GapcStructure) -> tuple[bool, bool, bool]:
    """Which of `PENALISED` act on a model."""
    joint = structure.joint
    return joint.static_age, bool(joint.free_terms) or joint.cohort == "free", bool(joint.cohort)


def differences(age_edges: Array, support: Support) -> tuple[Differences, Differences, Differences]:
    """Second differences of alpha, second and first of a loading, and first of gamma.

    Differences by age are divided ones, so that a penalty means the same for groups of ages.
    """
    starts, open_group = age_edges[:-1], jnp.isinf(age_edges[1:])
    widths = jnp.where(open_group | ~support.ages, _OPEN_WIDTH, age_edges[1:] - starts)
    inside = support.ages[1:] & support.ages[:-1]
    gaps = jnp.where(inside, (widths[1:] + widths[:-1]) / 2, 1.0)
    apart = open_group | (starts == 0)
    slopes = np.diff(np.eye(len(starts)), axis=0) / gaps[:, None]
    loose_slope = apart[1:] | apart[:-1]
    first = jnp.where(inside[:, None], slopes * jnp.sqrt(gaps)[:, None], 0.0)
    both, loose_bend = inside[1:] & inside[:-1], loose_slope[1:] | loose_slope[:-1]
    bends = jnp.diff(slopes, axis=0) / jnp.sqrt((gaps[1:] + gaps[:-1]) / 2)[:, None]
    second = jnp.where(both[:, None], bends, 0.0)
    middle = jnp.where(both, (starts + widths / 2)[1:-1], 1.0)
    leeway = jnp.where(loose_bend, 1.0, 1 + (_CURVED_BELOW / middle) ** 2)
    alpha = Differences(
        second / leeway[:, None], loose_bend, _LOOSE_LEVEL, (both & ~loose_bend).sum()
    )
    loading_rows = [
        first * jnp.where(loose_slope, 1.0, _SLOPE_WEIGHT)[:, None],
        jnp.where(loose_bend[:, None], 0.0, second),
    ]
    beta = Differences(
        jnp.concatenate(loading_rows),
        jnp.concatenate([loose_slope, loose_bend]),
        _LOOSE_LOADING,
        (inside & ~loose_slope).sum(),
    )
    following = support.cohorts[1:] & support.cohorts[:-1]
    steps = jnp.where(following[:, None], np.diff(np.eye(len(support.cohorts)), axis=0), 0.0)
    return alpha, beta, Differences(steps, jnp.zeros_like(following), 0.0, following.sum())


def build(
    penalties: Float[Array, "3"],
    terms: tuple[Differences, Differences, Differences],
    loadings: Float[Array, "term age"],
    support: Support,
    structure: GapcStructure,
) -> Penalty:
    alpha, beta0, gamma = (term.root(penalties[number]) for number, term in enumerate(terms))
    beta = beta0
    if structure.free_terms and structure.fixed_terms:
        # A free loading can trade any multiple of a fixed one, so that part must cost nothing.
        given = loadings[np.array(structure.fixed_terms)]
        rough = beta0 @ (given / jnp.abs(given).max(1, keepdims=True)).T
        ridge = 1e-14 * (beta0**2).sum() * jnp.eye(len(given))
        beta = beta0 - rough @ jnp.linalg.solve(rough.T @ rough + ridge, rough.T @ beta0)
    return Penalty(alpha, beta, beta0, gamma, *map(mean_weights, support))


def mean_weights(live: Array) -> Array:
    return live.astype(float) / jnp.maximum(live.astype(float).sum(), 1.0)


def value(penalty: Penalty, parameters: GapcParameters, structure: GapcStructure) -> Array:
    """P, from the differences themselves: a quadratic form would lose it in rounding."""
    alpha, beta, kappa, beta0, gamma = parameters
    total = jnp.zeros(())
    if structure.static_age:
        total += ((penalty.alpha @ alpha) ** 2).sum()
    if structure.free_terms:
        free = np.array(structure.free_terms)
        rough = beta[free] @ penalty.beta.T
        total += ((rough @ rough.T) * ((kappa[free] * penalty.years[None]) @ kappa[free].T)).sum()
    if structure.cohort:
        total += (penalty.ages @ beta0**2) * ((penalty.gamma @ gamma) ** 2).sum()
    if structure.cohort == "free":
        total += (penalty.cohorts @ gamma**2) * ((penalty.beta0 @ beta0) ** 2).sum()
    return total


def gradient(penalty: Penalty, parameters: GapcParameters, structure: GapcStructure) -> Free:
    """Of P / 2, which is what the log-likelihood loses."""
    slope = jax.grad(lambda point: value(penalty, point, structure) / 2)(parameters)
    by_age = [slope.alpha] * structure.static_age + [slope.beta[i] for i in structure.free_terms]
    by_age += [slope.beta0] * (structure.cohort == "free")
    indices = [*slope.kappa, *([slope.gamma] if structure.cohort else [])]
    return Free(by_age, jnp.concatenate(indices))


def squares(penalty: Penalty) -> Penalty:
    """R'R in place of each R."""
    names = ("alpha", "beta", "beta0", "gamma")
    return penalty._replace(**{n: getattr(penalty, n).T @ getattr(penalty, n) for n in names})


def hessian(
    squared: Penalty, parameters: GapcParameters, structure: GapcStructure
) -> PenaltyHessian:
    """Of P / 2, from `squares`. Entries are left out that act only along constrained steps."""
    _, beta, kappa, beta0, gamma = parameters
    ages, indices = [squared.alpha] * structure.static_age, [jnp.zeros((kappa.size, kappa.size))]
    if structure.free_terms:
        free = np.array(structure.free_terms)
        ages.append(jnp.kron((kappa[free] * squared.years[None]) @ kappa[free].T, squared.beta))
        loadings = jnp.where(np.array(structure.free_loadings)[:, None], beta, 0.0)
        indices = [jnp.kron(loadings @ squared.beta @ loadings.T, jnp.diag(squared.years))]
    if structure.cohort:
        indices.append((squared.ages @ beta0**2) * squared.gamma)
    if structure.cohort != "free":
        return PenaltyHessian(block_diag(*ages) if ages else None, None, block_diag(*indices))
    pull = squared.gamma @ gamma
    ages.append(
        (squared.cohorts @ gamma**2) * squared.beta0 + jnp.diag(squared.ages) * (gamma @ pull)
    )
    indices[-1] += (beta0 @ squared.beta0 @ beta0) * jnp.diag(squared.cohorts)
    before = (structure.per_age - 1) * len(beta0)
    cross = jnp.pad(2 * jnp.outer(squared.ages * beta0, pull), ((before, 0), (kappa.size, 0)))
    return PenaltyHessian(block_diag(*ages), cross, block_diag(*indices))
