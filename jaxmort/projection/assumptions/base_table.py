"""A user's own dated table of mortality, for a forecast to start from."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.data.labels import parse_age, parse_year
from jaxmort.data.series import Series
from jaxmort.data.table.named_columns import NamedColumns, Source, read_named_columns
from jaxmort.data.table.names import Facts, column_facts, label_role, title_facts, title_text, words
from jaxmort.data.table.sexes import read_sexes
from jaxmort.errors import DataError, listing
from jaxmort.measures.ages import Ages
from jaxmort.measures.probabilities import to_rates
from jaxmort.measures.surface import MALE_SHARE

_MEASURES = ("probability", "rate")
_NEEDED_BELOW = 90  # above this age a table may stop short of the data


class _Table(NamedTuple):
    population: str  # empty if it is for all
    sex: str  # the same
    year: int
    is_q: bool
    ages: tuple[int, ...]
    values: tuple[float, ...]


@dataclasses.dataclass(frozen=True, repr=False)
class BaseTable:
    """The life table's q, or m, by age in one year, for each sex and population that it names."""

    tables: tuple[_Table, ...]

    @classmethod
    def read(cls, table: "Source | BaseTable") -> "BaseTable":
        """From the columns `age`, `year` and `q` or `m`, and perhaps `sex` and `population`.

        The sex and the year may instead stand in a column's name, as in `qx male 2020`.
        """
        if isinstance(table, BaseTable):
            return table
        sheets = read_named_columns(table, "The base table", _is_header, "age, year, and q or m")
        cells = pd.concat([own for sheet in sheets for own in _cells(sheet)]).dropna()
        if cells.empty:
            raise DataError(f"{sheets[0].name} has no values.")
        groups = cells.groupby(["population", "sex"])
        return cls(tuple(_one_table(own, sheets[0].name) for _, own in groups))

    def __repr__(self) -> str:
        return f"a base table of {listing(sorted({table.year for table in self.tables}))}"

    def rates_for(self, series: Series, ages: Ages, closed: bool = False) -> tuple[int, np.ndarray]:
        """The table's year, and its m on `ages`, or with `closed` on `ages.closed()`.

        m is NaN at the oldest ages, where the table has ended or has q = 1. It is an error for
        the table to lack any of `ages` below 90.
        """
        table = self._table_for(series)
        wanted = ages.closed() if closed else ages
        by_age = dict(zip(table.ages, table.values, strict=True))
        inside = [a for a in table.ages if ages.starts[0] < a < ages.edges[-1]]
        if not ages.single and set(inside) - set(ages.starts):
            raise DataError(f"The base table must have the data's age groups, {ages}.")
        lacking = [a for a in ages.starts if a not in by_age and a < max(_NEEDED_BELOW, *by_age)]
        if lacking:
            raise DataError(
                f"The base table for {series.name} lacks the ages {listing(lacking)}. Add them, or "
                "fit the model to the table's ages."
            )
        values = np.array([by_age.get(age, np.nan) for age in wanted.starts])
        if table.is_q:
            q = np.where(values < 1, values, np.nan)
            values = to_rates(q[:, None], wanted, MALE_SHARE[series.sex])[:, 0]
        if wanted.open_early and (table.is_q or table.ages[-1] > wanted.starts[-1]):
            values[-1] = np.nan  # one age says little of an open group's rate
        return table.year, values

    def _table_for(self, series: Series) -> _Table:
        known = {(table.population.casefold(), table.sex): table for table in self.tables}
        for population in (series.population.casefold(), ""):
            for sex in (series.sex, ""):
                if (population, sex) in known:
                    return known[population, sex]
        names = [f"{table.population} {table.sex}".strip() for table in self.tables]
        raise DataError(
            f"The base table has nothing for {series.name}, only for {listing(names)}. Add it, or "
            "drop the column of populations or sexes to use one table for all."
        )


def _labels(headers: list[str]) -> dict[str, int]:
    roles = [
        ("population", 0) if words(name) == "population" else label_role(name) for name in headers
    ]
    ranked = sorted((role[1], column, role[0]) for column, role in enumerate(roles) if role)
    return {role: column for _, column, role in reversed(ranked)}


def _value_columns(headers: list[str]) -> dict[int, Facts]:
    """The columns of q if there are any, else those of m, else those named only by sex."""
    names = [words(name) for name in headers]
    found = {}
    for column, name in enumerate(headers):
        is_rate = names[column] == "m" and "f" not in names
        facts = {"measure": "rate"} if is_rate else column_facts(name)
        if facts and column not in _labels(headers).values() and "age" not in facts:
            found[column] = facts
    for measure in (*_MEASURES, None):
        if own := {c: facts for c, facts in found.items() if facts.get("measure") == measure}:
            return own
    return {}


def _is_header(headers: list[str]) -> bool:
    return "age" in _labels(headers) and bool(_value_columns(headers))


def _cells(sheet: NamedColumns) -> Iterator[pd.DataFrame]:
    """A row a value, for each column of values."""
    labels = {role: _label_values(sheet, role, n) for role, n in _labels(sheet.headers).items()}
    columns = _value_columns(sheet.headers)
    said = {key: fact for title in sheet.titles for key, fact in title_facts(title).items()}
    years = {w for title in sheet.titles for w in words(title_text(title)).split() if _is_year(w)}
    if len(years) == 1:
        said["year"] = years.pop()
    for (column, own), values in zip(columns.items(), sheet.numbers(list(columns)), strict=True):
        facts = said | own
        if facts.get("measure") not in _MEASURES:
            raise DataError(f"{sheet.name} does not say if it holds q or m. Name the column so.")
        if "year" not in labels and "year" not in facts:
            raise DataError(f"{sheet.name} has no date. Add a column `year`.")
        is_q, values = facts["measure"] == "probability", values / float(facts.get("per", 1))
        wrong = np.flatnonzero((values <= 0) | (values > (1 if is_q else 10)))
        if len(wrong):
            raise DataError(
                f"{sheet.place(wrong[0], column)}: {values[wrong[0]]:g} cannot be "
                f"{'q' if is_q else 'm'}. Values must be above zero, and not per thousand."
            )
        year = parse_year(facts.get("year", ""))
        unsaid = {"population": "", "sex": facts.get("sex", ""), "year": year}
        yield pd.DataFrame(unsaid | labels | {"is_q": is_q, "value": values})


def _is_year(word: str) -> bool:
    return word.isdecimal() and 1700 < int(word) < 2300


def _label_values(sheet: NamedColumns, role: str, column: int) -> list[object]:
    cells = [sheet.label(cell) for cell in sheet.columns[column]]
    distinct = list(dict.fromkeys(cells))

    def place(position: int) -> str:
        return sheet.place(cells.index(distinct[position]), column)

    read: list[object] = list(distinct)
    if role == "sex":
        read = list(read_sexes(distinct, None, place, has_option=False))
    elif role in ("age", "year"):
        starts = [age and age.start for age in map(parse_age, distinct)]
        read = list(starts if role == "age" else map(parse_year, distinct))
        if None in read:
            raise DataError(f"{place(read.index(None))}: this is not a whole {role}.")
    known = dict(zip(distinct, read, strict=True))
    return [known[cell] for cell in cells]


def _one_table(cells: pd.DataFrame, name: str) -> _Table:
    cells = cells.sort_values("age")
    population, sex, year, is_q = cells.iloc[0][["population", "sex", "year", "is_q"]]
    years = sorted(set(cells["year"].astype(int)))
    if len(years) > 1:
        raise DataError(f"{name} has the years {listing(years)}, and a base table has one.")
    twice = cells["age"][cells["age"].duplicated()].tolist()
    if twice:
        raise DataError(f"{name} has age {twice[0]} twice. Add a column of sexes or populations.")
    ages, values = cells["age"].astype(int).tolist(), cells["value"].tolist()
    return _Table(population, sex, int(year), bool(is_q), tuple(ages), tuple(values))
