"""The sheets of an xlsx workbook."""

import contextlib
import functools
import io
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from jaxmort.data import limits
from jaxmort.data.table.sheet import NoTableError, Sheet
from jaxmort.errors import DataError


def worksheets(content: bytes, name: str) -> dict[str, Callable[[], Sheet]]:
    """A reader for each sheet, by its title."""
    try:
        import openpyxl
    except ImportError:
        raise DataError(
            f"{name} is a workbook, and reading one needs openpyxl. Install it with "
            'pip install "jaxmort[excel]", or save the sheet as CSV.'
        ) from None
    with _reading(name):
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    return {
        sheet.title: functools.partial(_read, sheet, f"{name}, sheet {sheet.title!r}")
        for sheet in book.worksheets
    }


def _read(worksheet: Any, name: str) -> Sheet:
    rows, lines, width = [], [], 0
    with _reading(name):
        worksheet.reset_dimensions()  # the stated size is often wrong
        for line, row in enumerate(worksheet.iter_rows(values_only=True), 1):
            cells = [_cell(value) for value in row]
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
    return Sheet(name, padded, np.array(lines))


def _cell(value: object) -> str | float:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value)


@contextlib.contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles
            yield
    except DataError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise DataError(f"{name} is damaged ({error}). Save it again as xlsx or CSV.") from None
