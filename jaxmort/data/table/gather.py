"""The blocks of every sheet of a file, each with its measure."""

import dataclasses
import itertools
import re
from pathlib import PurePosixPath

from jaxmort.data.labels import words
from jaxmort.data.notices import notice
from jaxmort.data.table.header import Layout, find_header, find_tables
from jaxmort.data.table.layout import MortalityHeader
from jaxmort.data.table.names import DERIVED, OF_VALUES, column_facts, title_facts
from jaxmort.data.table.options import EXPOSURES, MEASURES, Options, column_option, without_sex
from jaxmort.data.table.parts import Source
from jaxmort.data.table.records import Block, read_blocks
from jaxmort.data.table.refusals import refuse_other_axes
from jaxmort.data.table.rows import Coded
from jaxmort.data.table.sheet import NoTableError
from jaxmort.data.table.side_by_side import split_tables
from jaxmort.errors import DataError, Message, Remedy, listing

_RULE = MortalityHeader()


def gather(source: Source, options: Options, side: str, seen: list[Layout]) -> list[Block]:
    """`side` is "deaths" or "exposure" if each has its own source, else "both". It is "rates"
    for a table whose q or m is wanted, whatever else it has.

    Each table's layout is added to `seen`.
    """
    foreign = {"deaths": ["exposure"], "exposure": set(MEASURES) - {"exposure"}}.get(side, ())
    columns = {
        role: own for role, own in options.columns.items() if without_sex(role) not in foreign
    }
    options = dataclasses.replace(options, columns=columns)
    found, failures = find_tables(source.parts, _RULE, options)
    by_title: dict[str, list[Block]] = {}
    for name, whole, first in found:
        title = PurePosixPath(name).stem if "." in name[-5:] else name
        for sheet in split_tables(whole, first):
            layout = first if sheet is whole else find_header(sheet, _RULE, options)
            seen.append(layout := _counts_first(layout, options, side))
            refuse_other_axes(sheet, layout, options, side)
            by_title.setdefault(title, []).extend(read_blocks(sheet, layout, title, options))
    blocks = _named_by_sheet(by_title)
    _report_failures(source, bool(found), failures)
    if side == "rates":
        return blocks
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


def _named_by_sheet(by_title: dict[str, list[Block]]) -> list[Block]:
    """Sheets that hold the same cells are populations, each named by the rest of its name."""
    blocks = [block for own in by_title.values() for block in own]
    names = {title: _without_facts(title) for title in by_title}
    unnamed = all(block.labels["population"].labels == [""] for block in blocks)
    if not unnamed or not all(names.values()) or len(set(names.values())) < 2:
        return blocks
    cells = [{cell for block in own for cell in _first_cells(block)} for own in by_title.values()]
    if sum(map(len, cells)) == len(set().union(*cells)):
        return blocks
    for title, own in by_title.items():
        for block in own:
            notice("the population was taken from the sheet's name", block.sheet.name, title)
            block.labels["population"] = Coded(block.labels["population"].codes, [names[title]])
    return blocks


def _first_cells(block: Block) -> "itertools.product[tuple[str, ...]]":
    sexes, years, ages = (block.labels[role].labels for role in ("sex", "year", "age"))
    return itertools.product([block.facts.get("measure", "")], sexes, years, ages[:1])


def _without_facts(title: str) -> str:
    def kept(word: re.Match[str]) -> str:
        facts = column_facts(word[0]) or {}
        is_fact = facts.keys() & {"sex", "year", "measure"} and words(word[0])[1:] not in ("", "an")
        return "" if is_fact else word[0]

    name = " ".join(re.sub(r"[^\W_]+", kept, title).split()).strip(" -–_,()")
    return "" if re.fullmatch(r"(sheet|tab\w*|feuil|hoja|data)? ?[\d ]*", words(name)) else name


def _report_failures(source: Source, found: bool, failures: dict[str, NoTableError]) -> None:
    """A sheet of notes is passed over, but not one of numbers."""
    numeric = [failure for failure in failures.values() if failure.holds_numbers]
    if not found:
        reasons = numeric or list(failures.values())
        parts = [part for reason in reasons[:3] for part in (" ", reason)]
        raise DataError(Message(*parts[1:]) or f"{source.name} has no sheet of deaths.")
    if numeric:
        remedy = " If that sheet is not wanted, name those that are with "
        raise DataError(Message(numeric[0], remedy, Remedy("sheet"), "."))
    if failures:
        notice(f"{source.name}: no table was found in {listing(list(map(repr, failures)))}.")


def _counts_first(layout: Layout, options: Options, side: str) -> Layout:
    """Rates beside counts add nothing and are often withheld. A life table's l, d and e check q."""
    measures = {facts.get("measure") for facts in layout.values.values()}
    asked = {options.values, *options.roles} if side != "rates" else {"probability", "rate"}
    asked &= measures
    spare, checks = set(), set[str](DERIVED)
    if "deaths" in measures and not measures.isdisjoint(EXPOSURES):
        spare = {"rate", "probability", "survivors"} - asked
    elif "rate" in measures and not asked & {"probability", "survivors"}:
        spare = {"survivors"}
    if "probability" in measures and "survivors" not in asked:
        checks.add("survivors")
    if "survivors" in spare and "probability" not in asked:
        spare |= checks
    sexes = {own.get("sex") for own in layout.values.values() if own.get("measure") not in checks}
    values = {
        column: facts | ({"check": "yes"} if facts.get("measure") in checks else {})
        for column, facts in layout.values.items()
        if facts.get("measure") not in spare
        if facts.get("measure") not in checks or facts.get("sex") in sexes
    }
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
        facts = {key: by_name[key] for key in by_name.keys() & OF_VALUES} | facts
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
        read = Message("by its title or name, it was read with ", Remedy("values", said), ".")
        notice(read, block.sheet.name, advice="Set that option if this is wrong.")
    return said or "deaths"
