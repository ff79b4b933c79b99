"""The one place that runs a kernel over many series."""

import functools
import math
from collections.abc import Callable, Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmort.runtime.compiled import bind, compiled
from jaxmort.runtime.workers import free_workers, run_tasks

_CPU_CHUNK = 8
_ACCELERATOR_CHUNK = 128
_ALIGNMENT = 64  # bytes


def map_series(
    kernel: Callable[..., Any],
    *batched: Any,
    shared: tuple[Any, ...] = (),
    one_per_call: bool = False,
    **static: Hashable,
) -> Any:
    """Call `kernel(*one row of batched, *shared, **static)` for each row, and stack the results.

    `batched` are pytrees of NumPy arrays with the series first, and so is the result. Rows go
    in chunks of one fixed size, so their number never causes a compilation and never changes
    a result: programs for two sizes would round differently. Rows that are `one_per_call` go one
    to a chunk. `kernel` must be a module-level function.
    """
    leaves, tree = jax.tree.flatten(batched)
    count = len(leaves[0])
    # A loop skips a chunk's padding, but vmap would compute all of it for a lone series.
    capacity = 1 if one_per_call or (count == 1 and _vectorised()) else _capacity()
    run = compiled(
        _run_chunk, kernel=kernel, static=tuple(static.items()), vectorised=_vectorised()
    )

    def work(rows: slice) -> Any:
        size = rows.stop - rows.start
        chunk = tree.unflatten([_chunk(leaf, rows.start, size, capacity) for leaf in leaves])
        results = run(np.int64(size), chunk, shared)
        return results if size == capacity else jax.tree.map(lambda leaf: leaf[:size], results)

    parts = run_tasks(work, chunks(count, capacity=capacity))
    return parts[0] if len(parts) == 1 else jax.tree.map(lambda *p: np.concatenate(p), *parts)


def chunks(count: int, least: int = 1, capacity: int | None = None) -> list[slice]:
    """Runs of rows that fit a chunk, as many for each worker, and `least` long if possible."""
    workers, capacity = free_workers(), capacity or _capacity()
    number = min(max(count // least, 1), -(-count // (capacity * workers)) * workers)
    return [slice(count * n // number, count * (n + 1) // number) for n in range(number)]


def _capacity() -> int:
    return _ACCELERATOR_CHUNK if _vectorised() else _CPU_CHUNK


@functools.cache
def _vectorised() -> bool:
    """On a CPU a loop is as fast as vmap, and does not wait for the slowest series."""
    return jax.default_backend() != "cpu"


def _chunk(leaf: np.ndarray, start: int, size: int, capacity: int) -> np.ndarray:
    if start + capacity <= len(leaf):
        return leaf[start : start + capacity]
    if _vectorised():
        return leaf[np.minimum(np.arange(start, start + capacity), start + size - 1)]
    chunk = _aligned_empty((capacity, *leaf.shape[1:]), leaf.dtype)  # the loop reads no padding
    chunk[:size] = leaf[start : start + size]
    return chunk


def _aligned_empty(shape: tuple[int, ...], dtype: np.dtype[Any]) -> np.ndarray:
    """JAX reads an aligned array where it lies, and copies any other."""
    memory = np.empty(math.prod(shape) * dtype.itemsize + _ALIGNMENT, np.uint8)
    return np.ndarray(shape, dtype, memory, -memory.ctypes.data % _ALIGNMENT)


def _run_chunk(
    size: jax.Array,
    rows: tuple[Any, ...],
    shared: tuple[Any, ...],
    *,
    kernel: Callable[..., Any],
    static: tuple[tuple[str, Hashable], ...],
    vectorised: bool,
) -> Any:
    one = _traced_once(kernel, static)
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


@functools.lru_cache(maxsize=1024)
def _traced_once(
    kernel: Callable[..., Any], static: tuple[tuple[str, Hashable], ...]
) -> Callable[..., Any]:
    return jax.jit(bind(kernel, static))
