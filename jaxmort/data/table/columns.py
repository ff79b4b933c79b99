"""The roles of a header's columns: labels, or values of which the header says something."""

import re
from collections.abc import Mapping

from jaxmort.data.labels import is_total, is_unknown, parse_period, parse_sex
from jaxmort.data.table.names import (
    Facts,
    column_facts,
    is_life_table_column,
    label_role,
    title_facts,
    words,
)
from jaxmort.data.table.numbers import is_missing, is_number
from jaxmort.data.table.options import LABELS, MEASURES

AXES = ("age", "year")


def label_columns(
    names: list[str], below: list[list[str]], mapping: Mapping[str, str]
) -> dict[str, int]:
    mapped = {words(name): role for role, name in mapping.items()}
    found: list[tuple[int, int, str]] = []
    for column, name in enumerate(names):
        if name and words(name) in mapped:
            role = mapped[words(name)]
            found += [(-1, column, role)] if role in LABELS else []
        elif words(name) in ("population", "pop"):
            found += (
                [(0, column, "population")] if _holds_names(column, names, below, mapping) else []
            )
        elif words(name) == "name":
            holds_measures = _holds_measures([row[column] for row in below])
            found.append((3, column, "measure" if holds_measures else "population"))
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
    return [
        (column_facts(cell) or (own if apart and "sex" in own else None)) if cell else {}
        for cell, own in zip(row, titles, strict=True)
    ]


def value_columns(
    header: list[list[str]], labels: dict[str, int], mapping: Mapping[str, str]
) -> tuple[dict[str, int], dict[int, Facts]]:
    """The label columns that remain, and the columns of values."""
    rows = [_row_facts(row, labels, mapping, row is not header[-1]) for row in header]
    values: dict[int, Facts] = {}
    for column, stack in enumerate(zip(*rows, strict=True)):
        # A symbol such as qx says enough, whatever describes it above.
        symbol = (stack[-1] or {}).get("measure") in ("rate", "probability", "survivors")
        understood = symbol or all(facts is not None for facts in stack)
        if any(row[column] for row in header) and understood:
            values[column] = {key: fact for facts in stack for key, fact in (facts or {}).items()}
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
    mapped = {facts["measure"] for facts in values.values() if "mapped" in facts}
    if any("measure" in facts for facts in values.values()):
        labels.pop("measure", None)
        values = {
            column: facts
            for column, facts in values.items()
            if "mapped" in facts or _counted_as(facts) not in (None, *mapped)
        }
    if any(facts.get("measure") == "exposure" for facts in values.values()):
        values = {c: facts for c, facts in values.items() if facts.get("measure") != "people"}
    return labels, values


def _row_facts(
    row: list[str], labels: dict[str, int], mapping: Mapping[str, str], spanning: bool
) -> list[Facts | None]:
    """None for a column that holds no values."""
    facts = [cell_facts(name, row, mapping) if name else {} for name in row]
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


def cell_facts(name: str, row: list[str], mapping: Mapping[str, str]) -> Facts | None:
    """What a name says, given the other names in its row."""
    facts = column_facts(name)
    for role in MEASURES:
        if role in mapping and words(mapping[role]) == words(name):
            own = {key: fact for key, fact in (facts or {}).items() if key not in AXES}
            people = role == "exposure" and own.get("measure") == "people"
            return own | {"measure": "people" if people else role, "mapped": name}
    measure = (facts or {}).get("measure")
    if measure == "survivors":
        return None if re.match(r"n?L\W?x", name) else facts  # Lx is years lived
    if measure and is_life_table_column(name) and name[0] != "D" and name != "Ex":
        # In a life table these are not counts.
        others = {words(other) for other in row}
        derived = others & {"lx", "qx", "ax", "tx", "life expectancy"}
        if derived or ("mx" in others and "dx" not in others):
            return None
    return facts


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
    column: int, names: list[str], below: list[list[str]], mapping: Mapping[str, str]
) -> bool:
    """Whether a column called "population" names populations, or counts them."""
    rows = [row for row in below if not is_missing(row[column])]
    if 2 * sum(is_number(row[column]) for row in rows) < max(len(rows), 1):
        return True
    others = [cell_facts(name, names, mapping) for n, name in enumerate(names) if n != column]
    others = [own for own in others if own is not None]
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
