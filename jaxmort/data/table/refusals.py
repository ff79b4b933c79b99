"""Refusals of tables that are not by age and calendar year, or that hold more than was read."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jaxmort.data.labels import WHOLE_YEARS, is_dated, part_of_year, words
from jaxmort.data.notices import notice
from jaxmort.data.table.columns import AXES
from jaxmort.data.table.header import Layout
from jaxmort.data.table.names import (
    column_facts,
    is_life_table_column,
    label_role,
    measures_mentioned,
    title_text,
)
from jaxmort.data.table.numbers import is_number
from jaxmort.data.table.options import Options, column_option
from jaxmort.data.table.sheet import HEAD_ROWS, Sheet, text
from jaxmort.errors import DataError, Message, Remedy

_YEAR_END = r"(the )?end of (the )?year|year end|31(st)? de[cz]\w*|december 31|arets slut"
_BY_BIRTH = re.compile(
    r"\bcohort \dx\d|\b(by (birth )?|par )(cohort|generation)|years? of birth|birth years?"
    r"|geburtsjahr|geboortejaar|fodelsear|annee de naissance|ano de nacimiento|age atteint"
    r"|\bage (reached |attained )?during (the )?year"
    rf"|\b(age|alter|alder|leeftijd) (reached |attained )?(\w\w\w? )?({_YEAR_END})"
)
_TRIANGLE = re.compile(r"(lexis )?triangle|lexis")
_COHORT = re.compile(r"(birth )?cohort|year of birth|birth year")
_CODE = re.compile(r"(.* )?(code|id|flag|notes?|status)")
_DERIVED = re.compile(
    r"%|\b(percent|share|ratio|rates?|expected|fitted|lower|upper|error|interval|cause|age)\b"
)
_TRIANGLE_REMEDY = (
    "are Lexis triangles, by year of birth as well as by age. Sum the two triangles of each age "
    "and year."
)


def refuse_other_axes(sheet: Sheet, layout: Layout, options: Options, side: str) -> None:
    """Weeks, Lexis triangles and years of birth would pass for years and ages."""
    for column in layout.unused_columns:
        name = layout.names[column]
        where = f"{sheet.place(layout.header.stop - 1, column)}: by the column {name!r}, the rows"
        if _TRIANGLE.fullmatch(words(name)):
            raise DataError(f"{where} {_TRIANGLE_REMEDY}")
        cells = sheet.cells[layout.header.stop : layout.header.stop + HEAD_ROWS, column]
        part = part_of_year(words(name))
        if part and any(re.search(r"\d", text(cell)) for cell in cells):
            raise DataError(f"{where} are {part}s. {WHOLE_YEARS}")
    age = layout.names[layout.labels["age"]] if "age" in layout.labels else ""
    lines = [title_text(" ".join(sheet.heading(row))) for row in range(layout.header.start)]
    titles = words(" ".join([*lines, age]))
    said = _BY_BIRTH.search(titles)
    has_cohorts = any(_COHORT.fullmatch(words(name)) for name in layout.unused)
    # At the turn of the year, those born in one year are all of one age.
    at_turn = options.exposure_kind in ("january", "december") or re.search(
        rf"\b(1(st)? jan|{_YEAR_END})", titles
    )
    mentioned = measures_mentioned(titles)
    counts_people = side == "exposure" or ("people" in mentioned and "deaths" not in mentioned)
    if said and not (has_cohorts or (at_turn and counts_people) or "age" in options.roles):
        remedy = Message(" If this is one, set ", column_option("age", age), ".") if age else ""
        raise DataError(
            Message(
                f"{sheet.name} is by year of birth, as a heading says ({said[0]!r}). Its age 0 "
                "then holds about half a year's lives, and every rate is half a year off. Give "
                "the table by age at last birthday and calendar year.",
                remedy,
            )
        )


def note_years_of_birth(sheet: Sheet, notes: Mapping[int, list[str]]) -> None:
    """A footnote may speak of another table, so it is no ground for a refusal."""
    for row, cells in notes.items():
        if said := _BY_BIRTH.search(words(" ".join(cells))):
            advice = (
                "If the deaths or mean populations are by year of birth, every rate is half a year "
                "off: give them by age at last birthday."
            )
            notice("a note says", sheet.place(row), said[0], advice)
            return


def why_rows_differ(keys: pd.DataFrame, others: pd.DataFrame, named_by: list[str]) -> str:
    """The cause and remedy for rows with the same `keys`, if `others` tell them apart."""
    needed, distinct = [], others.nunique().sort_values()
    for name in distinct.index[distinct <= max(len(keys) / 2, 2)]:
        more = keys.assign(**{f"by {name}": others[name]})
        if more.duplicated().sum() < keys.duplicated().sum():
            keys, needed = more, [*needed, name]
    for name in needed:
        if _COHORT.fullmatch(words(name)):
            return f"By the column {name!r}, the rows {_TRIANGLE_REMEDY}"
        if part_of_year(words(name)):
            return f"By the column {name!r}, the rows are parts of a year. {WHOLE_YEARS}"
    if keys.duplicated().any():
        return ""
    years = [name for name in needed if all(is_dated(text(cell)) for cell in others[name])][:1]
    names = named_by + [name for name in others if name in needed and name not in years]
    roles = {"year": years, "population": names}
    given = {role: own[0] if len(own) == 1 else own for role, own in roles.items() if own}
    problem = f"They differ in the column {' and '.join(map(repr, needed))}. Sum over it, or set "
    return Message(problem, Remedy("columns", given), ".")


def unread_columns(sheet: Sheet, layout: Layout, rows: np.ndarray, options: Options) -> list[int]:
    """Columns of numbers that stand among years, ages or sexes, and whose names are not known.

    Elsewhere a named column is another variable, and is refused only if it may hold counts too.
    """
    said = [key for facts in layout.values.values() for key in facts]
    sexes = {
        facts["sex"] for facts in layout.values.values() if "sex" in facts and "check" not in facts
    }
    sex_lacking = bool(sexes) and ("measure" not in said or len(sexes - {"total"}) == 1)
    across = sex_lacking or any(axis in said for axis in AXES)
    used = {*layout.labels.values(), *layout.values}
    names = layout.names + [""] * (sheet.cells.shape[1] - len(layout.names))
    last_label = max((c for c in layout.labels.values() if c < min(layout.values)), default=-1)
    unread = []
    if any("given" in facts for facts in layout.values.values()):
        return []  # the user has said which columns to read
    for column, name in enumerate(names):
        if column in used or _is_other_variable(name, said):
            continue
        rival = _rival_measure(name, layout.values, options.roles)
        nameless = not name and column < len(layout.names)
        if not (rival or ((across or nameless) and column > last_label)):
            continue
        cells = sheet.cells[rows, column]
        if not any(map(is_number, cells[cells != ""][:HEAD_ROWS])):
            continue
        if rival and not across:
            raise DataError(
                Message(
                    f"{sheet.place(layout.header.stop - 1, column)}: {name!r} may hold {rival} "
                    "too, which would be left out. Name the one column to read with ",
                    column_option(rival),
                    ".",
                )
            )
        unread.append(column)
    return unread


def require_totals(
    sheet: Sheet, layout: Layout, unread: Mapping[int, np.ndarray], parts: Sequence[np.ndarray]
) -> None:
    """An unread column may be left out only if it is the sum of the others."""
    for column, values in unread.items():
        if len(parts) < 2 or not adds_up(values, np.nansum(parts, 0)).all():
            name = layout.names[column] if column < len(layout.names) else ""
            meaning = Remedy("labels", {name: "..."})
            raise DataError(
                f"{sheet.place(layout.header.stop - 1, column)}: the column "
                f"{repr(name) if name else 'with no name'} holds numbers that are not the total "
                "of the others, and its name is not a year, an age or a sex. "
                + (Message("Say which, or unknown, with ", meaning, ".") if name else "Remove it.")
            )


def adds_up(totals: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """Whether each total is its sum, to within the rounding of published figures, or missing."""
    return ~(np.abs(totals - sums) > 1e-3 * np.abs(totals))


def _is_other_variable(name: str, said: list[str]) -> bool:
    if label_role(name) or _CODE.fullmatch(words(name)) or _COHORT.fullmatch(words(name)):
        return True
    derived = is_life_table_column(name) or (_DERIVED.search(words(name)) and "age" not in said)
    return "measure" in said and bool(derived or "measure" in (column_facts(name) or {}))


def _rival_measure(name: str, values: Mapping[int, Mapping[str, str]], given: Sequence[str]) -> str:
    """The measure that is read from another column, though this one mentions it too."""
    if _DERIVED.search(words(name)):
        return ""
    read = {facts.get("measure") for facts in values.values()} - set(given)
    rivals = read & set(measures_mentioned(name)) & {"deaths", "exposure"}
    return str(min(map(str, rivals), default=""))
