"""The CoDe fit of one series: several starts, then the best of them to full precision."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from jaxmort.kernels.code.curve import (
    B_ROW,
    LOWER,
    UPPER,
    YEARLY,
    CodeParameters,
    named_rows,
    stacked,
)
from jaxmort.kernels.code.descent import Descent, descend
from jaxmort.kernels.code.implicit import at_optimum
from jaxmort.kernels.code.objective import Table, Targets, estimable, observed_targets
from jaxmort.kernels.code.starts import data_start, start_offsets
from jaxmort.kernels.precision import kernel
from jaxmort.kernels.status import Status

_SCOUTING = 1e-6  # the tolerance that tells one basin from another


class Searches(NamedTuple):
    """Where each start ended."""

    shared: Float[Array, "start 6"]  # B, z, g, h2, beta1, beta2
    objective: Float[Array, " start"]
    status: Array
    iterations: Array


class CodeFit(NamedTuple):
    """The CoDe fit of one series, and where each of its starts ended."""

    parameters: CodeParameters  # NaN for years that were left out
    objective: Array  # Eq. 5
    status: Array
    iterations: Array  # from the best start
    used: Bool[Array, "age year"]
    active: CodeParameters  # -1 at a lower bound, 1 at an upper one; 0 if free or fixed
    searches: Searches


@kernel("extra_starts")
def fit_code(
    deaths: Table,
    exposures: Table,
    weights: Table | None = None,
    bounds: Mapping[str, tuple[ArrayLike, ArrayLike]] | None = None,
    start: CodeParameters | None = None,
    tolerance: ArrayLike = 1e-24,
    extra_starts: int = 0,
) -> CodeFit:
    """Minimise Eq. 5 of Bardoutsos et al. (2018), with h1 = 0.

    `jax.grad` differentiates the optimum implicitly. Parameters at a bound stay on it.

    Args:
        deaths: By age and year. Rows are the ages 0, 1, 2, ...
        exposures: Central exposures.
        weights: Of each cell; zero leaves it out.
        bounds: Replaces Table 3's (lower, upper) by name. Equal ends fix a parameter.
        start: The only start to try, in place of the usual five.
        tolerance: The fit ends when a step promises less than this share of the objective.
        extra_starts: Random starts, beyond the usual five.

    Returns:
        The `parameters`, `objective` and `status`, the `active` bounds, and where each start ended.
    """
    bounds = bounds or {}
    unknown = sorted(set(bounds) - set(CodeParameters._fields))
    if unknown:
        raise ValueError(f"bounds has {unknown}; the names are {', '.join(LOWER._fields)}.")
    years = deaths.shape[1]
    weights = jnp.ones_like(deaths) if weights is None else weights
    fit = fit_tables(
        jnp.asarray(deaths, float),
        jnp.asarray(exposures, float),
        jnp.asarray(weights, float),
        stacked(LOWER._replace(**{name: ends[0] for name, ends in bounds.items()}), years),
        stacked(UPPER._replace(**{name: ends[1] for name, ends in bounds.items()}), years),
        None if start is None else stacked(start, years),
        tolerance=tolerance,
        extra_starts=extra_starts,
    )
    return named(fit)


def named(fit: Any) -> CodeFit:
    return fit._replace(parameters=named_rows(fit.parameters), active=named_rows(fit.active))


def fit_tables(
    deaths: Table,
    exposures: Table,
    weights: Table,
    lower: Array,
    upper: Array,
    start: Array | None,
    *,
    tolerance: ArrayLike,
    extra_starts: int,
) -> Any:
    """`fit_code` with each set of parameters as one table, which compiles faster in a batch."""
    targets = observed_targets(deaths, exposures, weights)
    shape = len(LOWER), deaths.shape[1]
    lower, upper = (jnp.broadcast_to(_with_b(jnp.log, limit), shape) for limit in (lower, upper))
    best, searches = _search(
        *lax.stop_gradient((targets, lower, upper, tolerance, start)), extra_starts
    )

    at_lower, at_upper = best.table <= lower, best.table >= upper
    table = jnp.where(at_lower, lower, jnp.where(at_upper, upper, best.table))
    known = estimable(targets)
    table, objective = at_optimum(table, best.objective, targets, known & ~at_lower & ~at_upper)
    status = jnp.where(targets.used.any(), best.status, Status.TOO_FEW_DATA.value)
    found = (status != Status.TOO_FEW_DATA.value) & (status != Status.NOT_FINITE.value)
    values: Any = jnp.where(known & found, _with_b(jnp.exp, table), jnp.nan)
    active: Any = jnp.where(known & found, at_upper.astype(int) - at_lower.astype(int), 0)
    objective = jnp.where(found, objective, jnp.nan)
    searches = searches._replace(status=jnp.where(targets.used.any(), searches.status, status))
    return CodeFit(values, objective, status, best.iterations, targets.used, active, searches)


def _with_b(transform: Callable[[Array], Array], table: Array) -> Array:
    is_b = np.arange(len(table))[:, None] == B_ROW
    return jnp.where(is_b, transform(jnp.where(is_b, table, 1.0)), table)


def _search(
    targets: Targets,
    lower: Array,
    upper: Array,
    tolerance: ArrayLike,
    start: Array | None,
    extra_starts: int,
) -> tuple[Descent, Searches]:
    base = data_start(targets)
    if start is not None:
        given = _with_b(jnp.log, start)
        usual = base + start_offsets(0)[0, :, None]
        best = descend(jnp.where(jnp.isnan(given), usual, given), targets, lower, upper, tolerance)
        return best, jax.tree.map(lambda leaf: leaf[None], _outcome(best))

    # The last round carries the best start on. One loop does both, so it compiles once.
    def attempt(best: Descent, row: Any) -> tuple[Descent, Searches]:
        offset, last = row
        begin = jnp.where(last, best.table, base + offset[:, None])
        found = descend(begin, targets, lower, upper, jnp.where(last, tolerance, _SCOUTING))
        total = found._replace(iterations=found.iterations + jnp.where(last, best.iterations, 0))
        better = last | (found.objective < best.objective)
        best = jax.tree.map(lambda new, old: jnp.where(better, new, old), total, best)
        return best, _outcome(found)

    offsets = np.pad(start_offsets(extra_starts), ((0, 1), (0, 0)))
    none = Descent(jnp.full_like(base, jnp.nan), jnp.array(jnp.inf), *jnp.zeros(2, int))
    best, searches = lax.scan(attempt, none, (offsets, np.arange(len(offsets))[::-1] == 0))
    return best, jax.tree.map(lambda leaf: leaf[:-1], searches)


def _outcome(found: Descent) -> Searches:
    return Searches(_with_b(jnp.exp, found.table[:, :1])[YEARLY:, 0], *found[1:])
