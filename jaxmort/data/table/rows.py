"""Telling a table's rows apart: data, headings, notes and totals."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.data.labels import age_from_date, is_total, is_unknown, parse_age, parse_year, plain
from jaxmort.data.notices import notice
from jaxmort.data.table.columns import AXES
from jaxmort.data.table.layout import Layout
from jaxmort.data.table.numbers import is_missing, is_number
from jaxmort.data.table.sheet import Sheet, text
from jaxmort.errors import DataError

_NOTE = re.compile(
    r"#(?![\w/]+[!?]|n/a)|[*©]|(foot)?notes?\b|sources?\b|quelle|fuente|fonte|\(?\w\) |[^:]+: "
)


class Coded(NamedTuple):
    """A column of labels, each held once."""

    codes: np.ndarray
    labels: list[str]

    def where(self, test: Callable[[str], object]) -> np.ndarray:
        return np.array([bool(test(label)) for label in self.labels], dtype=bool)[self.codes]

    def take(self, rows: np.ndarray) -> "Coded":
        codes, used = pd.factorize(self.codes[rows])
        return Coded(codes.astype(np.int32), [self.labels[code] for code in used])


class Rows(NamedTuple):
    data: np.ndarray  # the rows of the sheet that hold data
    labels: dict[str, Coded]  # of each of those
    headings: dict[int, str]  # the text of the rows above and between them


def sort_rows(sheet: Sheet, layout: Layout) -> Rows:
    columns = {role: coded_column(sheet.cells[:, column]) for role, column in layout.labels.items()}
    body = np.arange(len(sheet.cells)) >= layout.header.stop
    given = {role: coded.where(bool) & body for role, coded in columns.items()}
    axes = [axis for axis in AXES if axis in columns]
    inner = max(axes, key=lambda axis: given[axis].sum())
    totals = np.any([columns[axis].where(_is_left_out) for axis in axes], 0) & body
    readable = {"age": _is_age, "year": lambda label: parse_year(label) is not None}
    unread = {axis: given[axis] & ~columns[axis].where(readable[axis]) for axis in axes}
    odd = np.any(list(unread.values()), 0)
    data = given[inner] & ~odd & ~totals
    _drop_footnotes(sheet, layout, data)
    speaking = data | totals  # the rows whose labels carry on to blank cells below
    headings = {row: " ".join(filter(None, sheet.texts(row))) for row in range(layout.header.start)}
    header = [sheet.texts(row) for row in layout.header]
    others = np.flatnonzero(body & ~speaking)
    for row in others[(sheet.cells[others] != "").any(1)].tolist():
        cells = sheet.texts(row)
        line = " ".join(filter(None, cells))
        if cells in header or not line:
            continue
        noted = _NOTE.match(plain(line))
        if not any(is_number(cells[column]) for column in layout.values):
            headings[row], speaking[row] = line, not odd[row] and not noted
        elif noted:
            notice(f"{sheet.place(row)} was left out as a note, though it holds numbers.")
        elif any(map(is_total, cells)):
            totals[row] = True
        else:
            axis = next((axis for axis in axes if unread[axis][row]), inner)
            raise _unreadable(sheet.place(row), axis, cells[layout.labels[axis]])
    columns = {role: _filled(coded, given[role], speaking) for role, coded in columns.items()}
    totals |= data & np.any([columns[axis].where(_is_left_out) for axis in axes], 0)
    unlabelled = data & ~np.all([coded.where(bool) for coded in columns.values()], 0)
    if "population" in columns:  # a spreadsheet's total may add up even the ages
        totals |= unlabelled & columns["population"].where(is_total)
    rows = np.flatnonzero(data & ~totals)
    _check_rows(sheet, layout, rows, headings)
    for role, coded in columns.items():
        for row in rows[~coded.where(bool)[rows]][:1]:
            raise _unreadable(sheet.place(row), role, "")
    if totals.any():
        notice(
            f"Rows of totals or of unknown age were left out: {totals.sum():,}, first at "
            f"{sheet.place(int(np.argmax(totals)))}."
        )
    return Rows(rows, {role: coded.take(rows) for role, coded in columns.items()}, headings)


def coded_column(cells: np.ndarray) -> Coded:
    codes, labels = pd.factorize(cells)
    merged, texts = pd.factorize(np.array([text(label) for label in labels], dtype=object))
    return Coded(merged.astype(np.int32)[codes], list(texts))


def _is_age(label: str) -> bool:
    age = parse_age(label) or age_from_date(label)
    return age is not None and age.start < 1000  # more is a year, as in a heading


def _is_left_out(label: str) -> bool:
    return (is_total(label) or is_unknown(label)) and len(label.split()) <= 4


def _drop_footnotes(sheet: Sheet, layout: Layout, data: np.ndarray) -> None:
    """A footnote may start with its number, which would pass for an age."""
    for row in np.flatnonzero(data)[::-1]:
        cells = [sheet.cells[row, column] for column in layout.values]
        if any(map(is_number, cells)) or not any(len(cell.split()) > 2 for cell in cells):
            return
        data[row] = False


def _filled(coded: Coded, given: np.ndarray, speaking: np.ndarray) -> Coded:
    """Carry labels down, if the column is one in which each is written once for its group."""
    rows = np.flatnonzero(speaking)
    codes, written = coded.codes[rows], given[rows]
    if written.mean() > 2 / 3 or np.any(written[1:] & (codes[1:] == codes[:-1])):
        return coded
    filled = coded.codes.copy()
    filled[rows] = codes[np.maximum.accumulate(np.where(written, np.arange(len(rows)), 0))]
    return Coded(filled, coded.labels)


def _check_rows(sheet: Sheet, layout: Layout, rows: np.ndarray, headings: dict[int, str]) -> None:
    if not len(rows):
        raise DataError(f"{sheet.name} has no rows with an age and a year, other than totals.")
    sheet.require_fields(rows, max(*layout.values, *layout.labels.values()) + 1, len(layout.names))
    last = len(sheet.cells) - 1
    if sheet.ends_in_line and last == rows[-1] + 1 and last in headings:
        cells, before = sheet.texts(last), sheet.texts(last - 1)
        begun = [cell for cell in cells if not is_missing(cell)]
        if begun and (before[0].startswith(begun[0]) or all(map(is_number, begun))):
            raise DataError(f"{sheet.place(last)} breaks off. The file is cut short: get it again.")


def _unreadable(place: str, role: str, label: str) -> DataError:
    if not label:
        return DataError(f"{place} has no {role}. Fill it in, or remove the row.")
    if role == "age":
        return DataError(f"{place}: {label!r} is not an age. Write ages as 65, 1-4 or 110+.")
    return DataError(f"{place}: {label!r} is not a year. Give one calendar year, such as 2019.")
