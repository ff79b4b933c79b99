"""The modal age at death from a Poisson P-spline (Ouellette and Bourbeau 2011)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxmort.kernels.arrays import running_sum
from jaxmort.kernels.banded import BANDS, solve_banded
from jaxmort.kernels.precision import kernel

Table = Float[Array, "age year"]
YOUNGEST, OLDEST, FEWEST_ROWS = 10, 100, 4
PENALTIES = 10 ** np.arange(6, -1.1, -0.5)
_KNOT_SPACING, _GRID_SPACING = 5, 0.25
_MOST_STEPS, _TOLERANCE, _LONGEST_STEP = 30, 1e-3, 3.0


class _Fit(NamedTuple):
    coefficients: Float[Array, "basis year"]
    bic: Float[Array, " year"]


@kernel("edges")
def smoothed_modal_age(
    deaths: Table, exposures: Table, edges: tuple[int, ...]
) -> Float[Array, " year"]:
    """The peak of the density that each year's smoothed hazard implies.

    The log hazard is a cubic spline with knots about five years apart and a penalty on second
    differences, whose weight minimises the year's BIC.

    Args:
        deaths: By age and year.
        exposures: Central exposures.
        edges: Row i holds the ages from `edges[i]` to `edges[i + 1]`, and stands at its midpoint.

    Returns:
        The mode of each year; NaN if it lacks half of its cells, or if the peak is not among the
        ages that it has.
    """
    ends = np.array(edges, dtype=float)
    midpoints = (ends[:-1] + ends[1:]) / 2
    usable = (exposures > 0) & (deaths >= 0) & jnp.isfinite(deaths + exposures)
    enough = (2 * usable.sum(0) >= len(deaths)) & ((usable & (deaths > 0)).sum(0) >= FEWEST_ROWS)
    # Other years get harmless cells, so that they do not hold the loop up.
    counts = [jnp.where(enough[None], jnp.where(usable, c, 0.0), 1.0) for c in (deaths, exposures)]
    fit = _best_fit(counts[0], counts[1], cubic_basis(midpoints, edges))
    grid = np.arange(edges[0], edges[-1] + _GRID_SPACING / 2, _GRID_SPACING)
    mode = _peak(jnp.matmul(cubic_basis(grid, edges), fit.coefficients), grid)
    below, above = (jnp.where(usable, midpoints[:, None], end) for end in (np.inf, -np.inf))
    inside = (mode >= below.min(0)) & (mode <= above.max(0))
    return jnp.where(enough & inside & jnp.isfinite(fit.bic), mode, jnp.nan)


def cubic_basis(ages: np.ndarray, edges: tuple[int, ...]) -> np.ndarray:
    """[age, basis]: cubic B-splines on equally spaced knots."""
    span = edges[-1] - edges[0]
    segments = max(span // _KNOT_SPACING, 2)
    distance = np.abs((ages[:, None] - edges[0]) * segments / span - np.arange(-1, segments + 2))
    return (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6


def _best_fit(deaths: Table, exposures: Table, basis: np.ndarray) -> _Fit:
    """Newton's method from the stiffest penalty down, each starting where the last ended."""
    size, years = basis.shape[1], deaths.shape[1]
    products = _band_products(basis)
    roughness = _band_products(np.diff(np.eye(size), 2, axis=0)).sum(-1, keepdims=True)
    both_sides = np.array([1.0] + [2.0] * (BANDS - 1))[None, :, None]
    log_cells = jnp.log((exposures > 0).sum(0).astype(float))

    def smooth(carry: tuple[Array, _Fit], penalty: Array) -> tuple[tuple[Array, _Fit], None]:
        def newton(state: tuple) -> tuple:
            steps, settled, predictor, old = state
            expected = exposures * jnp.exp(predictor)
            information = jnp.tensordot(products, expected, 1)
            right = basis.T @ (deaths - expected + expected * predictor)
            coefficients, inverse = solve_banded(information + penalty * roughness, right)
            step = basis @ coefficients - predictor
            # The deviance after the step, to second order and up to a constant.
            deviance = 2 * (expected * (1 + step + step**2 / 2) - deaths * (predictor + step))
            dimension = (both_sides * inverse * information).sum((0, 1))
            new = _Fit(coefficients, deviance.sum(0) + log_cells * dimension)
            step = jnp.where(settled[None], 0.0, step)
            return (
                steps + 1,
                ~(jnp.abs(step).max(0) > _TOLERANCE),
                predictor + jnp.minimum(step, _LONGEST_STEP),
                _choose(settled, old, new),
            )

        predictor, best = carry
        start = 0, jnp.zeros(years, bool), predictor, best
        _, settled, predictor, fit = lax.while_loop(
            lambda state: (state[0] < _MOST_STEPS) & ~state[1].all(), newton, start
        )
        return (predictor, _choose(settled & (fit.bic < best.bic), fit, best)), None

    crude = jnp.log((deaths + 0.5) / jnp.where(exposures > 0, exposures, 1.0))
    none = _Fit(jnp.zeros((size, years)), jnp.full(years, jnp.inf))
    return lax.scan(smooth, (crude, none), jnp.asarray(PENALTIES))[0][1]


def _choose(first: Array, one: _Fit, other: _Fit) -> _Fit:
    return jax.tree.map(lambda a, b: jnp.where(jnp.broadcast_to(first, a.shape), a, b), one, other)


def _band_products(matrix: np.ndarray) -> np.ndarray:
    """[column, band, row]: each column times its neighbours to the right."""
    padded, size = np.pad(matrix.T, ((0, BANDS - 1), (0, 0))), matrix.shape[1]
    return np.stack([matrix.T * padded[band : band + size] for band in range(BANDS)], 1)


def _peak(log_hazard: Table, grid: np.ndarray) -> Array:
    """The highest local maximum of the density, by a parabola; NaN if an end is higher."""
    hazard = jnp.exp(log_hazard)
    height = log_hazard - _GRID_SPACING * (running_sum(hazard) - hazard / 2)
    before, here, after = height[:-2], height[1:-1], height[2:]
    peaks = jnp.where((here >= before) & (here > after), here, -jnp.inf)
    tops = grid[1:-1, None] + _GRID_SPACING / 2 * (before - after) / (before - 2 * here + after)
    highest = peaks.max(0)
    mode = jnp.where(peaks == highest[None], tops, -jnp.inf).max(0)
    # From age 10 the density can start above the adult peak, as childhood deaths tail off.
    rival = height[-1] if grid[0] <= YOUNGEST else jnp.maximum(height[0], height[-1])
    return jnp.where(highest > rival, mode, jnp.nan)
