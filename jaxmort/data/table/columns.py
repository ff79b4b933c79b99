"""The roles of a header's columns: labels, or values of which the header says something."""

from collections.abc import Mapping

from jaxmort.data.labels import is_unknown
from jaxmort.data.table.names import Facts, column_facts, label_role, words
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
            cells = [row[column] for row in below]
            found += [(0, column, "population")] if _holds_names(cells, names, mapping) else []
        elif (known := label_role(name)) is not None:
            found.append((known[1], column, known[0]))
    labels: dict[str, int] = {}
    for _, column, role in sorted(found):
        labels.setdefault(role, column)
    return labels


def value_columns(
    header: list[list[str]], labels: dict[str, int], mapping: Mapping[str, str]
) -> tuple[dict[str, int], dict[int, Facts]]:
    """The label columns that remain, and the columns of values."""
    rows = [_row_facts(row, labels, mapping, row is not header[-1]) for row in header]
    values: dict[int, Facts] = {}
    for column, stack in enumerate(zip(*rows, strict=True)):
        if any(row[column] for row in header) and all(facts is not None for facts in stack):
            values[column] = {key: fact for facts in stack for key, fact in facts.items()}
    labels = dict(labels)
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
    facts = [_cell_facts(name, row, mapping) if name else {} for name in row]
    if any(own and own.keys() == {"year"} for own in facts):
        # A number among years is a mistyped year, or shows that this row is no header.
        facts = [{"year": own["age"]} if own and "age" in own else own for own in facts]
    sexes = {own["sex"] for own in facts if own and "sex" in own}
    axis = next((axis for axis in AXES for own in facts if own and axis in own), None)
    for column, (name, own) in enumerate(zip(row, facts, strict=True)):
        if column in labels.values():
            facts[column] = None
        elif not name and spanning and column and facts[column - 1]:
            facts[column] = facts[column - 1]
        elif own and axis and (is_unknown(name) or (own == {"sex": "total"} and len(sexes) == 1)):
            facts[column] = {axis: "total"}
        elif own and sexes == {"total"}:
            own.pop("sex", None)  # as in "Total deaths"
        elif words(name) == "m" and "female" not in sexes:
            facts[column] = {"measure": "rate"} if name == "m" else None
    return facts


def _cell_facts(name: str, row: list[str], mapping: Mapping[str, str]) -> Facts | None:
    facts = column_facts(name)
    for role in MEASURES:
        if role in mapping and words(mapping[role]) == words(name):
            own = {key: fact for key, fact in (facts or {}).items() if key not in AXES}
            people = role == "exposure" and own.get("measure") == "people"
            return own | {"measure": "people" if people else role, "mapped": name}
    if name.lower() in ("dx", "ex") and name[0] != "D" and name != "Ex":
        # In a life table these are not counts.
        others = {words(other) for other in row}
        if others & {"lx", "qx", "ax", "tx"} or ("mx" in others and "dx" not in others):
            return None
    return facts


def _counted_as(facts: Facts) -> str | None:
    return "exposure" if facts.get("measure") == "people" else facts.get("measure")


def _holds_names(cells: list[str], names: list[str], mapping: Mapping[str, str]) -> bool:
    """Whether a column called "population" names populations, or counts them."""
    cells = [cell for cell in cells[:50] if not is_missing(cell)] or ["name"]
    if sum(map(is_number, cells)) < len(cells) / 2:
        return True
    others = [_cell_facts(name, names, mapping) or {} for name in names]
    counted = any(own.get("measure") in ("exposure", "rate") or "year" in own for own in others)
    return counted and len(set(cells)) <= len(cells) / 2
