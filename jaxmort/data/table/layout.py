"""The header of a table of mortality: how many rows it takes, and what it must name."""

import dataclasses
import re
from collections import Counter

from jaxmort.data.labels import WHOLE_YEARS, is_dated, is_total, parse_age, parse_year, part_of_year
from jaxmort.data.table.columns import (
    AXES,
    label_columns,
    labels_by_content,
    spanning_facts,
    value_columns,
)
from jaxmort.data.table.header import Layout, given_columns, joined_names
from jaxmort.data.table.names import Facts, is_life_table_column, label_role, title_facts
from jaxmort.data.table.numbers import is_missing, is_number
from jaxmort.data.table.options import Options, column_option
from jaxmort.data.table.sheet import Sheet
from jaxmort.errors import Message, Remedy, listing

_MOST_HEADER_ROWS = 4


class MortalityHeader:
    """It names the ages and some values. Titles or options may give the year."""

    def layout_at(self, rows: list[list[str]], header: range, options: Options) -> Layout:
        layout = _layout_at(rows, header, options)
        lacking = _lacking(layout)
        if not lacking and (start := _first_data_row(rows, layout)) is not None:
            by_position = any(isinstance(key, int) for _, key in options.given)
            age = rows[header[-1]][layout.labels["age"]] if "age" in layout.labels else ""
            if by_position and options.header is None and parse_age(age):
                return dataclasses.replace(layout, lacking=("header",), is_last=True)
            later = range(header.stop, start if options.header is None else 0)
            return _lowest_header(rows, layout, later, options)
        # Rows of data must not pass for a header of years.
        named = layout.labels and any("measure" in facts for facts in layout.values.values())
        is_last = bool(named) and sum(map(is_number, rows[min(header.stop, len(rows) - 1)])) > 1
        return dataclasses.replace(layout, lacking=lacking or ("rows",), is_last=is_last)

    def why_not(self, sheet: Sheet, layout: Layout, options: Options) -> str:
        place, lacking = sheet.place(layout.header[-1]), layout.lacking
        names = [name for name in layout.names if name]
        if lacking == ("header",):
            remedy = Message("If the table has no header, set ", Remedy("header", 0), ".")
            return f"{place} holds data. Understood: {layout}. " + options.advice(
                remedy, "Add a header."
            )
        if lacking == ("rows",):
            return (
                f"{place} is a header, but no row after it has an age and a year. The file may be "
                f"cut short, or its columns shifted. Understood: {layout}."
            )
        if parts := [name for name in names if name[0].isdigit() and part_of_year(name)]:
            return f"{place}: {parts[0]!r} is a {part_of_year(parts[0])}. {WHOLE_YEARS}"
        stems = [own[1] for name in names if (own := re.fullmatch(r"([^\W\dx]\D*?) ?\d\d?", name))]
        if "age" in lacking and max(Counter(stems).values(), default=0) > 2 and options.header != 0:
            numbered = [name for name in names if name.startswith(stems[0])]
            return Message(
                f"{place}: the columns {listing(numbered, 3)} are numbered, as WHO codes its age "
                "groups, and the file does not say which ages they hold. Give each one's ages, "
                "such as 0, 1-4 or 85+, with ",
                Remedy("labels", {numbered[0]: "..."}),
                ".",
            )
        wanted = " or ".join(lacking).replace("deaths", "deaths, m or q")
        remedy = Message(
            "Give each column's name or position, for age, year, sex, deaths, exposure, rate or "
            "probability, as in ",
            column_option(lacking[0]),
            ", and if need be the header's rows with ",
            Remedy("header"),
        )
        return (
            f"{place}: no column was recognised for {wanted} among "
            f"{listing([repr(name[:40]) for name in names], 12)}. Understood: {layout}. A table "
            "needs a header. " + options.advice(remedy, "Name its columns age, and q or m") + "."
        )


def _lowest_header(rows: list[list[str]], layout: Layout, later: range, options: Options) -> Layout:
    """A row between a header and its data may be the one that names the labels."""
    for number in later:
        if "age" in label_columns(rows[number], [], given_columns([rows[number]], options)):
            other = _layout_at(rows, range(number, number + 1), options)
            whole = not _lacking(other) and len(other.values) >= len(layout.values)
            if whole and _first_data_row(rows, other) is not None:
                layout = other
    return layout


def _layout_at(rows: list[list[str]], anchor: range, options: Options) -> Layout:
    named: dict[str, int] = {}
    given = given_columns(rows[anchor.start : anchor.stop], options)
    for number in anchor:
        named |= label_columns(rows[number], rows[anchor.stop :], given)
    span = _grown(rows, anchor.start, named) if options.header is None else anchor
    header, below = rows[span.start : span.stop], rows[span.stop :]
    given = given_columns(header, options)
    labels, values = value_columns(header, below, named, given)
    names = joined_names(header, given)
    if values:
        labels |= _axes_by_content(names, below, labels, values)
    if values and labels.keys() & set(AXES):
        labels |= labels_by_content(names, below, labels, values)
        # As in "Year at 30 June", before a row of years.
        corner = title_facts(" ".join(cell for row in header for cell in row[: min(values)]))
        if "kind" in corner and all("year" in facts for facts in values.values()):
            values = {c: {"kind": corner["kind"]} | facts for c, facts in values.items()}
    return Layout(span, names, labels, values)


def _grown(rows: list[list[str]], anchor: int, named: dict[str, int]) -> range:
    """The header's rows. Its corner is over the labels: those named, or else its blank cells."""
    blank = next(column for column, cell in enumerate(rows[anchor]) if cell)
    corner = named or {str(column): column for column in range(blank)}
    first, stop = anchor, anchor + 1
    while stop < min(len(rows), anchor + _MOST_HEADER_ROWS) and _is_lower(rows[stop], corner):
        stop += 1
    while first > max(stop - _MOST_HEADER_ROWS, 0) and _is_upper(rows[first - 1], named):
        first -= 1
    return range(first, stop)


def _axes_by_content(
    names: list[str], below: list[list[str]], labels: dict[str, int], values: dict[int, Facts]
) -> dict[str, int]:
    """The one column before the values whose cells are ages, or years.

    In a wide table it may have any name. In others it has none, and must not count the rows.
    """
    across = [axis for axis in AXES if any(axis in facts for facts in values.values())]
    rows = [row for row in below if any(is_number(row[column]) for column in values)]
    free = [column for column in range(min(values)) if column not in labels.values()]
    found = {}
    for axis in set(AXES) - {*across, *labels}:
        fitting = [c for c in free if any(_reads_as(axis, row[c], 1000) for row in below[:30])]
        if len(fitting) != 1 or (across and labels.keys() & set(AXES)):
            continue
        cells = [row[fitting[0]] for row in rows]
        counts_rows = any(cells == [str(n + one) for n in range(len(cells))] for one in (0, 1))
        fits = 2 * sum(_reads_as(axis, cell, 1000) or not cell for cell in cells) > len(cells)
        if across or (fits and not names[fitting[0]] and not counts_rows):
            found[axis] = fitting[0]
    return found


def _is_upper(row: list[str], labels: dict[str, int]) -> bool:
    """Whether the row holds names that span several columns."""
    start = max(labels.values(), default=0) + 1
    if not any(row[start:]) or ("age" in labels and is_number(row[labels["age"]])):
        return False
    if row[0] and sum(map(bool, row)) == 2 and parse_age(next(filter(None, row[1:]))):
        return False  # a name and its figure, as of a rate of interest
    cells = zip(row[start:], spanning_facts(row)[start:], strict=True)
    return all(facts is not None or is_life_table_column(cell) for cell, facts in cells if cell)


def _is_lower(row: list[str], labels: dict[str, int]) -> bool:
    if not labels or any(row[column] for column in labels.values()) or not _is_upper(row, labels):
        return False
    filled = [cell for cell in row if cell]
    takes_numbers = len(labels.keys() & set(AXES)) < 2 and "0" not in labels
    return len(filled) > 1 and (takes_numbers or not any(map(is_number, filled)))


def _lacking(layout: Layout) -> tuple[str, ...]:
    known = {*layout.labels, *(key for facts in layout.values.values() for key in facts)}
    has_ages = "age" in known and layout.labels.keys() & set(AXES)
    return (() if has_ages else ("age",)) + (() if layout.values else ("deaths",))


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
        return is_dated(cell) or (parse_year(cell) or -1) >= first_year
    age = parse_age(cell)
    return (age is not None and (age.start < 1000 or not first_year)) or is_total(cell)
