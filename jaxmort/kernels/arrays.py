"""What lets one formula run on NumPy arrays, with no compilation, and on JAX's."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

_ALIGNMENT = 64  # bytes
_LARGE = 20_000  # cells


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


def with_row(table: Any, row: int, values: Any) -> Any:
    """`table` with one row replaced. NumPy's is changed in place."""
    if namespace(table) is jnp:
        return table.at[row].set(values)
    table[row] = values
    return table


def overwriting(table: Any) -> dict[str, Any]:
    """The argument that puts a function's result in `table`, if that is NumPy's."""
    return {"out": table} if isinstance(table, np.ndarray) else {}


def into_new(xp: Any, shape: tuple[int, ...]) -> dict[str, Any]:
    """The argument that puts a large NumPy result in aligned memory, where loops run faster."""
    large = xp is np and math.prod(shape) >= _LARGE
    return {"out": aligned_empty(shape, np.dtype(float))} if large else {}


def aligned_empty(shape: tuple[int, ...], dtype: np.dtype[Any]) -> np.ndarray:
    memory = np.empty(math.prod(shape) * dtype.itemsize + _ALIGNMENT, np.uint8)
    return np.ndarray(shape, dtype, memory, -memory.ctypes.data % _ALIGNMENT)


def running_sum(table: Any) -> Any:
    """cumsum over the first axis; a scan is several times faster than XLA's on a CPU."""
    if namespace(table) is np:
        return table.cumsum(0)
    return lax.scan(lambda total, row: (total + row,) * 2, jnp.zeros_like(table[0]), table)[1]


def look_ahead(gain: Any, carry: Any, tail: Any) -> Any:
    """v[x] = gain[x] + carry[x] v[x + 1], from `tail` down. NumPy's `carry` is overwritten."""
    if namespace(gain, carry) is jnp:
        rows = gain, carry
        return lax.scan(lambda v, row: (row[0] + row[1] * v,) * 2, tail, rows, reverse=True)[1]
    for row_gain, row in zip(gain[::-1], carry[::-1], strict=True):
        row *= tail
        row += row_gain
        tail = row
    return carry


def logistic(x: Any) -> Any:
    return jax.nn.sigmoid(x) if namespace(x) is jnp else 1 / (1 + np.exp(-x))
