"""Random paths of a fitted process. Each stream is named by seed, series, index and path."""

import dataclasses
import hashlib
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.kernels.normal import standard_normal
from jaxmort.models.processes.base import Process
from jaxmort.projection.dynamics import Projected, padded_steps, within_limits
from jaxmort.projection.route import path_count

_SHARED_YEARS = 64  # of residuals behind the correlation between series
_CORRELATED_LANES = 16  # paths whose shared draws stay in a CPU's cache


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
    """A pure function from a path's number, or from a JAX key, to values [step, index]."""

    process: Process
    steps: int  # a longer draw begins with the shorter one, so lengths are padded to a few
    indices: int
    limits: Any

    def __call__(self, streams: Streams, path: Array) -> Array:
        state, key, shared = streams
        key = path_key(key, path)
        # Fused into the process, the normal draws would no longer be vectorised.
        shocks = jax.lax.optimization_barrier(standard_normal(key, (self.steps, self.indices)))
        key = jax.random.fold_in(key, 2**31)
        if shared is not None:
            # One more row is for the error in what was estimated.
            shocks = jnp.concatenate([shocks, standard_normal(key, (1, self.indices))])
            shocks = shocks if shared.mixing is None else self._mixed(shocks, shared, path)
            state = self.process.with_estimation_error(state, shocks[-1:])
            shocks, key = shocks[:-1], path_key(shared.process_key, path)
        return within_limits(self.process.project(state, shocks, key), self.limits)

    def _mixed(self, shocks: Array, shared: Shared, path: Array) -> Array:
        years = jnp.append(shared.last + jnp.arange(1, self.steps + 1), 2**31)
        keys = jax.vmap(jax.random.fold_in, (None, 0))(path_key(shared.shock_key, path), years)
        mixed = jax.vmap(lambda key: standard_normal(key, (_SHARED_YEARS,)))(keys) @ shared.mixing
        return jnp.where((shared.mixing != 0).any(0, keepdims=True), mixed, shocks)


def stream_key(seed: int, *stream: object) -> np.ndarray:
    """A random stream named by what it is for, so that it does not depend on the batch."""
    digest = hashlib.blake2b(repr((int(seed), *stream)).encode(), digest_size=8).digest()
    return np.frombuffer(digest, "<u4")


def path_key(stream: Array, path: Array) -> Array:
    if jnp.issubdtype(path.dtype, jax.dtypes.prng_key):
        return jax.random.fold_in(jax.random.fold_in(path, stream[0]), stream[1])
    return jax.random.fold_in(jax.random.wrap_key_data(stream, impl="threefry2x32"), path)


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


def sample(streams: Streams, paths: Array, *, sampler: Sampler) -> Array:
    """[path, step, index]. `streams` has a row for each path, or one for all."""
    by_path = path_count(streams) > 1

    def path(number: Array) -> Array:
        row = jax.tree.map(lambda leaf: leaf[number if by_path else 0], streams)
        return sampler(row, paths[number])

    mixed = streams.shared is not None and streams.shared.mixing is not None
    if mixed and jax.default_backend() == "cpu":
        return jax.lax.map(path, jnp.arange(len(paths)), batch_size=_CORRELATED_LANES)
    return jax.vmap(path)(jnp.arange(len(paths)))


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
