"""Compiled functions, kept by kernel and settings so that nothing is compiled twice."""

import collections
import contextlib
import dataclasses
import functools
import gc
import sys
import threading
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxmort.runtime import blas, devices, lapack

# Series run one to a core, so a kernel gains nothing from XLA splitting its loops over threads
# or its sums into trees, and compiles in half the time without.
_CPU_OPTIONS = {
    "xla_disable_hlo_passes": "tree_reduction_rewriter,cpu-parallel-task-assigner",
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    "xla_cpu_prefer_vector_width": 512,
}
# Loops over paths need XLA's newer code generator and its usual optimisation to be vectorised.
_PATH_OPTIONS = {name: _CPU_OPTIONS[name] for name in _CPU_OPTIONS}
_TUNED: dict[tuple[int, ...], dict[str, Any]] = {
    (0, 10): _CPU_OPTIONS | {"xla_cpu_use_fusion_emitters": False},
    (0, 12): _CPU_OPTIONS | {"xla_backend_optimization_level": 1},
}


Static = tuple[tuple[str, Hashable], ...]

_MOST_FUNCTIONS = 512
_REGISTRY: collections.OrderedDict[Hashable, "Compiled"] = collections.OrderedDict()
_REGISTRY_LOCK = threading.Lock()


class Compiled:
    """A jitted function that returns NumPy arrays and that threads can share."""

    def __init__(
        self, function: Callable[..., Any], static: Static, platform: str, tuned: bool
    ) -> None:
        self._on_cpu = platform == "cpu"
        options = _compiler_options() if self._on_cpu else None
        if options and not tuned:
            options = _PATH_OPTIONS
        self._jitted = jax.jit(bind(function, static), compiler_options=options)
        self._locks: dict[Hashable, threading.Lock] = {}
        self._has_lapack_batch: dict[Hashable, bool] = {}
        self._bytes: dict[Hashable, int] = {}

    def __call__(self, *arguments: Any) -> Any:
        return self._call(arguments, _to_host)

    def on_device(self, *arguments: Any) -> Any:
        """The same call, whose results stay where they were computed."""
        return self._call(arguments, jax.block_until_ready)

    def _call(self, arguments: tuple[Any, ...], finish: Callable[[Any], Any]) -> Any:
        shapes = _shapes(arguments)
        if shapes not in self._has_lapack_batch:
            # Without the lock each thread would compile its own copy.
            with self._locks.setdefault(shapes, threading.Lock()):
                if shapes not in self._has_lapack_batch:
                    return self._first_call(shapes, arguments, finish)
        return _run(self._jitted, arguments, self._has_lapack_batch[shapes], finish)

    def bytes_needed(self, *arguments: Any) -> int:
        """The memory of a call with arguments of these shapes, by XLA's own account."""
        shapes = _shapes(arguments)
        with self._locks.setdefault(shapes, threading.Lock()):
            if shapes not in self._bytes:
                use = self._jitted.lower(*arguments).compile().memory_analysis()
                kinds = "argument", "output", "temp"
                self._bytes[shapes] = sum(getattr(use, f"{k}_size_in_bytes", 0) for k in kinds)
        return self._bytes[shapes]

    def _first_call(
        self, shapes: Hashable, arguments: tuple[Any, ...], finish: Callable[[Any], Any]
    ) -> Any:
        release_if_crowded()
        jaxpr = self._jitted.trace(*arguments).jaxpr
        if self._on_cpu and lapack.has_call(jaxpr):
            blas.include_lapack()
        at_risk = self._on_cpu and lapack.has_batched_call(jaxpr)
        result = _run(self._jitted, arguments, at_risk, finish)
        self._has_lapack_batch[shapes] = at_risk
        return result


def _shapes(arguments: tuple[Any, ...]) -> Hashable:
    return tuple([getattr(leaf, "shape", ()) for leaf in jax.tree.leaves(arguments)])


def _to_host(results: Any) -> Any:
    if devices.on_accelerator():
        return jax.device_get(results)  # this starts every copy before it waits for one
    leaves, tree = jax.tree.flatten(results)
    return tree.unflatten([np.asarray(leaf) for leaf in leaves])


def _run(
    program: Callable[..., Any],
    arguments: tuple[Any, ...],
    has_lapack_batch: bool,
    finish: Callable[[Any], Any] = _to_host,
) -> Any:
    device_turn = devices.turn() if devices.on_accelerator() else contextlib.nullcontext()
    with lapack.turn(has_lapack_batch), device_turn:
        return finish(program(*arguments))


def compiled(function: Callable[..., Any], *, tuned: bool = True, **static: Hashable) -> Compiled:
    """`function` with its hashable settings bound, compiled once for each shape.

    `tuned` passes the CPU options that suit fits. Long loops over paths run faster without them.
    """
    key = function, tuple(static.items()), devices.devices()[0].platform, tuned
    with _REGISTRY_LOCK:
        found = _REGISTRY.get(key)
        if found is None:
            found = _REGISTRY[key] = Compiled(*key)
        _REGISTRY.move_to_end(key)
        if len(_REGISTRY) > _MOST_FUNCTIONS:
            _REGISTRY.popitem(last=False)
        return found


@functools.lru_cache(maxsize=1024)
def traced_once(kernel: Callable[..., Any], static: Static) -> Callable[..., Any]:
    """For a kernel that a program calls twice, or that several programs call."""
    return jax.jit(bind(kernel, static))


def bind(function: Callable[..., Any], static: Static) -> Callable[..., Any]:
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
    with _REGISTRY_LOCK:
        _REGISTRY.clear()
    gc.collect()


def release_users_code() -> None:
    """Forget the programs that hold a user's code, so that what it reads is read again."""
    with _REGISTRY_LOCK:
        for key in [key for key in _REGISTRY if not _is_own(key)]:
            del _REGISTRY[key]
    traced_once.cache_clear()


def _is_own(value: Any) -> bool:
    """Whether a function or a setting holds only plain values and jaxmort's own code."""
    if value is None or isinstance(value, int | float | str | bytes | range | np.generic):
        return True
    if isinstance(value, tuple):
        return all(map(_is_own, value))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = (getattr(value, field.name) for field in dataclasses.fields(value))
        return _is_own(type(value)) and all(map(_is_own, fields))
    # A closure can hold anything, so only what a module of ours names counts.
    module, name = getattr(value, "__module__", None) or "", getattr(value, "__qualname__", "")
    return module.startswith("jaxmort.") and getattr(sys.modules[module], name, None) is value


@functools.cache
def _compiler_options() -> dict[str, Any] | None:
    """Only on the versions of jax where they were measured, and only if XLA still has them."""
    options = _TUNED.get(jax.__version_info__[:2])
    try:
        jax.jit(lambda: None, compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:
        return None
    return options
