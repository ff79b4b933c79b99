"""Numbers as people write them, with either decimal mark."""

import contextlib
import re
from collections.abc import Callable, Collection, Sequence

import numpy as np
import pandas as pd

from jaxmort.data.notices import notice
from jaxmort.data.table.options import Options
from jaxmort.data.table.sheet import Percentage
from jaxmort.data.table.units import CURRENCIES
from jaxmort.errors import DataError, Message, Remedy

CellPlace = Callable[[int, int], str]  # names a cell by its row and column
_MISSING = re.compile(
    r"(?P<withheld>suppressed|confidential|\.{1,3}c|: @?c|\[c\]|n\.?p\.?|\*+|x)||\.{1,3}|…"
    r"|:( @?[a-z]+)?|#?n[/.]?a\.?|<na>|nan|null|none|\[[xz]\]|missing|unreliable"
    r"|not (applicable|available)",
    re.I,
)
_CURRENCY = re.compile(rf"\s*((?:[A-Z]{{1,2}})?\$|[£€¥₹]|(?i:{CURRENCIES})\.?)\s*")
_WITHHELD = (
    "If such cells hide small counts, as CDC WONDER's hide 1-9 deaths, the cells that are kept are "
    "too high, and so is any fit. Export wider age groups or a larger area, or select the ages "
    "at which none is withheld."
)
_DASHES = ("-", "--", "–", "—", "−")
_CHUNK = 50_000


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    gap = rf"[{other}'’\s]"
    grouped = rf"[1-9]\d{{0,2}}(?:{gap}\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}(?!,)"
    return re.compile(
        rf"'?(?P<sign>[-+−]?)(?=[{mark}]?\d)(?P<whole>\d*|{grouped})(?:[{mark}](?P<part>\d*))?"
        r"(?P<power>[eE][-+]?\d+)?(?P<percent>\s?%)?(?:\*+|\s[bdefinprsu]{1,4}|\s?\(([a-z]|Unreliable)\))?"
    )


_NUMBERS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_number(cell: object) -> bool:
    if not isinstance(cell, str) or cell.isdecimal():
        return True
    cell = _narrow(cell)
    return bool(_NUMBERS["."].fullmatch(cell) or _NUMBERS[","].fullmatch(cell))


def is_missing(cell: object) -> bool:
    return isinstance(cell, str) and (
        cell.strip() in _DASHES or bool(_MISSING.fullmatch(cell.strip()))
    )


def percentages(cells: np.ndarray) -> np.ndarray:
    """Which cells carry their own percent sign, and so are divided already."""
    if cells.dtype.kind != "O":
        return np.zeros(len(cells), dtype=bool)
    return np.array([isinstance(c, Percentage) or (isinstance(c, str) and "%" in c) for c in cells])


def without_currency(cells: np.ndarray, place: Callable[[int], str]) -> np.ndarray:
    if _read_plain(cells[:_CHUNK], np.empty(len(cells[:_CHUNK]))):
        return cells
    signs = [_CURRENCY.search(cell) if isinstance(cell, str) else None for cell in cells]
    first = next((sign[1] for sign in signs if sign), None)
    for row in (row for row, sign in enumerate(signs) if sign and sign[1] != first):
        raise DataError(f"{place(row)} is in another currency. Give all amounts in one.")
    bare = [cell.replace(s[0], "") if s else cell for cell, s in zip(cells, signs, strict=True)]
    if first in ("$", "£", "¥"):  # nobody writes these with a decimal comma and three places
        bare = [
            re.sub(r"^(\d{1,3}),(\d{3})$", r"\1\2", own) if s else own
            for own, s in zip(bare, signs, strict=True)
        ]
    return np.array(bare, dtype=object)


def read_numbers(
    columns: Sequence[np.ndarray],
    place: CellPlace,
    options: Options,
    private: bool = False,
    optional: Collection[int] = (),
) -> list[np.ndarray]:
    """Columns of text, or of a workbook's numbers, as floats. All share one decimal mark.

    No message shows a `private` cell. In `optional` columns, whatever is no number is missing.
    """
    mark = options.decimal or _decimal_mark(columns, place, options, private)
    dashes: list[tuple[int, int]] = []
    results = [np.empty(len(cells)) for cells in columns]
    for column, (cells, numbers) in enumerate(zip(columns, results, strict=True)):
        for start in range(0, len(cells), _CHUNK):
            chunk, target = cells[start : start + _CHUNK], numbers[start : start + _CHUNK]
            if mark == "." and _read_plain(chunk, target):
                continue
            codes, distinct = pd.factorize(chunk)
            values = [_value(cell, mark) for cell in distinct]
            unread = [code for code, value in enumerate(values) if value is None]
            for code in () if column in optional else unread:
                row, cell = start + int(np.argmax(codes == code)), distinct[code].strip()
                missing = _MISSING.fullmatch(cell)
                if not (missing or cell in _DASHES):
                    raise _not_a_number(place(row, column), cell, mark, private)
                if missing and missing["withheld"] and not private:
                    notice("values are withheld, as", place(row, column), cell, _WITHHELD)
                dashes += [(row, column)] if cell in _DASHES else []
                values[code] = 0.0 if cell in _DASHES and options.dash == "zero" else None
            target[:] = np.array(values, dtype=float)[codes]
    if dashes and options.dash is None:
        advice = options.advice(Message("If they stand for nil, set ", Remedy("dash", "zero"), "."))
        notice("dashes were read as missing values.", place(*min(dashes)), advice=advice)
    return results


def _read_plain(cells: np.ndarray, target: np.ndarray) -> bool:
    with contextlib.suppress(ValueError):
        target[:] = cells
        return True
    with contextlib.suppress(ValueError):
        target[:] = np.where(cells == "", np.nan, cells)
        return True
    return False


def _narrow(cell: str) -> str:
    return cell.strip().replace("．", ".").replace("，", ",")


def _value(cell: str | float, mark: str) -> float | None:
    if not isinstance(cell, str):
        return cell
    match = _NUMBERS[mark].fullmatch(cell.strip() if cell.isascii() else _narrow(cell))
    if match is None:
        return None
    whole = match["whole"] if match["whole"].isdigit() else re.sub(r"\D", "", match["whole"])
    value = float(f"{whole or 0}.{match['part'] or 0}{match['power'] or ''}")
    return (-value if match["sign"] in ("-", "−") else value) / (100 if match["percent"] else 1)


def _decimal_mark(
    columns: Sequence[np.ndarray], place: CellPlace, options: Options, private: bool
) -> str:
    """The first number that can be read in only one way settles it."""
    doubtful = None
    for column, cells in enumerate(columns):
        for row, cell in enumerate(cells):
            if isinstance(cell, str) and ("." in cell or "," in cell):
                point, comma = _value(cell, "."), _value(cell, ",")
                if (point is None) != (comma is None):
                    return "." if comma is None else ","
                if point != comma:
                    doubtful = doubtful or (row, column, cell.strip(), point, comma)
    if doubtful:
        row, column, cell, point, comma = doubtful
        point, comma = (f"{value:g}" for value in (point, comma))
        if private:
            cell, point, comma = "the number", "a point", "a comma"
        remedy = Message("Set ", Remedy("decimal", "."), f" for {point}, or ")
        remedy += Message(Remedy("decimal", ","), f" for {comma}.")
        raise DataError(
            f"{place(row, column)}: {cell} is ambiguous, and no other number shows which mark is "
            "the decimal one. " + options.advice(remedy, "Write one with another decimal.")
        )
    return "."


def _not_a_number(place: str, cell: str, mark: str, private: bool) -> DataError:
    subject = f"{place}: {'this' if private else repr(cell[:60])}"
    if is_number(cell):
        return DataError(
            f"{subject} does not fit the decimal mark {mark!r} of the other numbers. Write all "
            "numbers in one way."
        )
    return DataError(f"{subject} is not a number. Correct it, or write NA for a missing value.")
