"""A sheet as blocks of labelled values, whether it is long or wide."""

import dataclasses
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from jaxmort.data.age_axis import label_with_width
from jaxmort.data.labels import is_unknown, plain
from jaxmort.data.notices import notice
from jaxmort.data.plausibility import lowest_rates
from jaxmort.data.table.columns import cell_facts
from jaxmort.data.table.header import Layout
from jaxmort.data.table.names import (
    OF_VALUES,
    Facts,
    date_facts,
    heading_facts,
    is_life_table_column,
    is_unit_column,
    measures_mentioned,
    title_facts,
)
from jaxmort.data.table.numbers import percentages, read_numbers
from jaxmort.data.table.options import LABELS, YEAR_OPTION, Options
from jaxmort.data.table.refusals import note_years_of_birth, require_totals, unread_columns
from jaxmort.data.table.rows import NOTE, TOTALS, UNKNOWN, Coded, Rows, sort_rows
from jaxmort.data.table.sexes import read_sexes, require_sexes
from jaxmort.data.table.sheet import Sheet, refuse_errors
from jaxmort.data.table.totals import age_of
from jaxmort.errors import Message, Remedy, listing
from jaxmort.runtime.csv_escaping import unescape

OTHER_SEXES = "other sexes"
SAMPLE = 10_000  # values, to judge their unit by


@dataclasses.dataclass(frozen=True, eq=False)
class Block:
    """Values of one measure from one column."""

    facts: Facts  # `measure`, if the table says it, and its units
    labels: dict[str, Coded]  # population, sex, age and year; "" where the table does not say
    values: np.ndarray
    sheet: Sheet  # without its cells
    layout: Layout
    rows: np.ndarray
    column: int
    unused: Mapping[str, np.ndarray]  # the sheet's other columns, which may explain a duplicate
    guessed: frozenset[str]  # the labels that only a title or a sheet's name gave
    left_out: str = ""  # why, if the values belong to no series

    def place(self, position: int) -> str:
        return self.sheet.place(self.rows[position], self.column)

    def times_lowest(self) -> float:
        """The values as a multiple of the lowest national mortality; NaN unless they rise so."""
        codes, labels = self.labels["age"]
        ages = np.array([(age_of(label) or (np.nan,))[0] for label in labels])[codes[:SAMPLE]]
        known = (self.values[:SAMPLE] > 0) & ~np.isnan(ages)
        ages, values = ages[known], self.values[:SAMPLE][known]
        old = ages >= 40
        falls = old.any() and (ages[old] - ages[old].mean()) @ np.log(values[old]) < -1e-6
        return np.nan if falls or not len(ages) else np.median(values / lowest_rates(ages)).item()

    def take(self, kept: np.ndarray) -> "Block":
        if kept.all():
            return self
        labels = {role: coded.take(kept) for role, coded in self.labels.items()}
        return dataclasses.replace(
            self, labels=labels, values=self.values[kept], rows=self.rows[kept]
        )


def read_blocks(sheet: Sheet, layout: Layout, title: str, options: Options) -> list[Block]:
    spare = {column for column, facts in layout.values.items() if "check" in facts}
    top = layout.header.stop
    for column in {*layout.labels.values(), *layout.values} - spare if sheet.has_errors else ():
        refuse_errors(sheet.cells[top:, column], lambda row, c=column: sheet.place(top + row, c))
    rows = sort_rows(sheet, layout, options)
    note_years_of_birth(sheet, {n: own for n, own in rows.headings.items() if n > rows.data[-1]})
    unread = unread_columns(sheet, layout, rows.data, options)
    columns = layout.values | {column: _as_left_out(layout, column) for column in unread}
    order = sorted(columns, key=spare.__contains__)
    read = read_numbers(
        [rows.cells(sheet, column) for column in order],
        lambda row, column: sheet.place(rows.data[row], order[column]),
        options,
        optional=range(len(order) - len(spare), len(order)),
    )
    numbers = dict(zip(order, read, strict=True))
    if sums := {c: numbers[c] for c in unread if columns[c]["year"] == "total"}:
        parts = [numbers[c] for c, facts in layout.values.items() if _is_part(facts)]
        require_totals(sheet, layout, sums, parts)
    unused = {
        layout.names[column]: sheet.cells[:, column].copy()
        for column in layout.unused_columns
        if column not in unread
    }
    _note_columns(sheet.name, list(unused), columns, options)
    sections, facts = _sections(rows, title)
    for name in filter(is_unit_column, unused):
        units = _agreed([title_facts(str(cell)) for cell in set(unused[name][rows.data])])
        facts = [own | units for own in facts] if "unit" in units else facts
    labels = _row_labels(sheet, layout, rows, read[: len(order) - len(spare)], options)
    if "year" in labels:
        facts = [own | _agreed(list(map(date_facts, labels["year"].labels))) for own in facts]
    said = {*labels, *(role for own in layout.values.values() for role in own)}
    guessed = frozenset({"population", "sex", "year"} - said)
    for role in guessed:
        labels[role] = Coded(sections, [own.get(role, "") for own in facts]).take(sections >= 0)
    _note_guesses(sheet.name, layout, guessed, facts, options)
    reasons = rows.left_out
    if "sex" in labels:
        other = labels["sex"].where(lambda sex: sex == OTHER_SEXES) & (reasons.codes == 0)
        codes = np.where(other, len(reasons.labels), reasons.codes)
        reasons = Coded(codes, [*reasons.labels, OTHER_SEXES])
    if "measure" in labels:
        sections, facts = _by_measure_column(sheet, labels["measure"], facts[0])
    bare = dataclasses.replace(sheet, cells=np.empty((0, 0)), count_fields=None, whole_line=None)
    constant = np.broadcast_to(np.int32(0), len(rows.data))
    blocks = []
    for column, own in columns.items():
        coded = {role: labels.get(role, Coded(constant, [own.get(role, "")])) for role in LABELS}
        coded |= {
            role: Coded(constant, [own[role]]) for role in ("sex", "population") if role in own
        }
        whole = Block(own, coded, numbers[column], bare, layout, rows.data, column, unused, guessed)
        blocks += [_in_one_unit(b, sheet, options) for b in _split(whole, sections, facts, reasons)]
    return blocks


def _agreed(said: list[Facts]) -> Facts:
    return said[0] if all(own == said[0] for own in said) else {}


def _as_left_out(layout: Layout, column: int) -> Facts:
    """The facts of a column that is labelled unknown, or else must sum the others."""
    unknown = column < len(layout.names) and is_unknown(layout.names[column])
    return next(iter(layout.values.values())) | {"year": "unknown" if unknown else "total"}


def _is_part(facts: Facts) -> bool:
    return "total" not in (facts.get("age"), facts.get("year"), facts.get("sex"))


def _note_columns(
    name: str, unused: list[str], columns: Mapping[int, Facts], options: Options
) -> None:
    if unused:
        advice = Message("If one should be, give its role with ", Remedy("columns"), ".")
        names = ", ".join(map(repr, unused))
        notice(f"the columns {names} were not used.", name, advice=options.advice(advice))
    labels = [facts.get(axis, "") for facts in columns.values() for axis in ("age", "year")]
    if any(label == "total" or is_unknown(label) for label in labels):
        notice("the columns of totals or of unknown age were left out.", name)


def _note_guesses(
    name: str, layout: Layout, guessed: frozenset[str], facts: list[Facts], options: Options
) -> None:
    for role, column in layout.labels.items():
        if (
            role in ("age", "year", "sex")
            and not layout.names[column]
            and role not in options.roles
        ):
            notice(f"column {column + 1} has no name, and was read as the {role}.", name)
    advice = options.advice(
        Message("If that is wrong, set ", YEAR_OPTION, "."),
        "If that is wrong, add a column `year`, or pass jm.read_table(path, year=...) instead.",
    )
    for role in sorted(guessed - ({"year"} if options.year is not None else set())):
        for source, _, words in (
            own[f"{role} from"].partition("\n") for own in facts if role in own
        ):
            notice(
                f"the {role} was taken from {source}", name, words, advice if role == "year" else ""
            )


def _in_one_unit(block: Block, sheet: Sheet, options: Options) -> Block:
    """A cell such as 0.5% is divided already, and a heading's unit must not divide it again."""
    per = options.rates_per or float(block.facts.get("per", 1))
    if per == 1:
        return block
    divided = percentages(sheet.cells[block.rows, block.column])
    by_title = options.rates_per is None and "per" not in block.layout.values.get(block.column, {})
    doubtful = by_title and not measures_mentioned(block.facts["unit"])
    if doubtful and not (divided.any() or np.any(block.values > 1)) and block.times_lowest() < 30:
        unscaled = "the values are the size of rates already, and were not scaled by the words"
        notice(unscaled, sheet.name, block.facts["unit"])
        return dataclasses.replace(block, facts=block.facts | {"per": "1"})
    return dataclasses.replace(block, values=block.values * np.where(divided, per, 1.0))


def _sections(rows: Rows, title: str) -> tuple[np.ndarray, list[Facts]]:
    """The section of each row, and what the titles and headings above say of each section."""
    said = {
        row: heading_facts(cells)
        for row, cells in rows.headings.items()
        if cells and row < rows.data[-1]
    }
    named = title_facts(title)
    on_top = [own for row, own in said.items() if row < rows.data[0]]
    mentioned = {own.get("mentioned year") for own in on_top} - {None}
    doubtful = len(mentioned) > 1 or any("year" in own for own in [named, *on_top])
    for row, own in said.items():
        if NOTE.match(plain(rows.headings[row][0])) or (doubtful and row < rows.data[0]):
            own.pop("mentioned year", None)
    for row, own in {-1: named, **said}.items():
        if "mentioned year" in own:
            own["year"] = own["mentioned year"]
        source = (
            f"the sheet's name\n{title}" if row < 0 else "a title\n" + " ".join(rows.headings[row])
        )
        own |= {f"{role} from": source for role in LABELS if role in own}
    facts, starts = [named], [-1]
    for row, own in said.items():
        if own:
            # A sheet's name outranks its title, which may have been copied from another.
            facts.append(facts[-1] | own | (named if row < rows.data[0] else {}))
            starts.append(row)
    codes = np.searchsorted(starts, rows.data) - 1
    return (codes - codes[0]).astype(np.int32), facts[codes[0] :]


def _row_labels(
    sheet: Sheet, layout: Layout, rows: Rows, numbers: list[np.ndarray], options: Options
) -> dict[str, Coded]:
    labels = dict(rows.labels)
    if "population" in labels and sheet.is_text:
        codes, names = labels["population"]
        labels["population"] = Coded(codes, [unescape(name) for name in names])
    for role in sorted(role for role in labels if role.endswith("+")):
        codes, pairs = _paired(labels["population"], labels.pop(role))
        labels["population"] = Coded(codes, [" / ".join(pair) for pair in pairs])
    if "part" in labels:
        labels |= _told_apart(sheet, layout, labels, rows.left_out.codes == 0)
        del labels["part"]
    if "sex" in labels:
        codes, written = labels["sex"]
        sexes = read_sexes(written, options, sheet.name)
        weights = np.nansum(numbers, 0) * (rows.left_out.codes == 0) if None in sexes else None
        require_sexes(
            written,
            sexes,
            np.bincount(codes, weights),
            options,
            lambda code: sheet.place(rows.data[np.argmax(codes == code)]),
        )
        labels["sex"] = Coded(codes, [sex or OTHER_SEXES for sex in sexes])
    if "age_width" in labels and "age" in labels:
        codes, pairs = _paired(labels["age"], labels["age_width"])
        named = [str(label_with_width(age, _width(width))) for age, width in pairs]
        labels["age"] = Coded(codes, named)
    return labels


def _paired(first: Coded, second: Coded) -> tuple[np.ndarray, list[tuple[str, str]]]:
    count = len(second.labels)
    codes, pairs = pd.factorize(first.codes * np.int64(count) + second.codes)
    return codes, [(first.labels[n // count], second.labels[n % count]) for n in pairs]


def _told_apart(
    sheet: Sheet, layout: Layout, labels: dict[str, Coded], kept: np.ndarray
) -> dict[str, Coded]:
    """Where two series share a name, a second column, such as their code, joins it."""
    names = labels.get("population", Coded(np.zeros(len(kept), dtype=np.int32), [""]))
    codes, pairs = _paired(names, labels["part"])
    shared = set()
    if len(names.labels) < len(pairs) <= len(kept) / 2:
        cells = pd.DataFrame(
            {role: own.codes[kept] for role, own in labels.items() if role != "part"}
        )
        shared = {names.labels[code] for code in np.unique(names.codes[kept][cells.duplicated()])}
    if not shared:
        if name := layout.names[layout.labels["part"]]:
            notice(f"the column {name!r} was not needed to tell the series apart.", sheet.name)
        return {}
    joined = [
        (f"{name} ({part})" if name and part else name or part) if name in shared else name
        for name, part in pairs
    ]
    changed = [new for new, (name, _) in zip(joined, pairs, strict=True) if name in shared]
    notice(f"column {layout.labels['part'] + 1} told apart {listing(changed)}.", sheet.name)
    return {"population": Coded(codes, joined)}


def _width(label: str) -> float:
    try:
        return float(label.replace(",", "."))
    except ValueError:
        return np.nan


def _by_measure_column(sheet: Sheet, column: Coded, title: Facts) -> tuple[np.ndarray, list[Facts]]:
    """A section for each measure. A bare `value` may stand beside its `lower` and `upper`."""
    labels = column.labels
    facts = [cell_facts(label, labels) for label in labels]
    if len(labels) == 1:
        return column.codes, [title | (facts[0] or title_facts(labels[0]))]
    named = [
        own or ({} if is_life_table_column(label) else title_facts(label))
        for label, own in zip(labels, facts, strict=True)
    ]
    sections = [{"measure": "unused", "named": "yes"} | own for own in named]
    if {} in facts and not any("measure" in own for own in named):
        sections[facts.index({})] = title
    unread = [
        label for label, own in zip(labels, sections, strict=True) if own.get("measure") == "unused"
    ]
    if unread:
        notice(f"the rows of {listing(unread)} were left out, as no known measure.", sheet.name)
    return column.codes, sections


def _split(
    block: Block, sections: np.ndarray, facts: list[Facts], reasons: Coded
) -> Iterator[Block]:
    """A block for each measure that the column holds, and for each reason to leave rows out."""
    year = block.facts.get("year", "")
    column_reason = TOTALS if year == "total" else UNKNOWN if is_unknown(year) else ""
    merged = [_merged(block.facts, own) for own in facts]
    for distinct in {tuple(own.items()): own for own in merged}.values():
        if distinct.get("measure") == "unused":
            continue
        in_section = np.array([own == distinct for own in merged])[sections]
        for code, reason in enumerate(reasons.labels[: reasons.codes.max() + 1]):
            chosen = in_section & (reasons.codes == code)
            if chosen.any():
                own = block.take(chosen)
                yield dataclasses.replace(own, facts=distinct, left_out=reason or column_reason)


def _merged(column: Facts, heading: Facts) -> Facts:
    said = {key: heading[key] for key in OF_VALUES if key in heading}
    if "measure" in column and said.get("measure") != column["measure"]:
        said.pop("times", None)  # the title may speak of another column
    if (said | column).get("measure") == "exposure" and said.get("kind") != "initial":
        said.pop("kind", None)  # a date is that of populations
    named = "measure" in column or "named" in heading
    return said | column | ({} if named else {"unnamed": "yes"})
