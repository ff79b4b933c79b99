"""From the user's `dynamics=` to future paths of every index."""

import dataclasses
import hashlib
import operator
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.data.panel import Panel
from jaxmort.errors import listing
from jaxmort.models.base import Estimate, IndexGroup
from jaxmort.models.processes.base import Calibration, History, Process
from jaxmort.models.processes.scenario import Scenario
from jaxmort.runtime.batching import map_series

Dynamics = Process | Mapping[str, Any] | None
_SHARED_YEARS = 64  # of residuals behind the correlation between series
_PATHS_PER_CALL = 200  # for a row: enough to be worth a call, and the memory of a padded chunk


class Sampling(NamedTuple):
    paths: int  # for each row of the estimate
    seed: int
    correlated: bool


class Projected(NamedTuple):
    """One group of indices for each row of an estimate."""

    group: IndexGroup
    values: np.ndarray  # [row, path, step, index], from the step after the last estimate
    gaps: np.ndarray  # [row], steps from the last estimate to the end of the data
    last: np.ndarray  # [row], the year or birth year of the last estimate
    calibration: Calibration


def resolve(groups: Sequence[IndexGroup], dynamics: Dynamics) -> list[IndexGroup]:
    """Apply `dynamics`. Indices of a group stay together while they share a process."""
    if dynamics is None:
        return list(groups)
    if isinstance(dynamics, Process):
        dynamics = {group.name: dynamics for group in groups if not group.exogenous}
    if not isinstance(dynamics, Mapping):
        raise ValueError(
            "dynamics must be a process such as jm.RandomWalk(), or a mapping from index names "
            f"to processes or future values. Got {dynamics!r}."
        )
    known = list(dict.fromkeys(n for group in groups for n in (group.name, *group.indices)))
    unknown = [repr(name) for name in dynamics if name not in known]
    if unknown:
        raise ValueError(f"Unknown index {listing(unknown)}. This model has {listing(known, 12)}.")
    resolved = []
    for group in groups:
        members: dict[tuple[Process, str], list[str]] = {}
        for name in group.indices:
            process = dynamics.get(name, dynamics.get(group.name, group.process))
            given = not isinstance(process, Process)
            members.setdefault((Scenario(process), name) if given else (process, ""), []).append(
                name
            )
        resolved += [
            dataclasses.replace(group, indices=tuple(names), process=process)
            for (process, _), names in members.items()
        ]
    return resolved


def project(
    group: IndexGroup, panel: Panel, estimate: Estimate, horizon: int, sampling: Sampling | None
) -> Projected:
    """Fit the process and run it forward. The estimate has one or more rows for each series."""
    values = np.stack([estimate.indices[name] for name in group.indices], -1)
    gaps = np.argmax(np.isfinite(values[:, ::-1]).all(-1), axis=1)
    source = np.arange(values.shape[1])[None, :] - gaps[:, None]
    shifted = np.take_along_axis(values, np.maximum(source, 0)[..., None], 1)
    shifted[source < 0] = np.nan
    labels = panel.years if group.axis == "year" else panel.cohorts
    last = np.repeat(labels[:, -1], len(values) // len(panel)) - gaps
    calibration = group.process.calibrate(History(shifted, last, gaps + horizon, group.indices))
    arguments: tuple[Any, ...] = (calibration.state,)
    if sampling is not None:
        arguments += _randomness(group, panel, calibration, last, sampling)
    run = _central if sampling is None else _sample
    settings: dict[str, Any] = {} if sampling is None else {"paths": sampling.paths}
    count, lengths = settings.get("paths", 1), path_lengths(gaps, horizon)
    paths = np.zeros((len(values), count, lengths.max(), len(group.indices)))
    for length in np.unique(lengths).tolist():
        rows = np.flatnonzero(lengths == length)
        own = jax.tree.map(operator.itemgetter(rows), arguments)
        shape = length, len(group.indices)
        paths[rows, :, :length] = map_series(
            run,
            *own,
            one_per_call=count >= _PATHS_PER_CALL,
            process=group.process,
            shape=shape,
            **settings,
        )
        paths[rows, :, length:] = paths[rows, :, length - 1 : length]
    return Projected(group, _within_limits(group, paths), gaps, last, calibration)


def path_lengths(gaps: np.ndarray, horizon: int) -> np.ndarray:
    """Few lengths, for few compilations; each row's own, so that no bit depends on the batch."""
    return horizon + -(-gaps // 8) * 8


def _randomness(
    group: IndexGroup, panel: Panel, calibration: Calibration, last: np.ndarray, sampling: Sampling
) -> tuple[np.ndarray, Any]:
    """Each row's own stream, and what correlates it with other series if that is asked for."""
    replicates, seed = range(len(last) // len(panel)), sampling.seed
    names = [series.key for series in panel.series]
    owners = [names] * len(panel) if group.shared else names
    keys = np.array([stream_key(seed, group.indices[0], o, r) for o in owners for r in replicates])
    if not sampling.correlated:
        return keys, None
    common = np.array([stream_key(seed, group.axis, r) for r in replicates] * len(panel))
    return keys, (common, _mixing(calibration.residuals, last), last)


def _within_limits(group: IndexGroup, paths: np.ndarray) -> np.ndarray:
    """A process is held to the limits; a user's scenario is never changed."""
    limits = {name: bounds for name, *bounds in group.limits if name in group.indices}
    if not limits:
        return paths
    low, high = np.transpose([limits.get(name, (-np.inf, np.inf)) for name in group.indices])
    if isinstance(group.process, Scenario) and np.any((paths < low) | (paths > high)):
        raise ValueError(
            f"The scenario for {group.indices[0]} must stay between {low[0]:g} and {high[0]:g}."
        )
    return np.clip(paths, low, high)


def stream_key(seed: int, *stream: object) -> np.ndarray:
    """A random stream named by what it is for, so that it does not depend on the batch."""
    digest = hashlib.blake2b(repr((int(seed), *stream)).encode(), digest_size=8).digest()
    return np.frombuffer(digest, "<u4")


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


def _central(state: Any, *, process: Process, shape: tuple[int, int]) -> Array:
    return process.project(state, jnp.zeros(shape), None)[None]


def _sample(
    state: Any, key: Array, common: Any, *, process: Process, shape: tuple[int, int], paths: int
) -> Array:
    def stream(data: Array, number: Array) -> Array:
        return jax.random.fold_in(jax.random.wrap_key_data(data, impl="threefry2x32"), number)

    def path(number: Array) -> Array:
        own = stream(key, number)
        shocks = jax.random.normal(own, shape)
        if common is not None:
            shared, mixing, last = common
            years = last + jnp.arange(1, shape[0] + 1)
            keys = jax.vmap(jax.random.fold_in, (None, 0))(stream(shared, number), years)
            mixed = jax.vmap(lambda key: jax.random.normal(key, (_SHARED_YEARS,)))(keys) @ mixing
            shocks = jnp.where((mixing != 0).any(0, keepdims=True), mixed, shocks)
        return process.project(state, shocks, jax.random.fold_in(own, 2**31))

    if common is None:
        return jax.vmap(path)(jnp.arange(paths))
    return jax.lax.map(path, jnp.arange(paths), batch_size=min(paths, 250))
