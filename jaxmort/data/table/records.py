"""A sheet as blocks of labelled values, whether it is long or wide."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from jaxmort.data.age_axis import label_with_width
from jaxmort.data.labels import parse_year
from jaxmort.data.notices import notice
from jaxmort.data.table.layout import Layout
from jaxmort.data.table.names import Facts, column_facts, title_facts
from jaxmort.data.table.numbers import is_percentage, read_numbers
from jaxmort.data.table.options import LABELS, Options
from jaxmort.data.table.rows import Coded, Rows, sort_rows
from jaxmort.data.table.sexes import read_sexes
from jaxmort.data.table.sheet import Sheet
from jaxmort.errors import DataError, listing


@dataclasses.dataclass(frozen=True, eq=False)
class Block:
    """Values of one measure from one column."""

    facts: Facts  # `measure`, if the table says it, and its units
    labels: dict[str, Coded]  # population, sex, age and year; "" where the table does not say
    values: np.ndarray
    sheet: Sheet  # without its cells
    rows: np.ndarray
    column: int
    name: str  # of the column

    def place(self, position: int) -> str:
        return self.sheet.place(self.rows[position], self.column)

    def take(self, kept: np.ndarray) -> "Block":
        if kept.all():
            return self
        labels = {role: coded.take(kept) for role, coded in self.labels.items()}
        return dataclasses.replace(
            self, labels=labels, values=self.values[kept], rows=self.rows[kept]
        )


def read_blocks(sheet: Sheet, layout: Layout, title: str, options: Options) -> list[Block]:
    rows = sort_rows(sheet, layout)
    columns = [c for c, facts in layout.values.items() if "total" not in _axis_labels(facts)]
    if len(columns) < len(layout.values):
        notice(f"{sheet.name}: the columns of totals or of unknown age were left out.")
    numbers = read_numbers(
        [sheet.cells[rows.data, column] for column in columns],
        lambda row, column: sheet.place(rows.data[row], columns[column]),
        options,
    )
    sections, facts = _sections(rows, title)
    labels = _row_labels(sheet, layout, rows, options)
    for role in ("sex", "year"):
        if role not in labels and not any(role in own for own in layout.values.values()):
            labels[role] = Coded(sections, [own.get(role, "") for own in facts]).take(sections >= 0)
            if role == "sex" and any(labels[role].labels):
                notice(f"{sheet.name}: headings gave the sex, as {listing(labels[role].labels)}.")
    kept = labels["sex"].where(lambda sex: sex != "other") if "sex" in labels else sections >= 0
    if "measure" in labels:
        sections, facts = _by_measure_column(sheet, labels["measure"], facts[0])
    bare = dataclasses.replace(sheet, cells=np.empty((0, 0)), count_fields=None)
    constant = np.broadcast_to(np.int32(0), len(rows.data))
    blocks = []
    for column, values in zip(columns, numbers, strict=True):
        own = layout.values[column]
        coded = {role: labels.get(role, Coded(constant, [own.get(role, "")])) for role in LABELS}
        if "sex" in own:
            coded["sex"] = Coded(constant, [own["sex"]])
        whole = Block(own, coded, values, bare, rows.data, column, layout.names[column])
        blocks += [_in_one_unit(b, sheet, options) for b in _split(whole, sections, facts, kept)]
    for block in blocks:
        for position in np.flatnonzero(block.labels["year"].where(lambda y: parse_year(y) is None)):
            raise DataError(f"{block.place(position)} has no year. Add a column of years.")
    return blocks


def _in_one_unit(block: Block, sheet: Sheet, options: Options) -> Block:
    """A cell such as 0.5% is divided already, and a heading's unit must not divide it again."""
    per = options.rates_per or float(block.facts.get("per", 1))
    if per == 1:
        return block
    divided = [is_percentage(cell) for cell in sheet.cells[block.rows, block.column]]
    return dataclasses.replace(block, values=block.values * np.where(divided, per, 1.0))


def _axis_labels(facts: Facts) -> tuple[str | None, str | None]:
    return facts.get("age"), facts.get("year")


def _sections(rows: Rows, title: str) -> tuple[np.ndarray, list[Facts]]:
    """The section of each row, and what the titles and headings above say of each section."""
    facts, starts = [title_facts(title)], [-1]
    for row, heading in rows.headings.items():
        if row < rows.data[-1] and (own := title_facts(heading)):
            # A sheet's name outranks its title, which may have been copied from another.
            facts.append(facts[-1] | own | (facts[0] if row < rows.data[0] else {}))
            starts.append(row)
    codes = np.searchsorted(starts, rows.data) - 1
    return (codes - codes[0]).astype(np.int32), facts[codes[0] :]


def _row_labels(sheet: Sheet, layout: Layout, rows: Rows, options: Options) -> dict[str, Coded]:
    labels = dict(rows.labels)
    if "sex" in labels:
        codes = labels["sex"].codes
        sexes = read_sexes(
            labels["sex"].labels,
            options.male_code,
            lambda code: sheet.place(rows.data[np.argmax(codes == code)]),
        )
        labels["sex"] = Coded(codes, [sex or "other" for sex in sexes])
    if "age_width" in labels and "age" in labels:
        ages, widths = labels["age"], labels["age_width"]
        count = len(widths.labels)
        pairs, codes = np.unique(ages.codes * np.int64(count) + widths.codes, return_inverse=True)
        sizes = [_width(label) for label in widths.labels]
        named = [label_with_width(ages.labels[n // count], sizes[n % count]) for n in pairs]
        labels["age"] = Coded(codes, list(map(str, named)))
    return labels


def _width(label: str) -> float:
    try:
        return float(label.replace(",", "."))
    except ValueError:
        return np.nan


def _by_measure_column(sheet: Sheet, column: Coded, title: Facts) -> tuple[np.ndarray, list[Facts]]:
    facts = [column_facts(label) or title_facts(label) for label in column.labels]
    if len(facts) == 1:
        return column.codes, [title | facts[0]]
    unread = [
        label for label, own in zip(column.labels, facts, strict=True) if "measure" not in own
    ]
    if unread:
        notice(f"{sheet.name}: the rows of {listing(unread)} were left out, as no known measure.")
    return column.codes, [own if "measure" in own else {"measure": "unused"} for own in facts]


def _split(
    block: Block, sections: np.ndarray, facts: list[Facts], kept: np.ndarray
) -> Iterator[Block]:
    """A block for each measure that the column holds, with what the headings say of it."""
    merged = [_merged(block.facts, own) for own in facts]
    for distinct in {tuple(own.items()): own for own in merged}.values():
        chosen = kept & np.array([own == distinct for own in merged])[sections]
        if chosen.any() and distinct.get("measure") != "unused":
            yield dataclasses.replace(block.take(chosen), facts=distinct)


def _merged(column: Facts, heading: Facts) -> Facts:
    said = {key: heading[key] for key in ("measure", "kind", "per", "times") if key in heading}
    if "measure" in column and said.get("measure") != column["measure"]:
        said.pop("times", None)  # the title may speak of another column
    if (said | column).get("measure") == "exposure" and said.get("kind") != "initial":
        said.pop("kind", None)  # a date is that of populations
    return said | column | ({} if "measure" in column else {"unnamed": "yes"})
