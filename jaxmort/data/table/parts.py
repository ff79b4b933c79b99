"""The tables inside a file: itself, its worksheets, or the members of a zip."""

import functools
import os
import zipfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import pandas as pd

from jaxmort.data import limits
from jaxmort.data.encoding import as_utf8
from jaxmort.data.files import is_packed, is_zip, member_names, open_zip, read_file, read_member
from jaxmort.data.selection import Names, name_list
from jaxmort.data.table.frame import frame_sheet
from jaxmort.data.table.options import Options
from jaxmort.data.table.sheet import Sheet
from jaxmort.data.table.text import split_text
from jaxmort.data.table.workbook import worksheets
from jaxmort.errors import DataError, Message, Remedy, listing

HeaderWidth = Callable[[Sheet], int]
_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".prn", ".xlsx", ".xlsm", ".xls", ".gz")
TableSource = str | os.PathLike[str] | pd.DataFrame


class Part(NamedTuple):
    title: str  # of the worksheet or member; empty for a plain file
    read: Callable[[HeaderWidth], Sheet]


class Source(NamedTuple):
    name: str  # as shown in messages
    stem: str  # of the file's name, which may say what it holds
    parts: list[Part]


def open_source(source: TableSource, options: Options, frame_name: str) -> Source:
    if isinstance(source, pd.DataFrame):
        return Source(frame_name, "", [Part("", lambda _: frame_sheet(source, frame_name))])
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"A table must be a path or a DataFrame; got {type(source).__name__}.")
    path = Path(source)
    return Source(str(path), path.stem, find_parts(read_file(path), str(path), options))


def find_parts(content: bytes, name: str, options: Options, nested: bool = False) -> list[Part]:
    if not is_packed(content):
        remedy = options.advice(Message("set ", Remedy("encoding"), "."), "save it as UTF-8.")

        def read(width: HeaderWidth) -> Sheet:
            return split_text(as_utf8(content, name, options.encoding, remedy), name, width)

        return [Part("", read)]
    archive = open_zip(content, name) if is_zip(content) else None
    members = member_names(archive) if archive else []
    if archive is None or "xl/workbook.xml" in members:
        limits.check_bytes(_unzipped_size(archive, members) if archive else 0, f"{name}, unzipped,")
        readers = worksheets(content, name).items()
        return [Part(title, functools.partial(_worksheet, read)) for title, read in readers]
    tables = [member for member in members if member.lower().endswith(_SUFFIXES)]
    if nested or not tables:
        raise DataError(
            f"{name} holds no CSV, text or xlsx file, but {listing(members) or 'nothing'}. Save "
            "the table in one of those forms."
        )
    limits.check_bytes(_unzipped_size(archive, tables), f"{name}, unzipped,")
    parts = []
    for member in tables:
        inner = f"{name}/{member}"
        found = find_parts(read_member(archive, member, inner), inner, options, nested=True)
        own = PurePosixPath(member).name
        parts += [Part(part.title if len(found) > 1 else own, part.read) for part in found]
    return parts


def chosen_parts(source: Source, titles: Names) -> Source:
    if titles is None:
        return source
    parts = [_named_part(source.parts, title, source.name) for title in name_list(titles)]
    return source._replace(parts=list(dict.fromkeys(parts)))


def _named_part(parts: list[Part], title: str, name: str) -> Part:
    wanted = str(title).strip().casefold()
    for part in parts:
        own = part.title.strip().casefold()
        if own and wanted in (own, PurePosixPath(own).stem):
            return part
    titles = listing([repr(part.title) for part in parts if part.title], 20)
    raise DataError(f"{name} has no sheet {title!r}. It has {titles or 'no sheets'}.")


def _unzipped_size(archive: zipfile.ZipFile, members: list[str]) -> int:
    return sum(archive.getinfo(member).file_size for member in members)


def _worksheet(read: Callable[[], Sheet], header_width: HeaderWidth) -> Sheet:
    sheet = read()
    if sheet.cells.shape[1] > 1:
        return sheet
    # Text that was opened without being split into columns.
    lines = dict(zip(sheet.lines.tolist(), map(str, sheet.cells[:, 0]), strict=True))
    content = "".join(lines.get(line, "") + "\n" for line in range(1, max(lines) + 1))
    return split_text(content.encode(), sheet.name, header_width)
