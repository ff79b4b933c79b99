"""Parsing one text file of the Human Mortality Database."""

import bisect
import collections
import dataclasses
import functools
import io
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.data.age_axis import Place, age_axis
from jaxmort.data.encoding import as_utf8
from jaxmort.data.files import is_packed
from jaxmort.data.grid import Grid, to_grid
from jaxmort.data.hmd.layout import HmdFile
from jaxmort.data.labels import parse_year
from jaxmort.errors import DataError, listing
from jaxmort.kernels.ages import Ages

_LABELS = ("PopName", "Year", "Age")
_HEADER = re.compile(rb"^ *(PopName +)?Year +Age( +\w+)+ *\r?\n", re.MULTILINE)
_CODE, _END = re.compile(rb" *(\w+) "), re.compile(rb"\s*\Z")
_AGAIN = "The file may be cut short or edited: download it again."


@dataclasses.dataclass(frozen=True)
class HmdTable:
    """One population's rows of one file, indexed by line number."""

    name: str
    rows: pd.DataFrame
    title: str = ""

    @property
    def place(self) -> Place:
        return lambda position: f"{self.name}, line {self.rows.index[position]}"

    def numbers(self, column: str) -> np.ndarray:
        """A column as floats, with NaN for HMD's dots."""
        if column not in self.rows:
            raise DataError(f"{self.name} has no column {column}: only {listing(list(self.rows))}.")
        cells: Any = self.rows[column]
        if cells.dtype.kind in "if":
            return cells.to_numpy(dtype=float)
        codes, labels = pd.factorize(cells, use_na_sentinel=False)
        years = [parse_year(label) for label in labels.tolist()]
        if None in years:
            code = years.index(None)
            place = self.place(int(np.argmax(codes == code)))
            raise DataError(f"{place}: {column} is {labels[code]!r}, not a whole number. {_AGAIN}")
        return np.array(years, dtype=float)[codes]

    def grid(self, columns: Sequence[str]) -> tuple[Ages, Grid]:
        values = np.stack([self.numbers(column) for column in columns], 1)
        codes, labels = pd.factorize(self.rows["Age"], use_na_sentinel=False)
        ages, rows = age_axis(list(labels), lambda code: self.place(int(np.argmax(codes == code))))
        years = self.numbers("Year")
        grid = to_grid(ages, rows[codes], years, values, self.place)
        absent = np.argwhere((grid.listed & ~grid.present).T)
        if len(absent):
            column, row = absent[0]
            year = grid.first_year + column
            raise DataError(
                f"{self.place(np.flatnonzero(years == year)[-1])}: {year} ends with no row for "
                f"age {ages.starts[row]}. {_AGAIN}"
            )
        return ages, grid


TableReader = Callable[[], HmdTable]


def read_tables(file: HmdFile, decimal: str | None = None) -> dict[str, TableReader]:
    """A reader for each population in the file."""
    content = file.read()
    content = content if is_packed(content) else as_utf8(content, file.name)
    header = None if is_packed(content) or decimal == "," else _HEADER.search(content, 0, 2000)
    resaved = functools.cache(functools.partial(_resaved, file, content, decimal))
    spans = None if header is None else _spans(content, header, file.population)
    if header is None or spans is None:
        return {code: lambda table=table: table for code, table in resaved().items()}
    _refuse_broken_end(content, file.name)
    title = content[: header.start()].decode(errors="replace").strip()

    def read(code: str) -> HmdTable:
        start, stop, line = spans[code]
        rows = _parse(header[0] + content[start:stop])
        if rows is None:
            return resaved()[code if code in resaved() else file.population]
        rows.index += line
        return HmdTable(file.name, rows, title)

    return {code: functools.partial(read, code) for code in spans}


def _spans(
    content: bytes, header: re.Match[bytes], population: str
) -> dict[str, tuple[int, int, int]] | None:
    """The bytes and first line of each population; None if their rows are mixed."""
    start, line = header.end(), content.count(b"\n", 0, header.end()) + 1
    if header[1] is None:
        return {population: (start, len(content), line)}
    spans = {}
    while not _END.match(content, start):
        code = _CODE.match(content, start)
        if code is None or code[1].decode() in spans:
            return None
        stop = _end_of_run(content, start, code[0])
        rows = content.count(b"\n", start, stop - 1) + 1
        if content.count(b"\n" + code[0], start - 1, stop) != rows:
            return None
        spans[code[1].decode()] = (start, stop, line)
        start, line = stop, line + rows
    return spans or None


def _end_of_run(content: bytes, start: int, prefix: bytes) -> int:
    """Where the lines with this prefix end, if they stand together."""

    def in_other_line(position: int) -> bool:
        return not content.startswith(prefix, content.rfind(b"\n", 0, position) + 1)

    return bisect.bisect_left(range(len(content)), True, start, key=in_other_line)


def _parse(content: bytes) -> pd.DataFrame | None:
    """The rows of a file just as HMD writes it; None for any other, which is read more slowly."""
    types = collections.defaultdict(lambda: "float64", dict.fromkeys(_LABELS, "category"))
    try:
        rows = pd.read_csv(
            io.BytesIO(content.rstrip()),
            sep=r"\s+",
            dtype=types,
            na_values=["."],
            keep_default_na=False,
            skip_blank_lines=False,
            low_memory=False,
        )
    except ValueError:
        return None
    return rows if isinstance(rows.index, pd.RangeIndex) and len(rows) else None


def _refuse_broken_end(content: bytes, name: str) -> None:
    """HMD's lines are equally long, so a shorter last line with no line end was cut."""
    before, last = content[-1000:].split(b"\n")[-2:]
    aligned = re.search(rb"  \d*\.(\d\d+)?\r?$", before) and before.startswith(last[:3])
    if aligned and 0 < len(last) < len(before.rstrip()):
        line = content.count(b"\n") + 1
        raise DataError(f"{name}, line {line} breaks off. {_AGAIN}")


def _resaved(file: HmdFile, content: bytes, decimal: str | None) -> dict[str, HmdTable]:
    from jaxmort.data.hmd.resaved import read_resaved  # most runs never need the table reader

    name, rows, title = read_resaved(content, file.name, decimal)
    if "PopName" not in rows:
        return {file.population: HmdTable(name, rows, title)}
    groups = rows.groupby("PopName", observed=True)
    return {str(code): HmdTable(name, own, title) for code, own in groups}
