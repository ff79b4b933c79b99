"""Finding a table's header, and the role of each column."""

import dataclasses
import re
from collections.abc import Mapping

from jaxmort.data.labels import is_total, parse_age, parse_year
from jaxmort.data.table.columns import AXES, label_columns, value_columns
from jaxmort.data.table.names import Facts, column_facts, label_role, words
from jaxmort.data.table.numbers import is_missing, is_number
from jaxmort.data.table.sheet import HEAD_ROWS, NoTableError, Sheet
from jaxmort.errors import DataError, listing

_MOST_HEADER_ROWS = 3


@dataclasses.dataclass(frozen=True)
class Layout:
    header: range  # its rows
    names: list[str]  # of the columns, up to the last that has one
    labels: dict[str, int]  # the column of each role
    values: dict[int, Facts]  # what the header says of each column of values

    @property
    def unused(self) -> list[str]:
        used = {*self.labels.values(), *self.values}
        return [name for column, name in enumerate(self.names) if name and column not in used]


def find_layout(sheet: Sheet, mapping: Mapping[str, str], year_known: bool = False) -> Layout:
    """The first rows that name the ages, the years and some values."""
    rows = [sheet.texts(row) for row in range(min(len(sheet.cells), HEAD_ROWS))]
    closest, most = None, -1
    for number, row in enumerate(rows):
        filled = [cell for cell in row if cell]
        if len(filled) == 1 and (parse_year(filled[0]) or 0) >= 1000:
            year_known = True  # a heading, as over each year's block
        if len(filled) < 2:
            continue
        layout = _layout_at(rows, number, mapping)
        lacking = _lacking(layout, year_known)
        if not lacking and _has_data(rows, layout):
            _refuse_other_tables(sheet, rows[: layout.header.stop], layout)
            return layout
        score = (
            len(layout.labels) + bool(layout.values) + sum(not is_number(c) for c in filled) / 99
        )
        if score > most:
            closest, most = (number, filled, lacking), score
        named = layout.labels and any("measure" in facts for facts in layout.values.values())
        if named and sum(map(is_number, rows[min(number + 1, len(rows) - 1)])) > 1:
            break  # rows of data must not pass for a header of years
    if closest is None:
        raise NoTableError(f"{sheet.name} holds no table: no row has two columns.")
    number, filled, lacking = closest
    if not lacking:
        raise NoTableError(
            f"{sheet.place(number)} is a header, but no row after it has an age and a year. The "
            "file may be cut short, or its columns shifted."
        )
    raise NoTableError(
        f"{sheet.place(number)}: no column was recognised for {' or '.join(lacking)} among "
        f"{listing([repr(name[:40]) for name in filled], 12)}. A table needs a header; name its "
        f'columns with columns={{"{lacking[0]}": "its name"}}.'
    )


def _layout_at(rows: list[list[str]], anchor: int, mapping: Mapping[str, str]) -> Layout:
    below = rows[anchor + 1 :]
    named = label_columns(rows[anchor], below, mapping)
    first = last = anchor
    while last + 1 < min(len(rows), anchor + _MOST_HEADER_ROWS) and _is_lower(
        rows[last + 1], named
    ):
        last += 1
    while first > max(last + 1 - _MOST_HEADER_ROWS, 0) and _is_upper(rows[first - 1], named):
        first -= 1
    header = rows[first : last + 1]
    labels, values = value_columns(header, named, mapping)
    names = [" ".join(filter(None, cells)) for cells in zip(*header, strict=True)]
    width = max(column for column, name in enumerate(names) if name) + 1
    across = [axis for axis in AXES if any(axis in facts for facts in values.values())]
    if len(across) == 1 and not labels.keys() & set(AXES):
        # In a wide table the other axis runs down a column before the values, whatever its name.
        other = "age" if across == ["year"] else "year"
        free = [column for column in range(min(values)) if column not in labels.values()]
        fitting = [c for c in free if any(_reads_as(other, row[c], 1000) for row in below[:30])]
        labels |= {other: fitting[0]} if len(fitting) == 1 else {}
    return Layout(range(first, last + 1), names[:width], labels, values)


def _is_upper(row: list[str], labels: dict[str, int]) -> bool:
    """Whether the row holds names that span several columns."""
    start = max(labels.values(), default=0) + 1
    return any(row[start:]) and all(column_facts(cell) for cell in row[start:] if cell)


def _is_lower(row: list[str], labels: dict[str, int]) -> bool:
    if not labels or any(row[column] for column in labels.values()) or not _is_upper(row, labels):
        return False
    filled = [cell for cell in row if cell]
    return len(filled) > 1 and not (set(AXES) <= labels.keys() and any(map(is_number, filled)))


def _lacking(layout: Layout, year_known: bool) -> list[str]:
    known = {*layout.labels, *(key for facts in layout.values.values() for key in facts)}
    lacking = [axis for axis in AXES if axis not in known and not (axis == "year" and year_known)]
    if not lacking and not layout.labels.keys() & set(AXES):
        return ["age"]
    return lacking + ([] if layout.values else ["deaths"])


def _has_data(rows: list[list[str]], layout: Layout) -> bool:
    axes = [(axis, layout.labels[axis]) for axis in AXES if axis in layout.labels]
    for row in rows[layout.header.stop :]:
        cells = [row[column] for column in layout.values]
        if any(cells) and any(_reads_as(axis, row[column], 0) for axis, column in axes):
            return any(is_number(cell) or is_missing(cell) for cell in cells) or len(axes) > 1
        if row != rows[layout.header.stop - 1] and sum(bool(label_role(c)) for c in row) > 1:
            return False  # the true header is still to come
    return False


def _reads_as(axis: str, cell: str, first_year: int) -> bool:
    if axis == "year":
        return (parse_year(cell) or -1) >= first_year
    age = parse_age(cell)
    return (age is not None and (age.start < 1000 or not first_year)) or is_total(cell)


def _refuse_other_tables(sheet: Sheet, top: list[list[str]], layout: Layout) -> None:
    if any(re.search(r"\bcohort \dx\d", words(" ".join(row))) for row in top):
        raise DataError(
            f"{sheet.name} is by year of birth, not by calendar year. Give the period file."
        )
