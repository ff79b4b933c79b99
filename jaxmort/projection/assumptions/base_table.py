"""A user's own dated table of mortality, for a forecast to start from."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.data.labels import AgeLabel, is_total, is_unknown, parse_age, parse_period, year_of
from jaxmort.data.mortality import MortalityData
from jaxmort.data.observed import TABLE_A
from jaxmort.data.series import Series
from jaxmort.data.table.gather import gather
from jaxmort.data.table.measures import as_fraction
from jaxmort.data.table.named_columns import Source
from jaxmort.data.table.options import Options
from jaxmort.data.table.parts import open_source
from jaxmort.data.table.read import check_values, reading
from jaxmort.data.table.records import Block
from jaxmort.errors import DataError, listing
from jaxmort.kernels.ages import Ages
from jaxmort.measures.probabilities import to_rates
from jaxmort.measures.surface import MALE_SHARE

_MEASURES = ("probability", "rate")
_OPTIONS = Options(labels={"M": "m"}, dash="missing", offered=())  # alone, M is the rate
_NEEDED_BELOW = 90  # above this age a table may stop short of the data


class _Table(NamedTuple):
    population: str  # empty if it is for all
    sex: str  # the same
    year: int
    is_q: bool
    ages: tuple[int, ...]
    values: tuple[float, ...]
    open: bool = False  # whether the last age stands for all older ones too


@dataclasses.dataclass(frozen=True, repr=False)
class BaseTable:
    """The life table's q, or m, by age in one year, for each sex and population that it names."""

    tables: tuple[_Table, ...]

    @classmethod
    def read(
        cls, table: "Source | MortalityData | BaseTable", year: int | None = None
    ) -> "BaseTable":
        """From any table of q or m in one year that `read_table` takes, or from what that gave."""
        if isinstance(table, BaseTable):
            return table
        with reading() as seen:
            source = open_source(_as_table(table), _OPTIONS, "The base table")
            blocks = [
                b
                for b in gather(source, dataclasses.replace(_OPTIONS, year=year), "rates", seen)
                if not b.left_out
            ]
            held = [m for m in _MEASURES if any(b.facts.get("measure") == m for b in blocks)]
            if not held:
                raise DataError(
                    f"{source.name} does not say if it holds q or m. Name the column so."
                )
            own = [block for block in blocks if block.facts.get("measure") == held[0]]
            cells = pd.concat(_cells(block, year) for block in own).dropna()
            if cells.empty:
                raise DataError(f"{source.name} has no values.")
            groups = cells.groupby(["population", "sex"])
            tables = tuple(
                _one_table(one, source.name, held[0] == "probability") for _, one in groups
            )
            if not isinstance(table, MortalityData):
                check_values(blocks, held[0], tables[0].year, _OPTIONS)
        return cls(tables)

    def __repr__(self) -> str:
        return f"a base table of {listing(sorted({table.year for table in self.tables}))}"

    def rates_for(self, series: Series, ages: Ages) -> tuple[int, np.ndarray]:
        """The table's year, and its m on `ages`.

        m is NaN at the oldest ages, where the table has ended or has q = 1. It is an error for
        the table to lack any of `ages` below 90.
        """
        table = self._table_for(series)
        by_age = dict(zip(table.ages, table.values, strict=True))
        needed = table.ages[-1] if table.open else max(_NEEDED_BELOW, *by_age)
        if table.open and (ages.end is not None or ages.starts[-1] != needed):
            del by_age[needed]  # an open group's rate is that of no one age
        inside = [a for a in table.ages if ages.starts[0] < a < ages.edges[-1]]
        if not ages.single and set(inside) - set(ages.starts):
            raise DataError(f"The base table must have the data's age groups, {ages}.")
        lacking = [a for a in ages.starts if a not in by_age and a < needed]
        if lacking:
            raise DataError(
                f"The base table for {series.name} lacks the ages {listing(lacking)}. Add them, or "
                "fit the model to the table's ages."
            )
        values = np.array([by_age.get(age, np.nan) for age in ages.starts])
        if table.is_q:
            q = np.where(values < 1, values, np.nan)
            values = to_rates(q[:, None], ages, MALE_SHARE[series.sex])[:, 0]
        if ages.open_early and (table.is_q or table.ages[-1] > ages.starts[-1]):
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


def _as_table(table: Source | MortalityData) -> Source:
    if not isinstance(table, MortalityData):
        return table
    from_q = TABLE_A in table._series[0].extras
    frame = table.death_probabilities() if from_q else table.rates()
    last = table.ages[-1] if table._ages.end is None else None
    ages = [f"{age}+" if age == last else age for age in frame["age"]]
    return frame.assign(age=ages).rename(columns={"value": "qx" if from_q else "mx"})


def _cells(block: Block, year: int | None) -> pd.DataFrame:
    """A row a value. `year` is for a table that states none, and outranks a guess."""
    is_q, per = block.facts["measure"] == "probability", float(block.facts.get("per", 1))
    for n in np.flatnonzero((block.values <= 0) | (block.values > per * (1 if is_q else 10))):
        raise DataError(
            f"{block.sheet.place(block.rows[n])}, column {block.layout.names[block.column]!r}: "
            f"{block.values[n]:g} cannot be {'q' if is_q else 'm'}. Values must be above zero, "
            "and any unit must be in the column's name, as in `q per 1000`."
        )
    cells = pd.DataFrame(
        {role: np.array(own)[codes] for role, (codes, own) in block.labels.items()}
    )
    cells["value"] = as_fraction(block, block.facts["measure"], _OPTIONS).values
    cells = cells[[not (is_total(age) or is_unknown(age)) for age in cells["age"]]]
    if year is not None and ("year" in block.guessed or (cells["year"] == "").all()):
        cells = cells.assign(year=str(year))
    if (cells["year"] == "").any():
        raise DataError(f"{block.sheet.name} has no date. Add a column `year`.")
    for label in (label for label in cells["age"] if parse_age(label) is None):
        raise DataError(f"{block.sheet.name}: {label!r} is not a whole age.")
    return cells


def _one_table(cells: pd.DataFrame, name: str, is_q: bool) -> _Table:
    years = sorted({year_of(own) or sum(parse_period(own) or ()) // 2 for own in cells["year"]})
    if len(years) > 1:
        raise DataError(f"{name} has the years {listing(years)}, and a base table has one.")
    labels = [parse_age(label) or AgeLabel(0, None) for label in cells["age"]]
    ages = pd.Series([age.start + age.over for age in labels], cells["value"]).sort_values()
    for twice in ages[ages.duplicated()]:
        raise DataError(f"{name} has age {twice} twice. Add a column of sexes or populations.")
    population, sex = cells.iloc[0][["population", "sex"]]
    is_open = any(age.open for age in labels)
    return _Table(population, sex, years[0], is_q, tuple(ages), tuple(ages.index), is_open)
