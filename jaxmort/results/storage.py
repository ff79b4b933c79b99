"""The file format of a saved fit: a zip of one JSON manifest and NumPy arrays, with no pickle.

docs/saving.md describes it. Any change to what is written, a model's arrays included, needs a
new format number and a migration in `read_fit`.
"""

import io
import json
import zipfile
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxmort.data.mortality import MortalityData
from jaxmort.data.series import Series
from jaxmort.errors import DataError
from jaxmort.measures.ages import Ages
from jaxmort.models.base import Estimate, Model
from jaxmort.results.blocks import Block
from jaxmort.results.settings import decode, encode
from jaxmort.runtime.files import atomic_write
from jaxmort.version import __version__

FORMAT = 1
_KIND = "jaxmort fit"
_MANIFEST = "manifest.json"
_MOST_BYTES = 16 * 2**30
_CELLS = ("listed", "deaths", "exposures", "weights")
# By their keys in the manifest.
_ESTIMATE_FIELDS = {
    name: name for name in ("parameters", "indices", "statistics", "details", "notes")
} | {"doubts": "convergence_notes"}
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, LookupError, TypeError)


def write_fit(
    path: Path, model: Model, data: MortalityData, blocks: Sequence[Block], overwrite: bool
) -> None:
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Choose another name, or allow overwriting.")
    settings = encode(model.portable(data._ages))
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:

        def store(array: np.ndarray) -> str:
            name = f"arrays/{len(archive.filelist)}.npy"
            with archive.open(name, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)
            return name

        manifest = {
            "kind": _KIND,
            "format": FORMAT,
            "written_by": __version__,
            "model": settings,
            "data": _describe_data(data, store),
            "blocks": [_describe_block(block, store) for block in blocks],
        }
        archive.writestr(_MANIFEST, json.dumps(manifest, indent=1))


def read_fit(path: Path) -> tuple[Model, MortalityData, tuple[Block, ...]]:
    if not path.is_file():
        raise DataError(f"{path} is not a file. Give the path that fit.save() wrote to.")
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.filelist) > _MOST_BYTES:
                raise DataError(f"{path} would unpack to more than {_MOST_BYTES >> 30} GB.")
            manifest = json.loads(archive.read(_MANIFEST))
            _check_format(path, manifest)

            def fetch(name: str) -> np.ndarray:
                return np.lib.format.read_array(io.BytesIO(archive.read(name)), allow_pickle=False)

            blocks = tuple(_rebuild_block(block, fetch) for block in manifest["blocks"])
            return decode(manifest["model"]), _rebuild_data(manifest["data"], fetch), blocks
    except DataError:
        raise
    except _DAMAGE as error:
        raise DataError(
            f"{path} is truncated, damaged or not a saved jaxmort fit ({type(error).__name__}: "
            f"{error}). Copy it again from its source, or fit and save again."
        ) from None


def _check_format(path: Path, manifest: Any) -> None:
    if manifest["kind"] != _KIND:
        raise ValueError(f"its kind is {manifest['kind']!r}")
    if manifest["format"] > FORMAT:
        raise DataError(
            f"{path} has format {manifest['format']}, from a newer jaxmort "
            f"({manifest.get('written_by')}); this one, {__version__}, reads up to format "
            f"{FORMAT}. Upgrade jaxmort to open it."
        )


def _describe_data(data: MortalityData, store: Callable[[np.ndarray], str]) -> dict[str, Any]:
    """The series lie side by side along the year axis."""
    series = data._series
    extras = sorted({name for one in series for name in one.extras})
    return {
        "ages": list(data._ages.starts),
        "end_age": data._ages.end,
        "has_counts": data._has_counts,
        "clipped_cohorts": data._clipped,
        "source": data._source,
        "series": [
            {
                "population": one.population,
                "sex": one.sex,
                "first_year": int(one.first_year),
                "years": len(one.listed),
                "extras": sorted(one.extras),
            }
            for one in series
        ],
        "cells": {n: store(np.concatenate([getattr(s, n) for s in series], -1)) for n in _CELLS},
        "extras": {
            name: store(np.concatenate([s.extras[name] for s in series if name in s.extras], -1))
            for name in extras
        },
    }


def _rebuild_data(saved: Any, fetch: Callable[[str], np.ndarray]) -> MortalityData:
    def pieces(name: str, owners: Sequence[Any]) -> Any:
        return iter(np.split(fetch(name), np.cumsum([own["years"] for own in owners])[:-1], -1))

    listed = saved["series"]
    cells = {name: pieces(saved["cells"][name], listed) for name in _CELLS}
    extras = {
        name: pieces(member, [own for own in listed if name in own["extras"]])
        for name, member in saved["extras"].items()
    }
    series = tuple(
        Series(
            own["population"],
            own["sex"],
            own["first_year"],
            **{name: next(cells[name]) for name in _CELLS},
            extras={name: next(extras[name]) for name in own["extras"]},
        )
        for own in listed
    )
    ages = Ages(tuple(saved["ages"]), saved["end_age"])
    return MortalityData(
        series, ages, saved["has_counts"], saved["clipped_cohorts"], saved["source"]
    )


def _describe_block(block: Block, store: Callable[[np.ndarray], str]) -> dict[str, Any]:
    parts = {
        key: {name: store(array) for name, array in getattr(block.estimate, field).items()}
        for key, field in _ESTIMATE_FIELDS.items()
    }
    return {"series": list(block.positions), "width": block.width, "estimate": parts}


def _rebuild_block(saved: Any, fetch: Callable[[str], np.ndarray]) -> Block:
    parts = {
        _ESTIMATE_FIELDS[part]: {name: fetch(member) for name, member in members.items()}
        for part, members in saved["estimate"].items()
    }
    return Block(tuple(saved["series"]), saved["width"], Estimate(**parts))
