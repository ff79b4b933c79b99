"""The measures, as methods of anything that holds mortality by age and year."""

import abc
import math
from typing import Any, Generic, Literal, TypeVar

from jaxmort.errors import check_choice
from jaxmort.kernels.survival import Basis
from jaxmort.measures import queries, table_queries
from jaxmort.measures.ages import Ages

Result = TypeVar("Result")
TableBasis = Literal["period", "cohort"]


class Measures(abc.ABC, Generic[Result]):
    """Each method returns a table: `population`, `sex`, its own keys, and `value`.

    On a simulation `value` is the mean over paths, and `lower`, `median` and `upper` bound the
    central `level` of them. There, `draws=True` returns the paths as an array instead, with
    axes (series, path, [age,] year). Other results have no paths, and ignore `level`.
    """

    @property
    @abc.abstractmethod
    def _surface_ages(self) -> Ages: ...

    @property
    def _own_curves(self) -> Basis | None:
        return None

    @abc.abstractmethod
    def _answer(self, query: queries.Query, level: float) -> Result: ...

    def _draws(self, query: queries.Query) -> Result:
        raise ValueError("draws=True needs paths: call simulate() on a fit first.")

    def _ask(self, kind: type[queries.Query], level: float, draws: bool, **settings: Any) -> Result:
        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
        query = kind(ages=self._surface_ages, own_curves=self._own_curves, **settings)
        return self._draws(query) if draws else self._answer(query, level)

    def rates(self, *, level: float = 0.95, draws: bool = False) -> Result:
        """The central death rate m, by `age` and `year`."""
        return self._ask(queries.Rates, level, draws)

    def death_probabilities(self, *, level: float = 0.95, draws: bool = False) -> Result:
        """q = 1 - exp(-m), by `age` and `year`; over the whole group for grouped ages."""
        return self._ask(queries.Rates, level, draws, probabilities=True)

    def survival(
        self, basis: Basis = "period", *, level: float = 0.95, draws: bool = False
    ) -> Result:
        """Survival from the lowest age to each later exact `age`.

        `year` is the year of birth on the cohort basis, and the calendar year on the others.
        """
        return self._ask(queries.Survival, level, draws, basis=basis)

    def life_expectancy(
        self,
        age: int | None = None,
        basis: TableBasis = "period",
        to_age: int | None = None,
        *,
        level: float = 0.95,
        draws: bool = False,
    ) -> Result:
        """Years still to be lived at `age` (default: the lowest), before `to_age` if given.

        `year` is the calendar year in which `age` is reached, on either basis.
        """
        return self._ask(
            table_queries.LifeExpectancy, level, draws, age=age, basis=basis, to_age=to_age
        )

    def annuity(
        self,
        age: int,
        interest: float,
        basis: TableBasis = "cohort",
        *,
        timing: Literal["due", "immediate"] = "due",
        level: float = 0.95,
        draws: bool = False,
    ) -> Result:
        """The value of 1 a year for life, bought at `age` in `year`.

        Payments come at the start of each year (`"due"`) or at its end (`"immediate"`).
        """
        check_choice("timing", timing, ("due", "immediate"))
        if not (math.isfinite(interest) and -0.2 < interest < 1):
            raise ValueError(f"interest is a yearly rate, such as 0.03 for 3%; got {interest!r}.")
        settings = {"age": age, "basis": basis, "interest": float(interest), "due": timing == "due"}
        return self._ask(table_queries.Annuity, level, draws, **settings)

    def life_table(self, *, level: float = 0.95, draws: bool = False) -> Result:
        """The period table, with HMD's columns `mx qx ax lx dx Lx Tx ex`.

        On a simulation these are means, and `lower`, `median` and `upper` belong to `ex`;
        the draws have axes (series, path, column, age, year).
        """
        return self._ask(table_queries.LifeTable, level, draws)

    def age_at_death(self, *, level: float = 0.95, draws: bool = False) -> Result:
        """The share of the period life table's deaths at each `age`."""
        return self._ask(table_queries.AgeAtDeath, level, draws)

    def modal_age(self, *, level: float = 0.95, draws: bool = False) -> Result:
        """The most common adult age at death, not rounded."""
        return self._ask(table_queries.DeathAgeSummary, level, draws, statistic="modal_age")

    def interquartile_range(
        self, basis: TableBasis = "period", *, level: float = 0.95, draws: bool = False
    ) -> Result:
        """The years between the ages by which a quarter and three quarters have died."""
        settings = {"statistic": "interquartile_range", "basis": basis}
        return self._ask(table_queries.DeathAgeSummary, level, draws, **settings)

    def c50(
        self, basis: TableBasis = "period", *, level: float = 0.95, draws: bool = False
    ) -> Result:
        """Kannisto's C50: the shortest range of ages that holds half of all deaths."""
        settings = {"statistic": "shortest_half", "basis": basis}
        return self._ask(table_queries.DeathAgeSummary, level, draws, **settings)

    def average_length_of_life(
        self, to_age: int | None = None, *, level: float = 0.95, draws: bool = False
    ) -> Result:
        """The cross-sectional average length of life: the area under the hybrid curve.

        It runs from the lowest age to `to_age` (default: the end of the ages).
        """
        return self._ask(queries.AverageLengthOfLife, level, draws, basis="hybrid", to_age=to_age)
