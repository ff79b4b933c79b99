"""A table with one role to a column, such as members or a yield curve, read by its schema."""

import dataclasses
import difflib
import os
import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from jaxmort.data.labels import is_total, words
from jaxmort.data.notices import each_notice_once, notice
from jaxmort.data.table.header import Found, Layout, find_tables
from jaxmort.data.table.names import is_unit_column, title_text
from jaxmort.data.table.numbers import is_number, percentages, read_numbers, without_currency
from jaxmort.data.table.options import Options
from jaxmort.data.table.parts import chosen_parts, open_source
from jaxmort.data.table.schema import Schema
from jaxmort.data.table.sexes import read_sexes
from jaxmort.data.table.sheet import HEAD_ROWS, Sheet, distinct_cells, refuse_errors, text
from jaxmort.data.table.units import Unit, mentions_unit, split_unit, stated_unit
from jaxmort.errors import DataError, Message, Remedy, listing
from jaxmort.runtime.csv_escaping import unescape

Source = pd.DataFrame | str | os.PathLike[str]
_SHORTER = re.compile(r"\b(monthly|weekly|quarterly|per (month|week))\b", re.I)
_STATISTIC = re.compile(r"(average|mean|median|count|minimum|maximum):?", re.I)
_GROUPED = re.compile(r"'[1-9]\d{0,2}[.,]\d{3}'")  # as text, in its quotes
_PROBED = 200  # rows
_TOTAL = re.compile(
    r" *((\w+ ){0,2}(sub-?)?total[set]?|totaal|sum(me)?|(ins)?gesamt|overall|ensemble|all(?= \w))\b"
    r"(?P<rest>.*)",
    re.I,
)
_DEFAULTS = Options()


@dataclasses.dataclass(frozen=True, eq=False)
class NamedColumns:
    schema: Schema
    options: Options
    name: str  # as shown in messages
    titles: list[str]  # the footnotes, the sheet's name, and the lines above the header
    layout: Layout
    columns: list[pd.Series]  # as they stand, by position
    row_numbers: np.ndarray  # as the user sees them
    is_text: bool = False

    def __len__(self) -> int:
        return len(self.row_numbers)

    def __contains__(self, role: str) -> bool:
        return role in self.layout.labels

    def place(self, row: int, role: str | int | None = None) -> str:
        at = f", column {role + 1}" if isinstance(role, int) else ""
        at = (
            f", column {self.layout.names[self._position(role)]!r}" if isinstance(role, str) else at
        )
        return f"{self.name}, {'line' if self.is_text else 'row'} {self.row_numbers[row]}{at}"

    def refuse(self, wrong: np.ndarray, problem: str, role: str | int | None = None) -> None:
        """Raise an error that names the first row marked as `wrong`, if there is one."""
        if wrong.any():
            more = int(wrong.sum()) - 1
            others = f" (and {more:,} more)" if more else ""
            raise DataError(f"{self.place(int(wrong.argmax()), role)}{others}: " + problem)

    def cells(self, role: str | int) -> pd.Series:
        """A column as it stands, by its role, name or position. A file's empty cells are ""."""
        return self.columns[self._position(role)]

    def labels(self, role: str) -> pd.Categorical:
        """Text, without the apostrophe that guards against formulas; missing where empty."""
        cells = self.cells(role)
        codes, distinct = (
            distinct_cells(cells.to_numpy()) if cells.dtype == "O" else cells.factorize()
        )
        labels = [unescape(text(own)) if self.is_text else text(own) for own in distinct]
        return pd.Categorical([*(label or None for label in labels), None]).take(codes)

    def sexes(self, role: str = "sex") -> pd.Categorical:
        """`female`, `male` or `total`; missing where the cell is empty or unclear."""
        cells = self.labels(role)
        meanings = self.options.meanings("sex")
        labels = [meanings.get(label, label) for label in map(str, cells.categories)]
        sexes = read_sexes(labels, self.options, self.name)
        return pd.Categorical([*sexes, None]).take(cells.codes)

    def numbers(self, *roles: str | int) -> list[np.ndarray]:
        """Floats in units of one, NaN where empty. The columns share one decimal mark."""
        columns = {role: self.cells(role) for role in roles}
        written = [role for role in roles if columns[role].dtype.kind not in "iuf"]
        cells = [self._written(role) for role in written]
        read = read_numbers(
            cells, lambda row, n: self.place(row, written[n]), self.options, self.schema.private
        )
        found = dict(zip(written, read, strict=True))
        results = []
        for role, column in columns.items():
            values = found[role] if role in found else column.to_numpy(float, na_value=np.nan)
            results.append(self._scaled(values, role))
        return results

    def by_year(self) -> tuple[list[int], np.ndarray]:
        """The years that name columns, and the values [row, year]."""
        years = {column: int(facts["year"]) for column, facts in self.layout.values.items()}
        for column, name in enumerate(self.layout.names):
            twice = list(years.values()).count(years.get(column, 0)) > 1
            if twice or (name[:1].isdigit() and column not in years):
                problem = "comes twice" if twice else "is not a year"
                raise DataError(f"{self.name}: the column {name!r} {problem}. Mend the header.")
        return list(years.values()), np.stack(self.numbers(*years), 1)

    def states_unit(self, role: str | int) -> np.ndarray:
        """For each row, whether the header, a title or its own percent sign gives its unit."""
        return percentages(self.cells(role).to_numpy()) | bool(self._unit(role))

    def note_unused(self, used: Collection[str] = ()) -> None:
        """Name the columns with no role. A DataFrame's columns of text are there to group by."""
        lacking = [role for role in self.schema.columns if role not in self]
        unused = [
            repr(name)
            for name, column in zip(self.layout.unused, self.layout.unused_columns, strict=True)
            if name not in used
            if self.titles
            or _holds_numbers(self.columns[column])
            or difflib.get_close_matches(name, lacking, cutoff=0.75)
        ]
        if unused:
            roles = ", ".join(self.schema.columns)
            notice(
                f"the columns {', '.join(unused)} play no part. Those that can: {roles}.", self.name
            )

    def _position(self, role: str | int) -> int:
        if isinstance(role, int) or role in self:
            return role if isinstance(role, int) else self.layout.labels[role]
        if role not in self.layout.names:
            known = listing([repr(name) for name in self.layout.names], 20)
            raise DataError(f"{self.name} has no column {role!r}. It has {known}.")
        return self.layout.names.index(role)

    def _kind(self, role: str | int) -> str:
        column = (
            self.schema.years_across if isinstance(role, int) else self.schema.columns.get(role)
        )
        return column.kind if column else "plain"

    def _written(self, role: str | int) -> np.ndarray:
        """Text or floats, as a sheet holds them."""
        cells = self.cells(role).to_numpy()
        if not self.titles:
            given = self.cells(role).to_numpy(object, na_value="")
            cells = np.array([c if isinstance(c, str | float) else str(c) for c in given], object)
        if self._kind(role) == "amount":
            return without_currency(cells, lambda row: self.place(row, role))
        return cells

    def _unit(self, role: str | int) -> Unit:
        kind = self._kind(role)
        key = "times" if kind == "amount" else "per"
        units = [] if kind == "plain" else [split_unit(self.layout.names[self._position(role)])[0]]
        if kind in ("amount", "rate") and not units[0]:
            unused = [words(name)[:5] for name in self.layout.unused if len(words(name)) > 4]
            others = "|".join(["assets", "liabilit", *unused])
            said = [set(self.cells(name)) for name in filter(is_unit_column, self.layout.unused)]
            lines = [*(str(own.pop()) for own in said if len(own) == 1), *reversed(self.titles)]
            units = [stated_unit(title_text(line), others) for line in lines]
        elif units and units[0] and key not in units[0]:
            raise DataError(
                f"{self.name}: {units[0]['unit']!r} has a unit that {role} cannot have."
            )
        return next(({key: own[key], "unit": own["unit"]} for own in units if key in own), {})

    def _scaled(self, values: np.ndarray, role: str | int) -> np.ndarray:
        """A cell such as 0.5% is divided already, so the column's unit leaves it alone."""
        unit, cells = self._unit(role), self.cells(role).to_numpy()
        for title in self.titles if self._kind(role) == "amount" else ():
            if _SHORTER.search(title):
                notice("amounts were taken to be yearly, though a line says", self.name, title)
            elif not unit and mentions_unit(title):
                notice("amounts were taken as they stand, though a line says", self.name, title)
        if not unit:
            if self._kind(role) == "amount" and self.options.decimal is None:
                marked = [own for own in cells[:HEAD_ROWS] if re.search("[.,]", str(own))]
                grouped = marked and all(_GROUPED.fullmatch(own) for own in map(repr, marked))
                if grouped and np.nanmax(values) < 1000:
                    problem = "amounts with three decimals may be thousands. Correct them, or set "
                    self.refuse(cells == marked[0], Message(problem, Remedy("decimal"), "."), role)
            if self._kind(role) == "rate" and (signed := percentages(cells)).any():
                wrong = ~signed & (np.abs(values) > 10 * np.abs(values[signed]).max())
                self.refuse(wrong, "others have a percent sign, and this has none. Add it.", role)
            return values
        times, per = int(unit.get("times", 1)), int(unit.get("per", 1))
        change = f"multiplied by {times:,}" if times > 1 else f"divided by {per:,}"
        what = "the values were" if isinstance(role, int) else f"{role} was"
        notice(f"{what} {change}, because of the words", self.name, unit["unit"])
        return np.where(percentages(cells), values, values * times / per)


def read_columns(
    source: Source, schema: Schema, options: Options = _DEFAULTS, sheet: str | None = None
) -> NamedColumns:
    """The one table of a file or DataFrame that has the schema's columns, without its totals."""
    options.check_roles(schema.columns)
    options = dataclasses.replace(options, dash="missing", offered=schema.offered)
    with each_notice_once():
        if isinstance(source, pd.DataFrame):
            table, searched = _from_frame(source, schema, options), True
        else:
            opened = chosen_parts(open_source(source, options, schema.subject), sheet)
            found, failures = find_tables(opened.parts, schema, options)
            if not found:
                likely = [own for own in failures.values() if own.holds_numbers]
                raise DataError((likely or [*failures.values()])[0].args[0])
            if len(found) > 1:
                titles = listing([repr(own.title) for own in found])
                remedy = options.advice(Message("Choose one with ", Remedy("sheet")), "Keep one")
                raise DataError(Message(f"{source} has a table in each of {titles}. ", remedy, "."))
            table, searched = _from_sheet(found[0], schema, options), found[0].sheet.may_hold_errors
        if not len(table):
            raise DataError(f"{table.name} has no rows.")
        for role, column in table.layout.labels.items():
            if searched and role != "sex":  # there an error is an unclear label
                refuse_errors(table.columns[column], lambda row, role=role: table.place(row, role))
        return (
            _without_totals(table, schema.summed) if schema.summed in table.layout.labels else table
        )


def _holds_numbers(column: pd.Series) -> bool:
    return any(
        is_number(str(cell)) for cell in column.iloc[: 10 * HEAD_ROWS].dropna().iloc[:HEAD_ROWS]
    )


def _from_frame(frame: pd.DataFrame, schema: Schema, options: Options) -> NamedColumns:
    """Its columns keep their types, and are not copied."""
    numbered = frame.index.dtype.kind in "iu" and frame.index.name is None
    row_numbers = frame.index.to_numpy() if numbered else np.arange(len(frame))
    levels = [name for name in frame.index.names if name is not None and name not in frame]
    frame = frame.reset_index(levels) if levels else frame
    names = [str(name) for name in frame.columns] or [""]
    layout = schema.layout_at([names], range(1), options)
    if layout.lacking:
        header = Sheet(schema.subject, np.array([names], dtype=object), np.array([-1]))
        raise DataError(schema.why_not(header, layout, options))
    columns = [pd.Series(own.array, dtype=own.dtype, copy=False) for _, own in frame.items()]
    return NamedColumns(schema, options, schema.subject, [], layout, columns, row_numbers)


def _from_sheet(found: Found, schema: Schema, options: Options) -> NamedColumns:
    title, sheet, layout = found
    top, width = layout.header.stop, len(layout.names)
    filled = np.ones(len(sheet.cells), dtype=bool)
    blank = np.flatnonzero(sheet.cells[:, 0] == "")
    filled[blank] = (sheet.cells[blank] != "").any(1)
    first = min(layout.labels.values())
    repeats_header = sheet.cells[:, first] == (sheet.cells[top - 1, first] or None)
    rows = top + np.flatnonzero((filled & ~repeats_header)[top:])
    for row in (top + np.flatnonzero(repeats_header[top:])).tolist():
        if sheet.texts(row) != sheet.texts(top - 1):
            raise DataError(f"{sheet.place(row)} starts another table, with other columns.")
    count = len(rows)
    while count and _is_footer(sheet.texts(rows[count - 1]), width):
        count -= 1
    if count < len(rows):
        notice(f"{sheet.place(rows[count])} and any after it were left out, as totals or notes.")
    rows, footers = rows[:count], rows[count:]
    sheet.require_fields(rows, width, width)
    notes = [" ".join(sheet.heading(row)) for row in footers]
    titles = [*notes, title, *(" ".join(sheet.heading(row)) for row in range(layout.header.start))]
    columns = [pd.Series(sheet.cells[rows, n], dtype=object) for n in range(width)]
    lines = sheet.lines[rows]
    return NamedColumns(schema, options, sheet.name, titles, layout, columns, lines, sheet.is_text)


def _is_footer(cells: list[str], width: int) -> bool:
    """A sentence on its own, or a row with empty cells that starts as a total or a note does."""
    filled = [cell for cell in cells if cell]
    if len(filled) <= 1:
        return not words("".join(filled)) or (" " in filled[0] and not is_number(filled[0]))
    is_note = re.match(r"(notes?|sources?):", filled[0], re.I) or _STATISTIC.fullmatch(filled[0])
    return bool(is_note) or (len(filled) < width and is_total(filled[0]))


def _without_totals(table: NamedColumns, summed: str) -> NamedColumns:
    """A row that is called a total must be the sum of its section, or of all the others."""
    called: dict[int, str] = {}
    for number, column in enumerate(table.columns):
        found = _totals_in(column) if column.dtype.kind == "O" else {}
        if number not in table.layout.labels.values() or list(found) == [len(table) - 1 or None]:
            called |= found  # a sex or a population may be called "total"
        if len(table) > 2 and is_total(end := column.iloc[-1]) and (column == end).sum() == 1:
            called.setdefault(len(table) - 1, words(end))  # as "All", which must be shown to be one
    if not called:
        return table
    amounts, kept = np.nan_to_num(table.numbers(summed)[0]), np.ones(len(table), dtype=bool)
    others, start = np.delete(amounts, list(called)), 0
    for row in sorted(called):
        parts = amounts[start:row], amounts[:row][kept[:row]], others
        sums = [own.sum() for own in parts if len(own) > bool(called[row])]
        if np.isclose(amounts[row], sums, rtol=1e-3).any():
            kept[row], start = False, row + 1
        elif not called[row]:
            raise DataError(
                f"{table.place(row)} is called a total, but its {summed} is not the sum of others. "
                "Remove or rename it."
            )
    if not kept.all():
        first = table.place(int(np.argmin(kept)))
        notice(f"Totals were left out: {np.sum(~kept):,}, first at {first}.")
    columns = [column[kept].reset_index(drop=True) for column in table.columns]
    return dataclasses.replace(table, columns=columns, row_numbers=table.row_numbers[kept])


def _totals_in(column: pd.Series) -> dict[int, str]:
    """The rows that say "Total", each with any further words, as in "Total disability"."""
    cells = column.to_numpy(object)
    # A list with subtotals has one near its start or its end, which spares a long one the search.
    if not any(_TOTAL.fullmatch(str(cell)) for cell in (*cells[:_PROBED], *cells[-_PROBED:])):
        return {}
    found = (_TOTAL.fullmatch(str(cell)) for cell in cells)
    return {row: words(match["rest"]) for row, match in enumerate(found) if match}
