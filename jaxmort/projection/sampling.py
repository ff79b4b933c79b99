"""Random paths of a fitted process. Each stream is named by seed, series, index and path."""

import hashlib
import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.data.panel import Panel
from jaxmort.models.base import IndexGroup
from jaxmort.models.processes.base import Calibration, Process, padded_steps
from jaxmort.runtime.batching import map_series, paths_per_chunk
from jaxmort.runtime.workers import run_tasks

_SHARED_YEARS = 64  # of residuals behind the correlation between series
_FEW_PATHS = 8  # to a call, for bootstrap replicates that have few each
_BYTES_PER_STEP = 64  # of scratch, for one path
_FEW_PATHS_CALLS = 128  # to a task


class Sampling(NamedTuple):
    paths: int  # for each row of the estimate
    seed: int
    correlated: bool


class _Common(NamedTuple):
    """What correlates one row's paths with those of other series."""

    key: Any  # for the shocks of every group on the same axis
    group_key: Any  # for the process's other draws
    mixing: Any
    last: Any


def stream_key(seed: int, *stream: object) -> np.ndarray:
    """A random stream named by what it is for, so that it does not depend on the batch."""
    digest = hashlib.blake2b(repr((int(seed), *stream)).encode(), digest_size=8).digest()
    return np.frombuffer(digest, "<u4")


def sample_paths(
    group: IndexGroup,
    panel: Panel,
    calibration: Calibration,
    last: np.ndarray,
    steps: np.ndarray,
    sampling: Sampling,
) -> np.ndarray:
    """[row, path, step, index], with each row's own number of `steps` at least.

    A longer or wider draw begins with the shorter one, so both sizes are padded to a few.
    """
    arguments = calibration.state, *_streams(group, panel, calibration, last, sampling)
    paths = np.empty((len(last), sampling.paths, steps.max(), len(group.indices)))
    few = len(last) > len(panel) and sampling.paths <= 8 * _FEW_PATHS
    lengths = np.array([padded_steps(count) for count in steps.tolist()])
    tasks = []
    for length in np.unique(lengths).tolist():
        size = _FEW_PATHS if few else paths_per_chunk(_BYTES_PER_STEP * length, sampling.paths)
        rows, starts = np.flatnonzero(lengths == length), np.arange(0, sampling.paths, size)
        calls = np.stack([rows.repeat(len(starts)), np.tile(starts, len(rows))])
        batch = _FEW_PATHS_CALLS if few else 1
        tasks += [(length, size, calls[:, n : n + batch]) for n in range(0, calls.shape[1], batch)]

    def work(task: tuple[int, int, np.ndarray]) -> None:
        length, size, (rows, starts) = task
        own = jax.tree.map(operator.itemgetter(rows), arguments)
        shape = size, length, len(group.indices)
        settings = {"process": group.process, "shape": shape}
        drawn = map_series(_sample, *own, starts, one_per_call=not few, **settings)
        kept = min(length, paths.shape[2])
        for row, start, chunk in zip(rows, starts, drawn, strict=True):
            target = paths[row, start : start + size]
            target[:, :kept] = chunk[: len(target), :kept]
            target[:, kept:] = target[:, kept - 1 : kept]

    run_tasks(work, tasks)
    return paths


def _streams(
    group: IndexGroup, panel: Panel, calibration: Calibration, last: np.ndarray, sampling: Sampling
) -> tuple[np.ndarray, _Common | None]:
    """Each row's own stream, and what correlates it with other series if that is asked for."""
    replicates, seed, index = range(len(last) // len(panel)), sampling.seed, group.indices[0]
    names = [series.key for series in panel.series]
    owners = [names] * len(panel) if group.shared else names
    keys = np.array([stream_key(seed, index, owner, r) for owner in owners for r in replicates])
    if not sampling.correlated:
        return keys, None
    return keys, _Common(
        np.array([stream_key(seed, group.axis, r) for r in replicates] * len(panel)),
        np.array([stream_key(seed, index, "all series", r) for r in replicates] * len(panel)),
        _mixing(calibration.residuals, last),
        last,
    )


def _mixing(residuals: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Each series' latest residuals at unit length, in slots by calendar year.

    Series that weigh the same normal draws by these get shocks with their residuals'
    correlation, without knowing of each other.
    """
    recent = np.nan_to_num(residuals[:, -_SHARED_YEARS:])
    slots = (last[:, None] + np.arange(1 - recent.shape[1], 1)) % _SHARED_YEARS
    mixing = np.zeros((len(recent), _SHARED_YEARS, recent.shape[2]))
    np.put_along_axis(mixing, slots[..., None], recent, 1)
    length = np.linalg.norm(mixing, axis=1, keepdims=True)
    return mixing / np.where(length > 0, length, 1.0)


def _sample(
    state: Any,
    key: Array,
    common: _Common | None,
    start: Array,
    *,
    process: Process,
    shape: tuple[int, int, int],
) -> Array:
    """The paths from number `start` on."""
    paths, steps, indices = shape

    def stream(data: Array, number: Array) -> Array:
        return jax.random.fold_in(jax.random.wrap_key_data(data, impl="threefry2x32"), number)

    def path(number: Array) -> Array:
        own = stream(key, number)
        shocks, other = jax.random.normal(own, (steps, indices)), jax.random.fold_in(own, 2**31)
        if common is None:
            # Fused into the process, the normal draws would no longer be vectorised.
            return process.project(state, jax.lax.optimization_barrier(shocks), other)
        # One more row, keyed apart from every year, is for the error in what was estimated.
        years = jnp.append(common.last + jnp.arange(1, steps + 1), 2**31)
        keys = jax.vmap(jax.random.fold_in, (None, 0))(stream(common.key, number), years)
        mixed = jax.vmap(lambda key: jax.random.normal(key, (_SHARED_YEARS,)))(keys) @ common.mixing
        unmixed = jnp.concatenate([shocks, jax.random.normal(other, (1, indices))])
        shocks = jnp.where((common.mixing != 0).any(0, keepdims=True), mixed, unmixed)
        return process._project_jointly(
            state, shocks[:-1], stream(common.group_key, number), shocks[-1:]
        )

    numbers = start + jnp.arange(paths)
    if common is None:
        return jax.vmap(path)(numbers)
    return jax.lax.map(path, numbers, batch_size=min(paths, 32))
