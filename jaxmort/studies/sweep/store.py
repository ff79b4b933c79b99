"""A sweep's folder: what it was run on, each finished chunk, and the final tables."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from jaxmort.errors import DataError, listing
from jaxmort.runtime.csv_writing import write_csv
from jaxmort.runtime.files import Batch, atomic_write, remove_scratch
from jaxmort.studies.sweep.tables import Rows, is_whole

FORMAT = 2
_MANIFEST, _CHUNKS = "sweep.json", "chunks"
_PROVISIONAL = "provisional"  # is among the chunks while the tables lack one that was lost


class SweepStore:
    """Opens `folder` for its one writer, and refuses a folder that holds anything else."""

    def __init__(self, folder: Path, identity: dict[str, Any], chunk_size: int, fits: int) -> None:
        self.folder = folder
        identity = json.loads(json.dumps(identity))
        if (folder / _MANIFEST).exists():
            saved = read_manifest(folder)
            _require_same(folder, saved, identity)
            chunk_size = saved["chunk_size"]  # no result depends on it, but the files do
        else:
            names = (path.name for path in folder.iterdir())
            taken = sorted(name for name in names if name[0] != "." and name != "figures")
            if taken:
                raise DataError(f"{folder} already holds {listing(taken)}. Choose an empty folder.")
            sizes = {"chunk_size": chunk_size, "fits": fits}
            _write(folder / _MANIFEST, {"format": FORMAT} | identity | sizes)
        self.chunk_size = chunk_size
        (folder / _CHUNKS).mkdir(exist_ok=True)
        remove_scratch(folder / _CHUNKS)

    def read(self, number: int) -> Rows | None:
        """None for a chunk that is absent or damaged, and so must be run."""
        return _read_chunk(self.folder / _CHUNKS / f"{number}.json")

    def write(self, number: int, rows: Rows) -> None:
        _write(self.folder / _CHUNKS / f"{number}.json", rows)

    def write_tables(self, tables: Mapping[str, pd.DataFrame], complete: bool) -> None:
        """Tables that are there stay as they are, unless they lacked chunks that were lost."""
        marker = self.folder / _CHUNKS / _PROVISIONAL
        with Batch(self.folder) as batch:
            for name, table in tables.items():
                if marker.exists() or not (self.folder / f"{name}.csv").exists():
                    with batch.file(f"{name}.csv") as path:
                        write_csv(table, path)
            if batch.names and not complete:
                marker.touch()
            batch.commit()
        if complete:
            marker.unlink(missing_ok=True)


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / _MANIFEST
    if not path.is_file():
        raise DataError(f"{folder} has no {_MANIFEST}. Give the folder that a sweep wrote to.")
    saved = _read(path)
    counts = ("format", "chunk_size", "paths")
    if isinstance(saved, dict) and type(saved.get("format")) is int and saved["format"] > FORMAT:
        raise DataError(
            f"{folder} was written by a newer jaxmort ({saved.get('version')}). Upgrade to open it."
        )
    whole = isinstance(saved, dict) and all(type(saved.get(name)) is int for name in counts)
    if not whole or saved["chunk_size"] < 1:
        raise DataError(f"{path} is damaged. Copy it again, or sweep into an empty folder.")
    return saved


def stored_chunks(folder: Path) -> Iterator[tuple[Path, Rows | None]]:
    """Each finished chunk, with None for the rows of a damaged one."""
    for path in sorted((folder / _CHUNKS).glob("*.json")):
        if path.stem.isdecimal():
            yield path, _read_chunk(path)


def _require_same(folder: Path, saved: dict[str, Any], identity: dict[str, Any]) -> None:
    if saved.get("version") != identity["version"] or saved["format"] != FORMAT:
        raise DataError(
            f"{folder} holds a sweep of a different version, {saved.get('version')}, and results "
            "must not be mixed. Choose another folder; jm.read_sweep still reads this one."
        )
    changed = [name for name in identity if saved.get(name) != identity[name]]
    if changed:
        raise DataError(
            f"{folder} holds a sweep with different {listing(changed)}, and results must not be "
            "mixed. Choose another folder, or run it as before to resume."
        )


def _read_chunk(path: Path) -> Rows | None:
    rows = _read(path)
    return rows if is_whole(rows) else None


def _read(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError, RecursionError):
        return None


def _write(path: Path, content: Any) -> None:
    with atomic_write(path) as file:
        file.write(json.dumps(content).encode())
