"""The loops and factorisations of a fit, for JAX's arrays and for NumPy's.

With `namespace`, they let one source be compiled, or run at once on NumPy. There they behave as
JAX's do: nothing is changed in place, and a factorisation that fails gives NaN.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import array_api_extra
import jax
import jax.numpy as jnp
import jax.scipy.linalg
import jax.scipy.special
import numpy as np
from jax import lax

from jaxmort.kernels.arrays import namespace

T = TypeVar("T")


def while_loop(running: Callable[[T], Any], step: Callable[[T], T], state: T) -> T:
    if _is_jax(state):
        return lax.while_loop(running, step, state)
    while running(state):
        state = step(state)
    return state


def repeat(times: int, step: Callable[[T], T], state: T) -> T:
    if _is_jax(state):
        return lax.fori_loop(0, times, lambda _, state: step(state), state)
    for _ in range(times):
        state = step(state)
    return state


def fori_loop(start: Any, stop: int, step: Callable[[Any, T], T], state: T) -> T:
    if _is_jax(state):
        return lax.fori_loop(start, stop, step, state)
    for number in np.arange(start, stop):
        state = step(number, state)
    return state


def scan(step: Callable[[T, Any], tuple[T, Any]], state: T, rows: Any) -> tuple[T, Any]:
    if _is_jax((state, rows)):
        return lax.scan(step, state, rows)
    (leaves, tree), results = jax.tree.flatten(rows), []
    for row in zip(*leaves, strict=True):
        state, result = step(state, tree.unflatten(row))
        results.append(result)
    return state, jax.tree.map(lambda *each: np.stack(each), *results)


def map_rows(function: Callable[[Any], Any], rows: Any) -> Any:
    return scan(lambda _, row: (None, function(row)), None, rows)[1]


def last_axis_slice(values: Any, start: Any, size: int) -> Any:
    if _is_jax((values, start)):
        return lax.dynamic_slice_in_dim(values, start, size, -1)
    return values[..., start : start + size]


def select(condition: Any, if_true: T, if_false: T) -> T:
    """One of two pytrees."""
    if _is_jax(condition):
        return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)
    return if_true if condition else if_false


def stop_gradient(values: T) -> T:
    return lax.stop_gradient(values) if _is_jax(values) else values


def with_rows(table: Any, rows: Any, values: Any) -> Any:
    """A copy of `table` with these rows replaced."""
    return array_api_extra.at(table, rows).set(values, copy=True, xp=namespace(table))


def special(x: Any) -> Any:
    """The module that has `gammaln` and `digamma` for this kind of array."""
    if _is_jax(x):
        return jax.scipy.special
    import scipy.special  # it takes longer to import than a small fit takes

    return scipy.special


def transposed(matrix: Any) -> Any:
    """For the left of a product. XLA's fast one needs it written out, and would fold it away."""
    return lax.optimization_barrier(matrix.T) if _is_jax(matrix) else matrix.T


def gram(matrix: Any) -> Any:
    return transposed(matrix) @ matrix


def cholesky(matrix: Any) -> Any:
    """The lower factor, from the lower triangle; NaN unless the matrix is positive definite."""
    if _is_jax(matrix):
        return lax.linalg.cholesky(matrix, symmetrize_input=False)
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return np.full(matrix.shape, np.nan)


def cholesky_solve(root: Any, right: Any) -> Any:
    """Solve root root' x = right."""
    if _is_jax((root, right)):
        return jax.scipy.linalg.cho_solve((root, True), right)
    if not np.isfinite(root).all():
        return np.full(right.shape, np.nan)
    # NumPy has no triangular solver, and importing SciPy's would take longer than the fit. An
    # upper triangle needs no row exchanges, so the lower one is solved upside down.
    return np.linalg.solve(root.T, np.linalg.solve(root[::-1, ::-1], right[::-1])[::-1])


def svd(matrix: Any) -> Any:
    """The thin decomposition, with NaN singular values if the matrix is not finite."""
    if _is_jax(matrix):
        return jnp.linalg.svd(matrix, full_matrices=False)
    finite = np.isfinite(matrix).all()
    left, values, right = np.linalg.svd(np.where(finite, matrix, 0.0), full_matrices=False)
    return left, np.where(finite, values, np.nan), right


def _is_jax(values: Any) -> bool:
    return namespace(*jax.tree.leaves(values)) is jnp
