"""Means and quantiles of a measure over a series' paths, which need not all fit in memory."""

import dataclasses
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxmort.measures.queries import Query, Rates
from jaxmort.measures.tables import Repairs, no_values
from jaxmort.projection.driver import SeriesSurfaces
from jaxmort.runtime.workers import run_tasks, worker_count

_HELD_VALUES = 40_000_000  # at once, for quantiles
_BOUNDS = ("lower", "median", "upper")


class Summary(NamedTuple):
    means: np.ndarray  # [[column,] row, year]
    bounds: dict[str, np.ndarray]  # of the last column, each [row, year]
    repairs: Repairs


def summarise(
    surfaces: SeriesSurfaces,
    query: Query,
    years: np.ndarray,
    count: int,
    level: float,
    advance: Callable[[float], None],
) -> Summary:
    """Goes over the paths again for as many cells at a time as can be held."""
    shape = no_values(query).shape[-3], len(years)
    cells, reach = math.prod(shape), len(years) + sum(query.reach)
    by_index = _bounds_by_index(surfaces, query, years, count, level)
    held_cells = cells if by_index is None else 0
    passes = max(min(-(-held_cells * count // _HELD_VALUES), held_cells), 1)
    edges = [held_cells * number // passes for number in range(passes + 1)]
    store = np.empty((max(np.diff(edges)), count))
    parts, done = [], []
    for start, stop in itertools.pairwise(edges):
        held = store[: stop - start]

        def keep(paths: slice, held: np.ndarray = held, start: int = start) -> tuple[Any, Repairs]:
            values, repairs = surfaces.evaluate(query, paths, years)
            advance((paths.stop - paths.start) / passes)
            if len(held):
                last = values[-1] if len(query.columns) > 1 else values
                held[:, paths] = last.swapaxes(1, 2).reshape(cells, -1)[start : start + len(held)]
            return None if start else np.ones(values.shape[-2]) @ values, repairs

        found = surfaces.map_paths(count, reach, keep)
        done = done or found
        run_tasks(np.ndarray.sort, np.array_split(held, worker_count()))
        parts.append(quantile_bounds(held, level))
    bounds = by_index or {
        name: np.concatenate([part[name] for part in parts]).reshape(shape) for name in _BOUNDS
    }
    means = np.asarray(sum(total for total, _ in done)) / count
    return Summary(means, bounds, Repairs.total([repairs for _, repairs in done]))


def quantile_bounds(ordered: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """NumPy's default quantiles of sorted rows; NaN for a row with any NaN."""
    ranks, shares = _ranks(ordered.shape[1], level)
    bounds = _between(ordered[:, ranks].T, shares)
    return dict(zip(_BOUNDS, np.where(np.isnan(ordered[:, -1]), np.nan, bounds), strict=True))


def _ranks(count: int, level: float) -> tuple[np.ndarray, np.ndarray]:
    """The ranks on both sides of each bound, and how far between them it lies."""
    positions = np.array([(1 - level) / 2, 0.5, (1 + level) / 2]) * (count - 1)
    return np.concatenate([np.floor(positions), np.ceil(positions)]).astype(int), positions % 1


def _between(ranked: np.ndarray, shares: np.ndarray) -> np.ndarray:
    low, high = ranked[:3], ranked[3:]
    with np.errstate(invalid="ignore"):
        return low + (high - low) * shares.reshape(-1, *(1,) * (low.ndim - 1))


def _bounds_by_index(
    surfaces: SeriesSurfaces, query: Query, years: np.ndarray, count: int, level: float
) -> dict[str, np.ndarray] | None:
    """Where each rate follows one period index, its quantiles follow the index's, with no sort."""
    scaling = surfaces.scaling
    paths = scaling.paths
    by_year = [history.shape[1] == paths.width for history in paths.indices.values()]
    simple = scaling.horizon and paths.linear and scaling.known.whole
    if not (isinstance(query, Rates) and by_year == [True] and simple):
        return None
    ((name, future),) = paths.future.items()
    ranks, shares = _ranks(count, level)
    ranked = np.stack([np.sort(step)[[*ranks, 0, -1]] for step in future[0, :count].T], 1)
    if not np.isfinite(ranked).all():
        return None
    paths = dataclasses.replace(paths, future={name: ranked[None]})
    extremes = SeriesSurfaces(dataclasses.replace(scaling, paths=paths))
    values = extremes.map_paths(1, 1, lambda _: extremes.evaluate(query, slice(0, 6), years)[0])[0]
    # A rate that falls as the index rises has the same three values, in reverse.
    return dict(zip(_BOUNDS, np.sort(_between(values.swapaxes(0, 1), shares), 0), strict=True))
