"""Choosing the penalties, and what a penalised fit reports beside its parameters."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from jaxmort.kernels.gapc import penalty as roughness
from jaxmort.kernels.gapc import system
from jaxmort.kernels.gapc.cells import Cells, Support, Table, expected_deaths, score_and_curvature
from jaxmort.kernels.gapc.identify import identify
from jaxmort.kernels.gapc.newton import Optimum, maximise
from jaxmort.kernels.gapc.penalty import Differences, Penalty
from jaxmort.kernels.gapc.terms import GapcParameters, GapcStructure, predictor
from jaxmort.kernels.lexis import cohort_sums, spread_cohorts
from jaxmort.kernels.small import solve_each

Terms = tuple[Differences, Differences, Differences]
GRID = 10.0 ** np.linspace(0.0, 8.0, 33)
# Those of the pilot fit. Its loadings are flat: once an index has adapted to the noise in a
# loading, that noise looks like a pattern, and the penalty chosen for it is far too small.
_PILOT_PENALTIES = np.array([1e4, 1e8, 1e3])


def maximise_with_choice(
    cells: Cells,
    start: GapcParameters,
    support: Support,
    structure: GapcStructure,
    terms: Terms,
    given: Float[Array, "3"],
) -> tuple[Optimum, Float[Array, "3"]]:
    """The optimum and its penalties. Those that are NaN in `given` are chosen at a pilot fit.

    The two fits are a loop, so that the Newton iteration is compiled once.
    """

    def one_round(state: tuple[Optimum, Array], pilot: Array) -> tuple[tuple[Optimum, Array], None]:
        before, _ = state
        parameters = identify(before.parameters, support, structure)
        known = lax.stop_gradient((parameters, before.dispersion, cells))
        chosen = lax.cond(
            pilot,
            lambda: jnp.asarray(_PILOT_PENALTIES),
            lambda: choose(*known, support, structure, terms),
        )
        penalties = jnp.where(jnp.isnan(given), chosen, given)
        penalty = roughness.build(penalties, terms, parameters.beta, support, structure)
        after = maximise(cells, parameters, support, penalty, structure, not structure.linear)
        return (after._replace(steps=before.steps + after.steps), penalties), None

    zero, none = jnp.zeros(()), jnp.zeros((), int)
    state = Optimum(start, zero, zero, none, none, none), given
    return lax.scan(one_round, state, jnp.array([True, False]))[0]


def choose(
    parameters: GapcParameters,
    dispersion: Array,
    cells: Cells,
    support: Support,
    structure: GapcStructure,
    terms: Terms,
) -> Float[Array, "3"]:
    """For each term, the penalty on `GRID` with the highest restricted marginal likelihood.

    The likelihood is taken as quadratic at `parameters`, and the other terms as known.
    """
    alpha, beta, kappa, beta0, gamma = parameters
    score, curvature = _slopes(parameters, dispersion, cells, structure)

    def by_age(loading: Array, index: Table, mean_square: Array) -> Array:
        size = jnp.sqrt(mean_square)
        information = (curvature * (index / size) ** 2).sum(1)
        pull = (score * index / size).sum(1)
        return _criterion(terms[1], loading * size, pull, information, support.ages)

    ages, years, cohorts = map(roughness.mean_weights, support)
    criteria = [jnp.zeros(len(GRID))] * 3
    if structure.static_age:
        criteria[0] = _criterion(terms[0], alpha, score.sum(1), curvature.sum(1), support.ages)
    for term in structure.free_terms:
        criteria[1] += by_age(beta[term], kappa[term][None, :], years @ kappa[term] ** 2)
    if structure.cohort == "free":
        criteria[1] += by_age(beta0, spread_cohorts(gamma, len(alpha)), cohorts @ gamma**2)
    if structure.cohort:
        size = jnp.sqrt(ages @ beta0**2)
        loading = beta0[:, None] / size
        pull, information = cohort_sums(score * loading), cohort_sums(curvature * loading**2)
        criteria[2] = _criterion(terms[2], gamma * size, pull, information, support.cohorts)
    stacked = jnp.stack(criteria)
    return jnp.asarray(GRID)[jnp.argmin(jnp.where(jnp.isnan(stacked), jnp.inf, stacked), 1)]


def _criterion(
    term: Differences, values: Array, score: Array, information: Array, live: Array
) -> Float[Array, " grid"]:
    """-2 log marginal likelihood, less a constant, by eliminating down the three bands."""
    rows = jnp.pad(term.rows, ((0, 0), (0, 2)))
    size = len(values)
    products = jnp.stack([term.rows * rows[:, k : size + k] for k in range(3)], -1)
    tight, loose = (
        jnp.where(kind[:, None, None], products, 0.0).sum(0) for kind in (~term.loose, term.loose)
    )
    bands = (
        tight[..., None] * GRID[None, None]
        + loose[..., None] * np.minimum(GRID, term.cap)[None, None]
    )
    # A constant costs no penalty, and leaving it out saves digits.
    centred = values - (information @ values) / information.sum()
    right = information * centred + score

    def eliminate(pending: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        band, weight, target = row
        diagonal, next_diagonal, beside, carried, next_carried = pending
        pivot, near, far = band[0] + weight + diagonal, band[1] + beside, band[2]
        target = target + carried
        pending = jnp.stack([
            next_diagonal - near**2 / pivot,
            -(far**2) / pivot,
            -near * far / pivot,
            next_carried - near * target / pivot,
            -far * target / pivot,
        ])  # fmt: skip
        return pending, jnp.stack([pivot, target])

    rows = bands, jnp.where(live, information, 1.0), right
    pivots, targets = lax.scan(eliminate, jnp.zeros((5, len(GRID))), rows)[1].swapaxes(0, 1)
    return (jnp.log(pivots) - targets**2 / pivots).sum(0) - term.rank.astype(float) * np.log(GRID)


def lost_dimension(
    optimum: Optimum, cells: Cells, support: Support, penalty: Penalty, structure: GapcStructure
) -> Array:
    """trace(inverse(F + P) P) within the constraints, for Fisher's F and the penalty's P."""
    parameters = optimum.parameters
    _, curvature = _slopes(parameters, optimum.dispersion, cells, structure)
    added = roughness.hessian(roughness.squares(penalty), parameters, structure)
    ridge = jnp.array(system.RIDGE)
    factors = system.factorise(
        parameters, curvature, 0 * curvature, ridge, support, structure, added
    )
    _, restore = ravel_pytree(system.gradient(parameters, curvature, structure))
    solved = jax.vmap(lambda row: ravel_pytree(system.solve(factors, restore(row)))[0])
    return jnp.trace(solved(added.dense()))


def period_noise(
    parameters: GapcParameters, dispersion: Array, cells: Cells, structure: GapcStructure
) -> Float[Array, "year term term"]:
    """The sampling covariance of each year's kappas, given the other terms."""
    _, curvature = _slopes(parameters, dispersion, cells, structure)
    information = jnp.einsum("ix,jx,xt->tij", parameters.beta, parameters.beta, curvature)
    identity = jnp.broadcast_to(jnp.eye(len(parameters.beta)), information.shape)
    seen = (cells.weights > 0).any(0)[:, None, None]
    return jnp.where(seen, solve_each(jnp.where(seen, information, identity), identity), jnp.nan)


def _slopes(
    parameters: GapcParameters, dispersion: Array, cells: Cells, structure: GapcStructure
) -> tuple[Table, Table]:
    eta = predictor(parameters, bool(structure.cohort))
    expected = expected_deaths(eta, cells, structure.likelihood)
    return score_and_curvature(expected, cells, dispersion, structure.likelihood)
