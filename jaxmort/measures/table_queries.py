"""The queries that read a life table."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from jaxmort.errors import DataError
from jaxmort.kernels import age_at_death, life_tables
from jaxmort.kernels.arrays import diagonals, namespace, running_sum
from jaxmort.kernels.closure import require_closable
from jaxmort.kernels.life_tables import Intervals
from jaxmort.measures.queries import Cells, Query, Reach, Source, Span, end_row


@dataclasses.dataclass(frozen=True, kw_only=True)
class TableQuery(Query):
    """A measure of the life table from `age` (default: the lowest) to `to_age` or its end.

    A tuple of ages, in order, gives the answer an `age` key.
    """

    age: int | tuple[int, ...] | None = None
    to_age: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.source == "closed":
            require_closable(self.ages)
        closed = self.closed_ages
        for age in self.asked_ages:
            if age not in closed.starts:
                raise DataError(
                    f"age={age!r} is not among the ages of the data, {self.ages}: nothing is made "
                    "up for ages below them or inside a group."
                )
        if self.to_age is not None:
            end_row(closed, self.asked_ages[-1], self.to_age)

    @property
    def source(self) -> Source:
        if self.to_age is None or self.to_age > self.ages.edges[-1]:
            return "closed"
        if self.closure and self.closure.fit_ages and self.to_age > max(self.closure.fit_ages):
            return "closed"
        return "patched" if self.ages.edges[-1] > 100 else "rates"

    @property
    def asked_ages(self) -> tuple[int, ...]:
        if self.age is None:
            return self.ages.starts[:1]
        return self.age if isinstance(self.age, tuple) else (self.age,)

    @functools.cached_property
    def _rows(self) -> slice:
        closed = self.closed_ages
        end = None if self.to_age is None else closed.row(self.to_age)
        return slice(closed.row(self.asked_ages[0]), end)

    @functools.cached_property
    def table_ages(self) -> tuple[int, ...]:
        return self.closed_ages.starts[self._rows]

    @property
    def reach(self) -> Reach:
        return Reach(after=(len(self.table_ages) - 1) * (self.basis == "cohort"))

    def _intervals(self, cells: Cells, earlier: int = 0) -> Intervals:
        """On the cohort basis, `earlier` cohorts are added that began before the first year."""
        infant_a, a = cells.infant_a, cells.a
        rates = self._along_lives(cells.values, earlier)
        if infant_a is not None and self.basis == "cohort":
            infant_a = None if earlier else infant_a[..., : rates.shape[-1]]
        a = None if a is None else self._along_lives(a, earlier)
        return Intervals(rates, self.table_ages, cells.male_share, self.to_age, infant_a, a)

    def _along_lives(self, values: Any, earlier: int) -> Any:
        values = values[self._rows]
        if self.basis != "cohort":
            return values
        if earlier:
            xp = namespace(values)
            values = xp.concatenate([xp.full((*values.shape[:-1], earlier), np.nan), values], -1)
        return diagonals(values, values.shape[-1] - len(values) + 1)


@dataclasses.dataclass(frozen=True, kw_only=True)
class AtAges(TableQuery):
    """One recursion down the table yields a value at every age, and these are picked from it."""

    @property
    def row_keys(self) -> Mapping[str, tuple[Any, ...]]:
        return {"age": self.age} if isinstance(self.age, tuple) else {}

    @functools.cached_property
    def _lags(self) -> np.ndarray:
        """The years that a cohort takes from the youngest asked age to each."""
        return (np.array(self.asked_ages) - self.asked_ages[0]) * (self.basis == "cohort")

    @property
    def row_reach(self) -> np.ndarray:
        return self.reach.after - self._lags

    def defined(self, years: np.ndarray, span: Span) -> np.ndarray:
        """Each age has the years that it would have if it were asked alone."""
        return super().defined(years, span) & (years + self.row_reach[:, None] >= span.start)

    def generalised(self) -> tuple[Query, tuple[Any, ...], int]:
        """The whole table, from which the asked rows are picked by value."""
        starts = self.closed_ages.starts
        if not self.ages.single:
            return self, (), 0
        rows = np.array([starts.index(age) for age in self.asked_ages])
        places = rows - rows[0] if self.basis == "cohort" else range(len(rows))
        general = dataclasses.replace(self, age=tuple(starts[place] for place in places))
        return general, (rows,), int(rows[0]) * (self.basis == "cohort")

    def _asked(self, rows: Any) -> Any:
        """The rows of the asked ages, unless they are given by value."""
        return np.searchsorted(self.table_ages, self.asked_ages) if rows is None else rows

    def _aligned(self, values: Any) -> Any:
        """From a row for each asked age by cohort, to the years in which they have that age."""
        longest = int(self._lags[-1])
        count = values.shape[-1] - longest
        starts = enumerate((longest - self._lags).tolist())
        return namespace(values).stack([values[n, :, start : start + count] for n, start in starts])


@dataclasses.dataclass(frozen=True, kw_only=True)
class LifeExpectancy(AtAges):
    def evaluate(self, cells: Cells, rows: Any = None) -> Any:
        intervals = self._intervals(cells, int(self._lags[-1]))
        return self._aligned(intervals.remaining_years(self._asked(rows)))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Annuity(AtAges):
    interest: float | tuple[float, ...]
    due: bool

    @property
    def _interests(self) -> tuple[float, ...]:
        return self.interest if isinstance(self.interest, tuple) else (self.interest,)

    @property
    def row_keys(self) -> Mapping[str, tuple[Any, ...]]:
        listed = {"interest": self.interest} if isinstance(self.interest, tuple) else {}
        return {**super().row_keys, **listed}

    @property
    def row_reach(self) -> np.ndarray:
        return super().row_reach.repeat(len(self._interests))

    def generalised(self) -> tuple[Query, tuple[Any, ...], int]:
        general, rows, earlier = super().generalised()
        general = dataclasses.replace(general, interest=(0.0,) * len(self._interests))
        return general, (*(rows or [None]), np.array(self._interests)), earlier

    def evaluate(self, cells: Cells, rows: Any = None, interests: Any = None) -> Any:
        intervals = self._intervals(cells, int(self._lags[-1]))
        interests = self._interests if interests is None else interests
        rows = self._asked(rows)
        each = [self._aligned(intervals.annuities_due(rate, rows)) for rate in interests]
        values = namespace(cells.values).stack(each, 1).reshape(-1, *each[0].shape[1:])
        return values if self.due else values - 1


@dataclasses.dataclass(frozen=True, kw_only=True)
class LifeTable(TableQuery):
    columns: ClassVar[tuple[str, ...]] = life_tables.LifeTable._fields

    @property
    def row_keys(self) -> Mapping[str, tuple[Any, ...]]:
        return {"age": self.table_ages}

    def evaluate(self, cells: Cells) -> Any:
        return namespace(cells.values).stack(self._intervals(cells).table())


@dataclasses.dataclass(frozen=True, kw_only=True)
class GenerationalTable(LifeTable):
    """The life tables of birth years. Each starts at the first age that the years reach."""

    born: tuple[int, ...]
    by_birth: ClassVar[bool] = True

    @property
    def year_shift(self) -> int:
        return -self.table_ages[0]

    def years(self, span: Span) -> np.ndarray:
        return np.arange(self.born[0], self.born[-1] + 1) - self.year_shift

    def defined(self, years: np.ndarray, span: Span) -> np.ndarray:
        asked = np.isin(years + self.year_shift, self.born) & super().defined(years, span)
        return asked & (years + np.arange(len(self.table_ages))[:, None] >= span.first)

    def keys(self, rows: np.ndarray, years: np.ndarray) -> dict[str, np.ndarray]:
        ages = np.array(self.table_ages)[rows]
        return {"born": years, "age": ages, "year": years + ages}

    def evaluate(self, cells: Cells) -> Any:
        intervals, xp = self._intervals(cells), namespace(cells.values)
        unreached = running_sum((~xp.isnan(intervals.rates)).astype(int)) == 0
        reached = dataclasses.replace(intervals, rates=xp.where(unreached, 0.0, intervals.rates))
        return xp.where(unreached[None], np.nan, xp.stack(reached.table()))


@dataclasses.dataclass(frozen=True, kw_only=True)
class AgeAtDeath(TableQuery):
    @property
    def row_keys(self) -> Mapping[str, tuple[Any, ...]]:
        return {"age": self.table_ages}

    def evaluate(self, cells: Cells) -> Any:
        return self._intervals(cells).table().dx / life_tables.RADIX


@dataclasses.dataclass(frozen=True, kw_only=True)
class DeathAgeSummary(TableQuery):
    statistic: str  # a function of `kernels.age_at_death`

    def evaluate(self, cells: Cells) -> Any:
        rates = self._intervals(cells).rates
        xp, widths = namespace(rates), np.diff(self.table_ages)[:, None].astype(float)
        hazards = rates[:-1].reshape(len(rates) - 1, -1) * widths
        alive = xp.exp(-running_sum(xp.pad(hazards, ((1, 0), (0, 0)))))
        summary = getattr(age_at_death, self.statistic)(alive, self.table_ages)
        return summary.reshape(1, *rates.shape[1:])
