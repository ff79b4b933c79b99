"""The error of a gevit or gevmin fit at every zeta of a grid.

Nearly all of the time goes into exp and log, so this file has forms of the link that call them
less often than those of `links`. They agree with those to about 1e-10.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxmort.kernels.curve_fit import CurveProblem, curve_problem
from jaxmort.kernels.curve_regression import CurveTerms, Structure, solve
from jaxmort.kernels.links import Link, link_shape
from jaxmort.kernels.logarithm import fast_log
from jaxmort.kernels.precision import kernel

Table = Float[Array, "age year"]
_ROWS_AT_ONCE = 2
_STRIDES = (125, 25, 5, 1)  # coarse passes come first, so that fine ones have a low sum to beat
_TINY_SHAPE = 1e-6
_SPAN_BITS = 8


@kernel("count", "link", "structure")
def zeta_profile(
    curves: Table,
    lowest: ArrayLike = -2.0,
    step: ArrayLike = 0.01,
    count: int = 601,
    link: Link = "gevmin",
    structure: Structure = "quadratic",
    annualised: ArrayLike = True,
    spans: Float[Array, " age"] | None = None,
    covariates: Float[Array, "covariate year"] | None = None,
    whole: ArrayLike = True,
) -> Float[Array, " zeta"]:
    """The `mape` of `fit_survival_link` at zeta = lowest + step * (0, 1, ..., count - 1).

    Args:
        curves: Survival by age and year.
        lowest: The first zeta.
        step: The step between zetas.
        count: Their number.
        link: "gevmin", "gevit", "probit", "logit" or "cloglog".
        structure: "quadratic", "linear" or "bilinear".
        annualised: Whether the link is taken of the `spans`-th roots.
        spans: The years survived in each row: whole numbers below 256, or all is NaN.
        covariates: Regressors, [covariate, year].
        whole: False finds the same minimum sooner: errors are summed from the oldest age down, and
            a zeta gets infinity as soon as its sum passes the least so far.

    Returns:
        The error at each zeta, which is infinite where the fit fails.
    """
    problem = curve_problem(curves, link, structure, annualised, spans, covariates)
    weights = problem.regression.weights
    reciprocals = jnp.where(weights > 0, 1 / curves, 0.0)
    lowest, step = (link_shape(link, value)[0] for value in (lowest, step))
    # exp((a + b) z) = exp(a z) exp(b z), so two small stacks give the link at every zeta.
    tile = math.isqrt(count - 1) + 1
    offsets = step * jnp.arange(float(tile))[:, None, None]
    near = jnp.exp(offsets * problem.plain[None])
    far = jnp.exp((lowest + tile * offsets) * problem.plain[None])
    rows = min(_ROWS_AT_ONCE, len(curves))
    shapes = lowest + step * jnp.arange(float(count))
    at_once = structure != "bilinear" and not len(problem.regression.covariates)
    indices = _polynomial_indices(problem, far, near, shapes) if at_once else None

    def fitted_terms(number: Array, start: Array) -> CurveTerms:
        if indices is not None:
            given, level = problem.regression, jnp.zeros(len(curves))
            effects = jnp.zeros((len(curves), 0))
            return CurveTerms(level, given.polynomials, indices[number], effects, given.covariates)
        shape = shapes[number]
        target = jnp.where(
            jnp.abs(shape) < _TINY_SHAPE,
            problem.plain * (1 + shape / 2 * problem.plain),
            (far[number // tile] * near[number % tile] - 1) * (1 / shape),
        )
        return solve(target, problem.regression, structure, start, 1e-8).terms

    def errors(terms: CurveTerms, shape: Array, end: Array) -> Array:
        """The sum over the few rows before `end`."""

        def cut(array: Array) -> Array:
            return lax.dynamic_slice_in_dim(array, jnp.maximum(end - rows, 0), rows)

        own = terms._replace(
            level=cut(terms.level), loadings=cut(terms.loadings), effects=cut(terms.effects)
        )
        fitted = _curves(own.predictor, cut(problem.powers), link, shape)
        counted = (cut(jnp.arange(len(curves)))[:, None] < end) & (cut(weights) > 0)
        return jnp.where(counted, jnp.abs(fitted * cut(reciprocals) - 1), 0.0).sum()

    def trial(state: tuple[Array, Array], number: Array) -> tuple[tuple[Array, Array], Array]:
        least, start = state
        shape, terms = shapes[number], fitted_terms(number, start)
        end, total = lax.while_loop(
            lambda sums: (sums[0] > 0) & (whole | (sums[1] <= least)),
            lambda sums: (sums[0] - rows, sums[1] + errors(terms, shape, sums[0])),
            (jnp.array(len(curves)), jnp.array(0.0)),
        )
        finite = jnp.isfinite(total)
        total = jnp.where(finite & (end <= 0), total, jnp.inf)
        if structure == "bilinear":
            start = jnp.where(finite, terms.indices[0], problem.start)
        return (jnp.minimum(least, total), start), total

    order = np.array(list(dict.fromkeys(n for s in _STRIDES for n in range(0, count, s))))
    totals = lax.scan(trial, (jnp.array(jnp.inf), problem.start), jnp.asarray(order))[1]
    valid = ((problem.powers % 1 == 0) & (problem.powers < 2**_SPAN_BITS)).all()
    return jnp.where(valid, 100 * totals[np.argsort(order)] / weights.sum(), jnp.nan)


def _polynomial_indices(
    problem: CurveProblem, far: Array, near: Array, shapes: Float[Array, " zeta"]
) -> Float[Array, "zeta index year"]:
    """Every zeta's least squares at once: they are linear in the link, which is far * near - 1."""
    plain, regression = problem.plain, problem.regression
    solver = jnp.einsum("tij,aj->ita", regression.by_year, regression.polynomials)
    solver *= regression.weights.T[None]

    def fit(table: Table) -> Array:
        return (solver * table.T[None]).sum(2)[None]

    products = jnp.einsum("fita,nat->fnit", far.transpose(0, 2, 1)[:, None] * solver[None], near)
    products = products.reshape(-1, *solver.shape[:2])[: len(shapes)]
    shapes = shapes[:, None, None]
    return jnp.where(
        jnp.abs(shapes) < _TINY_SHAPE,
        fit(plain) + shapes / 2 * fit(plain**2),
        (products - fit(jnp.ones_like(plain))) / shapes,
    )


def _curves(predictor: Table, powers: Array, link: Link, shape: Array) -> Table:
    plain = jnp.where(
        jnp.abs(shape) < _TINY_SHAPE,
        predictor * (1 - shape / 2 * predictor),
        fast_log(jnp.maximum(1 + shape * predictor, 0.0)) * (1 / shape),
    )
    if link == "gevit":
        return jnp.exp(-powers[:, None] * jnp.exp(-plain))
    hazard = jnp.exp(plain)
    p = jnp.where(hazard < 1e-5, hazard * (1 - hazard / 2), 1 - jnp.exp(-hazard))
    result, exponents = jnp.ones_like(p), powers.astype(int)[:, None]
    for bit in range(_SPAN_BITS):
        result, p = jnp.where(exponents & (1 << bit) > 0, result * p, result), p * p
    return result
