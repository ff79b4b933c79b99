"""Finding the files of a Human Mortality Database download, in a folder or a zip."""

import dataclasses
import functools
import re
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath

from jaxmort.errors import DataError

_FILE_NAME = re.compile(r"(?:(?P<code>[A-Za-z0-9_]+)\.)?(?P<kind>[A-Za-z]+(?:_\w+)?)\.txt")
_DEEPEST = 4


@dataclasses.dataclass(frozen=True)
class HmdFile:
    name: str  # as shown in messages
    kind: str  # such as Deaths_1x1
    population: str  # by its place; a PopName column overrules this
    read: Callable[[], bytes]


def find_files(path: Path) -> list[HmdFile]:
    """Every text file that is named as HMD names them, in any of its three layouts."""
    if not path.exists():
        raise DataError(f"{path} does not exist. Give the folder or zip file of an HMD download.")
    files = []
    for name, read in _members(path):
        parts = PurePosixPath(name).parts
        match = _FILE_NAME.fullmatch(parts[-1])
        if match and "__MACOSX" not in parts and "InputDB" not in parts:
            folders = [*path.resolve().parts[:-1], path.resolve().stem, *parts[:-1]]
            folder = next(part for part in reversed(folders) if part != "STATS")
            files.append(HmdFile(str(path / name), match["kind"], match["code"] or folder, read))
    return files


def _members(path: Path) -> Iterator[tuple[str, Callable[[], bytes]]]:
    if path.is_dir():
        for depth in range(_DEEPEST):
            for file in sorted(path.glob("*/" * depth + "*.txt")):
                yield file.relative_to(path).as_posix(), file.read_bytes
    elif zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            for name in sorted(archive.namelist()):
                yield name, functools.partial(_read_member, path, name)
    else:
        with path.open("rb") as file:
            refuse_web_page(file.read(2000), str(path))
        raise DataError(f"{path} is not a folder or a zip file. Give the whole HMD download.")


def _read_member(path: Path, name: str) -> bytes:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.read(name)
    except zipfile.BadZipFile as error:
        raise DataError(f"{path / name} is damaged ({error}). Download it again.") from None


def refuse_web_page(content: bytes, name: str) -> None:
    if re.search(rb"<!doctype html|<html|<form|<head", content[:2000], re.IGNORECASE):
        raise DataError(
            f"{name} is a web page, not data: probably HMD's login page. Log in to the Human "
            "Mortality Database and download the file again."
        )
