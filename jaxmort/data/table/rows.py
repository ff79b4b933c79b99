"""Telling a table's rows apart: data, headings, notes and totals."""

import functools
import itertools
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.data.labels import (
    WHOLE_YEARS,
    age_from_date,
    is_open_class,
    is_total,
    is_unknown,
    parse_age,
    parse_period,
    part_of_year,
    plain,
    year_of,
)
from jaxmort.data.notices import notice
from jaxmort.data.table.columns import AXES
from jaxmort.data.table.header import Layout
from jaxmort.data.table.numbers import is_missing, is_number
from jaxmort.data.table.options import Options
from jaxmort.data.table.sheet import Sheet, distinct_cells, text
from jaxmort.errors import DataError, Message, Remedy

NOTE = re.compile(
    r"#(?![\w/]+[!?]|n/a)|[*©]|(foot)?notes?\b|sources?\b|quelle|fuente|fonte|\(?\w\) "
)
_DATE = re.compile(r"(19|20)\d\d(\d{4})?")
_NAME_AND_VALUE = re.compile(r"[^:]+:( |$)")
TOTALS, UNKNOWN, COMMENTED = "totals", "unknown age or year", "commented rows"
_REASONS = ["", TOTALS, UNKNOWN, COMMENTED]


class Coded(NamedTuple):
    """A column of labels, each held once."""

    codes: np.ndarray
    labels: list[str]

    def where(self, test: Callable[[str], object]) -> np.ndarray:
        passed = np.array([bool(test(label)) for label in self.labels], dtype=bool)
        if passed.all() or not passed.any():
            return np.full(len(self.codes), passed.any())
        return passed.take(self.codes)

    def take(self, rows: np.ndarray | slice) -> "Coded":
        codes = self.codes[rows]
        used = np.zeros(len(self.labels), dtype=bool)
        used[codes] = True
        labels = list(itertools.compress(self.labels, used))
        if not used.all():
            codes = (np.cumsum(used, dtype=np.int32) - 1).take(codes)
        return Coded(codes, labels)


class Rows(NamedTuple):
    data: np.ndarray  # the rows of the sheet that hold counts or rates
    labels: dict[str, Coded]  # of each of those
    left_out: Coded  # why each belongs to no series and year, or ""
    headings: dict[int, list[str]]  # the rows of text above and between them
    totals: np.ndarray  # positions in `data`

    def cells(self, sheet: Sheet, column: int) -> np.ndarray:
        """A column's cells. A total need not be a proper number."""
        cells = sheet.cells[self.data, column]
        cells[self.totals[[not is_number(cell) for cell in cells[self.totals]]]] = ""
        return cells


def sort_rows(sheet: Sheet, layout: Layout, options: Options) -> Rows:
    """A row whose age is a total, or is not understood, stays: its sum is checked later."""
    columns = {
        role: coded_column(sheet.cells[:, column], options.meanings(role))
        for role, column in layout.labels.items()
    }
    body = np.arange(len(sheet.cells)) >= layout.header.stop
    given = {role: coded.where(bool) & body for role, coded in columns.items()}
    axes = [axis for axis in AXES if axis in columns]
    inner = max(axes, key=lambda axis: given[axis].sum())
    summed = np.any([columns[axis].where(_is_left_out) for axis in axes], 0) & body
    readable = {"age": _is_age, "year": _is_year}
    unread = {axis: given[axis] & ~columns[axis].where(readable[axis]) for axis in axes}
    odd = np.any(list(unread.values()), 0)
    data = given[inner] & ~odd & ~summed
    _drop_footnotes(sheet, layout, data)
    written = np.all([own for role, own in given.items() if role != "part"], 0)
    marks_total = _total_marker(sheet, data & written)
    marked = _marked_as_totals(sheet, layout, data & ~written, data & written)
    reasons = np.where(marked, _REASONS.index(TOTALS), 0).astype(np.int32)
    data &= ~marked
    speaking = data | summed  # the rows whose labels carry on to blank cells below
    headings = {row: sheet.heading(row) for row in range(layout.header.start)}
    _refuse_numbers_above(sheet, layout)
    header = [sheet.texts(row) for row in layout.header]
    others = np.flatnonzero(body & ~speaking & ~marked)
    for row in others[(sheet.cells[others] != "").any(1)].tolist():
        cells = sheet.texts(row)
        if cells in header or not any(cells) or _repeats_header(sheet, layout, row):
            continue
        first = plain(next(filter(None, cells)))
        noted = NOTE.match(first) or _NAME_AND_VALUE.match(first)
        numbers = [cells[column] for column in layout.values if is_number(cells[column])]
        wrong = [axis for axis in axes if unread[axis][row]]
        if not numbers:
            headings[row], speaking[row] = sheet.heading(row), not wrong and not noted
        elif noted and len(numbers) == 1 and _DATE.fullmatch(numbers[0]):
            notice("left out as a note, though it holds a number.", sheet.place(row))
        elif noted and first.startswith("#"):
            notice("left out as a comment, though it holds numbers.", sheet.place(row))
            reasons[row] = _REASONS.index(COMMENTED)
        elif wrong == ["age"] and not is_number(cells[layout.labels["age"]]):
            data[row] = speaking[row] = True
        elif marks_total(row):
            reasons[row], speaking[row] = _REASONS.index(TOTALS), not wrong
        else:
            axis = wrong[0] if wrong else inner
            raise unreadable(sheet.place(row), axis, cells[layout.labels[axis]])
    columns = {role: _filled(coded, given[role], speaking) for role, coded in columns.items()}
    summed |= data & np.any([columns[axis].where(_is_left_out) for axis in axes], 0)
    needed = {role: coded for role, coded in columns.items() if role != "part"}
    labelled = np.all([coded.where(bool) for coded in needed.values()], 0)
    marks_total = _total_marker(sheet, data & labelled)
    for row in np.flatnonzero(data & ~summed & ~labelled).tolist():
        if not marks_total(row):
            role = next(
                role for role, coded in needed.items() if not coded.labels[coded.codes[row]]
            )
            raise unreadable(sheet.place(row), role, "")
        reasons[row] = _REASONS.index(TOTALS)
    ordinary = data & ~summed & (reasons == 0)
    _check_rows(sheet, layout, np.flatnonzero(ordinary), headings)
    _note_totals(sheet, summed | (reasons == _REASONS.index(TOTALS)))
    stray = summed & ~_in_a_series(needed, ordinary) if summed.any() else summed
    unknown = np.any([columns[axis].where(is_unknown) for axis in axes], 0)
    reasons[stray] = np.where(unknown[stray], _REASONS.index(UNKNOWN), _REASONS.index(TOTALS))
    rows = np.flatnonzero(ordinary | summed | (reasons > 0))
    # The labels of a row that is left out may be anything, and only its measure matters.
    stand_ins = np.where(reasons[rows] > 0, np.argmax(ordinary), rows)
    labels = {
        role: coded.take(rows if role == "measure" else stand_ins)
        for role, coded in columns.items()
    }
    totals = np.flatnonzero(~ordinary[rows])
    return Rows(rows, labels, Coded(reasons[rows], _REASONS), headings, totals)


def coded_column(cells: np.ndarray, meanings: dict[str, str] | None = None) -> Coded:
    codes, labels = distinct_cells(cells)
    meant = [(meanings or {}).get(label, label) for label in map(text, labels)]
    merged, texts = pd.factorize(np.array(meant, dtype=object))
    return Coded(merged.astype(np.int32)[codes], list(texts))


def _is_age(label: str) -> bool:
    age = parse_age(label) or age_from_date(label)
    return is_open_class(label) if age is None else age.start < 1000  # more is a year


def _is_year(label: str) -> bool:
    return year_of(label) is not None or parse_period(label) is not None


def _is_left_out(label: str) -> bool:
    return (is_total(label) or is_unknown(label)) and len(label.split()) <= 4


def _refuse_numbers_above(sheet: Sheet, layout: Layout) -> None:
    """They would be a table whose header was not understood."""
    above = {row: sheet.heading(row) for row in range(layout.header.start)}
    numeric = [
        row for row, cells in above.items() if sum(map(is_number, cells)) > max(len(cells) / 2, 1)
    ]
    if len(numeric) > 1:
        raise DataError(
            f"{sheet.place(numeric[0])} holds numbers, but the first header that was understood "
            f"comes later, at {sheet.place(layout.header.start)}. Give these rows a header like "
            "it, or remove them."
        )


def _repeats_header(sheet: Sheet, layout: Layout, row: int) -> bool:
    """A header with other columns would put its rows' values in the wrong ones."""
    axes = [layout.labels[axis] for axis in AXES if axis in layout.labels]
    cells = [plain(cell) for cell in sheet.texts(row)]
    for original in ([plain(cell) for cell in sheet.texts(n)] for n in layout.header):
        if all(cells[c] and cells[c] == original[c] for c in axes) and any(
            cells[c] for c in layout.values
        ):
            if any(cells[column] != original[column] for column in layout.values):
                raise DataError(
                    f"{sheet.place(row)} starts another table, with other columns. Put each "
                    "table on a sheet or in a file of its own."
                )
            return True
    return False


def _total_marker(sheet: Sheet, ordinary: np.ndarray) -> Callable[[int], bool]:
    """Tests for a cell such as "Total", where that is not the name of a region or sex."""

    @functools.cache
    def is_mark(column: int, cell: str) -> bool:
        return is_total(cell) and not np.any(sheet.cells[ordinary, column] == cell)

    def marks_total(row: int) -> bool:
        cells = enumerate(sheet.cells[row])
        return any(is_mark(column, cell) for column, cell in cells if not is_number(cell))

    return marks_total


def _marked_as_totals(
    sheet: Sheet, layout: Layout, incomplete: np.ndarray, complete: np.ndarray
) -> np.ndarray:
    """Rows that lack a label and say "Total" in a column of notes, as CDC WONDER's do."""
    marked = np.zeros(len(incomplete), dtype=bool)
    for column in layout.unused_columns if incomplete.any() else ():
        notes = coded_column(sheet.cells[:, column])
        says_total = notes.where(is_total)
        if not says_total[complete].any():
            marked |= says_total & incomplete
    return marked


def _in_a_series(columns: dict[str, Coded], ordinary: np.ndarray) -> np.ndarray:
    """The rows whose labels, but for the age, are those of ordinary rows."""
    inside = np.full(len(ordinary), "age" in columns)
    for role, (codes, labels) in columns.items():
        if role != "age":
            inside &= (np.bincount(codes[ordinary], minlength=len(labels)) > 0)[codes]
    return inside


def _note_totals(sheet: Sheet, totals: np.ndarray) -> None:
    if totals.any():
        first = sheet.place(int(np.argmax(totals))).removeprefix(f"{sheet.name}, ")
        left_out = f"rows of totals or of unknown age were left out: {totals.sum():,}"
        notice(f"{left_out}, first at {first}.", sheet.name)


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


def _check_rows(
    sheet: Sheet, layout: Layout, rows: np.ndarray, headings: dict[int, list[str]]
) -> None:
    if not len(rows):
        raise DataError(f"{sheet.name} has no rows with an age and a year, other than totals.")
    needed = [column for role, column in layout.labels.items() if role != "part"]
    sheet.require_fields(rows, max(*layout.values, *needed) + 1, len(layout.names))
    last = len(sheet.cells) - 1
    if sheet.ends_in_line and last == rows[-1] + 1 and last in headings:
        cells, before = sheet.texts(last), sheet.texts(last - 1)
        begun = [cell for cell in cells if not is_missing(cell)]
        if begun and (before[0].startswith(begun[0]) or all(map(is_number, begun))):
            raise DataError(f"{sheet.place(last)} breaks off. The file is cut short: get it again.")


def unreadable(place: str, role: str, label: str) -> DataError:
    if not label:
        return DataError(f"{place} has no {role}. Fill it in, or remove the row.")
    part = part_of_year(label)
    if part == "part of a year":
        remedy = Message("Leave it out with ", Remedy("labels", {label: "unknown"}), ".")
        return DataError(
            f"{place}: {label!r} is an unfinished year, with too few deaths. " + remedy
        )
    if part:
        return DataError(f"{place}: {label!r} is a {part}. {WHOLE_YEARS}")
    forms = "an age, such as 65, 1-4, 110+" if role == "age" else "a year, such as 2019, 2015-2019"
    remedy = Message(
        "Correct it, or say what it means with ", Remedy("labels", {label: "..."}), "."
    )
    return DataError(f"{place}: {label!r} is not {forms}, total or unknown. " + remedy)
