"""The measures, as methods of anything that holds mortality by age and year."""

import abc
from collections.abc import Iterable, Mapping
from typing import Any, Generic, Literal, TypeVar

from jaxmort.errors import (
    DataError,
    Message,
    Remedy,
    as_list,
    check_choice,
    check_level,
    is_list,
    listing,
    whole_numbers,
)
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.closure import USUAL_CLOSURE, Closure, table_ages
from jaxmort.kernels.survival import Basis
from jaxmort.measures import inequality, queries, standardised, table_queries
from jaxmort.measures.interest import as_number, check_interest, is_percentage
from jaxmort.measures.queries import Query, Span

Result = TypeVar("Result")
TableBasis = Literal["period", "cohort"]
Draws = bool | Literal["labelled"]


class Measures(abc.ABC, Generic[Result]):
    """Each method returns a table: `population`, `sex`, its own keys, and `value`.

    Every method also takes `level` and `draws`, which matter only where there are paths. There,
    `value` is the mean over paths, and `lower`, `median` and `upper` bound the central `level` of
    them. `draws=True` returns the paths as an array instead, with axes (series, path, [age,]
    year), and `draws="labelled"` as a table with a `path` column.
    """

    @property
    @abc.abstractmethod
    def _surface_ages(self) -> Ages: ...

    @property
    def _own_curves(self) -> Basis | None:
        return None

    @property
    def _closure(self) -> Closure | None:
        return None

    @property
    def _table_ages(self) -> Ages:
        return table_ages(self._surface_ages, self._closure or USUAL_CLOSURE)

    @property
    @abc.abstractmethod
    def _spans(self) -> Mapping[str, Span]:
        """Each series' years, by its name."""

    @abc.abstractmethod
    def _answer(self, query: Query, level: float) -> Result: ...

    def _draws(self, query: Query, as_table: bool) -> Result:
        raise ValueError("draws=True needs paths: call simulate() on a fit first.")

    def _ask(self, kind: type[Query], level: float, draws: Draws, **settings: Any) -> Result:
        check_level(level)
        check_choice("draws", draws, (False, True, "labelled"))
        query = kind(
            ages=self._surface_ages, own_curves=self._own_curves, closure=self._closure, **settings
        )
        self._check_reach(query)
        return self._draws(query, draws == "labelled") if draws else self._answer(query, level)

    def _check_reach(self, query: Query) -> None:
        """Say so if the years do not reach as far as the user will expect."""

    def rates(self, *, level: float = 0.95, draws: Draws = False) -> Result:
        """The central death rate m.

        Returns:
            A value by `age` and `year`.
        """
        return self._ask(queries.Rates, level, draws)

    def death_probabilities(self, *, level: float = 0.95, draws: Draws = False) -> Result:
        """The probability of death q = 1 - exp(-m), over the whole group for grouped ages.

        Returns:
            A value by `age` and `year`.
        """
        return self._ask(queries.Rates, level, draws, probabilities=True)

    def improvements(self, *, level: float = 0.95, draws: Draws = False) -> Result:
        """The yearly fall in the life table's q: 1 - q(x, t) / q(x, t - 1).

        Returns:
            A value by `age` and `year`, such as 0.015 for an improvement of 1.5%.
        """
        return self._ask(queries.Improvements, level, draws)

    def survival(
        self, basis: Basis = "period", *, level: float = 0.95, draws: Draws = False
    ) -> Result:
        """Survival from the lowest age to each later exact age.

        Args:
            basis: `"period"` reads one year's rates, and `"cohort"` follows one year of birth.
                `"hybrid"` follows, for each age, the cohort that reaches it in the year.

        Returns:
            A value by `age` and `year`. On the cohort basis, `year` is the year of birth.
        """
        return self._ask(queries.Survival, level, draws, basis=basis)

    def life_expectancy(
        self,
        age: int | Iterable[int] | None = None,
        basis: TableBasis = "period",
        to_age: int | None = None,
        *,
        level: float = 0.95,
        draws: Draws = False,
    ) -> Result:
        """The years still to be lived.

        Args:
            age: The age from which they count; by default the lowest. A list adds an `age` column.
            basis: `"period"` reads one year's rates, and `"cohort"` follows the people as they age.
            to_age: Count only the years before this age.

        Returns:
            A value by `year`, the calendar year in which `age` is reached, on either basis.

        Examples:
            >>> data = jm.synthetic(1, ages=range(60, 90), years=range(1990, 2020))
            >>> list(data.life_expectancy([65, 80]).columns)
            ['population', 'sex', 'age', 'year', 'value']
        """
        settings = {"age": _ages(age), "basis": basis, "to_age": _age("to_age", to_age)}
        return self._ask(table_queries.LifeExpectancy, level, draws, **settings)

    def annuity(
        self,
        age: int | Iterable[int],
        interest: float | str | Iterable[float | str],
        basis: TableBasis = "cohort",
        *,
        timing: Literal["due", "immediate"] = "due",
        level: float = 0.95,
        draws: Draws = False,
    ) -> Result:
        """The value of 1 a year for life.

        Args:
            age: The age at which it is bought. A list adds an `age` column.
            interest: The yearly rate, such as 0.03 or `"3%"`; outside -5% to 20%, only the
                second form is taken. A list adds an `interest` column.
            basis: `"cohort"` follows the buyers as they age, and `"period"` reads one year's rates.
            timing: Payments come at the start of each year (`"due"`) or at its end.

        Returns:
            A value by `year`, the calendar year of purchase.
        """
        check_choice("timing", timing, ("due", "immediate"))
        given = as_list("interest", interest) or [interest]
        check_interest(map(as_number, given), map(is_percentage, given))
        rates = tuple(sorted({float(as_number(rate)) for rate in given}))
        settings = {"age": _ages(age), "interest": rates if is_list(interest) else rates[0]}
        due = timing == "due"
        return self._ask(table_queries.Annuity, level, draws, basis=basis, due=due, **settings)

    def life_table(self, *, level: float = 0.95, draws: Draws = False) -> Result:
        """The period life table.

        Returns:
            HMD's columns `mx qx ax lx dx Lx Tx ex`, by `age` and `year`. On a simulation these
            are means, and `lower`, `median` and `upper` belong to `ex`; the draws have axes
            (series, path, column, age, year).
        """
        return self._ask(table_queries.LifeTable, level, draws)

    def generational_table(
        self, born: int | Iterable[int], *, level: float = 0.95, draws: Draws = False
    ) -> Result:
        """The life table of a year of birth, closed to the last age.

        Args:
            born: One year of birth, or several. A table starts at the lowest age that the cohort
                had within the years of the data, with a radix of 100,000.

        Returns:
            The columns of `life_table`, by `born`, `age` and calendar `year`.
        """
        cohorts = whole_numbers("born", born, "1960")
        _require_cohorts(cohorts, self._table_ages.starts[-1], self._spans)
        kind = table_queries.GenerationalTable
        return self._ask(kind, level, draws, basis="cohort", born=cohorts)

    def age_at_death(self, *, level: float = 0.95, draws: Draws = False) -> Result:
        """The distribution of age at death in the period life table.

        Returns:
            The share of deaths, by `age` and `year`.
        """
        return self._ask(table_queries.AgeAtDeath, level, draws)

    def modal_age(self, *, level: float = 0.95, draws: Draws = False) -> Result:
        """The most common adult age at death, not rounded.

        Returns:
            A value by `year`.
        """
        return self._ask(table_queries.DeathAgeSummary, level, draws, statistic="modal_age")

    def interquartile_range(
        self, basis: TableBasis = "period", *, level: float = 0.95, draws: Draws = False
    ) -> Result:
        """The years between the ages by which a quarter and three quarters have died.

        Args:
            basis: `"period"` or `"cohort"`, as for `life_expectancy`.

        Returns:
            A value by `year`.
        """
        settings = {"statistic": "interquartile_range", "basis": basis}
        return self._ask(table_queries.DeathAgeSummary, level, draws, **settings)

    def c50(
        self, basis: TableBasis = "period", *, level: float = 0.95, draws: Draws = False
    ) -> Result:
        """Kannisto's C50: the shortest range of ages that holds half of all deaths.

        Args:
            basis: `"period"` or `"cohort"`, as for `life_expectancy`.

        Returns:
            A value by `year`.
        """
        settings = {"statistic": "shortest_half", "basis": basis}
        return self._ask(table_queries.DeathAgeSummary, level, draws, **settings)

    def lifespan_disparity(
        self,
        age: int | Iterable[int] | None = None,
        basis: TableBasis = "period",
        *,
        level: float = 0.95,
        draws: Draws = False,
    ) -> Result:
        """e-dagger: the life expectancy that people have left when they die, on average.

        Args:
            age: Of those who reach this age; by default the lowest. A list adds an `age` column.
            basis: `"period"` or `"cohort"`, as for `life_expectancy`.

        Returns:
            A value by `year`, in years of life.
        """
        return self._ask(inequality.LifespanDisparity, level, draws, age=_ages(age), basis=basis)

    def gini(
        self,
        age: int | Iterable[int] | None = None,
        basis: TableBasis = "period",
        *,
        level: float = 0.95,
        draws: Draws = False,
    ) -> Result:
        """The Gini coefficient of the years still to be lived: 0 if all die at the same age.

        Args:
            age: The age from which they count; by default the lowest. A list adds an `age` column.
            basis: `"period"` or `"cohort"`, as for `life_expectancy`.

        Returns:
            A value by `year`.
        """
        return self._ask(inequality.Gini, level, draws, age=_ages(age), basis=basis)

    def standardised_rate(
        self, standard: Any = "european", *, level: float = 0.95, draws: Draws = False
    ) -> Result:
        """The age-standardised death rate: the deaths per person of a standard population.

        Args:
            standard: `"european"` (2013), `"who"` (2000-2025), a number of people for each row of
                ages, or a dict or Series of them by each group's lowest age. A last age such as
                `"85+"` is open.

        Returns:
            A value by `year`. A warning says so if the rates cover only a part of the standard.

        Examples:
            >>> rates = jm.synthetic(1).standardised_rate({0: 20, 15: 62, "65+": 18})
            >>> list(rates.columns)
            ['population', 'sex', 'year', 'value']
        """
        groups = standardised.shared_groups(standard, self._surface_ages)
        return self._ask(standardised.StandardisedRate, level, draws, **groups)

    def average_length_of_life(
        self, to_age: int | None = None, *, level: float = 0.95, draws: Draws = False
    ) -> Result:
        """The cross-sectional average length of life: the area under the hybrid curve.

        Args:
            to_age: Where the area ends; by default at the end of the ages. It starts at the lowest.

        Returns:
            A value by `year`.
        """
        settings = {"basis": "hybrid", "to_age": _age("to_age", to_age)}
        return self._ask(queries.AverageLengthOfLife, level, draws, **settings)


def _age(name: str, value: Any) -> int | None:
    if is_list(value):
        raise ValueError(f"{name} must be one whole number, such as 90; got {value!r}.")
    return None if value is None else whole_numbers(name, value, "65")[0]


def _ages(value: Any) -> int | tuple[int, ...] | None:
    return whole_numbers("age", value, "65") if is_list(value) else _age("age", value)


def _require_cohorts(born: tuple[int, ...], last_age: int, spans: Mapping[str, Span]) -> None:
    """Raise unless every series has rates for these cohorts at the last age."""
    early = [name for name, span in spans.items() if born[0] + last_age < span.first]
    if early:
        raise DataError(f"Those born in {born[0]} had all died before {listing(early)} begins.")
    end = born[-1] + last_age
    short = {name: span for name, span in spans.items() if span.last < end}
    if short:
        fitted = min(s.last if s.start == s.first else s.start - 1 for s in short.values())
        problem = (
            f"Those born in {born[-1]} reach age {last_age} in {end}, and the rates of "
            f"{listing(list(short))} end in {min(span.last for span in short.values())}. "
        )
        raise DataError(Message(problem, "Forecast with ", Remedy("horizon", end - fitted), "."))
