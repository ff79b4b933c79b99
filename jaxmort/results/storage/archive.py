"""A zip of one JSON manifest and NumPy arrays, read without trusting any size that it states."""

import hashlib
import json
import math
import zipfile
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")
Shape = tuple[int | None, ...]  # None for an axis of any length

_MANIFEST = "manifest.json"
# jaxmort does not compress, so these only leave room for a file that was zipped again.
_MOST_RATIO, _SPARE_BYTES = 10, 8 * 2**20
_HEADERS = {
    (1, 0): np.lib.format.read_array_header_1_0,
    (2, 0): np.lib.format.read_array_header_2_0,
}


class DamageError(ValueError):
    """The parts of a file do not agree."""


def require(condition: object, problem: str) -> None:
    if not condition:
        raise DamageError(problem)


def typed(value: Any, kind: type[T], name: str) -> T:
    require(type(value) is kind, f"{name} is {value!r:.40}")
    return value


def whole(value: Any, name: str, least: int, most: int) -> int:
    require(least <= typed(value, int, name) <= most, f"{name} is {value}")
    return value


class ArchiveWriter:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive

    def store(self, array: np.ndarray) -> str:
        """Write an array, and return the name by which the manifest knows it."""
        name = f"arrays/{len(self._archive.filelist)}.npy"
        with self._archive.open(name, "w", force_zip64=True) as member:
            np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)
        return name

    def finish(self, manifest: dict[str, Any]) -> None:
        sealed = manifest | {"checksum": _checksum(manifest, self._archive)}
        self._archive.writestr(_MANIFEST, json.dumps(sealed, indent=1))


class ArchiveReader:
    """All the arrays together never take much more memory than the file's `size` in bytes."""

    def __init__(self, archive: zipfile.ZipFile, size: int) -> None:
        unpacked = sum(member.file_size for member in archive.filelist)
        require(
            unpacked <= _MOST_RATIO * size + _SPARE_BYTES
            and archive.getinfo(_MANIFEST).file_size <= size + _SPARE_BYTES,
            f"its {size:,} bytes would unpack to {unpacked:,}",
        )
        methods = {member.compress_type for member in archive.filelist}
        require(methods <= {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}, "its compression is unknown")
        self._archive = archive
        self._unread = set(archive.namelist()) - {_MANIFEST}
        with archive.open(_MANIFEST) as member:
            text = member.read(archive.getinfo(_MANIFEST).file_size)
        self.manifest = typed(json.loads(text), dict, "the manifest")

    def fetch(
        self, name: str, subject: str, shape: Shape, *, more_axes: bool = False
    ) -> np.ndarray:
        """The array in the member `name`, if its header has this shape, or starts with it."""
        require(name in self._unread, f"the array of {subject} is missing, or is also another's")
        self._unread.remove(name)
        with self._archive.open(name) as member:
            found, _, dtype = _HEADERS[np.lib.format.read_magic(member)](member)
            require(not dtype.hasobject, f"{subject} needs allow_pickle, which is never set")
            compared = found[: len(shape)] if more_axes else found
            require(
                len(compared) == len(shape)
                and all(want in (None, got) for want, got in zip(shape, compared, strict=True)),
                f"{subject} has shape {found}, where {shape} is expected",
            )
            stated = member.tell() + math.prod(found) * dtype.itemsize
            require(stated == self._archive.getinfo(name).file_size, f"{subject} is cut short")
            member.seek(0)
            return np.lib.format.read_array(member, allow_pickle=False)

    def finish(self, has_checksum: bool) -> None:
        """Require that every array was used, and that nothing changed since it was written."""
        left = sorted(name for name in self._unread if _is_array(name))
        require(not left, f"nothing refers to {left[:1]}")
        if has_checksum or "checksum" in self.manifest:
            expected = _checksum(self.manifest, self._archive)
            require(self.manifest.get("checksum") == expected, "it was changed after it was saved")


def _is_array(name: str) -> bool:
    return name.startswith("arrays/") and name.endswith(".npy")


def _checksum(manifest: dict[str, Any], archive: zipfile.ZipFile) -> str:
    """The zip's own checksums are renewed by whatever edits it. This one is not."""
    content = {key: own for key, own in manifest.items() if key not in ("checksum", "written_by")}
    arrays = {own.filename: own.CRC for own in archive.filelist if _is_array(own.filename)}
    return hashlib.sha256(json.dumps([content, arrays], sort_keys=True).encode()).hexdigest()
