"""Finding the header of each table in a file. A schema says what a header must name."""

import dataclasses
from collections.abc import Collection
from typing import NamedTuple, Protocol

from jaxmort.data.labels import plain, words
from jaxmort.data.table.joined_labels import split_joined_labels
from jaxmort.data.table.names import Facts
from jaxmort.data.table.numbers import is_number
from jaxmort.data.table.options import Options
from jaxmort.data.table.parts import Part
from jaxmort.data.table.sheet import HEAD_ROWS, NoTableError, Sheet
from jaxmort.errors import listing


@dataclasses.dataclass(frozen=True)
class Layout:
    header: range  # its rows
    names: list[str]  # of the columns, up to the last that has one
    labels: dict[str, int]  # the column of each role
    values: dict[int, Facts]  # what the header says of each other column that is read
    lacking: tuple[str, ...] = ()  # the roles that keep these rows from being the header
    is_last: bool = False  # no later row can be the header
    given: Collection[tuple[str, str | int]] = ()  # the entries of `columns` that it has

    @property
    def unused_columns(self) -> list[int]:
        used = {*self.labels.values(), *self.values}
        return [column for column, name in enumerate(self.names) if name and column not in used]

    @property
    def unused(self) -> list[str]:
        return [self.names[column] for column in self.unused_columns]

    def __str__(self) -> str:
        """What was understood."""
        roles = {column: role.rstrip("+") for role, column in self.labels.items()}
        for column, facts in self.values.items():
            said = (facts[key] for key in ("sex", "year", "age", "measure") if key in facts)
            roles[column] = " ".join(said).replace("people", "exposure") or "values"
        return listing([f"column {c + 1} as {roles[c]}" for c in sorted(roles)], 8) or "no column"


class HeaderRule(Protocol):
    def layout_at(self, rows: list[list[str]], header: range, options: Options) -> Layout:
        """The columns' roles, if these rows hold the header. It may grow, unless it was stated."""
        ...

    def why_not(self, sheet: Sheet, layout: Layout, options: Options) -> str:
        """The refusal for a sheet whose likeliest header is this."""
        ...


class Found(NamedTuple):
    title: str  # of the worksheet, or of the file in a zip
    sheet: Sheet
    layout: Layout


def find_tables(
    parts: list[Part], rule: HeaderRule, options: Options
) -> tuple[list[Found], dict[str, NoTableError]]:
    """The parts that hold a table, and why each of the others holds none."""

    meanings = options.meanings()

    def prepared(sheet: Sheet) -> Sheet:
        sheet = split_joined_labels(sheet)
        sheet = sheet.relabelled(meanings) if meanings else sheet
        return sheet.with_blank_row() if options.header == 0 else sheet

    def width(head: Sheet) -> int:
        split = prepared(head)
        added = split.cells.shape[1] - head.cells.shape[1]
        return len(find_header(split, rule, options).names) - added

    found, failures = [], {}
    for part in parts:
        try:
            sheet = prepared(part.read(width))
            title = meanings.get(plain(part.title), part.title)
            found.append(Found(title, sheet, find_header(sheet, rule, options)))
        except NoTableError as failure:
            failures[part.title] = failure
    return found, failures


def find_header(sheet: Sheet, rule: HeaderRule, options: Options) -> Layout:
    """The rows that the user stated, or else the first that name all that is needed."""
    rows = [_whole_row(sheet, row) for row in range(min(len(sheet.cells), HEAD_ROWS))]
    candidates = [range(n, n + 1) for n, row in enumerate(rows) if sum(map(bool, row)) > 1]
    if options.header is not None:
        stated = [n for n in range(len(rows)) if sheet.lines[n] in options.header_lines]
        stated = [0] if options.header == 0 else stated
        candidates = [range(stated[0], stated[-1] + 1)] if stated else []
        if options.header == 0:
            columns = enumerate(zip(*rows, strict=True), 1)
            rows[0] = [f"column {number}" if any(cells) else "" for number, cells in columns]
    closest, most = None, -1.0
    for header in candidates:
        layout = rule.layout_at(rows, header, options)
        if not layout.lacking:
            stack = rows[layout.header.start : layout.header.stop]
            given = [own for own in options.given if _columns_for(own[1], stack)]
            return dataclasses.replace(layout, given=given)
        named = sum(not is_number(cell) for cell in rows[header[-1]] if cell)
        score = len(layout.labels) + bool(layout.values) + named / 99
        if score > most:
            closest, most = layout, score
        if layout.is_last:
            break
    if closest is None:
        raise NoTableError(f"{sheet.name} holds no table: no row of a header has two columns.")
    failure = NoTableError(rule.why_not(sheet, closest, options))
    failure.holds_numbers = sum(sum(map(is_number, row)) > 1 for row in rows if any(row)) > 1
    raise failure


def given_columns(header: list[list[str]], options: Options) -> dict[int, str]:
    """The role of each column that the user named, or gave by position."""
    return {column: role for role, key in options.given for column in _columns_for(key, header)}


def _columns_for(key: str | int, header: list[list[str]]) -> list[int]:
    stacks = enumerate(zip(*header, strict=True))
    if not isinstance(key, str):
        return [column for column, _ in stacks if column + 1 == key]
    return [n for n, cells in stacks if words(key) in map(words, (*cells, " ".join(cells)))]


def joined_names(header: list[list[str]], given: dict[int, str]) -> list[str]:
    """The columns' names, up to the last that has a name or a role."""
    names = [" ".join(filter(None, cells)) for cells in zip(*header, strict=True)]
    return names[: max((n for n, name in enumerate(names) if name or n in given), default=0) + 1]


def _whole_row(sheet: Sheet, row: int) -> list[str]:
    """A title that was cut to the table's width must not pass for a row of its header."""
    cells = sheet.texts(row)
    if cells[-1] and not any(map(is_number, cells)) and len(whole := sheet.heading(row)) == 1:
        return whole + [""] * (len(cells) - 1) if whole != [cells[-1]] else cells
    return cells
