"""The one place that runs a kernel over many series."""

import functools
import threading
from collections.abc import Callable, Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmort.kernels.arrays import aligned_empty
from jaxmort.runtime import devices
from jaxmort.runtime.compiled import Compiled, Static, compiled, traced_once
from jaxmort.runtime.workers import free_workers, run_tasks

_CPU_CHUNK = 8
_MOST_LANES = 1024  # of a vmap on an accelerator
_CPU_CACHE_BYTES = 4 * 2**20
_MOST_COPIED_BYTES = 64 * 2**20  # from an accelerator at once, since the host must hold them
_FEWEST_PATHS = 1024  # on an accelerator, where fewer would only be another shape to compile
_PATH_SCRATCH = 8  # arrays of the result's size that are alive while paths are computed
_NUMPY_TURN = threading.Lock()


def map_series(
    kernel: Callable[..., Any],
    *batched: Any,
    shared: tuple[Any, ...] = (),
    one_per_call: bool = False,
    **static: Hashable,
) -> Any:
    """Run a JAX function on each series, compiled, in float64 and on every core or device.

    Each call is `kernel(*one row of batched, *shared, **static)`. On a CPU, rows go in chunks of
    one size, so their number causes no compilation and changes no result. On an accelerator a
    chunk is the next power of two, or as many as its memory allows.

    Args:
        kernel: A module-level function of one series, in pure JAX.
        *batched: NumPy arrays, or pytrees of them, with the series first.
        shared: Arrays that every series gets whole.
        one_per_call: Whether a row is so much work that it should be a chunk of its own.
        **static: Hashable settings. Each new value is compiled anew.

    Returns:
        The kernel's results as NumPy arrays, stacked with the series first.
    """
    leaves, tree = jax.tree.flatten(batched)
    count, vectorised = len(leaves[0]), devices.on_accelerator()
    run = compiled(_run_chunk, kernel=kernel, static=tuple(static.items()), vectorised=vectorised)
    if one_per_call:
        capacity = 1
    elif vectorised:
        capacity = run_tasks(lambda _: _lanes(run, batched, shared), [None])[0]
    else:
        capacity = _CPU_CHUNK

    def work(rows: slice) -> Any:
        size = rows.stop - rows.start
        chunk = tree.unflatten([_chunk(leaf, rows, capacity, vectorised) for leaf in leaves])
        results, shape = jax.tree.flatten(run(np.int64(size), chunk, shared))
        return shape.unflatten([result[:size] for result in results])

    parts = run_tasks(work, chunks(count, capacity=capacity))
    return parts[0] if len(parts) == 1 else jax.tree.map(lambda *p: np.concatenate(p), *parts)


def map_series_in_numpy(
    kernel: Callable[..., Any], *batched: Any, shared: tuple[Any, ...] = (), **static: Hashable
) -> Any:
    """`map_series` with nothing compiled, for a kernel that also takes NumPy's arrays."""
    leaves, tree = jax.tree.flatten(batched)

    def work(row: int) -> Any:
        # Threads would only take Python's lock from each other between these short operations.
        with _NUMPY_TURN, np.errstate(all="ignore"):
            return kernel(*tree.unflatten([leaf[row] for leaf in leaves]), *shared, **static)

    results = run_tasks(work, range(len(leaves[0])), in_numpy=True)
    return jax.tree.map(lambda *rows: np.array(rows), *results)


def chunks(count: int, least: int = 1, capacity: int | None = None) -> list[slice]:
    """Runs of rows that fit a chunk, as many for each worker, and `least` long if possible."""
    if count == 1:
        return [slice(0, 1)]
    if devices.on_accelerator():
        # A vmap of half the rows takes as long as one of all, so only devices share them out.
        takers, capacity = min(len(devices.devices()), free_workers()), capacity or _MOST_LANES
    else:
        takers, capacity = free_workers(), capacity or _CPU_CHUNK
    number = min(max(count // least, 1), -(-count // (capacity * takers)) * takers)
    return [slice(count * n // number, count * (n + 1) // number) for n in range(number)]


def paths_per_chunk(bytes_per_path: int, paths: int | None = None) -> int:
    """A power of two: as many paths as suit a CPU's cache, or an accelerator's memory.

    An accelerator's would often hold many times the `paths` that are wanted, so they limit it.
    """
    if not devices.on_accelerator():
        return _power_of_two_within(_CPU_CACHE_BYTES // max(bytes_per_path, 1))
    room = min(devices.memory_budget() // _PATH_SCRATCH, _MOST_COPIED_BYTES)
    most = room // max(bytes_per_path, 1)
    return _power_of_two_within(min(most, max(2 * paths - 1, _FEWEST_PATHS)) if paths else most)


def _power_of_two_within(most: int) -> int:
    return 1 << max(int(most).bit_length() - 1, 0)


def _lanes(run: Compiled, batched: tuple[Any, ...], shared: tuple[Any, ...]) -> int:
    """The power of two that holds a device's rows, or a lower one that its memory allows."""
    longest = max(rows.stop - rows.start for rows in chunks(len(jax.tree.leaves(batched)[0])))
    lanes, budget = _power_of_two_within(2 * longest - 1), devices.memory_budget()

    def needed(lanes: int) -> int:
        rows = jax.tree.map(lambda a: np.broadcast_to(a[:1], (lanes, *a.shape[1:])), batched)
        return run.bytes_needed(np.int64(lanes), rows, shared)

    while lanes > 1 and needed(lanes) > budget:
        lanes = _power_of_two_within(lanes * budget // needed(lanes))
    return lanes


def _chunk(leaf: np.ndarray, rows: slice, capacity: int, vectorised: bool) -> np.ndarray:
    start, stop = rows.start, rows.stop
    if start + capacity <= len(leaf):
        return leaf[start : start + capacity]
    if vectorised:
        return leaf[np.minimum(np.arange(start, start + capacity), stop - 1)]
    chunk = aligned_empty((capacity, *leaf.shape[1:]), leaf.dtype)  # the loop reads no padding
    chunk[: stop - start] = leaf[rows]
    return chunk


def _run_chunk(
    size: jax.Array,
    rows: tuple[Any, ...],
    shared: tuple[Any, ...],
    *,
    kernel: Callable[..., Any],
    static: Static,
    vectorised: bool,
) -> Any:
    """On a CPU a loop is as fast as vmap, and does not wait for the slowest series."""
    one = traced_once(kernel, static)
    if vectorised:
        return jax.vmap(lambda row: one(*row, *shared))(rows)

    def result(number: Any) -> Any:
        row = jax.tree.map(lambda leaf: lax.dynamic_index_in_dim(leaf, number, 0, False), rows)
        return one(*row, *shared)

    def store(number: Any, results: Any) -> Any:
        put = functools.partial(lax.dynamic_update_index_in_dim, index=number, axis=0)
        return jax.tree.map(put, results, result(number))

    capacity = len(jax.tree.leaves(rows)[0])
    shapes = jax.eval_shape(result, size)
    empty = jax.tree.map(lambda leaf: jnp.zeros((capacity, *leaf.shape), leaf.dtype), shapes)
    return lax.fori_loop(0, size, store, empty)
