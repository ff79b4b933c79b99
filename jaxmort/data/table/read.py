"""Reading a user's own table."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from jaxmort.data.labels import words
from jaxmort.data.mortality import MortalityData, assemble
from jaxmort.data.notices import each_notice_once, notice
from jaxmort.data.plausibility import Origin
from jaxmort.data.reconciliation import COUNTS, Ledger
from jaxmort.data.selection import Names, chosen_names, name_list
from jaxmort.data.series import SEXES
from jaxmort.data.table.gather import gather
from jaxmort.data.table.grids import lay_out
from jaxmort.data.table.header import Layout
from jaxmort.data.table.measures import to_series
from jaxmort.data.table.options import (
    LABELS,
    MEASURES,
    YEAR_OPTION,
    Columns,
    Options,
    column_option,
)
from jaxmort.data.table.parts import Source, TableSource, chosen_parts, open_source
from jaxmort.data.table.records import Block
from jaxmort.data.table.rows import Coded
from jaxmort.errors import DataError, Message, Remedy, listing, quiet

_IF_RATES = Message("Set ", Remedy("values", "rate"), " or ", Remedy("values", "probability"), ".")


def read_table(
    path: TableSource,
    exposures: TableSource | None = None,
    *,
    populations: Names = None,
    sex: Names = None,
    columns: Columns | None = None,
    sheet: Names = None,
    exposure_sheet: Names = None,
    values: str | None = None,
    exposure_kind: str | None = None,
    rates_per: float | None = None,
    male_code: str | None = None,
    decimal: str | None = None,
    dash: str | None = None,
    encoding: str | None = None,
    year: int | None = None,
    open_age: int | None = None,
    header: int | Sequence[int] | None = None,
    labels: Mapping[Any, Any] | None = None,
) -> MortalityData:
    """Read a long or wide table from CSV, text or a workbook, zipped or not, or from a DataFrame.

    Options are needed only where a table is ambiguous, and the error then names the one to set.
    An option overrules whatever a title or a file's name suggests.

    Args:
        path: The file or DataFrame of deaths, rates, probabilities or survivors.
        exposures: A second one, with the exposures or populations.
        populations: The populations to keep. If the table does not say, its name.
        sex: The sexes to keep. If the table does not say, its sex.
        columns: The table's own name, or the position from 1, for any of `age`, `year`, `sex`,
            `population` (the country or group), `deaths`, `exposure`, `rate`, `probability`,
            `survivors` and `weight`. A measure may have its sex, as in `"male deaths"`. Several
            columns for `population` name a series together, and several for a measure are each
            a population.
        sheet: One or several sheets of a workbook, or files of a zip. By default, all.
        exposure_sheet: The same, for the exposures.
        values: What the cells hold: `"deaths"`, `"rate"`, `"probability"` or `"survivors"`.
        exposure_kind: `"central"` (person-years), `"initial"`, or the date of populations:
            `"mid-year"`, `"january"` or `"december"`.
        rates_per: 1000 for rates or probabilities per thousand.
        male_code: The code for men, such as `"2"`.
        decimal: The decimal mark, `"."` or `","`.
        dash: What a dash in a cell means, `"missing"` or `"zero"`.
        encoding: The code page, such as `"cp1250"`.
        year: The year of a table that does not say. In one that does, the year to keep.
        open_age: The age from which deaths and exposures are summed into an open group.
        header: The header's line or row, counted from 1, or several; 0 if there is none.
        labels: What the table's own labels mean, such as `{"Miehet": "male", "85 a více": "85+"}`.
            Codes may be given for one column, as in `{"age": {"1": "0-4"}}`.

    Returns:
        The data. Printing them shows the deaths and exposure found, kept and left out.

    Examples:
        >>> made = jm.synthetic(1, ages=range(60, 90), years=range(1990, 2020))
        >>> made.to_frame().to_csv("deaths.csv", index=False)
        >>> jm.read_table("deaths.csv", sex="female").series
        (('synthetic-1', 'female'),)
    """
    options = Options(
        columns=dict(columns or {}),
        header=header,
        labels=dict(labels or {}),
        values=values,
        exposure_kind=exposure_kind,
        rates_per=rates_per,
        male_code=male_code,
        decimal=decimal,
        dash=dash,
        encoding=encoding,
        year=year,
        open_age=open_age,
    )
    options.check_roles((*LABELS, *MEASURES))
    ledger = Ledger()
    with reading() as seen:
        first = open_source(path, options, "The DataFrame")
        second = None
        if exposures is not None:
            second = open_source(exposures, options, "The DataFrame of exposures")
        blocks = _counted(_read_blocks(first, second, sheet, exposure_sheet, options, seen), ledger)
        blocks = _chosen(blocks, "population", populations, "population", ledger)
        blocks = _chosen(blocks, "sex", sex, "total", ledger)
        by_measure: dict[str, list[Block]] = {}
        for block in blocks:
            by_measure.setdefault(_measure(block), []).append(block)
        by_measure = {measure: _dated(own, year) for measure, own in by_measure.items()}
        table = to_series(by_measure, options, ledger)
        origin = Origin(
            name=table.name,
            ledger=ledger,
            from_rates=table.main != "deaths",
            high_rates_meant=table.main != "deaths" and rates_per == 1,
            if_per_thousand=table.if_scaled,
            if_rates=_IF_RATES,
        )
        return assemble(table.series, table.ages, table.has_counts, origin=origin)


@contextlib.contextmanager
def reading() -> Iterator[list[Layout]]:
    """Collects the layouts that are found, so that a refusal can say what was understood."""
    seen: list[Layout] = []
    with each_notice_once():
        try:
            yield seen
        except DataError as error:
            if seen and "Understood" not in str(error):
                layouts = "; then ".join(dict.fromkeys(map(str, (seen[0], seen[-1]))))
                error.args = (Message(error, f" Understood: {layouts}."),)
            raise


def check_values(blocks: list[Block], main: str, year: int, options: Options) -> None:
    """Give a table of one year the checks of `read_table`, if its ages adjoin."""
    by_measure: dict[str, list[Block]] = {}
    for block in blocks:
        if block.facts.get("measure") == main or "check" in block.facts:
            dated = _relabelled(_relabelled(block, "year", str(year), True), "sex", "total", False)
            by_measure.setdefault(block.facts["measure"], []).append(dated)
    with quiet():
        try:
            ages = lay_out(by_measure[main], main, Ledger()).ages
        except DataError:
            return
        if not ages.single and all(map(str.isdecimal, by_measure[main][0].labels["age"].labels)):
            return  # they may be every fifth age, and no groups
        try:
            to_series(by_measure, options, Ledger())
        except DataError as error:
            where = "Set options in jm.read_table, whose result can stand for this table."
            raise DataError(f"{error} {where}") from None


def _read_blocks(
    first: Source,
    second: Source | None,
    sheet: Names,
    exposure_sheet: Names,
    options: Options,
    seen: list[Layout],
) -> list[Block]:
    if exposure_sheet is not None:
        second = chosen_parts(second or first, exposure_sheet)
        first = first._replace(parts=[part for part in first.parts if part not in second.parts])
    blocks = gather(chosen_parts(first, sheet), options, "deaths" if second else "both", seen)
    blocks += gather(second, options, "exposure", seen) if second else []
    names = list(dict.fromkeys(name for layout in seen for name in layout.names))
    for role, key in options.given:
        if not any((role, key) in layout.given for layout in seen):
            problem = f"{first.name} has no column {key!r}, as given by "
            known = listing([repr(name) for name in names if name], 20)
            raise DataError(Message(problem, column_option(role, key), f". It has {known}."))
    return blocks


def _measure(block: Block) -> str:
    return block.facts["measure"].replace("people", "exposure")


def _counted(blocks: list[Block], ledger: Ledger) -> list[Block]:
    """Enter every count in the ledger, and keep the blocks that belong to a series."""
    kept = []
    for block in blocks:
        measure = _measure(block)
        if measure in COUNTS and "times" in block.facts:
            times = int(block.facts["times"])
            unit = "thousands" if times == 1000 else "millions"
            scaled = f"the {measure} values were taken to be in {unit}, because of the words"
            notice(scaled, block.sheet.name, block.facts["unit"])
            block = dataclasses.replace(block, values=block.values * times)
        ledger.find(measure, block.values)
        if block.left_out:
            ledger.leave_out(measure, block.left_out, block.values)
        else:
            kept.append(block)
    if not kept:
        raise DataError(f"{blocks[0].sheet.name} has nothing but totals and unknowns.")
    return kept


def _chosen(
    blocks: list[Block], role: str, wanted: Names, default: str, ledger: Ledger
) -> list[Block]:
    """Keep the wanted populations or sexes, and name those of tables that do not say."""
    wanted = None if wanted is None else name_list(wanted)
    known = {label for block in blocks for label in block.labels[role].labels} - {""}
    only_guessed = len(known) == 1 and all(role in block.guessed for block in blocks)
    if wanted is not None and len(wanted) == 1 and (only_guessed or not known):
        name = chosen_names(role, wanted, SEXES)[0] if role == "sex" else wanted[0]
        if known - {name}:
            notice(f"A title gives the {role} as {known.pop()}, but it was read as {name}.")
        return [_relabelled(block, role, name, True) for block in blocks]
    unsaid = next(iter(known)) if len(known) == 1 else default
    named = [_relabelled(block, role, unsaid, False) for block in blocks]
    spellings = {words(label): label for label in sorted(known)}
    for label in (label for label in known if spellings[words(label)] != label):
        notice(f"{label!r} and {spellings[words(label)]!r} were kept apart. Correct any slip.")
    names = set(chosen_names(role, wanted, (x for b in named for x in b.labels[role].labels)))
    if wanted is None:
        return named
    chosen = []
    for block in named:
        kept = block.labels[role].where(names.__contains__)
        ledger.leave_out(_measure(block), "series not asked for", block.values[~kept])
        chosen += [block.take(kept)] if kept.any() else []
    return chosen


def _dated(blocks: list[Block], year: int | None) -> list[Block]:
    """Give `year` to a table that has none, or whose one year is only a title's."""
    known = {label for block in blocks for label in block.labels["year"].labels}
    if year is not None:
        overrule = len(known) == 1 and all("year" in block.guessed for block in blocks)
        return [_relabelled(block, "year", str(year), overrule) for block in blocks]
    if "" in known:
        block = next(block for block in blocks if "" in block.labels["year"].labels)
        others = f" among {listing(list(map(repr, block.unused)))}" if block.unused else ""
        raise DataError(
            Message(
                f"{block.sheet.name}: no column was recognised for year{others}. For a table of "
                "one year, give that as ",
                YEAR_OPTION,
                "; otherwise name the column with ",
                column_option("year"),
                ".",
            )
        )
    return blocks


def _relabelled(block: Block, role: str, name: str, overrule: bool) -> Block:
    codes, labels = block.labels[role]
    coded = Coded(codes, [name if overrule or not label else label for label in labels])
    return dataclasses.replace(block, labels=block.labels | {role: coded})
