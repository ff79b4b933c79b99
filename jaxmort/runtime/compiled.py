"""Compiled functions, kept by kernel and settings so that nothing is compiled twice."""

import contextlib
import functools
import gc
import threading
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxmort.runtime.lapack import turn_for

# Series run one to a core, so a kernel gains nothing from XLA splitting its loops over threads
# or its sums into trees, and compiles in half the time without.
_CPU_OPTIONS = {
    "xla_disable_hlo_passes": "tree_reduction_rewriter,cpu-parallel-task-assigner",
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    "xla_cpu_prefer_vector_width": 512,
}
_TUNED: dict[tuple[int, ...], dict[str, Any]] = {
    (0, 10): _CPU_OPTIONS | {"xla_cpu_use_fusion_emitters": False},
    (0, 12): _CPU_OPTIONS | {"xla_backend_optimization_level": 1},
}


class Compiled:
    """A jitted function that returns NumPy arrays and that threads can share."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._jitted = jax.jit(function, compiler_options=_compiler_options())
        self._locks: dict[Hashable, threading.Lock] = {}
        self._turns: dict[Hashable, contextlib.AbstractContextManager[Any]] = {}

    def __call__(self, *arguments: Any) -> Any:
        shapes = tuple([getattr(leaf, "shape", ()) for leaf in jax.tree.leaves(arguments)])
        if shapes not in self._turns:
            # Without the lock each thread would compile its own copy.
            with self._locks.setdefault(shapes, threading.Lock()):
                if shapes not in self._turns:
                    release_if_crowded()
                    turn = turn_for(self._jitted.trace(*arguments).jaxpr)
                    result = self._run(arguments, turn)
                    self._turns[shapes] = turn
                    return result
        return self._run(arguments, self._turns[shapes])

    def _run(self, arguments: tuple[Any, ...], turn: contextlib.AbstractContextManager[Any]) -> Any:
        with turn:
            leaves, tree = jax.tree.flatten(self._jitted(*arguments))
            return tree.unflatten([np.asarray(leaf) for leaf in leaves])


def compiled(function: Callable[..., Any], **static: Hashable) -> Compiled:
    """`function` with its hashable settings bound, compiled once for each shape."""
    with _REGISTRY_LOCK:
        return _registry(function, tuple(static.items()))


def bind(
    function: Callable[..., Any], static: tuple[tuple[str, Hashable], ...]
) -> Callable[..., Any]:
    def bound(*arguments: Any) -> Any:
        return function(*arguments, **dict(static))

    bound.__name__ = function.__name__
    return bound


def release_if_crowded() -> None:
    """Forget compiled code before it uses up Linux's memory maps, which would end the process.

    A program takes a hundred or more, so a long-lived process can get there.
    """
    with contextlib.suppress(OSError):
        limit = int(Path("/proc/sys/vm/max_map_count").read_text())
        if Path("/proc/self/maps").read_bytes().count(b"\n") > limit // 2:
            release()


def release() -> None:
    _registry.cache_clear()
    gc.collect()


_REGISTRY_LOCK = threading.Lock()


@functools.lru_cache(maxsize=512)
def _registry(function: Callable[..., Any], static: tuple[tuple[str, Hashable], ...]) -> Compiled:
    return Compiled(bind(function, static))


@functools.cache
def _compiler_options() -> dict[str, Any] | None:
    """Only on the versions of jax where they were measured, and only if XLA still has them."""
    options = _TUNED.get(jax.__version_info__[:2]) if jax.default_backend() == "cpu" else None
    try:
        jax.jit(lambda: None, compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:
        return None
    return options
