"""Finding a table's header, and the role of each column."""

import dataclasses
import re
from collections import Counter
from collections.abc import Mapping

from jaxmort.data.labels import (
    WHOLE_YEARS,
    is_total,
    parse_age,
    parse_period,
    parse_year,
    part_of_year,
)
from jaxmort.data.table.columns import (
    AXES,
    label_columns,
    labels_by_content,
    spanning_facts,
    value_columns,
)
from jaxmort.data.table.names import Facts, is_life_table_column, label_role, title_facts
from jaxmort.data.table.numbers import is_missing, is_number
from jaxmort.data.table.options import column_option
from jaxmort.data.table.sheet import HEAD_ROWS, NoTableError, Sheet
from jaxmort.errors import Message, listing

_MOST_HEADER_ROWS = 3


@dataclasses.dataclass(frozen=True)
class Layout:
    header: range  # its rows
    names: list[str]  # of the columns, up to the last that has one
    labels: dict[str, int]  # the column of each role
    values: dict[int, Facts]  # what the header says of each column of values

    @property
    def unused_columns(self) -> list[int]:
        used = {*self.labels.values(), *self.values}
        return [column for column, name in enumerate(self.names) if name and column not in used]

    @property
    def unused(self) -> list[str]:
        return [self.names[column] for column in self.unused_columns]


def find_layout(sheet: Sheet, mapping: Mapping[str, str]) -> Layout:
    """The first rows that name the ages and some values. Titles or options may give the year."""
    rows = [_whole_row(sheet, row) for row in range(min(len(sheet.cells), HEAD_ROWS))]
    closest, most = None, -1
    for number, row in enumerate(rows):
        filled = [cell for cell in row if cell]
        if len(filled) < 2:
            continue
        layout = _layout_at(rows, number, mapping)
        lacking = _lacking(layout)
        if not lacking and (start := _first_data_row(rows, layout)) is not None:
            return _lowest_header(rows, layout, range(number + 1, start), mapping)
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
    failure = NoTableError(_why_no_header(sheet.place(number), filled, lacking))
    failure.holds_numbers = sum(sum(map(is_number, row)) > 1 for row in rows) > 1
    raise failure


def _whole_row(sheet: Sheet, row: int) -> list[str]:
    """A title that was cut to the table's width must not pass for a row of its header."""
    cells = sheet.texts(row)
    if cells[-1] and not any(map(is_number, cells)) and len(whole := sheet.heading(row)) == 1:
        return whole + [""] * (len(cells) - 1) if whole != [cells[-1]] else cells
    return cells


def _why_no_header(place: str, names: list[str], lacking: list[str]) -> str:
    if not lacking:
        return (
            f"{place} is a header, but no row after it has an age and a year. The file may be cut "
            "short, or its columns shifted."
        )
    if parts := [name for name in names if name[0].isdigit() and part_of_year(name)]:
        return f"{place}: {parts[0]!r} is a {part_of_year(parts[0])}. {WHOLE_YEARS}"
    stems = [match[1] for name in names if (match := re.fullmatch(r"([^\W\dx]\D*?) ?\d\d?", name))]
    if "age" in lacking and max(Counter(stems).values(), default=0) > 2:
        numbered = [name for name in names if name.startswith(stems[0])]
        return (
            f"{place}: the columns {listing(numbered, 3)} are numbered, as WHO codes its age "
            "groups, and the file does not say which ages they hold. Head each with its ages, "
            "such as 0, 1-4 or 85+."
        )
    return Message(
        f"{place}: no column was recognised for {' or '.join(lacking)} among "
        f"{listing([repr(name[:40]) for name in names], 12)}. A table needs a header; name its "
        "columns with ",
        column_option(lacking[0]),
        ".",
    )


def _lowest_header(
    rows: list[list[str]], layout: Layout, later: range, mapping: Mapping[str, str]
) -> Layout:
    """A row between a header and its data may be the one that names the labels."""
    for number in later:
        if "age" in label_columns(rows[number], [], mapping):
            other = _layout_at(rows, number, mapping)
            whole = not _lacking(other) and len(other.values) >= len(layout.values)
            if whole and _first_data_row(rows, other) is not None:
                layout = other
    return layout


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
    if values and labels.keys() & set(AXES):
        labels |= labels_by_content(names[:width], rows[last + 1 :], labels, values)
        # As in "Year at 30 June", before a row of years.
        corner = title_facts(" ".join(cell for row in header for cell in row[: min(values)]))
        if across == ["year"] and "kind" in corner:
            values = {c: {"kind": corner["kind"]} | facts for c, facts in values.items()}
    return Layout(range(first, last + 1), names[:width], labels, values)


def _is_upper(row: list[str], labels: dict[str, int]) -> bool:
    """Whether the row holds names that span several columns."""
    start = max(labels.values(), default=0) + 1
    if not any(row[start:]) or ("age" in labels and is_number(row[labels["age"]])):
        return False
    cells = zip(row[start:], spanning_facts(row)[start:], strict=True)
    return all(facts or is_life_table_column(cell) for cell, facts in cells if cell)


def _is_lower(row: list[str], labels: dict[str, int]) -> bool:
    if not labels or any(row[column] for column in labels.values()) or not _is_upper(row, labels):
        return False
    filled = [cell for cell in row if cell]
    return len(filled) > 1 and not (set(AXES) <= labels.keys() and any(map(is_number, filled)))


def _lacking(layout: Layout) -> list[str]:
    known = {*layout.labels, *(key for facts in layout.values.values() for key in facts)}
    if "age" not in known or not layout.labels.keys() & set(AXES):
        return ["age"] + ([] if layout.values else ["deaths"])
    return [] if layout.values else ["deaths"]


def _first_data_row(rows: list[list[str]], layout: Layout) -> int | None:
    axes = [(axis, layout.labels[axis]) for axis in AXES if axis in layout.labels]
    for number, row in enumerate(rows[layout.header.stop :], layout.header.stop):
        cells = [row[column] for column in layout.values]
        if any(cells) and any(_reads_as(axis, row[column], 0) for axis, column in axes):
            valued = any(is_number(cell) or is_missing(cell) for cell in cells)
            return number if valued or len(axes) > 1 else None
        roles = {role[0] for role in map(label_role, row) if role}
        if row != rows[layout.header.stop - 1] and len(roles) > 1:
            return None  # the true header is still to come
    return None


def _reads_as(axis: str, cell: str, first_year: int) -> bool:
    if axis == "year":
        return (parse_year(cell) or -1) >= first_year or parse_period(cell) is not None
    age = parse_age(cell)
    return (age is not None and (age.start < 1000 or not first_year)) or is_total(cell)
