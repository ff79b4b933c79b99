"""What lets one formula run on NumPy arrays, with no compilation, and on JAX's."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmort.kernels.logarithm import fast_log

_ALIGNMENT = 64  # bytes


def namespace(*arrays: Any) -> Any:
    """The array library for a formula that serves both NumPy and JAX.

    Args:
        *arrays: The formula's inputs.

    Returns:
        `jax.numpy` if any of them is JAX's, and otherwise `numpy`.
    """
    for array in arrays:
        if not isinstance(array, np.ndarray) and isinstance(array, jax.Array):
            return jnp
    return np


def by_row(values: Any, table: Any) -> Any:
    """A value for each row, shaped to broadcast against `table`."""
    return values.reshape(-1, *(1,) * (table.ndim - 1))


def by_cell(cells: Any, table: Any) -> Any:
    """Cells [age, year], shaped to broadcast against a `table` [age, ..., year]."""
    return cells.reshape(len(cells), *(1,) * (table.ndim - 2), -1)


def with_row(table: Any, row: int, values: Any) -> Any:
    """`table` with one row replaced. NumPy's is changed in place."""
    if namespace(table) is jnp:
        # XLA fuses a choice into its neighbours, where an update would write the table out.
        chosen = by_row(np.arange(len(table)) == row % len(table), table)
        return jnp.where(chosen, jnp.broadcast_to(values, table.shape), table)
    table[row] = values
    return table


def overwriting(table: Any) -> dict[str, Any]:
    """The argument that puts a function's result in `table`, if that is NumPy's."""
    return {"out": table} if isinstance(table, np.ndarray) else {}


def aligned_empty(shape: tuple[int, ...], dtype: np.dtype[Any]) -> np.ndarray:
    memory = np.empty(math.prod(shape) * dtype.itemsize + _ALIGNMENT, np.uint8)
    return np.ndarray(shape, dtype, memory, -memory.ctypes.data % _ALIGNMENT)


def outer_sum(loadings: Sequence[Any], indices: Sequence[Any]) -> Any:
    """The sum of each loading [age] times its index [...], as [age, ...]."""
    if namespace(*loadings, *indices) is np:
        product = np.array(loadings).T @ np.array(indices).reshape(len(indices), -1)
        return product.reshape(-1, *indices[0].shape)
    # XLA fuses these into one pass over the cells, and would not fuse a matrix product.
    pairs = zip(loadings, indices, strict=True)
    return sum(by_row(loading, index[None]) * index[None] for loading, index in pairs)


def diagonals(cells: Any, count: int) -> Any:
    """Row x of [row, ..., column] from its column x on, for `count` columns."""
    if namespace(cells) is np:
        strides = (cells.strides[0] + cells.strides[-1], *cells.strides[1:])
        shape = (*cells.shape[:-1], count)
        return np.lib.stride_tricks.as_strided(cells, shape, strides, writeable=False)

    # A loop of copies is several times faster on a CPU than a gather.
    def row(number: Any) -> Any:
        starts = (number, *(0 * number,) * (cells.ndim - 2), number)
        return lax.dynamic_slice(cells, starts, (1, *cells.shape[1:-1], count))[0]

    return lax.map(row, jnp.arange(len(cells)))


def sliding_windows(values: Any, length: int) -> Any:
    """Every run of `length` values along the last axis, as [run, ..., length], the last first."""
    if namespace(values) is np:
        windows = np.lib.stride_tricks.sliding_window_view(values, length, -1)
        return np.moveaxis(windows, -2, 0)[::-1]
    starts = jnp.arange(values.shape[-1] - length, -1, -1)
    return lax.map(lambda start: lax.dynamic_slice_in_dim(values, start, length, -1), starts)


def running_sum(table: Any) -> Any:
    """cumsum over the first axis; a scan is several times faster than XLA's on a CPU."""
    if namespace(table) is np:
        return table.cumsum(0)
    return lax.scan(lambda total, row: (total + row,) * 2, jnp.zeros_like(table[0]), table)[1]


def look_ahead(gain: Any, carry: Any, tail: Any, rows: Any = None) -> Any:
    """v[x] = gain[x] + carry[x] v[x + 1], from `tail` down, in every row or only in `rows`.

    NumPy's `carry` is overwritten.
    """
    if namespace(gain, carry) is jnp and rows is not None and len(rows) == 1:
        # With no table to write, this takes half the time.
        def step(done: Any, value: Any) -> Any:
            row = len(gain) - 1 - done
            return gain[row] + carry[row] * value

        return lax.fori_loop(0, len(gain) - rows[0], step, tail)[None]
    if rows is not None:
        return look_ahead(gain, carry, tail)[rows]
    if namespace(gain, carry) is jnp:
        steps = gain, carry
        return lax.scan(lambda v, row: (row[0] + row[1] * v,) * 2, tail, steps, reverse=True)[1]
    for row_gain, row in zip(gain[::-1], carry[::-1], strict=True):
        row *= tail
        row += row_gain
        tail = row
    return carry


def log(x: Any) -> Any:
    return np.log(x) if namespace(x) is np else fast_log(x)


def log1p(x: Any) -> Any:
    """log(1 + x) for x >= 0. NumPy's `x` is overwritten."""
    if namespace(x) is np:
        return np.log1p(x, out=x)
    series = x * (1 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x / 5))))
    return jnp.where(x < 1e-3, series, fast_log(1 + x))


def logistic(x: Any) -> Any:
    return jax.nn.sigmoid(x) if namespace(x) is jnp else 1 / (1 + np.exp(-x))
