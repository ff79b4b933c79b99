"""Quantiles over paths, on the host or on an accelerator."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmort.runtime import devices
from jaxmort.runtime.compiled import compiled
from jaxmort.runtime.workers import run_tasks, worker_count

BOUNDS = ("lower", "median", "upper")
_SORTED_ALONE = 1_000_000  # values; fewer do not repay threads


class Ranker:
    """Gathers values [cell, path] a run of paths at a time, and picks some ranks in each cell.

    An accelerator sorts them where they are. A CPU's arrays are NumPy's too, with no copy, and
    NumPy sorts them twenty times as fast as XLA does.
    """

    def __init__(self, cells: int, paths: int) -> None:
        self._paths, self._parts = paths, {}
        self._held = None if devices.on_accelerator() else np.empty((cells, paths))

    def add(self, paths: slice, values: Any, cells: slice = slice(None)) -> None:
        """`values` [..., path] may have more cells and paths than are wanted."""
        if self._held is None:
            self._parts[paths.start] = values.reshape(-1, values.shape[-1])[cells]
            return
        values = np.asarray(values)[..., : paths.stop - paths.start]
        if cells == slice(None):
            self._held.reshape(*values.shape[:-1], -1)[..., paths] = values
        else:
            self._held[:, paths] = values.reshape(-1, values.shape[-1])[cells]

    def ranked(self, ranks: np.ndarray) -> np.ndarray:
        """[rank, cell]; NaN for a cell with any NaN."""
        ranks = np.append(ranks, self._paths - 1)
        if self._held is None:
            found = run_tasks(self._on_device, [ranks])[0]
        else:
            parts = worker_count() if self._held.size > _SORTED_ALONE else 1
            run_tasks(np.ndarray.sort, np.array_split(self._held, parts))
            found = self._held[:, ranks].T
        return np.where(np.isnan(found[-1]), np.nan, found[:-1])

    def _on_device(self, ranks: np.ndarray) -> np.ndarray:
        parts = [self._parts[start] for start in sorted(self._parts)]
        parts = jax.device_put(parts, devices.devices()[0])
        return compiled(_ranked)(parts, np.int64(self._paths), ranks)


def quantile_bounds(ordered: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """NumPy's default quantiles of sorted rows; NaN for a row with any NaN."""
    ranks, shares = ranks_of(ordered.shape[1], level)
    bounds = between(ordered[:, ranks].T, shares)
    return dict(zip(BOUNDS, np.where(np.isnan(ordered[:, -1]), np.nan, bounds), strict=True))


def ranks_of(count: int, level: float) -> tuple[np.ndarray, np.ndarray]:
    """The ranks on both sides of each bound, and how far between them it lies."""
    positions = np.array([(1 - level) / 2, 0.5, (1 + level) / 2]) * (count - 1)
    return np.concatenate([np.floor(positions), np.ceil(positions)]).astype(int), positions % 1


def between(ranked: np.ndarray, shares: np.ndarray) -> np.ndarray:
    low, high = ranked[:3], ranked[3:]
    with np.errstate(invalid="ignore"):
        return low + (high - low) * shares.reshape(-1, *(1,) * (low.ndim - 1))


def _ranked(parts: Sequence[Any], paths: Any, ranks: Any) -> Any:
    values = jnp.concatenate(parts, 1)
    padding = (jnp.arange(values.shape[1]) >= paths)[None]
    return jnp.sort(jnp.where(padding, jnp.nan, values))[:, ranks].T
