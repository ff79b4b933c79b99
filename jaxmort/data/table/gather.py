"""The blocks of every sheet of a file, each with its measure."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from jaxmort.data.notices import notice
from jaxmort.data.table.layout import Layout, find_layout
from jaxmort.data.table.names import title_facts, words
from jaxmort.data.table.options import MEASURES, Options
from jaxmort.data.table.parts import Part
from jaxmort.data.table.records import Block, read_blocks
from jaxmort.data.table.sheet import NoTableError
from jaxmort.errors import DataError, listing

_EXPOSURES = ("exposure", "people")


def gather(
    path: Path, parts: Sequence[Part], options: Options, side: str, seen: set[str]
) -> list[Block]:
    """`side` is "deaths" or "exposure" if each has its own source, else "both".

    The names of all columns are added to `seen`.
    """
    foreign = {"deaths": ["exposure"], "exposure": set(MEASURES) - {"exposure"}}.get(side, ())
    mapping = {role: name for role, name in options.columns.items() if role not in foreign}
    blocks, failures = [], {}
    for part in parts:
        title = PurePosixPath(part.title).stem if "." in part.title[-5:] else part.title
        dated = "year" in title_facts(title)
        try:
            sheet = part.read(
                lambda head, dated=dated: len(find_layout(head, mapping, dated).names)
            )
            layout = _counts_first(find_layout(sheet, mapping, dated), options)
        except NoTableError as failure:
            failures[part.title] = failure
            continue
        seen.update(words(name) for row in layout.header for name in sheet.texts(row))
        if layout.unused:
            notice(
                f"{sheet.name}: the columns {listing(list(map(repr, layout.unused)))} were not "
                "used. If one should be, name it in columns=."
            )
        blocks += read_blocks(sheet, layout, title, options)
    if len(failures) == len(parts):
        reasons = [str(failure) for failure in failures.values()]
        raise DataError(" ".join(reasons[:3]) or f"{path} has no sheet of deaths.")
    if failures:
        notice(f"{path}: no table was found in {listing(list(map(repr, failures)))}.")
    blocks = [_with_measure(block, path, options, side) for block in blocks]
    if side == "both":
        return blocks
    own = [b for b in blocks if (b.facts["measure"] in _EXPOSURES) == (side == "exposure")]
    if not own:
        raise DataError(
            f"{path} was given for the {side} values, but its columns hold others. Give deaths "
            f'first and exposures second, or set columns={{"{side}": "its name"}}.'
        )
    return own


def _counts_first(layout: Layout, options: Options) -> Layout:
    """Rates beside deaths and exposures add nothing, and are often withheld."""
    measures = {facts.get("measure") for facts in layout.values.values()}
    spare = {"rate", "probability"} - {options.values, *options.columns}
    if "deaths" not in measures or measures.isdisjoint(_EXPOSURES):
        return layout
    values = {c: facts for c, facts in layout.values.items() if facts.get("measure") not in spare}
    return dataclasses.replace(layout, values=values)


def _with_measure(block: Block, path: Path, options: Options, side: str) -> Block:
    """Where no column name says what the values are, options and titles do."""
    if "unnamed" not in block.facts:
        return block
    facts = block.facts if "measure" in block.facts else title_facts(path.stem) | block.facts
    said = facts.get("measure")
    if side == "exposure":
        measure = said if said in _EXPOSURES else "exposure"
    elif side == "both" and block.facts.get("measure", options.values or said) in _EXPOSURES:
        measure = str(said)
    else:
        measure = options.values or _implied(None if said in _EXPOSURES else said, side, block)
    return dataclasses.replace(block, facts=facts | {"measure": measure})


def _implied(said: str | None, side: str, block: Block) -> str:
    if said is None and side == "both":
        raise DataError(
            f'{block.sheet.name} does not say what its values are. Set values= to "rate" or '
            '"probability", or give deaths with exposures= or exposure_sheet=.'
        )
    if said not in (None, "deaths"):
        notice(
            f'{block.sheet.name}: by its title or name, it was read with values="{said}". Set '
            "values= if that is wrong."
        )
    return said or "deaths"
