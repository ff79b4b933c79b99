"""The queries that read a life table."""

import dataclasses
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.errors import DataError
from jaxmort.kernels import age_at_death, life_tables
from jaxmort.kernels.lexis import follow_cohorts
from jaxmort.kernels.survival import running_sum
from jaxmort.measures.queries import Query, Reach, end_row
from jaxmort.measures.surface import Surface, require_closable


@dataclasses.dataclass(frozen=True, kw_only=True)
class _FromTable(Query):
    """A measure of the life table from `age` (default: the lowest) to `to_age` or its end."""

    age: int | None = None
    to_age: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self._unclosed:
            require_closable(self.ages)
        _ = self._rows

    @property
    def _unclosed(self) -> bool:
        return self.to_age is not None and self.to_age <= self.ages.edges[-1]

    @property
    def _rows(self) -> slice:
        closed = self.ages.closed()
        age = closed.starts[0] if self.age is None else self.age
        if age not in closed.starts:
            raise DataError(
                f"age={age!r} is not among the ages of the data, {self.ages}: nothing is made up "
                "for ages below them or inside a group."
            )
        end = None if self.to_age is None else end_row(closed, age, self.to_age)
        return slice(closed.row(age), end)

    @property
    def table_ages(self) -> tuple[int, ...]:
        return self.ages.closed().starts[self._rows]

    @property
    def reach(self) -> Reach:
        return Reach(after=(len(self.table_ages) - 1) * (self.basis == "cohort"))

    def _rates(self, surface: Surface) -> Array:
        rates = surface.rates if self._unclosed or surface.closed is None else surface.closed
        if self._unclosed and surface.closed is not None and self.ages.edges[-1] > 100:
            # The very old can have no exposure; the closed table stands in there.
            rates = jnp.where(jnp.isnan(rates), surface.closed[: len(self.ages)], rates)
        return follow_cohorts(rates[self._rows]) if self.basis == "cohort" else rates[self._rows]


@dataclasses.dataclass(frozen=True, kw_only=True)
class LifeExpectancy(_FromTable):
    def evaluate(self, surface: Surface, male_share: Array) -> Array:
        rates = self._rates(surface)
        return life_tables.life_expectancy(rates, self.table_ages, male_share, self.to_age)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Annuity(_FromTable):
    interest: float
    due: bool

    def evaluate(self, surface: Surface, male_share: Array) -> Array:
        rates = self._rates(surface)
        return life_tables.annuity(rates, self.table_ages, self.interest, male_share, self.due)


@dataclasses.dataclass(frozen=True, kw_only=True)
class LifeTable(_FromTable):
    columns: ClassVar[tuple[str, ...]] = life_tables.LifeTable._fields

    @property
    def row_ages(self) -> tuple[int, ...]:
        return self.table_ages

    def evaluate(self, surface: Surface, male_share: Array) -> Array:
        return jnp.stack(life_tables.life_table(self._rates(surface), self.table_ages, male_share))


@dataclasses.dataclass(frozen=True, kw_only=True)
class AgeAtDeath(_FromTable):
    @property
    def row_ages(self) -> tuple[int, ...]:
        return self.table_ages

    def evaluate(self, surface: Surface, male_share: Array) -> Array:
        table = life_tables.life_table(self._rates(surface), self.table_ages, male_share)
        return table.dx / life_tables.RADIX


@dataclasses.dataclass(frozen=True, kw_only=True)
class DeathAgeSummary(_FromTable):
    statistic: str  # a function of `kernels.age_at_death`

    def evaluate(self, surface: Surface, male_share: Array) -> Array:
        if self.statistic == "modal_age" and surface.modal_age is not None:
            return surface.modal_age
        hazards = self._rates(surface)[:-1] * np.diff(self.table_ages)[:, None].astype(float)
        alive = jnp.exp(-running_sum(jnp.pad(hazards, ((1, 0), (0, 0)))))
        return getattr(age_at_death, self.statistic)(alive, self.table_ages)
