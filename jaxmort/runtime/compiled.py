"""Compiled functions, kept by kernel and settings so that nothing is compiled twice."""

import functools
import threading
from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np


class Compiled:
    """A jitted function that returns NumPy arrays and that threads can share."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._jitted = jax.jit(function, compiler_options=_compiler_options())
        self._lock = threading.Lock()
        self._ready: set[Hashable] = set()

    def __call__(self, *arguments: Any) -> Any:
        shapes = tuple(np.shape(leaf) for leaf in jax.tree.leaves(arguments))
        if shapes in self._ready:
            result = self._jitted(*arguments)
        else:
            with self._lock:  # otherwise each thread would compile its own copy
                result = self._jitted(*arguments)
                self._ready.add(shapes)
        return jax.tree.map(np.asarray, result)


def _compiler_options() -> dict[str, Any] | None:
    """In jax 0.10 the older code generator compiles these kernels in half the time."""
    older = jax.__version_info__[:2] == (0, 10) and jax.default_backend() == "cpu"
    return {"xla_cpu_use_fusion_emitters": False} if older else None


def compiled(function: Callable[..., Any], **static: Hashable) -> Compiled:
    """`function` with its hashable settings bound, compiled once for each shape."""
    with _REGISTRY_LOCK:
        return _registry(function, tuple(static.items()))


_REGISTRY_LOCK = threading.Lock()


@functools.lru_cache(maxsize=1024)
def _registry(function: Callable[..., Any], static: tuple[tuple[str, Hashable], ...]) -> Compiled:
    return Compiled(bind(function, static))


def bind(
    function: Callable[..., Any], static: tuple[tuple[str, Hashable], ...]
) -> Callable[..., Any]:
    def bound(*arguments: Any) -> Any:
        return function(*arguments, **dict(static))

    bound.__name__ = function.__name__
    return bound
