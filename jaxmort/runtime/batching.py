"""The one place that runs a kernel over many series."""

import functools
from collections.abc import Callable, Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmort.runtime.compiled import Compiled, bind, compiled
from jaxmort.runtime.workers import run_tasks, worker_count

_CPU_CHUNK = 8
_ACCELERATOR_CHUNK = 128


def map_series(
    kernel: Callable[..., Any], *batched: Any, shared: tuple[Any, ...] = (), **static: Hashable
) -> Any:
    """Call `kernel(*one row of batched, *shared, **static)` for each row, and stack the results.

    `batched` are pytrees of NumPy arrays with the series first, and so is the result. Rows go
    in chunks of one fixed size, so their number never causes a compilation and never changes
    a result. `kernel` must be a module-level function.
    """
    count = len(jax.tree.leaves(batched)[0])
    capacity = 1 if count == 1 else _ACCELERATOR_CHUNK if _vectorised() else _CPU_CHUNK
    run = _chunk_runner(kernel, tuple(static.items()), _vectorised())
    # An equal number of chunks for each worker.
    chunks = min(count, -(-count // (capacity * worker_count())) * worker_count())
    edges = [count * number // chunks for number in range(chunks + 1)]

    def work(number: int) -> Any:
        start, size = edges[number], edges[number + 1] - edges[number]
        rows = jax.tree.map(lambda leaf: _chunk(leaf, start, size, capacity), batched)
        return jax.tree.map(lambda leaf: leaf[:size], run(np.int64(size), rows, shared))

    parts = run_tasks(work, range(chunks))
    return parts[0] if chunks == 1 else jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)


def _vectorised() -> bool:
    """On a CPU a loop is as fast as vmap, and does not wait for the slowest series."""
    return jax.default_backend() != "cpu"


def _chunk(leaf: np.ndarray, start: int, size: int, capacity: int) -> np.ndarray:
    if start + capacity <= len(leaf):
        return leaf[start : start + capacity]
    return leaf[np.minimum(np.arange(start, start + capacity), start + size - 1)]


def _chunk_runner(
    kernel: Callable[..., Any], static: tuple[tuple[str, Hashable], ...], vectorised: bool
) -> Compiled:
    return compiled(_run_chunk, kernel=kernel, static=static, vectorised=vectorised)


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
