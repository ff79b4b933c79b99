"""Bytes from files and zips, within the limits."""

import gzip
import io
import re
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from jaxmort.data import limits
from jaxmort.errors import DataError

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError)


def read_file(path: Path) -> bytes:
    """The file's content, unpacked if it is gzipped."""
    try:
        limits.check_bytes(path.stat().st_size, str(path))
        if path.is_file():
            content = path.read_bytes()
        else:  # a pipe has no size
            with path.open("rb") as file:
                content = _read_within_limit(file, str(path))
    except OSError as error:
        raise _unreadable(path, error) from None
    return _unpacked(content, str(path))


def read_start(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(2000)
    except OSError as error:
        raise _unreadable(path, error) from None


def is_zip(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def is_packed(content: bytes) -> bool:
    """Whether this is a zip, or a workbook of either kind, and so no text."""
    return is_zip(content) or content.startswith(b"\xd0\xcf\x11\xe0")


def open_zip(source: Path | bytes, name: str) -> zipfile.ZipFile:
    try:
        archive = zipfile.ZipFile(io.BytesIO(source) if isinstance(source, bytes) else source)
    except _DAMAGE as error:
        raise _damaged(name, error) from None
    if len(archive.infolist()) > limits.MOST_FILES:
        archive.close()
        raise too_many_files(name)
    return archive


def member_names(archive: zipfile.ZipFile) -> list[str]:
    """The files of a zip, without the hidden ones that macOS and Excel add."""
    return sorted(
        name
        for name in archive.namelist()
        if not name.endswith("/")
        and not PurePosixPath(name).name.startswith((".", "~$"))
        and "__MACOSX" not in name
    )


def read_member(archive: zipfile.ZipFile, member: str, name: str) -> bytes:
    size = archive.getinfo(member).file_size
    limits.check_bytes(size, f"{name}, unzipped,")
    try:
        with archive.open(member) as file:
            return _unpacked(file.read(size + 1), name)
    except _DAMAGE as error:
        raise _damaged(name, error) from None
    except RuntimeError as error:
        raise DataError(f"{name} cannot be unzipped ({error}). Unzip it first.") from None


def too_many_files(name: str) -> DataError:
    return DataError(
        f"{name} holds more than the limit of {limits.MOST_FILES:,} files. Give a folder or zip "
        "that holds only the data."
    )


def refuse_web_page(content: bytes, name: str) -> None:
    if re.search(rb"<(!doctype html|html|form|head|body)\b", content[:2000], re.IGNORECASE):
        raise DataError(
            f"{name} is a web page, not data: probably a login page. Log in to the site and "
            "download the file again."
        )


def _unpacked(content: bytes, name: str) -> bytes:
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
            return _read_within_limit(file, f"{name}, unzipped,")
    except _DAMAGE as error:
        raise _damaged(name, error) from None


def _read_within_limit(file: io.BufferedIOBase, subject: str) -> bytes:
    content = io.BytesIO()
    while piece := file.read(1 << 24):
        limits.check_bytes(content.tell() + len(piece), subject)
        content.write(piece)
    return content.getvalue()


def _damaged(name: str, error: Exception) -> DataError:
    return DataError(f"{name} is damaged or cut short ({error}). Download or save it again.")


def _unreadable(path: Path, error: OSError) -> DataError:
    return DataError(f"{path} cannot be read: {error.strerror}. Check the path.")
