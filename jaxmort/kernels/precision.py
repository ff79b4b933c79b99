"""The guards on public kernels: float64, and shapes that agree."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxmort.kernels.shapes import check_shapes

P = ParamSpec("P")
R = TypeVar("R")


def kernel(*static: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Compile a public kernel, with the named arguments static, and check its arguments."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        @functools.wraps(function)
        def checked(*args: P.args, **kwargs: P.kwargs) -> R:
            # This runs while JAX traces, and so once for each set of shapes.
            check_shapes(function, inspect.signature(function).bind(*args, **kwargs).arguments)
            return function(*args, **kwargs)

        compiled: Any = jax.jit(checked, static_argnames=static)

        @functools.wraps(function)
        def guarded(*args: P.args, **kwargs: P.kwargs) -> R:
            _require_float64(function.__name__, (args, kwargs))
            return compiled(*args, **kwargs)

        return guarded

    return decorate


def _require_float64(name: str, arguments: object) -> None:
    dtypes = [leaf.dtype for leaf in jax.tree.leaves(arguments) if hasattr(leaf, "dtype")]
    narrow = any(jnp.issubdtype(d, np.floating) and d != np.float64 for d in dtypes)
    if narrow or jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise TypeError(
            f"{name} needs float64, and got float32 or runs with 64-bit types off. Make the "
            "arrays and the call inside `with jax.enable_x64(True):`, outside any jit."
        )


def uncompiled(public: Callable[..., R]) -> Callable[..., R]:
    """A kernel's own function, for those that are written to take NumPy arrays too."""
    return inspect.unwrap(public)
