"""The blocks of every sheet of a file, each with its measure."""

import dataclasses
from collections.abc import Mapping
from pathlib import PurePosixPath

from jaxmort.data.notices import notice
from jaxmort.data.table.joined_labels import split_joined_labels
from jaxmort.data.table.layout import Layout, find_layout
from jaxmort.data.table.names import title_facts, words
from jaxmort.data.table.options import EXPOSURES, MEASURES, Options, column_option
from jaxmort.data.table.parts import Part, Source
from jaxmort.data.table.records import Block, read_blocks
from jaxmort.data.table.refusals import refuse_other_axes
from jaxmort.data.table.sheet import NoTableError, Sheet
from jaxmort.data.table.side_by_side import split_tables
from jaxmort.errors import DataError, Message, Remedy, listing


def gather(source: Source, options: Options, side: str, seen: set[str]) -> list[Block]:
    """`side` is "deaths" or "exposure" if each has its own source, else "both".

    The names of all columns are added to `seen`.
    """
    foreign = {"deaths": ["exposure"], "exposure": set(MEASURES) - {"exposure"}}.get(side, ())
    mapping = {role: name for role, name in options.columns.items() if role not in foreign}
    blocks, failures = [], []
    for part in source.parts:
        title = PurePosixPath(part.title).stem if "." in part.title[-5:] else part.title
        try:
            tables = _tables(part, mapping)
        except NoTableError as failure:
            failures.append((part.title, failure))
            continue
        for sheet, found in tables:
            layout = _counts_first(found, options)
            seen.update(words(name) for row in layout.header for name in sheet.texts(row))
            refuse_other_axes(sheet, layout, options, side)
            blocks += read_blocks(sheet, layout, title, options)
    _report_failures(source, failures)
    if side == "both":
        return _with_measures(blocks, source.stem, options)
    blocks = [_on_side(block, source.stem, options, side) for block in blocks]
    own = [b for b in blocks if (b.facts["measure"] in EXPOSURES) == (side == "exposure")]
    if not own:
        raise DataError(
            f"{source.name} was given for the {side} values, but its columns hold others. Give "
            + Message("deaths first and exposures second, or set ", column_option(side), ".")
        )
    return own


def _tables(part: Part, mapping: Mapping[str, str]) -> list[tuple[Sheet, Layout]]:
    def width(head: Sheet) -> int:
        split = split_joined_labels(head)
        added = split.cells.shape[1] - head.cells.shape[1]
        return len(find_layout(split, mapping).names) - added

    sheet = split_joined_labels(part.read(width))
    layout = find_layout(sheet, mapping)
    tables = split_tables(sheet, layout)
    if len(tables) == 1:
        return [(sheet, layout)]
    return [(table, find_layout(table, mapping)) for table in tables]


def _report_failures(source: Source, failures: list[tuple[str, NoTableError]]) -> None:
    """A sheet of notes is passed over, but not one of numbers."""
    numeric = [failure for _, failure in failures if failure.holds_numbers]
    if len(failures) == len(source.parts):
        reasons = numeric or [failure for _, failure in failures]
        parts = [part for reason in reasons[:3] for part in (" ", reason)]
        raise DataError(Message(*parts[1:]) or f"{source.name} has no sheet of deaths.")
    if numeric:
        remedy = " If that sheet is not wanted, name those that are with "
        raise DataError(Message(numeric[0], remedy, Remedy("sheet"), "."))
    if failures:
        notice(f"{source.name}: no table was found in {listing([repr(t) for t, _ in failures])}.")


def _counts_first(layout: Layout, options: Options) -> Layout:
    """Rates beside counts add nothing and are often withheld, and survivors are rounded."""
    measures = {facts.get("measure") for facts in layout.values.values()}
    spare = set()
    if "deaths" in measures and not measures.isdisjoint(EXPOSURES):
        spare = {"rate", "probability", "survivors"}
    elif measures & {"deaths", "rate", "probability"}:
        spare = {"survivors"}
    spare -= {options.values, *options.columns}
    values = {c: facts for c, facts in layout.values.items() if facts.get("measure") not in spare}
    return dataclasses.replace(layout, values=values)


def _with_measures(blocks: list[Block], stem: str, options: Options) -> list[Block]:
    """Where no column name says what the values are, options do, and failing them titles."""
    mortality = [block for block in blocks if block.facts.get("measure") not in EXPOSURES]
    sexes = {sex for block in mortality for sex in block.labels["sex"].labels} | {""}

    def holds_exposures(block: Block) -> bool:
        """A title's word for population counts only if there is mortality to go with it."""
        if not mortality or block.facts.get("measure") not in EXPOSURES:
            return False
        return options.values is None or sexes.issuperset(block.labels["sex"].labels)

    return [b if holds_exposures(b) else _on_side(b, stem, options, "both") for b in blocks]


def _on_side(block: Block, stem: str, options: Options, side: str) -> Block:
    if "unnamed" not in block.facts:
        return block
    facts = block.facts
    if "measure" not in facts:
        by_name = title_facts(stem)
        facts = {
            key: by_name[key] for key in ("measure", "kind", "per", "times") if key in by_name
        } | facts
    said = facts.get("measure")
    if side == "exposure":
        measure = said if said in EXPOSURES else "exposure"
    else:
        measure = options.values or _implied(None if said in EXPOSURES else said, side, block)
    return dataclasses.replace(block, facts=facts | {"measure": measure})


def _implied(said: str | None, side: str, block: Block) -> str:
    if said is None and side == "both":
        raise DataError(
            Message(
                f"{block.sheet.name} does not say that its values are deaths, rates or "
                "probabilities. Set ",
                Remedy("values", "rate"),
                " or ",
                Remedy("values", "probability"),
                ", or give deaths, with ",
                Remedy("exposures"),
                " or ",
                Remedy("exposure_sheet"),
                " for the populations.",
            )
        )
    if said not in (None, "deaths"):
        notice(
            Message(
                f"{block.sheet.name}: by its title or name, it was read with ",
                Remedy("values", said),
                ". Set that option if this is wrong.",
            )
        )
    return said or "deaths"
