"""What a reader says of its table: the role of each column, its names and its unit."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Literal, NamedTuple

from jaxmort.data.labels import parse_year, words
from jaxmort.data.table.header import Layout, given_columns, joined_names
from jaxmort.data.table.names import label_role
from jaxmort.data.table.options import Options, column_option
from jaxmort.data.table.sheet import Sheet
from jaxmort.data.table.units import CURRENCIES, split_unit
from jaxmort.errors import Message, listing

_PER_YEAR = re.compile(rf" (p a|pa|per (year|annum)|a year|(in )?({CURRENCIES}))\b")
_BRACKETS = re.compile(r"[(\[](?!.*(month|week|day|quarter|spouse|partner|next|near)).*[)\]]", re.I)


class Column(NamedTuple):
    """`names` is a pattern for the words of its whole name, besides the role's own.

    An "amount" may be in thousands, and carry a currency's sign. A "rate" may be in percent, by its
    name or by a title, and a "share" by its name alone. A "plain" column has no unit.
    """

    names: str = ""
    kind: Literal["plain", "amount", "rate", "share"] = "plain"
    needed: bool = False


@dataclasses.dataclass(frozen=True)
class Schema:
    subject: str  # names a DataFrame in messages
    columns: Mapping[str, Column]  # by role
    offered: tuple[str, ...] = ()  # the options that the user can set, which messages may advise
    private: bool = False  # the rows are about people, so no message shows a cell
    summed: str | None = None  # the role whose sum shows a row to be a total
    years_across: Column | None = None  # the kind of values in columns that are named by years
    otherwise: str = ""  # ends the refusal of a file with no header

    def layout_at(self, rows: list[list[str]], header: range, options: Options) -> Layout:
        grows = options.header is None and not self.years_across and header.stop < len(rows)
        if grows and _holds_units(rows[header.stop]):
            header = range(header.start, header.stop + 1)
        stack = rows[header.start : header.stop]
        given = given_columns(stack, options)
        names = joined_names(stack, given)
        found = {role: self._candidates(role, names, given, options) for role in self.columns}
        needed = [role for role, own in self.columns.items() if own.needed or role in options.roles]
        lacking = [role for role in needed if not found[role]]
        lacking += [role for role, columns in found.items() if len(columns) > 1]
        years = [_year(name) if self.years_across else None for name in names]
        values = {column: {"year": str(year)} for column, year in enumerate(years) if year}
        lacking += ["years"] if self.years_across and not values else []
        labels = {role: columns[0] for role, columns in found.items() if columns}
        return Layout(header, names, labels, values, tuple(lacking))

    def why_not(self, sheet: Sheet, layout: Layout, options: Options) -> str:
        needed = [role for role, own in self.columns.items() if own.needed]
        if len(layout.labels) + bool(layout.values) < 2 - (len(needed) == 2):
            return f"{sheet.name} has no header with the columns {listing(needed)}{self.otherwise}."
        role = layout.lacking[0]
        problem = (
            f"{sheet.place(layout.header[-1])} has {'several' if role in layout.labels else 'no'} "
            f"columns for {role} (understood: {layout}). Name one `{role}`"
        )
        return problem + options.advice(Message(", or set ", column_option(role))) + "."

    def _candidates(
        self, role: str, names: list[str], given: dict[int, str], options: Options
    ) -> list[int]:
        """A given name outranks the role's own, and that outranks the others."""
        if role in options.roles:
            return [column for column, own in given.items() if own == role]
        free = {column: name for column, name in enumerate(names) if name and column not in given}
        exact = [column for column, name in free.items() if words(name) == words(role)]
        return exact or [column for column, name in free.items() if self._means(name, role)]

    def _means(self, name: str, role: str) -> bool:
        names, kind, _ = self.columns[role]
        if kind != "plain":
            name = _PER_YEAR.sub("", split_unit(name)[1])
        else:
            name = _BRACKETS.sub("", name)
            if label_role(words(name)) == (role, 0):
                return True
        return words(name) == words(role) or bool(names and re.fullmatch(names, words(name)))


def _holds_units(row: list[str]) -> bool:
    rests = (_PER_YEAR.sub("", f" {split_unit(cell)[1]}").strip() for cell in row)
    return any(row) and set(rests) <= {"", "years"}


def _year(name: str) -> int | None:
    year = parse_year(name.rstrip("+ "))  # a scale's last year stands for the later ones too
    return year if year and year >= 1000 else None
