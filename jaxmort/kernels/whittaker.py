"""Whittaker-Henderson graduation by Poisson likelihood, over ages or over ages and years.

Each cell has its own log rate. They minimise the deviance plus, for each direction, a penalty
times the sum of squared second differences.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from jaxmort.kernels.banded import BANDS, solve_banded
from jaxmort.kernels.block_banded import solve_block_banded
from jaxmort.kernels.precision import kernel
from jaxmort.kernels.status import Status

Table = Float[Array, "age year"]
Penalties = Float[Array, "direction problem"]  # a problem is one year, or the whole table
LEAST_PENALTY, MOST_PENALTY = 1e-3, 1e9
_FIRST_PENALTY = 1e3
_LOOSE = 1e-4  # the weight of the bend next to infants or to an open group, which lie off the curve
_MOST_STEPS, _LONGEST_STEP = 200, 2.0
_LEAST_STRETCH, _MOST_STRETCH = 0.1, (4.0, 200.0)  # two penalties can lie along a flat ridge
_RATE_TOLERANCE, _SLOPE_TOLERANCE = 1e-5, 1e-3


class Graduation(NamedTuple):
    """NaN for a year with too few deaths. The last three have a value for each year."""

    log_rates: Table
    standard_errors: Table  # of the log rates
    penalties: Float[Array, "direction year"]
    edf: Float[Array, " year"]  # the effective number of parameters
    status: Int[Array, " year"]


class _Smoother(NamedTuple):
    """What differs between one direction and two."""

    bends: Callable[[Table], list[Table]]  # the second differences in each direction
    total: Callable[[Table], Array]  # the sum over each problem's cells
    # From the cells' information W, the penalties and two right-hand sides: both solutions of
    # (W + P) x = b, the diagonal of the inverse, and the freedom that each direction leaves.
    solve: Callable[[Table, Penalties, Array], tuple[Array, ...]]


class _Search(NamedTuple):
    log_rates: Table
    variances: Table
    leverages: Table
    log_penalties: Penalties
    last_move: Penalties
    last_gap: Penalties
    stretch: Float[Array, "direction direction problem"]
    settled: Bool[Array, " problem"]
    steps: Int[Array, ""]


@kernel("ages", "to_age", "stiffening")
def graduate_by_age(
    deaths: Table,
    exposures: Table,
    ages: tuple[int, ...],
    to_age: int | None = None,
    penalty: ArrayLike = np.nan,
    stiffening: float = 0.0,
) -> Graduation:
    """Whittaker-Henderson graduation of each year on its own. NaN cells are filled in.

    Args:
        deaths: By age and year.
        exposures: Central exposures.
        ages: The lower bound of each row, of which there are at least three.
        to_age: The age that ends the last row, or None if it is open.
        penalty: The weight of the squared second differences of log m, beside the deviance. NaN
            gives each year the one with the highest marginal likelihood.
        stiffening: The weight grows as this power of age.

    Returns:
        `log_rates` and their `standard_errors`, and each year's `penalties`, `edf` and `status`.
    """
    differences = age_differences(ages, to_age, stiffening)
    roughness = np.pad(differences.T @ differences, ((0, 0), (0, BANDS)))
    bands = np.stack([roughness.diagonal(band)[: len(ages)] for band in range(BANDS)], 1)

    def solve(information: Table, penalties: Penalties, right: Array) -> tuple[Array, ...]:
        diagonal = jnp.pad(information[:, None], ((0, 0), (0, BANDS - 1), (0, 0)))
        system = diagonal + bands[:, :, None] * penalties[None]
        solutions, inverse = jax.vmap(solve_banded, (None, 0), (0, None))(system, right)
        # A straight line has two parameters, and no penalty.
        return solutions, inverse[:, 0], (information * inverse[:, 0]).sum(0, keepdims=True) - 2

    deaths, exposures = _usable(deaths, exposures)
    enough = (deaths > 0).sum(0) >= 2
    smoother = _Smoother(
        lambda table: [jnp.matmul(differences, table)], lambda cells: cells.sum(0), solve
    )
    given = jnp.full((1, deaths.shape[1]), penalty, float)
    return _graduate(deaths, exposures, enough, given, smoother)


@kernel("ages", "to_age")
def graduate_by_age_and_year(
    deaths: Table,
    exposures: Table,
    padding: ArrayLike,
    ages: tuple[int, ...],
    to_age: int | None,
    penalties: Float[Array, " 2"],
) -> Graduation:
    """The same over the whole table, whose first `padding` years are no part of it."""
    years = deaths.shape[1]
    present = jnp.arange(years) >= padding
    by_age = age_differences(ages, to_age)
    by_year = jnp.where(present[:-2, None], np.diff(np.eye(years), 2, axis=0), 0.0)
    age_roughness, year_roughness = by_age.T @ by_age, by_year.T @ by_year
    # The penalty's eigenvalues are sums of one from each direction. Two of each are zero.
    age_values = np.append([0.0, 0.0], np.linalg.eigvalsh(by_age @ by_age.T))[:, None]
    year_values = jnp.where(jnp.roll(present, 2) & present, jnp.linalg.eigvalsh(year_roughness), 0)

    def total(cells: Table) -> Array:
        return jnp.where(present[None, -cells.shape[1] :], cells, 0.0).sum()[None]

    def solve(information: Table, penalties: Penalties, right: Array) -> tuple[Array, ...]:
        on_ages, on_years = penalties[0, 0] * age_roughness, penalties[1, 0] * year_roughness
        by_direction = penalties[0, 0] * age_values, penalties[1, 0] * year_values[None]
        both = sum(by_direction)
        ranks = [total(values / jnp.where(both > 0, both, 1.0)) for values in by_direction]
        # The work grows as the cube of a block's size, so the shorter side makes the blocks.
        if len(ages) <= years:
            solutions, variances, traces = solve_block_banded(information, on_ages, on_years, right)
            age_freedom = ranks[0] - total(traces[None])
            year_freedom = total(information * variances) - 4 - age_freedom
        else:
            turned, variances, traces = solve_block_banded(
                information.T, on_years, on_ages, right.mT
            )
            solutions, variances, year_freedom = turned.mT, variances.T, ranks[1] - traces.sum()
            age_freedom = total(information * variances) - 4 - year_freedom
        return solutions, variances, jnp.stack([age_freedom, year_freedom])

    def bends(table: Table) -> list[Table]:
        return [jnp.where(present[None], by_age @ table, 0.0), table @ by_year.T]

    deaths, exposures = _usable(deaths, exposures)
    enough = present & (((deaths > 0).sum(0) >= 2).sum() >= 2)
    return _graduate(deaths, exposures, enough, penalties[:, None], _Smoother(bends, total, solve))


def age_differences(
    ages: tuple[int, ...], to_age: int | None, stiffening: float = 0.0
) -> np.ndarray:
    """[bend, age]: second differences, divided by the rows' spacing if that is not one year."""
    edges = np.array([*ages, 2 * ages[-1] - ages[-2] if to_age is None else to_age], dtype=float)
    midpoints = (edges[1:] + edges[:-1]) / 2
    slopes = np.diff(np.eye(len(ages)), axis=0) / np.diff(midpoints)[:, None]
    weights = 2 / (midpoints[2:] - midpoints[:-2]) * (midpoints[1:-1] / 50) ** stiffening
    if ages[0] == 0:
        weights[0] = _LOOSE
    if to_age is None and ages[-1] < 110:
        weights[-1] = _LOOSE
    return np.sqrt(weights)[:, None] * np.diff(slopes, axis=0)


def _usable(deaths: Table, exposures: Table) -> tuple[Table, Table]:
    usable = (exposures > 0) & (deaths >= 0)
    return jnp.where(usable, deaths, 0.0), jnp.where(usable, exposures, 0.0)


def _graduate(
    deaths: Table, exposures: Table, enough: Array, given: Penalties, smoother: _Smoother
) -> Graduation:
    """Newton's steps on the log rates, each followed by a step on the penalties.

    Laplace's approximation of the marginal likelihood is highest where each direction's roughness
    (its penalty times its squared bends) equals the freedom that it leaves. Fellner and Schall's
    step multiplies the penalty by their ratio, and the steps before it say how far to stretch it.
    """
    # Other years get harmless cells, so that they do not hold the loop up.
    deaths, exposures = (jnp.where(enough[None], cells, 1.0) for cells in (deaths, exposures))
    limits = np.log(LEAST_PENALTY), np.log(MOST_PENALTY)

    def step(search: _Search) -> _Search:
        penalties = jnp.exp(search.log_penalties)
        expected = jnp.where(exposures > 0, exposures * jnp.exp(search.log_rates), 0.0)
        bends, spread = jax.vjp(smoother.bends, search.log_rates)
        (pull,) = spread([size[None] * bend for size, bend in zip(penalties, bends, strict=True)])
        right = jnp.stack([deaths - expected - pull, search.leverages])
        (change, influence), variances, freedom = smoother.solve(expected, penalties, right)
        bends = smoother.bends(search.log_rates + change)

        def against_bends(others: list[Table]) -> Penalties:
            pairs = zip(bends, others, strict=True)
            return penalties * jnp.stack([smoother.total(bend * other) for bend, other in pairs])

        roughness = against_bends(bends)
        # A penalty moves the rates, and with them the information.
        freedom = freedom + against_bends(smoother.bends(influence))
        gap = jnp.log(jnp.maximum(freedom, 1e-3 * roughness + 1e-300) / (roughness + 1e-300))
        at_limit = search.log_penalties == jnp.where(gap > 0, limits[1], limits[0])
        free = jnp.isnan(given) & ~at_limit
        gap = jnp.where(free, gap, 0.0)
        stretch = _stretch(search.stretch, search.last_move, search.last_gap - gap, gap)
        move = jnp.where(free, (stretch * gap[None]).sum(1), 0.0)
        move /= jnp.maximum(jnp.abs(move).max(0, keepdims=True) / _LONGEST_STEP, 1.0)
        choosing = (free & (jnp.abs(freedom - roughness) > _SLOPE_TOLERANCE)).any(0, keepdims=True)
        moved = jnp.where(
            choosing & free, jnp.clip(search.log_penalties + move, *limits), search.log_penalties
        )
        move = moved - search.log_penalties
        rates_moved = smoother.total((jnp.abs(change) > _RATE_TOLERANCE).astype(float)) > 0
        new = (
            search.log_rates + jnp.where(exposures > 0, jnp.minimum(change, _LONGEST_STEP), change),
            variances,
            expected * variances,
            moved,
            move,
            gap,
        )
        kept = (jnp.where(search.settled[None], *pair) for pair in zip(search, new, strict=False))
        settled = search.settled | ~(rates_moved | (choosing & (jnp.abs(gap) > 1e-6)).any(0))
        return _Search(*kept, stretch=stretch, settled=settled, steps=search.steps + 1)

    crude = jnp.log((deaths + 0.1) / jnp.where(exposures > 0, exposures, 1.0))
    first = jnp.log(jnp.where(jnp.isnan(given), _FIRST_PENALTY, given))
    cells, moves = jnp.zeros_like(crude), jnp.zeros_like(first)
    stretch, unsettled = moves[None] + moves[:, None], moves[0] > 0
    start = _Search(crude, cells, cells, first, moves, moves, stretch, unsettled, jnp.array(0))
    found = lax.while_loop(lambda s: (s.steps < _MOST_STEPS) & ~s.settled.all(), step, start)
    status = jnp.where(found.settled, int(Status.CONVERGED), int(Status.STILL_MOVING))
    status = jnp.where(jnp.isfinite(found.log_rates).all(0), status, int(Status.NOT_FINITE))
    status = jnp.where(enough, status, int(Status.TOO_FEW_DATA))
    known = jnp.where(status < int(Status.TOO_FEW_DATA), 1.0, jnp.nan)
    return Graduation(
        known[None] * found.log_rates,
        known[None] * jnp.sqrt(found.variances),
        known[None] * jnp.where(jnp.isnan(given), jnp.exp(found.log_penalties), given),
        known * smoother.total(found.leverages),
        status,
    )


def _stretch(before: Array, move: Penalties, fall: Penalties, gap: Penalties) -> Array:
    """Broyden's matrix, which turns the last `fall` in the gaps into the `move` that caused it.

    With one direction it is the secant. Where it would lead downhill, a plain long step is taken.
    """
    identity, most = jnp.eye(len(move))[..., None], _MOST_STRETCH[len(move) - 1]
    expected, along = (before * fall[None]).sum(1), (before * move[:, None]).sum(0)
    size = (move * expected).sum(0)[None, None]
    updated = before + (move - expected)[:, None] * along[None] / size
    largest = jnp.abs(updated).max((0, 1), keepdims=True)
    updated *= jnp.maximum(_LEAST_STRETCH / largest, 1.0)
    uphill = (size > 0) & ((gap[:, None] * updated * gap[None]).sum((0, 1), keepdims=True) > 0)
    first = ~move.any(0)[None, None]
    return jnp.where(
        first, identity, jnp.where(uphill & (largest < most), updated, _MOST_STRETCH[0] * identity)
    )
