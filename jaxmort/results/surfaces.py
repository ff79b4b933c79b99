"""A query evaluated on a model's past, or on its past joined to a future, in pure JAX."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxmort.data.panel import Panel
from jaxmort.errors import listing, warn
from jaxmort.measures.ages import Ages
from jaxmort.measures.queries import Query
from jaxmort.measures.surface import Surface, close_rates
from jaxmort.models.base import Estimate, Model, fill_gaps


class Past(NamedTuple):
    """All that a model's fitted surface needs, for one series or stacked."""

    parameters: Any
    indices: Any
    years: Any


def past_of(model: Model, estimate: Estimate, ages: Ages, years: np.ndarray) -> Past:
    """Cohorts without an estimate take their neighbours' values; years without one stay NaN."""
    indices = {
        name: fill_gaps(estimate.indices[name])
        if group.axis == "cohort"
        else estimate.indices[name]
        for group in model.dynamics(ages)
        for name in group.indices
    }
    parameters = {name: np.asarray(value) for name, value in estimate.parameters.items()}
    return Past(parameters, indices, years)


def observed_rates(panel: Panel, ages: Ages) -> np.ndarray:
    """The panel's rates on the surface's `ages`, NaN above its own."""
    extra = ((0, 0), (0, len(ages) - len(panel.ages)), (0, 0))
    return np.pad(panel.rates, extra, constant_values=np.nan)


def evaluate_past(
    past: Past, male_share: Array, *, model: Model, ages: Ages, query: Query
) -> tuple[Array, Array]:
    """The query's values, and the number of rates that had to be forced valid."""
    surface = model.surface(past.parameters, past.indices, ages, past.years)
    return query.evaluate(_closed(surface, query), male_share), _forced(surface, query)


@dataclasses.dataclass(frozen=True)
class Request:
    """What a projection computes. It is the static part of the compiled call."""

    model: Model
    ages: Ages
    query: Query
    horizon: int
    past_columns: int  # fitted years joined before the future
    past_only: bool  # whether the future only completes the answers for fitted years

    @property
    def offsets(self) -> np.ndarray:
        """Each result column's year, counted from the last fitted year."""
        first = 1 - self.past_columns + self.query.reach.before
        last = self.horizon - self.query.row_reach.min()
        return np.arange(first, (min(last, 0) if self.past_only else last) + 1)


def evaluate_future(
    past: Past,
    gaps: Any,
    future: Any,
    observed: Array | None,
    male_share: Array,
    *,
    request: Request,
) -> tuple[Array, Array]:
    """One path. `future` holds each index from its last estimate, `gaps` steps before the end.

    With `observed` rates the future is scaled to start from them, and the past is theirs.
    """
    query = request.query
    behind = request.model.surface(past.parameters, past.indices, request.ages, past.years)
    parts = [_ahead(past, gaps, future, request)] if request.horizon else []
    if observed is not None:
        # A cell with no deaths would stay at zero for ever, so it starts from its fitted rate.
        ratio = observed[:, -1:] / behind.rates[:, -1:]
        parts = [parts[0]._replace(rates=parts[0].rates * jnp.where(ratio > 0, ratio, 1.0))]
        behind = behind._replace(rates=jnp.where(jnp.isnan(observed), behind.rates, observed))
    forced = _forced(parts[0] if parts else behind, query)
    parts = [_closed(part, query)._replace(forced=None) for part in parts]
    if request.past_columns:
        behind = _closed(behind, query)._replace(forced=None)
        parts.insert(0, jax.tree.map(lambda cells: _latest(cells, request.past_columns), behind))
    surface = jax.tree.map(lambda *cells: jnp.concatenate(cells, -1), *parts)
    first = query.reach.before
    return query.evaluate(surface, male_share)[..., first : first + len(request.offsets)], forced


def _ahead(past: Past, gaps: Any, future: Any, request: Request) -> Surface:
    window = {}
    for name, history in past.indices.items():
        padded = jnp.pad(history, (0, len(future[name])))
        joined = lax.dynamic_update_slice(padded, future[name], (len(history) - gaps[name],))
        window[name] = joined[len(past.years) - 1 : len(history) + request.horizon]
    years = past.years[-1] + jnp.arange(request.horizon + 1)
    surface = request.model.surface(past.parameters, window, request.ages, years)
    return jax.tree.map(lambda cells: cells[..., 1:], surface)


def evaluate_paths(
    past: Past, gaps: Any, future: Any, *rest: Any, request: Request, own_parameters: bool
) -> tuple[Array, Array]:
    """A chunk of paths, which share their past unless each has its `own_parameters`."""
    axis = 0 if own_parameters else None
    return jax.vmap(lambda *path: evaluate_future(*path, *rest, request=request), (axis, axis, 0))(
        past, gaps, future
    )


def warn_of_forced_rates(counts: Any, names: Any) -> None:
    counts = np.asarray(counts)
    if counts.any():
        warn(
            f"{listing(np.asarray(names)[counts > 0].tolist())}: the model's survival rises with "
            f"age or reaches zero in {counts.sum():,} cells, which gives no valid rate. Rates "
            "there are held between 1e-9 and 9.2; survival() shows the model's own curves."
        )


def _latest(cells: Array, columns: int) -> Array:
    padding = [(0, 0)] * (cells.ndim - 1) + [(max(columns - cells.shape[-1], 0), 0)]
    return jnp.pad(cells, padding, constant_values=jnp.nan)[..., -columns:]


def _closed(surface: Surface, query: Query) -> Surface:
    if surface.closed is not None:
        return surface._replace(closed=surface.rates)
    return surface._replace(closed=close_rates(surface.rates, query.ages, surface.forced))


def _forced(surface: Surface, query: Query) -> Array:
    known = surface.forced is not None and query.reads_rates
    return jnp.sum(surface.forced) if known else jnp.array(0)  # pyright: ignore[reportArgumentType]
