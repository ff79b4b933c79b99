"""The sheets of an xlsx workbook."""

import contextlib
import functools
import io
import re
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from jaxmort.data import limits
from jaxmort.data.table.sheet import NoTableError, Percentage, Sheet
from jaxmort.errors import DataError


def worksheets(content: bytes, name: str) -> dict[str, Callable[[], Sheet]]:
    """A reader for each sheet, by its title."""
    try:
        import openpyxl
    except ImportError:
        raise DataError(
            f"{name} is a workbook, and reading one needs openpyxl. Install it with "
            "pip install openpyxl, or save the sheet as CSV."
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
        for line, row in enumerate(worksheet.iter_rows(), 1):
            cells = [_content(cell) for cell in row]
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


def _content(cell: Any) -> str | float:
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Percentage(value) if _shows_percent(cell.number_format) else float(value)
    return "" if value is None else str(value)


@functools.lru_cache(maxsize=256)
def _shows_percent(number_format: str) -> bool:
    """A quoted or escaped sign is only a label, and does not scale the number."""
    return "%" in re.sub(r'"[^"]*"|\\.', "", number_format)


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
