"""The Newton equations for all parameters at once.

The parameters of one age meet no other age's, so their block of the Hessian is block diagonal.
It is eliminated, and the Schur complement in (kappa, gamma) is solved by Cholesky within the
constraints. A penalty ties ages together, and their block is then factored as one matrix.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jaxmort.kernels import backend
from jaxmort.kernels.arrays import namespace
from jaxmort.kernels.gapc.cells import Support, Table
from jaxmort.kernels.gapc.terms import GapcParameters, GapcStructure
from jaxmort.kernels.lexis import age_by_cohort, cohort_sums, spread_cohorts, year_by_cohort

RIDGE = 1e-11  # keeps the factorisation alive where the data leave a direction open


class Free(NamedTuple):
    """A value for each free parameter: a gradient or a step."""

    by_age: list[Array]  # alpha, the free betas, a free beta0
    indices: Float[Array, " index"]  # the kappas, then gamma


class PenaltyHessian(NamedTuple):
    """What a penalty adds to the Hessian. None stands for a block that is empty or zero."""

    ages: Float[Array, "age_parameter age_parameter"] | None
    cross: Float[Array, "age_parameter index"] | None
    indices: Float[Array, "index index"]

    def dense(self) -> Float[Array, "parameter parameter"]:
        if self.ages is None:
            return self.indices
        cross = jnp.zeros((len(self.ages), len(self.indices))) if self.cross is None else self.cross
        return jnp.block([[self.ages, cross], [cross.T, self.indices]])


# Each age's own Cholesky factor, entry by entry; or with a penalty, one for all ages.
AgeRoot = list[list[Array]] | Array


class Factors(NamedTuple):
    age_root: AgeRoot
    coupling: Float[Array, "age_parameter index"]  # whitened by it
    scale: Float[Array, " index"]
    fixed_directions: Float[Array, "constraint index"]  # orthonormal after scaling
    root: Float[Array, "index index"]


def gradient(parameters: GapcParameters, score: Table, structure: GapcStructure) -> Free:
    indices = [beta @ score for beta in parameters.beta]
    if structure.cohort:
        indices.append(cohort_sums(score * parameters.beta0[:, None]))
    by_age = [(score * z).sum(1) for z in _age_regressors(parameters, structure)]
    return Free(by_age, namespace(score).concatenate(indices))


def advance(parameters: GapcParameters, step: Free, structure: GapcStructure) -> GapcParameters:
    alpha, beta, kappa, beta0, gamma = parameters
    by_age = iter(step.by_age)
    alpha = alpha + next(by_age) if structure.static_age else alpha
    frees = structure.free_loadings
    beta = namespace(*parameters, step.indices).stack(
        [b + next(by_age) if free else b for b, free in zip(beta, frees, strict=True)]
    )
    beta0 = beta0 + next(by_age) if structure.cohort == "free" else beta0
    gamma = gamma + step.indices[kappa.size :] if structure.cohort else gamma
    kappa = kappa + step.indices[: kappa.size].reshape(kappa.shape)
    return GapcParameters(alpha, beta, kappa, beta0, gamma)


def factorise(
    parameters: GapcParameters,
    curvature: Table,
    score: Table,
    damping: Array,
    support: Support,
    structure: GapcStructure,
    penalty: PenaltyHessian | None = None,
) -> Factors:
    """Factor the Hessian; NaN means that it is not definite.

    With the ages' block A = L L', the indices' block C and the block B between them, the coupling
    is W = inverse(L) B and the Schur complement is C - W' W. That is scaled to a unit diagonal and
    damped. A `score` of zero gives Fisher's information in place of Newton's Hessian.
    """
    xp = namespace(curvature)
    regressors = _age_regressors(parameters, structure)
    by_age = [[(curvature * a * b).sum(1) for b in regressors] for a in regressors]
    if penalty is None or penalty.ages is None:
        age_root = _age_cholesky(by_age, damping)
    else:
        age_root = _tied_cholesky(by_age, penalty.ages, damping, support.ages)
    hessian, diagonal = _index_block(parameters, curvature, structure)
    if penalty is not None:
        hessian = hessian + penalty.indices
        total = diagonal + xp.diagonal(penalty.indices)
        # Damping in proportion to a large penalty would hold back the steps that it leaves free.
        damping, diagonal = damping * diagonal / xp.where(total > 0, total, 1.0), total
    scale = 1 / xp.sqrt(xp.where(diagonal > 0, diagonal, 1.0))
    coupling = xp.zeros((0, len(scale)))
    if regressors:
        blocks = _coupling(parameters, curvature, score, regressors, structure)
        if penalty is not None and penalty.cross is not None:
            blocks = xp.split(xp.concatenate(blocks) + penalty.cross, len(blocks))
        coupling = xp.concatenate(_forward(age_root, blocks))
        hessian = hessian - backend.gram(coupling)
    identity = xp.eye(len(scale))
    lift = xp.where(diagonal > 0, damping, 1.0)
    hessian = hessian * scale[:, None] * scale[None, :] + identity * lift[None, :]
    rows = constraints(parameters, support, structure)
    fixed = xp.zeros((0, len(scale)))
    if rows:
        # Replace the Hessian by the identity along the fixed directions.
        fixed = xp.linalg.qr(xp.stack(rows, 1) * scale[:, None])[0].T
        pushed = fixed @ hessian
        half = pushed - 0.5 * (pushed @ fixed.T + xp.eye(len(rows))) @ fixed
        hessian = hessian - xp.concatenate([fixed, half]).T @ xp.concatenate([half, fixed])
    root = backend.cholesky(hessian)
    return Factors(age_root, coupling, scale, fixed, root)


def solve(factors: Factors, right: Free) -> Free:
    """The Hessian's inverse, within the constraints, times `right`."""
    xp = namespace(factors.root, right.indices)
    age_root, coupling, scale, fixed, root = factors
    whitened = _forward(age_root, right.by_age)
    reduced = right.indices - xp.concatenate(whitened) @ coupling if whitened else right.indices
    reduced = reduced * scale
    indices = scale * backend.cholesky_solve(root, reduced - (fixed @ reduced) @ fixed)
    if not whitened:
        return Free([], indices)
    left = list(xp.stack(whitened) - (coupling @ indices).reshape(len(whitened), -1))
    return Free(_backward(age_root, left), indices)


def constraints(
    parameters: GapcParameters, support: Support, structure: GapcStructure
) -> list[Array]:
    """Directions in (kappa, gamma) that a step may not take.

    All but the trend of a trend-free gamma only choose among parameters with equal rates.
    """
    xp = namespace(*parameters, *support)
    terms, years = parameters.kappa.shape
    cohorts = len(parameters.gamma) if structure.cohort else 0
    patterns = [xp.ones(years)] * structure.static_age
    patterns += [parameters.kappa[term] for term in structure.free_terms]
    rows = [
        xp.pad(xp.where(support.years, pattern, 0.0), (term * years, after * years + cohorts))
        for term, after in zip(range(terms), reversed(range(terms)), strict=True)
        for pattern in patterns
    ]
    if structure.cohort:
        degree = max(structure.cohort_degree, 1 if structure.trend_free else -1)
        patterns = list(cohort_powers(support.cohorts, degree))
        patterns += [parameters.gamma] * (structure.cohort == "free")
        rows += [xp.pad(xp.where(support.cohorts, p, 0.0), (terms * years, 0)) for p in patterns]
    return rows


def cohort_powers(live: Array, degree: int) -> Float[Array, "power cohort"]:
    """Powers 0 to `degree` of the birth year, centred on the live cohorts."""
    xp = namespace(live)
    if degree < 0:
        return xp.zeros((0, len(live)))
    position = np.linspace(0.0, 2.0, len(live))
    centred = position - xp.where(live, position, 0.0).sum() / live.astype(float).sum()
    return xp.stack([centred**power for power in range(degree + 1)])


def _age_regressors(parameters: GapcParameters, structure: GapcStructure) -> list[Array]:
    """The derivative of eta in each parameter of an age."""
    regressors = [namespace(*parameters).ones((1, 1))] * structure.static_age
    regressors += [parameters.kappa[term][None, :] for term in structure.free_terms]
    if structure.cohort == "free":
        regressors.append(spread_cohorts(parameters.gamma, len(parameters.alpha)))
    return regressors


def _index_block(
    parameters: GapcParameters, curvature: Table, structure: GapcStructure
) -> tuple[Array, Array]:
    """The Hessian in (kappa, gamma), and its diagonal."""
    xp = namespace(curvature)
    pairs = [[(one * other) @ curvature for other in parameters.beta] for one in parameters.beta]
    identity = xp.eye(curvature.shape[1])
    blocks = [[identity * pair[None, :] for pair in row] for row in pairs]
    diagonal = [pairs[term][term] for term in range(len(pairs))]
    if structure.cohort:
        beta0 = parameters.beta0[:, None]
        crosses = [year_by_cohort(curvature * (beta[:, None] * beta0)) for beta in parameters.beta]
        diagonal.append(cohort_sums(curvature * beta0**2))
        blocks = [[*row, cross] for row, cross in zip(blocks, crosses, strict=True)]
        by_cohort = xp.eye(len(diagonal[-1])) * diagonal[-1][None, :]
        blocks.append([*(cross.T for cross in crosses), by_cohort])
    return xp.block(blocks), xp.concatenate(diagonal)


def _coupling(
    parameters: GapcParameters,
    curvature: Table,
    score: Table,
    regressors: list[Array],
    structure: GapcStructure,
) -> list[Array]:
    """The Hessian between each age parameter and the indices: [age, index] each."""
    loadings = [*parameters.beta, *([parameters.beta0] if structure.cohort else [])]
    cohort_term = len(parameters.beta)
    # A loading and its own index multiply each other, which adds the score to their entry.
    partners = [None] * structure.static_age + [*structure.free_terms, cohort_term]
    rows = []
    for regressor, partner in zip(regressors, partners, strict=False):
        blocks = [curvature * regressor * loading[:, None] for loading in loadings]
        blocks = [block - score if term == partner else block for term, block in enumerate(blocks)]
        blocks[cohort_term:] = map(age_by_cohort, blocks[cohort_term:])
        rows.append(namespace(curvature).concatenate(blocks, 1))
    return rows


def _age_cholesky(block: list[list[Array]], damping: Array) -> list[list[Array]]:
    """Written out, because LAPACK would take the tiny matrices one at a time."""
    root: list[list[Array]] = []
    for i, row in enumerate(block):
        root.append([])
        for j in range(i):
            root[i].append((row[j] - sum(root[i][k] * root[j][k] for k in range(j))) / root[j][j])
        xp = namespace(row[i])
        pivot = xp.where(row[i] > 0, row[i] * (1 + damping), 1.0)
        root[i].append(xp.sqrt(pivot - sum(entry**2 for entry in root[i])))
    return root


def _tied_cholesky(block: list[list[Array]], penalty: Array, damping: Array, live: Array) -> Array:
    rows = [
        [
            jnp.diag(jnp.where(live, entry * (1 + damping), 1.0) if i == j else entry)
            for j, entry in enumerate(row)
        ]
        for i, row in enumerate(block)
    ]
    return backend.cholesky(jnp.block(rows) + penalty)


def _forward(root: AgeRoot, right: list[Array]) -> list[Array]:
    if not isinstance(root, list):
        return jnp.split(solve_triangular(root, jnp.concatenate(right), lower=True), len(right))
    left: list[Array] = []
    for row, value in zip(root, right, strict=True):
        entries = [entry.reshape(-1, *[1] * (value.ndim - 1)) for entry in row]
        left.append((value - sum(e * x for e, x in zip(entries, left, strict=False))) / entries[-1])
    return left


def _backward(root: AgeRoot, right: list[Array]) -> list[Array]:
    if not isinstance(root, list):
        solved = solve_triangular(root, jnp.concatenate(right), trans=1, lower=True)
        return jnp.split(solved, len(right))
    left = list(right)
    for i in reversed(range(len(left))):
        later = sum(root[j][i] * left[j] for j in range(i + 1, len(left)))
        left[i] = (left[i] - later) / root[i][i]
    return left
