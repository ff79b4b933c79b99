"""Each measure as a hashable query: what it computes from a surface, and which years it needs."""

import abc
import dataclasses
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.errors import DataError, check_choice
from jaxmort.kernels.survival import Basis, survival_curves
from jaxmort.measures.ages import Ages
from jaxmort.measures.surface import Surface


class Reach(NamedTuple):
    """The years, counted from a column's own, that an answer reads."""

    before: int = 0
    after: int = 0


@dataclasses.dataclass(frozen=True, kw_only=True)
class Query(abc.ABC):
    ages: Ages  # of the surface's rates
    basis: Basis = "period"
    own_curves: Basis | None = None  # the basis of the surface's own curves, if it has any

    columns: ClassVar[tuple[str, ...]] = ("value",)
    bases: ClassVar[tuple[Basis, ...]] = ("period", "cohort")

    def __post_init__(self) -> None:
        check_choice("basis", self.basis, self.bases)
        if self.basis != "period" and not self.ages.single:
            self.ages.require_single(f"The {self.basis} basis")

    @abc.abstractmethod
    def evaluate(self, surface: Surface, male_share: Array) -> Array:
        """An array of shape ([column,] [age,] year)."""

    @property
    def row_ages(self) -> tuple[int, ...] | None:
        """The `age` key, if the answer has one."""
        return None

    @property
    def reach(self) -> Reach:
        return Reach()

    @property
    def row_reach(self) -> np.ndarray:
        """`reach.after` for each row, for answers whose rows stand without the later ones."""
        return np.array([self.reach.after])

    @property
    def year_shift(self) -> int:
        """Added to a column's year to give the `year` key."""
        return 0

    @property
    def reads_rates(self) -> bool:
        return True


@dataclasses.dataclass(frozen=True, kw_only=True)
class Rates(Query):
    probabilities: bool = False

    @property
    def row_ages(self) -> tuple[int, ...]:
        return self.ages.starts

    def evaluate(self, surface: Surface, male_share: Array) -> Array:
        if not self.probabilities:
            return surface.rates
        q = -jnp.expm1(-surface.rates * self.ages.widths[:, None].astype(float))
        return q.at[-1].set(0 * q[-1] + 1) if self.ages.open_early else q


@dataclasses.dataclass(frozen=True, kw_only=True)
class Survival(Query):
    bases: ClassVar[tuple[Basis, ...]] = ("period", "cohort", "hybrid")

    @property
    def row_ages(self) -> tuple[int, ...]:
        return self.ages.edges[1 : -1 if self.ages.open_early else None]

    @property
    def reads_rates(self) -> bool:
        return self.basis != self.own_curves

    @property
    def reach(self) -> Reach:
        span = len(self.row_ages) - 1 if self.reads_rates else 0
        return Reach(span * (self.basis == "hybrid"), span * (self.basis == "cohort"))

    @property
    def row_reach(self) -> np.ndarray:
        return np.minimum(np.arange(len(self.row_ages)), self.reach.after)

    @property
    def year_shift(self) -> int:
        return -self.ages.starts[0] if self.basis == "cohort" else 0

    def evaluate(self, surface: Surface, male_share: Array) -> Array:
        if not self.reads_rates and surface.curves is not None:
            return surface.curves
        hazards = surface.rates * self.ages.widths[:, None].astype(float)
        return survival_curves(hazards[: len(self.row_ages)], self.basis)


@dataclasses.dataclass(frozen=True, kw_only=True)
class AverageLengthOfLife(Query):
    """The area under the hybrid curve, by the trapezium rule."""

    to_age: int | None = None
    bases: ClassVar[tuple[Basis, ...]] = ("hybrid",)

    @property
    def _curve(self) -> Survival:
        ages = self.ages
        if self.to_age is not None:
            ages = Ages(ages.starts[: end_row(ages, ages.starts[0], self.to_age)], self.to_age)
        return Survival(ages=ages, basis="hybrid", own_curves=self.own_curves)

    @property
    def reach(self) -> Reach:
        return self._curve.reach

    @property
    def reads_rates(self) -> bool:
        return self._curve.reads_rates

    def evaluate(self, surface: Surface, male_share: Array) -> Array:
        rows = len(self._curve.row_ages)
        young = surface._replace(rates=surface.rates[: len(self._curve.ages)])
        curves = self._curve.evaluate(young, male_share)[:rows]
        return 0.5 + curves.sum(0) - curves[-1] / 2


def end_row(ages: Ages, age: int, to_age: int) -> int:
    if to_age <= age:
        raise ValueError(f"to_age must be above {age}; got {to_age!r}.")
    if ages.open_early and to_age > ages.starts[-1]:
        raise DataError(f"to_age={to_age} lies inside the open group of the ages {ages}.")
    return ages.row(to_age, "to_age")
