"""What lets one formula run on NumPy arrays, with no compilation, and on JAX's."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax


def namespace(*arrays: Any) -> Any:
    """`jax.numpy` if any of the arrays is JAX's, and otherwise `numpy`."""
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


def accumulate(step: Callable[..., Any], start: Any, *tables: Any, reverse: bool = False) -> Any:
    """Each value of `value = step(value, *rows)` over the tables' rows, stacked."""
    if namespace(start, *tables) is jnp:
        return lax.scan(
            lambda last, rows: (step(last, *rows),) * 2, start, tables, reverse=reverse
        )[1]
    values = np.empty((len(tables[0]), *start.shape))
    for row in reversed(range(len(values))) if reverse else range(len(values)):
        values[row] = start = step(start, *(table[row] for table in tables))
    return values


def fold_back(step: Callable[..., Any], start: Any, *tables: Any) -> Any:
    """The last value of `accumulate` in reverse, without keeping the others."""
    if namespace(start, *tables) is jnp:
        return lax.scan(lambda last, rows: (step(last, *rows), None), start, tables, reverse=True)[
            0
        ]
    for rows in zip(*(table[::-1] for table in tables), strict=True):
        start = step(start, *rows)
    return start


def logistic(x: Any) -> Any:
    return jax.nn.sigmoid(x) if namespace(x) is jnp else 1 / (1 + np.exp(-x))
