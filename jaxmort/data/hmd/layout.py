"""Finding the files of a Human Mortality Database download, in a folder or a zip."""

import contextlib
import dataclasses
import functools
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path, PurePath

from jaxmort.data import files, limits
from jaxmort.errors import DataError

_BY_AGE = ("Deaths", "Exposures", "Mx", "cMx", "cExposures", "fltper", "mltper", "bltper")
_KINDS = [f"{name}_{ages}x1" for name in _BY_AGE for ages in (1, 5)]
_KINDS += ["Deaths_lexis", "Population", "Population5"]
_SPELLING = {kind.lower(): kind for kind in _KINDS}
_FILE_NAME = re.compile(
    rf"(?:(?P<code>\w+(?=\.)|(?-i:[A-Z\d][A-Z\d_-]*))[._])?(?P<kind>{'|'.join(_KINDS)})"
    r"(?:\.txt)?\.(?:(?:txt|csv|tsv|prn)(?:\.gz)?|xlsx?|gz)",
    re.I,
)
_NOT_POPULATIONS = ("stats", *_SPELLING)
_SKIPPED = (".", "__", "InputDB")
_DEEPEST = 5
_Member = tuple[PurePath, Callable[[], bytes]]


@dataclasses.dataclass(frozen=True)
class HmdFile:
    name: str  # as shown in messages
    kind: str  # such as Deaths_1x1
    population: str  # by its place; a PopName column overrules this
    read: Callable[[], bytes]


def file_kind(name: str) -> str | None:
    match = _FILE_NAME.fullmatch(name)
    return None if match is None else _SPELLING[match["kind"].lower()]


def find_files(path: Path, archives: contextlib.ExitStack) -> list[HmdFile]:
    """Every file that is named as HMD names them. Zips stay open until `archives` is closed.

    One file stands for itself and for the others of its population beside it.
    """
    if not path.exists():
        raise DataError(f"{path} does not exist. Give the folder or zip file of an HMD download.")
    found, folder_name = {}, functools.cache(_folder_name)
    for place, read in _members(path, archives):
        if match := _FILE_NAME.fullmatch(place.name):
            kind = _SPELLING[match["kind"].lower()]
            code = match["code"] or folder_name(place.parent)
            # A spreadsheet's copy gives way to the original beside it.
            if place.suffix == ".txt" or (place.parent, kind, code) not in found:
                found[place.parent, kind, code] = HmdFile(str(place), kind, code, read)
    return list(found.values())


def _folder_name(folder: PurePath) -> str:
    folders = PurePath(
        os.path.normpath(folder if folder.is_absolute() else Path.cwd() / folder)
    ).parts
    name = next(part for part in reversed(folders) if part.lower() not in _NOT_POPULATIONS)
    return re.sub(r"( \(\d+\))?(\.zip)?$", "", name, flags=re.I)


def _members(path: Path, archives: contextlib.ExitStack) -> Iterator[_Member]:
    if path.is_dir():
        loose = list(_walk(path))
        yield from ((file, functools.partial(files.read_file, file)) for file in loose)
        for file in [] if loose else sorted(path.glob("[!.]*.zip")):
            yield from _zip_members(file, archives)
    elif match := _FILE_NAME.fullmatch(path.name):
        for file in [*sorted(path.parent.iterdir()), path]:
            other = _FILE_NAME.fullmatch(file.name)
            rival = other and file != path and file_kind(file.name) == file_kind(path.name)
            if other and other["code"] == match["code"] and not rival:
                yield file, functools.partial(files.read_file, file)
    else:
        yield from _zip_members(path, archives)


def _walk(path: Path) -> Iterator[Path]:
    count = 0
    for folder, inner, names in os.walk(path, followlinks=True):
        here = Path(folder)
        deep = len(here.parts) - len(path.parts) >= _DEEPEST
        inner[:] = [] if deep else sorted(n for n in inner if not n.startswith(_SKIPPED))
        count += len(names) + len(inner)
        if count > limits.MOST_FILES:
            raise files.too_many_files(str(path))
        yield from (here / name for name in sorted(names) if file_kind(name))


def _zip_members(path: Path, archives: contextlib.ExitStack) -> Iterator[_Member]:
    start = files.read_start(path)
    if not files.is_zip(start):
        files.refuse_web_page(start, str(path))
        raise DataError(
            f"{path} is not a folder, a zip file or a file named as HMD names them. Give the "
            "HMD download, or read other tables with read_table."
        )
    archive = archives.enter_context(files.open_zip(path, str(path)))
    for member in files.member_names(archive):
        inner = member.replace("\\", "/").lstrip("/")
        if file_kind(inner.rpartition("/")[2]) and "InputDB/" not in inner:
            place = path / inner
            yield place, functools.partial(files.read_member, archive, member, str(place))
