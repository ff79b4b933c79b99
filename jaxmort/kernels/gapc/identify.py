"""The usual constraints, imposed by moves that leave every fitted rate as it was."""

import numpy as np
from jaxtyping import Array

from jaxmort.kernels import backend
from jaxmort.kernels.arrays import namespace
from jaxmort.kernels.gapc.cells import Support
from jaxmort.kernels.gapc.system import cohort_powers
from jaxmort.kernels.gapc.terms import GapcParameters, GapcStructure
from jaxmort.kernels.lexis import spread_cohorts
from jaxmort.kernels.small import solve_each


def identify(
    parameters: GapcParameters, support: Support, structure: GapcStructure
) -> GapcParameters:
    """Clear gamma of polynomials, centre each kappa, and scale each free loading to sum to 1.

    With several terms, each kappa is also orthogonal to the free terms' kappas.
    """
    xp = namespace(*parameters)
    if structure.cohort and structure.cohort_degree >= 0:
        parameters = _clear_cohort_polynomial(parameters, support, structure)
    alpha, beta, kappa, beta0, gamma = parameters
    if structure.static_age:
        level = _mean_over_years(kappa, support)
        alpha, kappa = alpha + (level[:, None] * beta).sum(0), kappa - level[:, None]
    kappa = xp.where(support.years[None, :], kappa, 0.0)
    if structure.free_terms:
        beta, kappa = _separate_free_terms(beta, kappa, support, structure)
    if structure.cohort == "free":
        total = xp.where(support.ages, beta0, 0.0).sum()
        beta0, gamma = beta0 / total, gamma * total
    return GapcParameters(alpha, beta, kappa, beta0, xp.where(support.cohorts, gamma, 0.0))


def without_cohort_trend(parameters: GapcParameters, support: Support) -> GapcParameters:
    """Steps keep gamma's trend as it is, so a start made for other cohorts must lose its own."""
    line = namespace(*parameters).where(support.cohorts, cohort_powers(support.cohorts, 1)[1], 0.0)
    return parameters._replace(
        gamma=parameters.gamma - line * _regress(line[None], parameters.gamma)
    )


def _mean_over_years(rows: Array, support: Support) -> Array:
    total = namespace(rows).where(support.years[None, :], rows, 0.0).sum(1)
    return total / support.years.astype(float).sum()


def _clear_cohort_polynomial(
    parameters: GapcParameters, support: Support, structure: GapcStructure
) -> GapcParameters:
    alpha, beta, kappa, beta0, gamma = parameters
    powers = cohort_powers(support.cohorts, structure.cohort_degree)
    polynomial = (
        _regress(namespace(*parameters).where(support.cohorts[None, :], powers, 0.0), gamma)
        @ powers
    )
    effect = beta0[:, None] * spread_cohorts(polynomial, len(alpha))
    if structure.static_age:
        level = _mean_over_years(effect, support)
        alpha, effect = alpha + level, effect - level[:, None]
    if structure.fixed_terms:
        fixed = np.array(structure.fixed_terms)
        kappa = backend.with_rows(kappa, fixed, kappa[fixed] + _regress(beta[fixed], effect))
    return GapcParameters(alpha, beta, kappa, beta0, gamma - polynomial)


def _separate_free_terms(
    beta: Array, kappa: Array, support: Support, structure: GapcStructure
) -> tuple[Array, Array]:
    xp = namespace(beta, kappa)
    free = np.array(structure.free_terms)
    loadings, indices = beta[free], kappa[free]
    if structure.fixed_terms:
        fixed = np.array(structure.fixed_terms)
        shares = _regress(indices, kappa[fixed].T)
        loadings = loadings + shares @ beta[fixed]
        kappa = backend.with_rows(kappa, fixed, kappa[fixed] - shares.T @ indices)
    loadings = xp.where(support.ages[None, :], loadings, 0.0)
    if len(free) > 1:
        ages, mixing = xp.linalg.qr(loadings.T)
        left, values, right = backend.svd(mixing @ indices)
        loadings, indices = (ages @ left).T, values[:, None] * right
    # A later term's loadings can sum to nearly zero, so their absolute values are scaled.
    totals = loadings.sum(1)
    absolute = xp.where(totals < 0, -1.0, 1.0) * xp.abs(loadings).sum(1)
    scale = xp.where(np.arange(len(free)) == 0, totals, absolute)[:, None]
    if len(free) == len(beta):
        return loadings / scale, indices * scale
    beta = backend.with_rows(beta, free, loadings / scale)
    return beta, backend.with_rows(kappa, free, indices * scale)


def _regress(rows: Array, target: Array) -> Array:
    """The least-squares coefficients of `target` on a few rows."""
    if len(rows) == 1:
        return rows @ target / (rows**2).sum()
    moments = rows @ target
    return solve_each((rows @ rows.T)[None], moments.reshape(1, len(rows), -1)).reshape(
        moments.shape
    )
