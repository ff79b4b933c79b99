"""The sheets of a workbook, xlsx or xls."""

import contextlib
import functools
import importlib
import io
import operator
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from jaxmort.data import limits
from jaxmort.data.table.sheet import ERRORS, UNCALCULATED, NoTableError, Percentage, Sheet
from jaxmort.errors import DataError

Rows = Iterator[list[str | float]]
_FORMAT = operator.attrgetter("number_format")
_FORMULA_END = rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f [^>]*/>)\s*+"


def worksheets(content: bytes, name: str) -> dict[str, Callable[[], Sheet]]:
    """A reader for each sheet, by its title."""
    library, sheets = ("openpyxl", _xlsx) if content.startswith(b"PK") else ("xlrd", _xls)
    try:
        module = importlib.import_module(library)
    except ImportError:
        raise DataError(
            f"{name} is a workbook, and reading one needs {library}. Install it with "
            f"pip install {library}, or save the sheet as CSV."
        ) from None
    with _reading(name):
        found = sheets(module, content)
    return {t: functools.partial(_read, rows, f"{name}, sheet {t!r}") for t, rows in found.items()}


def _read(source: Callable[[], Rows], name: str) -> Sheet:
    rows, lines, width = [], [], 0
    with _reading(name):
        for line, cells in enumerate(source(), 1):
            while cells and cells[-1] == "":
                cells.pop()
            width = max(width, len(cells))
            limits.check_table(line, max(width, 1), name)
            if cells:
                rows.append(cells)
                lines.append(line)
    if not rows:
        raise NoTableError(f"{name} is empty.")
    padded = np.array([row + [""] * (width - len(row)) for row in rows], dtype=object)
    return Sheet(name, padded, np.array(lines), has_errors=not all(map(ERRORS.isdisjoint, rows)))


def _xlsx(openpyxl: Any, content: bytes) -> dict[str, Callable[[], Rows]]:
    """A program that writes formulas stores no value, or a zero that it asks Excel to replace."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        zeros = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
        unstored = re.compile(_FORMULA_END + rb"(?!<(?:\w+:)?v>%s[^<])" % (b"(?!0<)" * bool(zeros)))
        sheets = (archive.read(own) for own in archive.namelist() if "worksheets/" in own)
        doubtful = any(b"f>" in xml and unstored.search(xml) for xml in sheets)
    load = functools.partial(openpyxl.load_workbook, read_only=True)
    book = load(io.BytesIO(content), data_only=True)
    formulas = load(io.BytesIO(content)) if doubtful else None

    def cells(sheet: Any) -> Iterable[Any]:
        sheet.reset_dimensions()  # the stated size is often wrong
        return sheet.iter_rows()

    def rows(title: str) -> Rows:
        written = iter(cells(formulas[title]) if formulas else ())
        for row in cells(book[title]):
            found = [_content(cell.value, cell, _FORMAT) for cell in row]
            for column, cell in enumerate(next(written, ())):
                empty = row[column].value is None and row[column].data_type != "str"
                if cell.data_type == "f" and (empty or (zeros and found[column] == 0)):
                    found[column] = UNCALCULATED
            yield found

    return {sheet.title: functools.partial(rows, sheet.title) for sheet in book.worksheets}


def _xls(xlrd: Any, content: bytes) -> dict[str, Callable[[], Rows]]:
    book = xlrd.open_workbook(
        file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )

    def number_format(cell: Any) -> str:
        return book.format_map[book.xf_list[cell.xf_index].format_key].format_str

    def read(cell: Any) -> str | float:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE:
            return str(xlrd.xldate_as_datetime(cell.value, book.datemode))
        value = bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
        return _content(value, cell, number_format)

    def rows(sheet: Any) -> Rows:
        return ([read(cell) for cell in row] for row in sheet.get_rows())

    return {sheet.name: functools.partial(rows, sheet) for sheet in book.sheets()}


def _content(value: Any, cell: Any, number_format: Callable[[Any], str]) -> str | float:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Percentage(value) if _shows_percent(number_format(cell)) else float(value)
    return "" if value is None else str(value)


@functools.lru_cache(maxsize=256)
def _shows_percent(number_format: str) -> bool:
    """A quoted or escaped sign is only a label, and does not scale the number."""
    return "%" in re.sub(r'"[^"]*"|\\.', "", number_format or "")


@contextlib.contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles
            yield
    except DataError:
        raise
    except Exception as error:  # the libraries pass on whatever their parsers raise
        raise DataError(
            f"{name} is damaged, or locked by a password ({error}). Save it as xlsx or CSV."
        ) from None
