"""Compiled programs kept under a name that is known without tracing them.

JAX's own cache is keyed by the lowered program, and tracing and lowering are most of a first call
that hits it. A name here stands for jaxmort's source, the libraries, the processor, JAX's settings
and the call. A program that holds any code of the user's has no name, and is left to JAX's cache.
"""

import contextlib
import dataclasses
import enum
import functools
import hashlib
import importlib.metadata
import os
import pickle
import platform
import sys
import time
import types
import uuid
import zlib
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import serialize_executable

from jaxmort.runtime import devices
from jaxmort.runtime.files import atomic_write

SUFFIX = ".program"
_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "equinox", "optax", "jaxopt")
_HOST_VALUES = (np.ndarray, np.generic, bool, int, float)
_IMPORTED_AT = time.time_ns()


class Program(NamedTuple):
    call: Any
    has_lapack_batch: bool


@dataclasses.dataclass(frozen=True)
class Store:
    folder: Path

    def name(self, identity: object, arguments: tuple[Any, ...]) -> str | None:
        """None unless all that decides the program can be put into words."""
        leaves, tree = jax.tree.flatten(arguments)
        if not is_own(identity) or " at 0x" in str(tree) or _environment() is None:
            return None
        words = _in_words(identity)
        settings = sorted(item for item in jax.config.values.items() if "cache" not in item[0])
        text = repr((_environment(), settings, words, tree, [_kind(leaf) for leaf in leaves]))
        return hashlib.sha256(text.encode()).hexdigest()

    def load(self, name: str) -> Program | None:
        """None if it is absent or damaged; it is then compiled, and saved again."""
        path = self.folder / f"{name}{SUFFIX}"
        try:
            # zlib's checksum keeps damaged bytes from pickle, and the folder is the user's alone.
            parts, has_lapack_batch = pickle.loads(zlib.decompress(path.read_bytes()))
            _link_lapack()
            call = serialize_executable.deserialize_and_load(*parts)
            path.touch()
        except Exception:
            return None
        return Program(call, has_lapack_batch)

    def save(self, name: str, program: Program) -> None:
        """A full disk, or a program that JAX cannot serialise, only costs the next process time."""
        with contextlib.suppress(Exception):
            parts = serialize_executable.serialize(program.call)
            content = zlib.compress(pickle.dumps((parts, program.has_lapack_batch)), 1)
            with atomic_write(self.folder / f"{name}{SUFFIX}") as file:
                file.write(content)

    @contextlib.contextmanager
    def past_jax_cache(self, function: Callable[..., Any]) -> Iterator[Callable[..., Any]]:
        """Rename `function`, so that JAX's cache misses it, and remove the entry that JAX adds.

        A program that came from that cache loses its machine code when it is serialised again.
        """
        function.__name__ += f"_{uuid.uuid4().hex}"
        yield function
        with contextlib.suppress(OSError):
            for path in self.folder.glob(f"*{function.__name__}-*"):
                path.unlink()


_STORES: dict[str | None, Store] = {}


def keep_in(folder: Path) -> None:
    """Use this private folder whenever it is that of JAX's cache."""
    _STORES[str(folder)] = Store(folder)


def store_for(arguments: tuple[Any, ...]) -> Store | None:
    """The store in use, for an ordinary call on the one CPU device."""
    config: Any = jax.config
    store = _STORES.get(config.jax_compilation_cache_dir)
    if store is None or not config.jax_enable_compilation_cache:
        return None
    debugging = config.jax_disable_jit or config.jax_debug_nans or config.jax_debug_infs
    if debugging or jax.default_backend() != "cpu" or jax.device_count() > 1:
        return None
    on_host = all(isinstance(leaf, _HOST_VALUES) for leaf in jax.tree.leaves(arguments))
    return store if on_host else None


def signature(arguments: tuple[Any, ...]) -> Hashable:
    """All that tells the programs of one function apart within a process."""
    leaves, tree = jax.tree.flatten(arguments)
    return tree, *devices.current_settings(), *map(_kind, leaves)


def is_own(identity: object) -> bool:
    """Whether a function and its settings hold only plain values and jaxmort's own code."""
    try:
        _in_words(identity)
    except _ForeignError:
        return False
    return True


def _kind(leaf: Any) -> Hashable:
    return (leaf.shape, leaf.dtype) if hasattr(leaf, "dtype") else type(leaf)


class _ForeignError(Exception):
    """A value that is neither plain nor defined by jaxmort."""


def _in_words(value: Any) -> Any:
    kind = type(value)
    if value is None or kind in (bool, int, float, str, bytes, range):
        return value
    if isinstance(value, np.generic):
        return value.dtype.str, value.tobytes()
    if kind is tuple:
        return tuple(map(_in_words, value))
    if kind is types.FunctionType:
        return _own_name(value)
    if isinstance(value, enum.Enum):
        return [_own_name(kind), value.name]
    if isinstance(value, tuple):
        return [_own_name(kind), *map(_in_words, value)]
    if dataclasses.is_dataclass(kind):
        fields = dataclasses.fields(kind)
        return [_own_name(kind), *(_in_words(getattr(value, field.name)) for field in fields)]
    raise _ForeignError


def _own_name(value: Callable[..., Any]) -> list[str]:
    module, name = value.__module__ or "", value.__qualname__
    found = getattr(sys.modules.get(module), name, None)
    if not module.startswith("jaxmort.") or found is not value:
        raise _ForeignError
    return [module, name]


@functools.cache
def _environment() -> str | None:
    """None if the source cannot be read, or has changed since it was imported."""
    digest = hashlib.sha256()
    try:
        sources = sorted(_PACKAGE.rglob("*.py"))
        if not sources or any(path.stat().st_mtime_ns > _IMPORTED_AT for path in sources):
            return None
        for path in sources:
            digest.update(f"{path.name} {path.stat().st_mtime_ns}".encode() + path.read_bytes())
    except OSError:
        return None
    versions = [sys.version, *map(_version, _LIBRARIES)]
    return repr((digest.hexdigest(), versions, _processor(), os.environ.get("XLA_FLAGS")))


def _version(library: str) -> str | None:
    try:
        return importlib.metadata.version(library)
    except importlib.metadata.PackageNotFoundError:
        return None


def _processor() -> list[str]:
    """Machines may share a home folder, and code for one need not run on another."""
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return line.split()
    return [platform.node(), platform.processor()]


@functools.cache
def _link_lapack() -> None:
    """jaxlib finds LAPACK when it first lowers a call to it; a loaded program would crash."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2, dtype=np.float32))
