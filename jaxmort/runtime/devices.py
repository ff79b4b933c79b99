"""Where work runs, under which of JAX's settings, and how much memory it may take there."""

import contextlib
import functools
import importlib.util
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax

Settings = Sequence[tuple[Callable[[Any], Any], Any]]

# A seed's paths would change without the second.
_REQUIRED = {jax.enable_x64: True, jax.threefry_partitionable: True}
# Every public context of JAX that holds a value for one thread, but for one that belongs to it.
_CONTEXTS: tuple[Any, ...] = tuple(
    context
    for name, context in vars(jax).items()
    if isinstance(context, type(jax.enable_x64)) and name != "thread_guard"
)
# Two chunks are under way on a device at a time, and the caller may have arrays there too.
_MEMORY_SHARE = 0.25
_ASSUMED_MEMORY = 4 * 2**30  # of a device that does not state its own
_TURNS: dict[Any, threading.Semaphore] = {}


def devices() -> Sequence[Any]:
    """The caller's `jax.default_device`, or else all that are local."""
    chosen = jax.default_device.value
    if chosen is None or isinstance(chosen, str):
        return _local_devices(chosen)
    return (chosen,)


def on_accelerator() -> bool:
    possible = _has_plugin() or jax.default_device.value is not None
    return possible and devices()[0].platform != "cpu"


def memory_budget() -> int:
    """The bytes that one chunk may take on an accelerator."""
    limits = [(own.memory_stats() or {}).get("bytes_limit", _ASSUMED_MEMORY) for own in devices()]
    return int(min(limits) * _MEMORY_SHARE)


def turn() -> contextlib.AbstractContextManager[Any]:
    """What a call on an accelerator holds: one may run there while another is copied."""
    return _TURNS.setdefault(devices()[0], threading.Semaphore(2))


def current_settings() -> Settings:
    """Each of JAX's contexts with its value in this thread, or with the one that kernels need."""
    settings = [(context, _REQUIRED.get(context, context.value)) for context in _CONTEXTS]
    return [*settings, (jax.disable_jit, _value(jax.disable_jit))]


@contextlib.contextmanager
def applied(settings: Settings) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for context, value in settings:
            if _value(context) != value:
                stack.enter_context(context(value))
        yield


def _value(context: Any) -> Any:
    if context is jax.disable_jit:
        return jax.config.jax_disable_jit  # pyright: ignore[reportAttributeAccessIssue]
    return context.value


@functools.cache
def _has_plugin() -> bool:
    """Whether JAX could find an accelerator. Starting it to ask takes longer than a small fit."""
    named = os.environ.keys() & {"PJRT_NAMES_AND_LIBRARY_PATHS", "TPU_LIBRARY_PATH"}
    return bool(named) or any(map(importlib.util.find_spec, ("jax_plugins", "libtpu")))


@functools.cache
def _local_devices(platform: str | None) -> Sequence[Any]:
    return jax.local_devices(backend=platform)
