"""The file format of a saved fit: a zip of one JSON manifest and NumPy arrays, with no pickle.

docs/saving.md describes it. Once a format is released, any change to what is written, a model's
arrays included, needs a new format number, and `read_fit` must still open the old ones.
"""

import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from jaxmort.data.mortality import MortalityData
from jaxmort.errors import DataError
from jaxmort.models.base import Model
from jaxmort.projection.blocks import Block
from jaxmort.results.storage.archive import (
    ArchiveReader,
    ArchiveWriter,
    DamageError,
    require,
    whole,
)
from jaxmort.results.storage.data import describe_data, rebuild_data
from jaxmort.results.storage.estimates import check_built_in, describe_block, rebuild_blocks
from jaxmort.results.storage.settings import decode, encode
from jaxmort.runtime.files import atomic_write
from jaxmort.version import __version__

FORMAT = 3
_KIND, _WITH_DRAWS = "jaxmort fit", "jaxmort posterior"

T = TypeVar("T")
FitParts = tuple[Model, MortalityData, tuple[Block, ...]]


def write_fit(
    path: Path,
    fit: Any,
    overwrite: bool,
    describe_draws: Callable[[ArchiveWriter], Any] | None = None,
) -> None:
    """With `describe_draws`, the file is that of the fit's posterior."""
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Choose another name, or allow overwriting.")
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as opened:
        archive = ArchiveWriter(opened)
        header = {"kind": _KIND, "format": FORMAT, "written_by": __version__}
        manifest = header | _describe_fit(fit, archive)
        if describe_draws is not None:
            manifest |= {"kind": _WITH_DRAWS, "draws": describe_draws(archive)}
        archive.finish(manifest)


def read_fit(
    path: Path, fit_class: type, rebuild: Callable[[FitParts, Any, ArchiveReader], T]
) -> T:
    """`rebuild` gets the fit, and the description of a posterior's draws or None.

    `fit_class` is `Fit`, which imports this module. It rebuilds any fit that the model holds.
    """
    if not path.is_file():
        raise DataError(f"{path} is not a file. Give the path that fit.save() wrote to.")
    with path.open("rb") as file:
        try:
            archive = ArchiveReader(zipfile.ZipFile(file), path.stat().st_size)
            number = _format_of(path, archive.manifest)
            model, data, blocks = _rebuild_fit(archive.manifest, archive, fit_class)
            if number == 1:
                check_built_in(blocks, model, data._ages)
            draws = archive.manifest["draws"] if archive.manifest["kind"] == _WITH_DRAWS else None
            result = rebuild((model, data, blocks), draws, archive)
            archive.finish(has_checksum=number > 1)
        except (DataError, MemoryError):
            raise
        # Damage can reach zipfile, NumPy or a model's own code, and each fails in its own way.
        except Exception as error:
            cause = error if isinstance(error, DamageError) else f"{type(error).__name__}: {error}"
            raise DataError(
                f"{path} is truncated, damaged or not a saved jaxmort fit ({cause!s:.300}). Copy "
                "it again from its source, or fit and save again."
            ) from None
    return result


def _format_of(path: Path, manifest: dict[str, Any]) -> int:
    require(manifest["kind"] in (_KIND, _WITH_DRAWS), f"its kind is {manifest['kind']!r}")
    number = whole(manifest["format"], "its format", 1, 2**31)
    if number > FORMAT:
        raise DataError(
            f"{path} has format {number}, from a newer jaxmort ({manifest.get('written_by')}); "
            f"this one, {__version__}, reads up to format {FORMAT}. Upgrade jaxmort to open it."
        )
    return number


def _describe_fit(fit: Any, archive: ArchiveWriter) -> dict[str, Any]:
    def describe_reference(value: object) -> dict[str, Any] | None:
        """Data or a fit that the model holds; None for anything else."""
        if isinstance(value, MortalityData):
            return {"data": describe_data(value, archive)}
        return {"fit": _describe_fit(value, archive)} if isinstance(value, type(fit)) else None

    return {
        "model": encode(fit.model.portable(fit.data._ages), describe_reference),
        "data": describe_data(fit.data, archive),
        "blocks": [describe_block(block, archive) for block in fit._blocks],
    }


def _rebuild_fit(saved: Any, archive: ArchiveReader, fit_class: type) -> FitParts:
    def rebuild_reference(reference: dict[str, Any]) -> object:
        if "fit" in reference:
            return fit_class(*_rebuild_fit(reference["fit"], archive, fit_class))
        return rebuild_data(reference["data"], archive)

    model = decode(saved["model"], rebuild_reference)
    require(isinstance(model, Model), "it holds no model")
    data = rebuild_data(saved["data"], archive)
    return model, data, rebuild_blocks(saved["blocks"], model, data, archive)
