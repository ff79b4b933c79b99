"""The roles of a header's columns: labels, or values of which the header says something."""

import functools
import re
import unicodedata
from collections.abc import Mapping

from jaxmort.data.labels import is_total, is_unknown, parse_period, parse_sex, words
from jaxmort.data.table.names import (
    DERIVED,
    Facts,
    column_facts,
    label_role,
    scaled,
    title_facts,
)
from jaxmort.data.table.numbers import is_missing, is_number
from jaxmort.data.table.options import LABELS, without_sex
from jaxmort.data.table.units import split_unit

AXES = ("age", "year")


def label_columns(
    names: list[str], below: list[list[str]], given: Mapping[int, str]
) -> dict[str, int]:
    """Further columns that were given for the population are `population+` and so on."""
    found: list[tuple[int, int, str]] = []
    parts = list(dict.fromkeys(names[n] or n for n, role in given.items() if role == "population"))
    for column, name in enumerate(names):
        if column in given:
            more = parts.index(name or column) if given[column] == "population" else 0
            found += [(-1, column, given[column] + "+" * more)] if given[column] in LABELS else []
        elif words(name) in ("population", "pop"):
            found += (
                [(0, column, "population")] if _holds_names(column, names, below, given) else []
            )
        elif words(name) == "name":
            holds_measures = _holds_measures([row[column] for row in below])
            found.append((3, column, "measure" if holds_measures else "population"))
        elif re.fullmatch(r"T ?(\(x\))?", name) and _holds_counts(column, below, 5):
            continue  # a life table's T, and no time
        elif (known := label_role(name)) is not None:
            found.append((known[1], column, known[0]))
    labels: dict[str, int] = {}
    for _, column, role in sorted(found):
        labels.setdefault(role, column)
    return labels


def labels_by_content(
    names: list[str], below: list[list[str]], labels: dict[str, int], values: dict[int, Facts]
) -> dict[str, int]:
    """Labels whose column has no known name: the sex, and a second part of a series' name."""
    valued = [n for n, row in enumerate(below) if any(is_number(row[c]) for c in values)]
    rows = below[: valued[-1] + 1] if valued else []
    has_sex = "sex" in labels or any("sex" in facts for facts in values.values())
    found: dict[str, int] = {}
    for column, name in enumerate(names):
        if column in values or column in labels.values():
            continue
        cells = {row[column] for row in rows} - {"", name}
        if not has_sex and _holds_sexes(cells, name):
            found.setdefault("sex", column)
        elif (label_role(name) or ("",))[0] == "population" or (
            not name and column < min(values) and cells and not any(map(is_number, cells))
        ):
            found.setdefault("part", column)
    return found


def spanning_facts(row: list[str]) -> list[Facts | None]:
    """What each cell says of the columns below it. Titles count if they set the sexes apart."""
    titles = [title_facts(cell) if cell else {} for cell in row]
    apart = len({own["sex"] for own in titles if "sex" in own}) > 1
    facts = [column_facts(cell) if cell else {} for cell in row]
    return [
        title if own is None and apart and "sex" in title else own
        for own, title in zip(facts, titles, strict=True)
    ]


def value_columns(
    header: list[list[str]],
    below: list[list[str]],
    labels: dict[str, int],
    given: Mapping[int, str],
) -> tuple[dict[str, int], dict[int, Facts]]:
    """The label columns that remain, and the columns of values."""
    rows = [_row_facts(row, labels, given, row is not header[-1]) for row in header]
    values: dict[int, Facts] = {}
    has_q = "probability" in _in_row(tuple(header[-1]))[1]
    for column, stack in enumerate(zip(*rows, strict=True)):
        facts = {key: fact for own in stack for key, fact in (own or {}).items()}
        if facts.get("measure") == "rate":  # as the unit under qx
            facts |= next((own for own in stack if own and own.get("measure") == "probability"), {})
        if facts.get("measure") == "expectancy" and _holds_counts(column, below):
            facts["measure"] = "exposure"  # Ex is either
        if has_q and facts.get("measure") == "survivors" and facts in values.values():
            facts = facts | {"measure": "lived"}  # l and L, in a header of one case
        # A symbol such as qx says enough, whatever describes it above.
        symbol = (stack[-1] or {}).get("measure") in ("rate", "probability", "survivors", *DERIVED)
        symbol = symbol and header[-1][column] not in ("d", "e")  # these also mark footnotes
        understood = any(row[column] for row in header) and (symbol or None not in stack)
        if column in given and given[column] not in LABELS:
            values[column] = _as_given(facts, given[column], [row[column] for row in header])
        elif understood and not (facts == values.get(column - 1) and _holds_flags(column, below)):
            values[column] = facts
    alike = [own for own in values.values() if "given" in own]
    for column in [c for c, own in values.items() if alike.count(own) > 1]:
        # Several columns of one measure are populations, each named by the highest cell over it.
        name = next((cell for cell in header[0][column::-1] if cell), "")
        values[column] = values[column] | {"population": name}
    if not any(own.get("measure") in ("probability", "survivors") for own in values.values()):
        values = {c: own for c, own in values.items() if own.get("measure") not in DERIVED}
    labels = dict(labels)
    if len({facts["sex"] for facts in values.values() if "sex" in facts}) > 1:
        labels.pop("sex", None)  # the corner names the sexes that run across
    for axis in AXES:
        having = {column: facts for column, facts in values.items() if axis in facts}
        if len(having) > 1 or (having and axis not in labels):
            values = having
            labels.pop(axis, None)  # the corner names the axis that runs across
        else:
            values = {column: facts for column, facts in values.items() if axis not in facts}
    stated = {_counted_as(facts) for facts in values.values() if "given" in facts}
    if any("measure" in facts for facts in values.values()):
        labels.pop("measure", None)
        values = {
            column: facts
            for column, facts in values.items()
            if "given" in facts or _counted_as(facts) not in (None, *stated)
        }
    if any(facts.get("measure") == "exposure" for facts in values.values()):
        values = {c: facts for c, facts in values.items() if facts.get("measure") != "people"}
    return labels, values


def _row_facts(
    row: list[str], labels: dict[str, int], given: Mapping[int, str], spanning: bool
) -> list[Facts | None]:
    """None for a column that holds no values."""
    context = [without_sex(given.get(column, name)) for column, name in enumerate(row)]
    facts = [cell_facts(name, context) if name else {} for name in row]
    if spanning:
        facts = [own or title for own, title in zip(facts, spanning_facts(row), strict=True)]
    if any(own and own.keys() - {"kind"} == {"year"} for own in facts):
        # A number among years is a mistyped year, or shows that this row is no header.
        facts = [{"year": own["age"]} if own and "age" in own else own for own in facts]
    sexes = {own["sex"] for own in facts if own and "sex" in own}
    # A title may start over a column of labels, where others of its kind follow it.
    differ = {
        key
        for key in ("sex", "measure", "year")
        if len({own[key] for own in facts if own and key in own}) > 1
    }
    axis = next((axis for axis in AXES for own in facts if own and axis in own), None)
    single_years = any(own and "year" in own and not parse_period(own["year"]) for own in facts)
    for column, (name, own) in enumerate(zip(row, facts, strict=True)):
        if column in labels.values() and not (spanning and own and differ & own.keys()):
            facts[column] = None
        elif not name and spanning and column and facts[column - 1]:
            facts[column] = facts[column - 1]
        elif own and axis and (is_unknown(name) or (own == {"sex": "total"} and len(sexes) == 1)):
            facts[column] = {axis: name if is_unknown(name) else "total"}
        elif own and single_years and is_total(name) and parse_period(own.get("year")):
            facts[column] = {"year": "total"}
        elif own and sexes == {"total"}:
            own.pop("sex", None)  # as in "Total deaths"
        elif words(name) == "m" and "female" not in sexes:
            facts[column] = {"measure": "rate"} if name == "m" else None
    return facts


def cell_facts(name: str, row: list[str]) -> Facts | None:
    """What a name says, given the others in its row. A life table has its own use for symbols."""
    facts = column_facts(name)
    if facts is None or "measure" not in facts:
        return facts
    measure, symbol = facts["measure"], _symbol(name)
    symbols, measures = _in_row(tuple(row))
    has_curve = bool(measures & {"probability", "survivors"})
    if has_curve and name[0] in "DM" and symbol and symbols & {*"NCRncr"}:
        return None  # commutation functions
    if measure == "survivors":
        return facts | {"measure": "lived"} if symbol == "L" else facts
    if not (has_curve or measures & {*DERIVED} or ("m" in symbols and not symbols & {"d", "D"})):
        return facts
    counted = "deaths" in measures and "survivors" not in measures
    if symbol == "e" or (symbol == "E" and has_curve and not counted):
        return facts | {"measure": "expectancy"}
    meanings = {"years lived": "lived", "number of lives": "survivors"}
    meaning = next((own for phrase, own in meanings.items() if phrase in words(name)), measure)
    return facts | {"measure": "dying" if symbol == "d" else meaning}


@functools.lru_cache(maxsize=64)
def _in_row(row: tuple[str, ...]) -> tuple[set[str], set[str | None]]:
    return set(map(_symbol, row)), {(column_facts(name) or {}).get("measure") for name in row}


def _symbol(name: str) -> str:
    """The letter of `qx`, `L(x)` or `e_x`, in its own case unless the whole is in capitals.

    `nMx` and `nNx` are demographers' symbols, and never commutation functions.
    """
    form = r"(?<![A-Za-z])(?:n(?![MDN]))?([A-Za-z])[ _]?\(?([xX])(?![A-Za-z])"
    name = re.sub("[\u0300-\u036f°]", "", unicodedata.normalize("NFKD", name))  # e may have a ring
    found = re.search(form, name) or re.search(r"(?<![A-Za-z])([deDE])()(?![A-Za-z])", name)
    return "" if found is None else found[1].lower() if found[2] == "X" else found[1]


def _as_given(facts: Facts, role: str, names: list[str]) -> Facts:
    """A column whose role the user gave keeps its unit, even if its name is not understood."""
    unit = {key: fact for name in names for key, fact in split_unit(name)[0].items()}
    own = (
        unit
        | {key: fact for key, fact in facts.items() if key != "age"}
        | (column_facts(role) or {})
    )
    people = own["measure"] == "exposure" and facts.get("measure") == "people"
    return scaled(own | {"given": role} | ({"measure": "people"} if people else {}))


def _holds_counts(column: int, below: list[list[str]], digits: int = 4) -> bool:
    form = rf"[1-9]\d{{{digits - 1},}}([.,]\d*)?"
    return any(re.fullmatch(form, row[column]) for row in below[:5])


def _holds_flags(column: int, below: list[list[str]]) -> bool:
    beside_numbers = [row[column] for row in below if is_number(row[column - 1])]
    return not any(is_number(cell) or len(cell) > 3 for cell in beside_numbers)


def _counted_as(facts: Facts) -> str | None:
    return "exposure" if facts.get("measure") == "people" else facts.get("measure")


def _holds_sexes(cells: set[str], name: str) -> bool:
    """A lone letter under another name may be any code."""
    sexes = {parse_sex(cell) for cell in cells if not is_unknown(cell)}
    if None in sexes or not sexes - {"total"}:
        return False
    return not name or {"female", "male"} <= sexes or min(map(len, cells)) > 1


def _holds_measures(cells: list[str]) -> bool:
    return all("measure" in (column_facts(cell) or {}) for cell in set(cells[:50]) - {""})


def _holds_names(
    column: int, names: list[str], below: list[list[str]], given: Mapping[int, str]
) -> bool:
    """Whether a column called "population" names populations, or counts them."""
    rows = [row for row in below if not is_missing(row[column])]
    if 2 * sum(is_number(row[column]) for row in rows) < max(len(rows), 1):
        return True
    names = [given.get(n, name) for n, name in enumerate(names)]
    others = [cell_facts(name, names) for n, name in enumerate(names) if n != column]
    others = [own for own in others if own is not None and own.get("measure") not in DERIVED]
    measures = {own.get("measure") for own in others}
    if not others:
        return False
    if "deaths" in measures and "exposure" not in measures:
        # Counts, unless the other labels do not tell the rows apart without them.
        keys = [n for n, name in enumerate(names) if label_role(name)]
        without = {tuple(row[n] for n in keys) for row in rows}
        within = {tuple(row[n] for n in (column, *keys)) for row in rows}
        return (
            len(within) >= 2 * len(without) and len({row[column] for row in rows}) <= len(rows) / 2
        )
    if any("year" in own or "age" in own for own in others):
        return True
    if list(dict.fromkeys(row[column] for row in rows))[:3] in (["0", "1", "2"], ["1", "2", "3"]):
        return True  # numbered populations
    # A name goes with many ages, and a count with one.
    ages = [n for n, name in enumerate(names) if (label_role(name) or ("",))[0] == "age"]
    cells = {(row[column], row[ages[0]] if ages else n) for n, row in enumerate(rows)}
    return len(cells) >= 2 * len({cell for cell, _ in cells}) or len({age for _, age in cells}) == 1
