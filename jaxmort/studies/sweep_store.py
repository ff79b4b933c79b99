"""A sweep's folder: what it was run on, and each finished chunk."""

import dataclasses
import functools
import hashlib
import json
import types
from pathlib import Path
from typing import Any

import numpy as np

from jaxmort.errors import DataError, listing
from jaxmort.runtime.files import atomic_write
from jaxmort.studies.sweep_chunk import Rows

_FORMAT = 1
_MANIFEST = "sweep.json"


class SweepStore:
    """Opens `folder` for a sweep, and refuses one that holds anything else."""

    def __init__(self, folder: Path, identity: dict[str, Any], chunk_size: int) -> None:
        self.folder = folder
        manifest = folder / _MANIFEST
        identity = json.loads(json.dumps({"format": _FORMAT} | identity))
        if manifest.exists():
            saved = _read(manifest)
            if saved is None:
                raise DataError(f"{manifest} is damaged. Choose an empty folder.")
            changed = [name for name in identity if saved.get(name) != identity[name]]
            if changed:
                raise DataError(
                    f"{folder} holds a sweep with different {listing(changed)}, and results must "
                    "not be mixed. Choose another folder, or run it as before to resume."
                )
            chunk_size = saved["chunk_size"]  # no result depends on it, but the files do
        else:
            folder.mkdir(parents=True, exist_ok=True)
            taken = [path.name for path in folder.iterdir() if not path.name.startswith(".")]
            if taken:
                raise DataError(f"{folder} already holds {listing(taken)}. Choose an empty folder.")
            _write(manifest, identity | {"chunk_size": chunk_size})
        self.chunk_size = chunk_size
        (folder / "chunks").mkdir(exist_ok=True)

    def read(self, number: int) -> Rows | None:
        """None for a chunk that is absent or damaged, and so must be run."""
        return _read(self.folder / "chunks" / f"{number}.json")

    def write(self, number: int, rows: Rows) -> None:
        _write(self.folder / "chunks" / f"{number}.json", rows)


def fingerprint(value: Any) -> str:
    """A digest of data, settings or code that is the same in every process."""
    digest = hashlib.blake2b(digest_size=16)
    _feed(digest, value, set())
    return digest.hexdigest()


def _feed(digest: Any, value: Any, seen: set[int]) -> None:
    if hasattr(value, "__array__") and not isinstance(value, type):
        array = np.ascontiguousarray(value)
        digest.update(f"{array.dtype}{array.shape}".encode())
        digest.update(repr(array.tolist()).encode() if array.dtype == object else array.tobytes())
        return
    parts = _parts(value, seen)
    digest.update(repr(value if parts is None else (type(value).__name__, len(parts))).encode())
    for part in parts or ():
        _feed(digest, part, seen)


def _parts(value: Any, seen: set[int]) -> list[Any] | None:
    """What a value is made of; None if its repr says it all."""
    if value is None or isinstance(value, bool | int | float | str | bytes):
        return None
    if isinstance(value, tuple | list):
        return list(value)
    if isinstance(value, dict | frozenset):
        return sorted(value.items()) if isinstance(value, dict) else sorted(map(repr, value))
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    if id(value) not in seen and isinstance(value, types.FunctionType | type):
        seen.add(id(value))
        if isinstance(value, type):
            methods = {n: m for n, m in vars(value).items() if isinstance(m, types.FunctionType)}
            return [value.__qualname__, methods]
        return [
            value.__code__,
            value.__defaults__,
            [c.cell_contents for c in value.__closure__ or ()],
        ]
    return [getattr(value, "__name__", "")]


def _read(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return None


def _write(path: Path, content: Any) -> None:
    with atomic_write(path) as file:
        file.write(json.dumps(content).encode())
