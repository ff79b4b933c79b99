"""Least squares on linked survival curves, with what does not depend on the link done once."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxmort.kernels.arrays import namespace
from jaxmort.kernels.implicit import at_root
from jaxmort.kernels.small import solve_each

Structure = Literal["quadratic", "linear", "bilinear"]
Table = Float[Array, "age year"]
INDEX_COUNTS: dict[Structure, int] = {"quadratic": 3, "linear": 2, "bilinear": 1}
_LEAST_SHARE = 2 / 3  # of a curve; a fit to less of it would be mostly extrapolation
_LEAST_YEARS = 1 / 3  # share of the years in which an age with its own parameters must be seen
_MOST_SWEEPS = 5000


class CurveTerms(NamedTuple):
    """h = level + loadings @ indices + effects @ covariates."""

    level: Float[Array, " age"]
    loadings: Float[Array, "age index"]
    indices: Float[Array, "index year"]
    effects: Float[Array, "age covariate"]
    covariates: Float[Array, "covariate year"]

    @property
    def predictor(self) -> Table:
        shape = len(self.level), self.indices.shape[1]
        total = namespace(self.indices).broadcast_to(self.level[:, None], shape)
        for columns, rows in ((self.loadings, self.indices), (self.effects, self.covariates)):
            for number in range(len(rows)):
                total = total + columns[:, number, None] * rows[None, number]
        return total


class Regression(NamedTuple):
    """The part of the problem that the used cells and the covariates decide."""

    weights: Table  # 1 or 0
    covariates: Float[Array, "covariate year"]  # centred; zero in years that are not fitted
    by_age: Float[Array, "age term term"]  # inverse Gram matrices of (1, covariates)
    polynomials: Float[Array, "age index"]
    by_year: Float[Array, "year index index"]  # inverse Gram matrices of the polynomials
    complete: Bool[Array, ""]  # every fitted year has every fitted age


class Solution(NamedTuple):
    terms: CurveTerms
    sweeps: Int[Array, ""]
    moving: Bool[Array, ""]


def polynomials(spans: Float[Array, " age"], count: int) -> Float[Array, "age index"]:
    """1, n - mean n, and its centred square."""
    centred = spans - spans.mean()
    xp = namespace(spans)
    return xp.stack([xp.ones_like(spans), centred, centred**2 - (centred**2).mean()][:count], 1)


def prepare(
    usable: Bool[Array, "age year"], spans: Array, covariates: Array, structure: Structure
) -> Regression:
    """Leave out years with too little of their curve, and ages seen too seldom to estimate."""
    count = INDEX_COUNTS[structure]
    usable &= jnp.isfinite(covariates).all(0, keepdims=True)
    points = usable.astype(float).sum(0, keepdims=True)
    usable &= points >= max(_LEAST_SHARE * len(spans) - 1e-9, count)
    if structure == "bilinear" or len(covariates):
        least = jnp.maximum(_LEAST_YEARS * usable.any(0).astype(float).sum(), 3 + len(covariates))
        usable &= usable.astype(float).sum(1, keepdims=True) >= least
        usable &= usable.astype(float).sum(0, keepdims=True) >= count
    weights, years, ages = usable.astype(float), usable.any(0)[None, :], usable.any(1)[:, None]
    mean = jnp.where(years, covariates, 0.0).sum(1, keepdims=True) / years.astype(float).sum()
    centred = jnp.where(years, covariates - mean, 0.0)
    basis = polynomials(spans, count)
    by_age = _inverse_grams(weights, _regressors(centred).T)
    complete = (usable == (years & ages)).all()
    return Regression(weights, centred, by_age, basis, _inverse_grams(weights.T, basis), complete)


def solve(
    target: Table, problem: Regression, structure: Structure, start: Array, tolerance: float
) -> Solution:
    """Each age is regressed on the covariates first, and the structure fitted to what is left.

    `target` is zero in unused cells. `start` is a first guess at the bilinear index.
    """
    weights, covariates = problem.weights, problem.covariates
    regressors = _regressors(covariates)
    fixed = _apply(problem.by_age, target @ regressors.T)
    if structure != "bilinear":
        rest = target - weights * _product(fixed[:, 1:], covariates) if len(covariates) else target
        # A vector at a time: for matrices this small, XLA's general product is slower.
        moments = [column @ rest for column in problem.polynomials.T]
        inverses = problem.by_year.transpose(2, 1, 0)
        indices = _total(
            [own * moment[None] for own, moment in zip(inverses, moments, strict=True)]
        )
        level = jnp.zeros(len(target))
        terms = CurveTerms(level, problem.polynomials, indices, fixed[:, 1:], covariates)
        return Solution(terms, jnp.array(0), jnp.array(False))
    rest = target - weights * _product(fixed, regressors)
    known = lax.stop_gradient((rest, problem))
    index, sweeps, moving = lax.cond(
        problem.complete,
        lambda: _iterate(lambda index: _power_step(index, known[0]), start, tolerance),
        lambda: _iterate(lambda index: _alternate(index, *known), start, tolerance),
    )
    index = at_root(_change_in_a_sweep, index, (rest, problem))
    overlap, squares = _explained(index, problem)
    loading = _ratio(rest @ index, squares)
    fixed -= loading[:, None] * overlap
    terms = CurveTerms(fixed[:, 0], loading[:, None], index[None, :], fixed[:, 1:], covariates)
    return Solution(terms, sweeps, moving)


def _explained(index: Array, problem: Regression) -> tuple[Array, Array]:
    """At each age: the index's regression on the regressors, and its squares beyond it."""
    moments = problem.weights @ (_regressors(problem.covariates) * index[None, :]).T
    overlap = _apply(problem.by_age, moments)
    return overlap, problem.weights @ index**2 - (overlap * moments).sum(1)


def _power_step(index: Array, rest: Table) -> Array:
    return (rest @ index) @ rest


def _alternate(index: Array, rest: Table, problem: Regression) -> Array:
    """Least squares for the loadings and then for the index, which allows missing cells."""
    overlap, squares = _explained(index, problem)
    loading = _ratio(rest @ index, squares)
    pull = ((loading**2)[None, :] * overlap.T) @ problem.weights
    total = loading @ rest + (pull * _regressors(problem.covariates)).sum(0)
    return _ratio(total, loading**2 @ problem.weights)


def _change_in_a_sweep(index: Array, inputs: tuple[Table, Regression]) -> Array:
    rest, problem = inputs
    after = jnp.where(problem.complete, _power_step(index, rest), _alternate(index, rest, problem))
    return after / jnp.sqrt(after @ after) - index


def _iterate(step: Callable[[Array], Array], start: Array, tolerance: float) -> tuple[Array, ...]:
    def sweep(state: tuple[Array, ...]) -> tuple[Array, ...]:
        index = step(state[0])
        length = jnp.sqrt(index @ index)
        index = jnp.where(length > 0, index / length, state[0])
        return index, state[1] + 1, jnp.abs(index - state[0]).max() > tolerance

    state = start, jnp.array(0), jnp.array(True)
    return lax.while_loop(lambda state: state[2] & (state[1] < _MOST_SWEEPS), sweep, state)


def _regressors(covariates: Array) -> Float[Array, "term year"]:
    return jnp.concatenate([jnp.ones((1, covariates.shape[1])), covariates])


def _inverse_grams(weights: Array, basis: Array) -> Array:
    """One for each row of `weights`; the identity for an empty row."""
    grams = jnp.einsum("rc,ci,cj->rij", weights, basis, basis)
    empty = (weights.sum(1) == 0)[:, None, None]
    identity = jnp.broadcast_to(jnp.eye(basis.shape[1]), grams.shape)
    return solve_each(jnp.where(empty, identity, grams), identity)


def _apply(matrices: Array, vectors: Array) -> Array:
    """Small products are written out, so that XLA fuses them."""
    return _total([matrices[:, :, j] * vectors[:, j, None] for j in range(vectors.shape[1])])


def _product(columns: Array, rows: Array) -> Array:
    return _total([columns[:, j, None] * rows[None, j] for j in range(len(rows))])


def _total(terms: list[Array]) -> Array:
    return sum(terms[1:], terms[0])


def _ratio(top: Array, bottom: Array) -> Array:
    return top / jnp.where(bottom > 0, bottom, 1.0)
