"""A sweep's folder: what it was run on, and each finished chunk."""

import json
from pathlib import Path
from typing import Any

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


def _read(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return None


def _write(path: Path, content: Any) -> None:
    with atomic_write(path) as file:
        file.write(json.dumps(content).encode())
