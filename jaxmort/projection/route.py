"""The one route from index paths to rates: join -> surface -> scale -> close.

Every step is pure, and takes NumPy's arrays or JAX's. The driver, the factors and the public
`Projector` all go through these.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmort.kernels.ages import Ages
from jaxmort.kernels.arrays import namespace
from jaxmort.kernels.closure import (
    USUAL_CLOSURE,
    Closed,
    Closure,
    close_table,
    floor_last_row,
    table_ages,
)
from jaxmort.measures.queries import Source
from jaxmort.measures.surface import Surface
from jaxmort.models.base import Model
from jaxmort.models.linear import LinearModel
from jaxmort.projection.end_ages import KnownAges
from jaxmort.runtime.batching import paths_per_chunk
from jaxmort.runtime.compiled import compiled


class Terms(NamedTuple):
    """What a series' surface reads over a run of years.

    Every array has the paths first, or one row that all paths share. The last three fields have
    an entry for each group of indices.
    """

    parameters: dict[str, Any]
    known: tuple[Any, ...]  # [path, year or cohort, index]: estimates, then the central forecast
    drawn: tuple[Any, ...]  # [path, step, index], or None where the known values hold
    first_drawn: tuple[Any, ...]  # [path]: the place in `known` of the first drawn step


class Joined(NamedTuple):
    """What `Model.surface` takes, with the paths first as in `Terms`."""

    parameters: dict[str, Any]
    indices: dict[str, Any]  # [path, year or cohort]


@dataclasses.dataclass(frozen=True)
class Route:
    """What is fixed when the route is compiled."""

    model: Model
    ages: Ages  # the data's
    known: KnownAges
    closure: Closure
    groups: tuple[tuple[str, ...], ...]  # the names of each group's indices

    def join(self, terms: Terms) -> Joined:
        indices, paths = {}, path_count(terms)
        for names, *parts in zip(self.groups, *terms[1:], strict=True):
            values = join_paths(*parts)
            values = namespace(values).broadcast_to(values, (paths, *values.shape[1:]))
            indices |= {name: values[..., number] for number, name in enumerate(names)}
        return Joined(terms.parameters, indices)

    def traced_surface(self, terms: Joined, years: Any) -> Surface:
        """[age, path, year], in JAX."""
        paths = path_count(terms)
        by_path = any(len(values) > 1 for values in terms.parameters.values())
        parameters = {n: v if by_path else v[0] for n, v in terms.parameters.items()}
        if self.model.runs_on_numpy and terms.indices and not by_path:
            # Such a surface takes many paths, and puts the ages first as a `vmap` would not.
            return self._surface(parameters, terms.indices, years)
        axes = (0 if by_path else None, 0, None)
        return jax.vmap(self._surface, axes, 1, axis_size=paths)(parameters, terms.indices, years)

    def host_surface(self, terms: Joined, years: np.ndarray) -> Surface:
        """[age, path, year], in NumPy's arrays. Call it in `run_tasks`."""
        paths = path_count(terms)
        if not self.model.runs_on_numpy:
            return self._compiled_surface(terms, years, paths)
        # NumPy cannot map over parameters, so replicates are drawn one at a time.
        rows = max((len(values) for values in terms.parameters.values()), default=1)
        indices, parts = terms.indices, []
        for row in range(rows):
            parameters = {name: values[row] for name, values in terms.parameters.items()}
            chosen = indices if rows == 1 else {n: v[row : row + 1] for n, v in indices.items()}
            with np.errstate(all="ignore"):  # unfitted years are NaN, and survival may be 0
                parts.append(self._surface(parameters, chosen, years))
        if not indices:  # the model then knows of no axis of paths
            parts = jax.tree.map(lambda cells: cells[:, None], parts)
        return _side_by_side(parts)

    def cells(self, surface: Surface, factors: Any, oldest: Any, source: Source) -> Closed:
        """What a measure reads. `factors` scale the model's rates, and `oldest` the closed ones."""
        if source == "curves":
            return Closed(surface.curves)
        rates = surface.rates if factors is None else surface.rates * factors
        rates = self.known.fill(rates, surface.forced)
        if source != "closed":
            return Closed(rates)
        closed = self._close(surface._replace(rates=rates))
        return closed if oldest is None else closed._replace(rates=closed.rates * oldest)

    @property
    def linear(self) -> bool:
        return isinstance(self.model, LinearModel) and self.model.is_linear

    @property
    def table_ages(self) -> Ages:
        return table_ages(self.known.ages, self.closure)

    def _surface(self, parameters: Any, indices: Any, years: Any) -> Surface:
        """An empty `closed` says that the rates are closed, without a second copy of them."""
        surface = self.model.surface(parameters, indices, self.ages, years)
        return surface._replace(closed=None if surface.closed is None else ())

    def _compiled_surface(self, terms: Joined, years: np.ndarray, paths: int) -> Surface:
        """In chunks of one size, so that the number of paths compiles nothing."""
        lanes = 1 if paths == 1 else max(paths_per_chunk(8 * len(self.ages) * len(years), paths), 2)
        run, parts = compiled(_traced_surface, tuned=False, route=self), []
        for start in range(0, paths, lanes):
            parts.append(run(take_paths(terms, np.arange(start, start + lanes) % paths), years))
        return jax.tree.map(lambda cells: cells[:, :paths], _side_by_side(parts))

    def _close(self, surface: Surface) -> Closed:
        known, rates = self.known, surface.rates
        if surface.closed is not None and self.closure == USUAL_CLOSURE:
            return floor_last_row(rates, known.ages)
        if known.stop < len(known.ages) and not known.closable:
            return Closed(namespace(rates).full((len(self.table_ages), *rates.shape[1:]), np.nan))
        return close_table(rates, known.ages, surface.forced, known.stop, self.closure)


def join_paths(known: Any, drawn: Any, first_drawn: Any) -> Any:
    """A group's values [path, time, index]: the known ones, and from `first_drawn` the drawn."""
    if drawn is None:
        return known
    xp = namespace(known, drawn)
    steps = xp.arange(known.shape[1])[None, :] - first_drawn[:, None]
    if xp is not np and len(steps) == 1:
        # One shift for all paths is a copy, where a gather would take each number apart.
        length = known.shape[1]
        padded = xp.pad(drawn, ((0, 0), (length, length), (0, 0)))
        taken = jax.lax.dynamic_slice_in_dim(
            padded, xp.maximum(length - first_drawn[0], 0), length, 1
        )
    else:
        places = xp.clip(steps, 0, drawn.shape[1] - 1)
        taken = drawn[xp.arange(len(drawn))[:, None], places]
    return xp.where(steps[..., None] >= 0, taken, known)


def path_count(by_path: Any) -> int:
    return max((len(leaf) for leaf in jax.tree.leaves(by_path)), default=1)


def take_paths(by_path: Any, paths: Any) -> Any:
    """Some paths of a pytree whose arrays have the paths first, or a row that all share."""
    return jax.tree.map(lambda leaf: leaf if len(leaf) == 1 else leaf[paths], by_path)


def map_chunks(function: Callable[..., Any], by_path: tuple[Any, ...], lanes: int) -> Any:
    """In JAX, `function` of each run of `lanes` paths, with the results stacked."""

    def chunk(start: Any) -> Any:
        def cut(leaf: Any) -> Any:
            return leaf if len(leaf) == 1 else jax.lax.dynamic_slice_in_dim(leaf, start, lanes)

        return function(*jax.tree.map(cut, by_path))

    return jax.lax.map(chunk, np.arange(0, path_count(by_path), lanes))


def in_years(surface: Surface, years: Any) -> Surface:
    return Surface(*(part[..., years] if hasattr(part, "shape") else part for part in surface))


def _traced_surface(terms: Joined, years: Any, *, route: Route) -> Surface:
    return route.traced_surface(terms, years)


def _side_by_side(parts: list[Surface]) -> Surface:
    return parts[0] if len(parts) == 1 else jax.tree.map(lambda *p: np.concatenate(p, 1), *parts)
