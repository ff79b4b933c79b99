"""A link and a structure fitted to survival curves."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from jaxmort.kernels.arrays import namespace
from jaxmort.kernels.curve_regression import CurveTerms, Regression, Structure, prepare, solve
from jaxmort.kernels.links import Link, bend, inverse_link, plain_link
from jaxmort.kernels.precision import kernel
from jaxmort.kernels.status import Status

Table = Float[Array, "age year"]


class CurveFit(NamedTuple):
    """A link and a structure fitted to survival curves, whose link is `terms.predictor`."""

    terms: CurveTerms  # NaN for ages and years that were not fitted
    used: Bool[Array, "age year"]
    status: Int[Array, ""]
    iterations: Int[Array, ""]
    mape: Float[Array, ""]  # of the fitted survival, in percent
    squares: Float[Array, " year"]  # of the residuals on the link's scale


class CurveProblem(NamedTuple):
    plain: Table  # the link at zeta = 0; zero in unused cells, as it then is at any zeta
    powers: Float[Array, " age"]  # a curve is p to this power
    regression: Regression
    start: Float[Array, " year"]


@kernel("link", "structure")
def fit_survival_link(
    curves: Table,
    link: Link = "gevmin",
    structure: Structure = "quadratic",
    zeta: ArrayLike = 0.0,
    annualised: ArrayLike = True,
    spans: Float[Array, " age"] | None = None,
    covariates: Float[Array, "covariate year"] | None = None,
) -> CurveFit:
    """Least squares on the link of survival curves.

    Points that are NaN, 0 or 1 are left out. A bilinear fit has loadings that sum to 1 and an
    index that sums to 0.

    Args:
        curves: Survival by age and year.
        link: "gevmin", "gevit", "probit", "logit" or "cloglog".
        structure: "quadratic", "linear" or "bilinear".
        zeta: The shape of gevit and gevmin.
        annualised: Whether the link is taken of the `spans`-th roots.
        spans: The years survived in each row (default 1, 2, ...).
        covariates: Regressors, [covariate, year].

    Returns:
        The `terms`, the `used` points, the `mape` of the fitted survival, and the `status`.
    """
    problem = curve_problem(curves, link, structure, annualised, spans, covariates)
    weights, target = problem.regression.weights, bend(problem.plain, link, zeta)
    terms, sweeps, moving = solve(target, problem.regression, structure, problem.start, 1e-12)
    used = weights > 0
    ages, years = used.any(1), used.any(0)
    if structure == "bilinear":
        mean = terms.indices.sum() / years.astype(float).sum()
        total = terms.loadings.sum()
        terms = terms._replace(
            level=terms.level + terms.loadings[:, 0] * mean,
            loadings=terms.loadings / jnp.where(total == 0, 1.0, total),
            indices=(terms.indices - mean) * total,
        )
    fitted = linked_curves(terms.predictor, problem.powers, link, zeta)
    errors = jnp.abs(fitted / jnp.where(used, curves, 1.0) - 1)
    mape = 100 * jnp.where(used, errors, 0.0).sum() / weights.sum()
    squares = (weights * (target - terms.predictor) ** 2).sum(0)
    status = jnp.where(moving, int(Status.STILL_MOVING), int(Status.CONVERGED))
    status = jnp.where(jnp.isfinite(mape + squares.sum()), status, int(Status.NOT_FINITE))
    status = jnp.where(years.any(), status, int(Status.TOO_FEW_DATA))
    own_ages = ages | (structure != "bilinear")
    terms = terms._replace(
        level=jnp.where(own_ages, terms.level, jnp.nan),
        loadings=jnp.where(own_ages[:, None], terms.loadings, jnp.nan),
        indices=jnp.where(years[None, :], terms.indices, jnp.nan),
        effects=jnp.where(ages[:, None], terms.effects, jnp.nan),
    )
    return CurveFit(terms, used, status, sweeps, mape, jnp.where(years, squares, jnp.nan))


def linked_curves(predictor: Table, powers: Array, link: Link, zeta: ArrayLike) -> Table:
    return namespace(predictor).exp(powers[:, None] * inverse_link(predictor, link, zeta))


def curve_problem(
    curves: Table,
    link: Link,
    structure: Structure,
    annualised: ArrayLike,
    spans: Array | None,
    covariates: Array | None,
) -> CurveProblem:
    ages, years = curves.shape
    spans = jnp.arange(1.0, ages + 1) if spans is None else spans.astype(float)
    covariates = jnp.zeros((0, years)) if covariates is None else covariates
    regression = prepare((curves > 0) & (curves < 1), spans, covariates, structure)
    used = regression.weights > 0
    powers = jnp.where(annualised, spans, 1.0)
    plain = plain_link(jnp.log(jnp.where(used, curves, 0.5)) / powers[:, None], link)
    # A trend, made uneven so that no pattern in the data is orthogonal to it.
    time = jnp.arange(1.0 - years, 1.0)
    start = jnp.where(used.any(0), time + jnp.sin(time**2), 0.0)
    return CurveProblem(jnp.where(used, plain, 0.0), powers, regression, start)
