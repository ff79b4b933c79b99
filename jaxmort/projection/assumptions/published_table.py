"""The base table of `project_table`, read from any format and carried to the end of life."""

import functools
import re
from typing import Any, NamedTuple

import numpy as np

from jaxmort.data.notices import notice
from jaxmort.data.published.sources import by_sex, read_xtbml, source_name, stated_sex
from jaxmort.data.published.xtbml import XTbML
from jaxmort.errors import DataError, Message, Remedy, listing, year_spans
from jaxmort.kernels.ages import LAST_TABLE_AGE, Ages
from jaxmort.kernels.closure import closable, close_table
from jaxmort.measures.probabilities import to_probabilities, to_rates
from jaxmort.measures.surface import MALE_SHARE
from jaxmort.projection.assumptions.base_table import BaseTable

_YEAR = r"(?<!\d)(1[789]\d\d|20\d\d)(?!\d)"


class Table(NamedTuple):
    name: str
    year: int
    first_age: int
    q: np.ndarray  # by single ages, to an open row at 110 or above


def read_tables(base: Any, year: int | None, ultimate: bool, part: int | None) -> dict[str, Table]:
    """By sex; the key is empty for a table that is for all."""
    return by_sex("base", base, functools.partial(_read, year=year, ultimate=ultimate, part=part))


def _read(
    source: Any, year: int | None, ultimate: bool, part: int | None
) -> list[tuple[str, Table]]:
    if (file := read_xtbml(source)) is not None:
        return [_from_xtbml(file, year, ultimate, part)]
    name, tables = source_name(source, "A base table"), BaseTable.read(source, year).tables
    if len(populations := sorted({table.population for table in tables})) > 1:
        raise DataError(f"{name} has the populations {listing(populations)}. Keep one.")
    found = []
    for table in tables:
        if year not in (None, table.year):
            raise DataError(f"{name} is of {table.year}, and not of {year}.")
        own = slice(-1 if table.open else None)  # an open group's rate is that of no one age
        ages, values = np.array(table.ages[own]), np.array(table.values[own])
        if not table.is_q:
            share = MALE_SHARE[table.sex or "total"]
            values = to_probabilities(values[:, None], _axis(name, ages), share)[:, 0].clip(0, 1)
        found.append((table.sex, _to_the_end(name, table.year, ages, values)))
    return found


def _from_xtbml(
    file: XTbML, year: int | None, ultimate: bool, part: int | None
) -> tuple[str, Table]:
    file.require("mortality")
    chosen = file.choose(ultimate, part)
    cells = file.cells(chosen)
    if "year" in cells:
        if re.search("generation|cohort", file.name, re.IGNORECASE):
            raise DataError(
                f"{file} is by year of birth, and a base table is of one calendar year."
            )
        if year not in set(cells["year"]):
            problem = f"{file} has the years {year_spans(cells['year'])}. Choose one with "
            raise DataError(Message(problem, Remedy("table_year", python="year="), "."))
        cells = cells[cells["year"] == year]
    cells = cells.sort_values("age")
    ages, q = cells["age"].to_numpy(), cells["value"].to_numpy()
    if not ((q >= 0) & (q <= 1)).all():
        raise DataError(f"{file} has values such as {abs(q).max():g}, which cannot be q.")
    table = _to_the_end(str(file), 0, ages, q)
    name = file.name + " (ultimate)" * (chosen not in file.parts or ultimate)
    sex = stated_sex(*[chosen.description] * (len(file.parts) > 1), file.name, file.description)
    return sex, table._replace(name=name, year=_base_year(file) if year is None else year)


def _base_year(file: XTbML) -> int:
    """A table's name is often not its base year, so a guess from the name is reported."""
    option = Remedy("table_year", python="year=")
    if stated := re.search(
        rf"base year\D{{0,12}}(?:\d\d?\D{{1,12}})?{_YEAR}", file.description, re.I
    ):
        return int(stated[1])
    named = re.findall(_YEAR, file.name)
    if len(set(named)) != 1 or re.search(rf"{_YEAR} ?[-–/] ?\d", file.name):
        raise DataError(Message(f"{file} does not state its base year. Give it with ", option, "."))
    guess = f"{file}: the base year was taken to be {named[0]}, from the table's name. "
    notice(Message(guess, "If it is another, give it with ", option, "."))
    return int(named[0])


def _axis(name: str, ages: np.ndarray) -> Ages:
    if not len(ages) or (np.diff(ages) != 1).any():
        raise DataError(f"{name} needs a value for each single age, with no gaps or groups.")
    return Ages(tuple(ages.tolist()), int(ages[-1]) + 1)


def _to_the_end(name: str, year: int, ages: np.ndarray, q: np.ndarray) -> Table:
    """The table keeps every q of its own. It ends at its first q of 1, or else is carried on."""
    _axis(name, ages)
    end = int(np.argmax(q >= 1)) + 1 if (q >= 1).any() else len(q)
    start = int(np.argmax(q > 0))  # zeros stand for the ages that it does not cover
    ages, q = ages[start:end], q[start:end]
    if not (q > 0).all():
        raise DataError(f"{name} has q = 0 at age {ages[np.argmin(q)]}, which no life table has.")
    axis = _axis(name, ages)
    if not closable(axis):
        raise DataError(f"{name} has only the ages {axis}, and a life table needs the oldest too.")
    if q[-1] >= 1:
        q = np.append(q, np.ones(max(LAST_TABLE_AGE - ages[-1], 0)))
    elif ages[-1] >= LAST_TABLE_AGE:
        q = np.append(q, q[-1])  # for an open group after its own last age
    else:
        notice(f"{name} ends at age {ages[-1]}, and is carried on to 110 by Kannisto's curve.")
        oldest = close_table(to_rates(q[:, None], axis, 0.5), axis).rates[len(q) :, 0]
        q = np.append(q, np.maximum(oldest / (1 + oldest / 2), q[-1]))
    return Table(name, year, int(ages[0]), q)
