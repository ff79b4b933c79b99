"""Random paths of a fitted process. Each stream is named by seed, series, index and path."""

import dataclasses
import hashlib
import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmort.kernels.arrays import namespace
from jaxmort.kernels.normal import fold_in, standard_normal
from jaxmort.models.processes.base import Process
from jaxmort.projection.dynamics import Projected, padded_steps, within_limits
from jaxmort.projection.route import map_chunks

_SHARED_YEARS = 64  # of residuals behind the correlation between series
_APART = 2**31  # folded into a key, it meets no path or year
_WORK_OF_A_PATH, _WORK_OF_A_DRAW = 15_000, 100


class Sampling(NamedTuple):
    paths: int
    seed: int
    correlated: bool


class Shared(NamedTuple):
    """What correlates a series' paths with those of others."""

    shock_key: Any  # for every group on the same axis
    process_key: Any  # for the process's other draws
    mixing: Any  # None if the process has no residuals
    last: Any


class Streams(NamedTuple):
    """A fitted process and its random streams, with a row for each replicate."""

    state: Any
    key: Any
    shared: Shared | None


@dataclasses.dataclass(frozen=True)
class Sampler:
    """A pure function from paths' numbers to their values [path, step, index]."""

    process: Process
    steps: int  # a longer draw begins with the shorter one, so lengths are padded to a few
    indices: int
    limits: Any

    def __call__(self, streams: Streams, numbers: Any, lanes: int | None = None) -> Any:
        """`streams` has a row for each path, or one for all. In JAX, `lanes` draw at a time."""
        xp, shared, by_path = (
            namespace(numbers),
            streams.shared,
            (streams.key, streams.shared, numbers),
        )
        # The loop also keeps XLA from fusing the draws into the process, where they are slow.
        shocks = (
            self._shocks(*by_path) if lanes is None else map_chunks(self._shocks, by_path, lanes)
        )
        shocks, errors = shocks.reshape(len(numbers), -1, self.indices), None
        keys = fold_in(fold_in(streams.key, numbers), _APART)
        if shared is not None:
            shocks, errors = shocks[:, :-1], shocks[:, -1:]
            keys = fold_in(shared.process_key, numbers)

        def path(row: Any, shocks: Any, errors: Any, key: Any) -> Any:
            state = jax.tree.map(lambda leaf: leaf[row if len(leaf) > 1 else 0], streams.state)
            state = state if errors is None else self.process.with_estimation_error(state, errors)
            key = key if xp is np else jax.random.wrap_key_data(key, impl="threefry2x32")
            return self.process.project(state, shocks, key)

        rows = xp.arange(len(numbers))
        if xp is not np:
            return within_limits(jax.vmap(path)(rows, shocks, errors, keys), self.limits)
        errors = [None] * len(rows) if errors is None else errors
        return within_limits(np.array(list(map(path, rows, shocks, errors, keys))), self.limits)

    def work(self, streams: Streams) -> float:
        """What a path takes in NumPy, if the process can run there."""
        if not self.process.runs_on_numpy or self.process.needs_key:
            return math.inf
        mixed = streams.shared is not None and streams.shared.mixing is not None
        return _WORK_OF_A_PATH + _WORK_OF_A_DRAW * self.steps * (
            self.indices + mixed * _SHARED_YEARS
        )

    def _shocks(self, key: Any, shared: Shared | None, numbers: Any) -> Any:
        """[path, step x index]. Correlated ones have one more step, for the error in estimates."""
        xp, keys = namespace(numbers), fold_in(key, numbers)
        shocks = standard_normal(keys, self.steps * self.indices)
        if shared is None:
            return shocks
        shocks = xp.concatenate([shocks, standard_normal(fold_in(keys, _APART), self.indices)], 1)
        if shared.mixing is None:
            return shocks
        years = shared.last[:, None] + xp.arange(1, self.steps + 2)[None]
        years = xp.where(xp.arange(self.steps + 1)[None] < self.steps, years, _APART)
        keys = fold_in(fold_in(shared.shock_key, numbers)[:, None], years)
        mixing = shared.mixing[0] if len(shared.mixing) == 1 else shared.mixing
        mixed = xp.einsum("...ty,...yi->...ti", standard_normal(keys, _SHARED_YEARS), mixing)
        has_residuals = (shared.mixing != 0).any(1, keepdims=True)
        return xp.where(has_residuals, mixed, shocks.reshape(mixed.shape)).reshape(shocks.shape)


def stream_key(seed: int, *stream: object) -> np.ndarray:
    """A random stream named by what it is for, so that it does not depend on the batch."""
    digest = hashlib.blake2b(repr((int(seed), *stream)).encode(), digest_size=8).digest()
    return np.frombuffer(digest, "<u4")


def sampler_of(projected: Projected, sampling: Sampling) -> tuple[Sampler, Streams]:
    """Indices that follow a reference take the very paths that its own fit gives them."""
    projected = projected.followed or projected
    group, calibration, seed = projected.group, projected.calibration, sampling.seed
    sampler = Sampler(
        group.process, padded_steps(projected.steps), len(group.indices), projected.limits
    )

    def keys(*name: object) -> np.ndarray:
        return np.array([stream_key(seed, *name, row) for row in range(len(projected.last))])

    shared = None
    if sampling.correlated:
        mixing = _mixing(calibration.residuals, projected.last)
        process_keys = keys(group.indices[0], "all series")
        shared = Shared(
            keys(group.axis), process_keys, mixing if mixing.any() else None, projected.last
        )
    return sampler, Streams(calibration.state, keys(group.indices[0], projected.owner), shared)


def sample(streams: Streams, numbers: Any, *, sampler: Sampler, lanes: int | None) -> Any:
    return sampler(streams, numbers, lanes)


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
