"""Numbers as people write them, with either decimal mark."""

import contextlib
import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from jaxmort.data.notices import notice
from jaxmort.data.table.options import Options
from jaxmort.data.table.sheet import Percentage
from jaxmort.errors import DataError, Message, Remedy

CellPlace = Callable[[int, int], str]  # names a cell by its row and column
_MISSING = re.compile(
    r"|\.{1,3}c?|…|\*+|:( @?[a-z]+)?|#?n[/.]?a\.?|n\.?p\.?|<na>|nan|null|none|x|\[[xzc]\]"
    r"|missing|suppressed|unreliable|not (applicable|available)",
    re.I,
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


def is_percentage(cell: object) -> bool:
    return isinstance(cell, Percentage) or (isinstance(cell, str) and "%" in cell)


def read_numbers(
    columns: Sequence[np.ndarray], place: CellPlace, options: Options, has_option: bool = True
) -> list[np.ndarray]:
    """Columns of text, or of a workbook's numbers, as floats. All share one decimal mark.

    `has_option` says whether the caller takes a decimal mark, which messages may then advise.
    """
    mark = options.decimal or _decimal_mark(columns, place, has_option)
    dashes: list[tuple[int, int]] = []
    results = [np.empty(len(cells)) for cells in columns]
    for column, (cells, numbers) in enumerate(zip(columns, results, strict=True)):
        for start in range(0, len(cells), _CHUNK):
            chunk, target = cells[start : start + _CHUNK], numbers[start : start + _CHUNK]
            if mark == "." and _read_plain(chunk, target):
                continue
            codes, distinct = pd.factorize(chunk)
            values = [_value(cell, mark) for cell in distinct]
            for code in [code for code, value in enumerate(values) if value is None]:
                row, cell = start + int(np.argmax(codes == code)), distinct[code].strip()
                if not is_missing(cell):
                    raise _not_a_number(place(row, column), cell, mark)
                dashes += [(row, column)] if cell in _DASHES else []
                values[code] = 0.0 if cell in _DASHES and options.dash == "zero" else np.nan
            target[:] = np.array(values)[codes]
    if dashes and options.dash is None:
        notice(
            Message(
                f"Dashes were read as missing values, first at {place(*min(dashes))}. If they "
                "stand for nil, set ",
                Remedy("dash", "zero"),
                ".",
            )
        )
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


def _decimal_mark(columns: Sequence[np.ndarray], place: CellPlace, has_option: bool) -> str:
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
        remedy = Message(
            "Set ",
            Remedy("decimal", "."),
            f" to read it as {point:g}, or ",
            Remedy("decimal", ","),
            f" for {comma:g}.",
        )
        raise DataError(
            f"{place(row, column)}: {cell} is ambiguous, and no other number shows which mark is "
            "the decimal one. " + (remedy if has_option else "Write one with another decimal.")
        )
    return "."


def _not_a_number(place: str, cell: str, mark: str) -> DataError:
    if is_number(cell):
        return DataError(
            f"{place}: {cell!r} does not fit the decimal mark {mark!r} of the other numbers. "
            "Write all numbers in one way."
        )
    return DataError(
        f"{place}: {cell[:60]!r} is not a number. Correct it, or write NA for a missing value."
    )
