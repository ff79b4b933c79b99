"""What forecasts and simulations share, and the forecast itself."""

import abc
import dataclasses
import functools
import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from jaxmort.data.mortality import MortalityData
from jaxmort.errors import (
    DataError,
    ForecastWarning,
    Message,
    Remedy,
    check_level,
    is_quiet,
    warn,
)
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.closure import Closure, require_closable
from jaxmort.kernels.survival import Basis
from jaxmort.measures.interface import Measures, Result
from jaxmort.measures.queries import Query, Span
from jaxmort.measures.table_queries import TableQuery
from jaxmort.measures.tables import (
    Answer,
    Repairs,
    labelled,
    no_values,
    report_repairs,
    series_frame,
    split_columns,
    tabulate,
)
from jaxmort.models.base import Model, surface_ages
from jaxmort.notebook.summaries import summary_html
from jaxmort.projection.answers import Question
from jaxmort.projection.assumptions.long_term import LongTermRate
from jaxmort.projection.driver import Job, Measure, collect, for_each_series, is_large, read_cells
from jaxmort.projection.dynamics import Projected
from jaxmort.projection.plan import Plan
from jaxmort.projection.sampling import Sampling
from jaxmort.projection.series import SeriesProjection, project_series
from jaxmort.results.checks.limits import Check, Checker
from jaxmort.results.checks.messages import failure_message
from jaxmort.results.given_rates import plan_from_rates
from jaxmort.results.index_tables import index_columns, process_columns

JumpOff = Literal["fitted", "observed"] | pd.DataFrame | str | os.PathLike[str]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Projection(Measures[Result]):
    _plan: Plan
    _projected: tuple[tuple[Projected, ...], ...]  # by series, and then by group of indices

    @property
    def model(self) -> Model:
        """The model that was fitted."""
        return self._plan.model

    @property
    def data(self) -> MortalityData:
        """The data that it was fitted to."""
        return self._plan.data

    @property
    def horizon(self) -> int:
        """The years projected after each series' last."""
        return self._plan.horizon

    @property
    def jump_off(self) -> Any:
        """`"fitted"`, `"observed"`, or the base table."""
        return self._plan.assumptions.jump_off

    @property
    def long_term(self) -> LongTermRate | None:
        """The long-term rate, if one was assumed."""
        return self._plan.assumptions.long_term

    @property
    def closure(self) -> Closure | None:
        """The closure, if one was chosen."""
        return self._plan.assumptions.closure

    def checks(self) -> pd.DataFrame:
        """Whether each series' projection is plausible. Any failure was also warned of.

        Returns:
            `population, sex, check, value, limit, passed`. A check fails when its value is above
            its limit.
        """
        parts = [
            {
                "check": np.array([check.name for check in own], object),
                "value": np.array([check.value for check in own], float),
                "limit": np.array([check.limit for check in own], float),
                "passed": np.array([check.passed for check in own], bool),
            }
            for own in self._checks
        ]
        return series_frame(self.data.series, parts)

    def dynamics(self) -> pd.DataFrame:
        """The fitted time-series processes.

        Returns:
            `parameter, process, coefficient, value`. After a bootstrap, the values are means
            over the replicates.
        """
        return series_frame(self.data.series, [process_columns(one) for one in self._series])

    def indices(self, *, level: float = 0.95) -> pd.DataFrame:
        """The projected indices.

        Args:
            level: The share of a simulation's paths between its bounds.

        Returns:
            `parameter, index, value`, and on a simulation `lower, median, upper`.
        """
        check_level(level)
        describe = functools.partial(self._describe, level=level)
        parts = [index_columns(one, self._path_count or 1, describe) for one in self._series]
        return series_frame(self.data.series, parts)

    def _repr_html_(self) -> str:
        checks = self.checks()
        failed = checks.loc[~checks["passed"]].drop(columns="passed")
        values = checks.pivot(index=["population", "sex"], columns="check", values="value")
        names = [name for name in ("life_expectancy_gain", "interval_width") if name in values]
        shown = values.loc[:, names].rename_axis(columns=None).reset_index()
        verdict = "Every check passed" if failed.empty else "All series"
        heading = f"{verdict}: life expectancy after {self.horizon} years"
        return summary_html(repr(self), {"Failed checks": failed}, {heading: shown})

    @abc.abstractmethod
    def _describe(self, draws: np.ndarray, level: float) -> dict[str, np.ndarray]:
        """The columns for draws of shape [path, cell]."""

    @property
    def _path_count(self) -> int | None:
        """None for the central path alone."""
        return None

    @property
    def _sampling(self) -> Sampling | None:
        return None

    @property
    def _closure(self) -> Closure | None:
        return self.closure

    @property
    def _names(self) -> list[str]:
        return [series.name for series in self.data._series]

    @property
    def _surface_ages(self) -> Ages:
        return surface_ages(self.model, self.data._ages)

    @property
    def _own_curves(self) -> Basis | None:
        """A model's own curves know nothing of what scales its rates."""
        shocks = any(series.shock_years for series in self.data._series)
        unscaled = self._plan.assumptions.plain and not shocks
        return self.model.traits(self.data._ages).own_curves if unscaled else None

    @property
    def _spans(self) -> Mapping[str, Span]:
        return {one.series.name: one.span for one in self._series}

    @functools.cached_property
    def _series(self) -> list[SeriesProjection]:
        return project_series(self._plan, self._projected, self._sampling)

    @functools.cached_property
    def _checks(self) -> list[list[Check]]:
        checker = Checker(
            self.data, self._surface_ages, self._table_ages, self.horizon, self._path_count
        )
        return checker.run(self._series, self._plan.statuses())

    def _checked(self) -> Self:
        """Warn once of whatever fails. Under `quiet`, nothing is checked until that is asked."""
        if not is_quiet():
            subject = type(self).__name__.lower()
            if message := failure_message(subject, self._plan, self._series, self._checks):
                warn(message, ForecastWarning)
        return self

    def _assuming(self, **changes: Any) -> Self:
        return dataclasses.replace(self, _plan=self._plan.assuming(**changes))

    def _reduce(
        self,
        positions: Sequence[int],
        first_year: int,
        last_year: int,
        measure: Measure,
        *arguments: Any,
        work: float = 20,
    ) -> tuple[Any, Any]:
        """What a measure of some series' closed rates keeps of each path, and what it sums.

        `work` is NumPy's for each cell. The years must lie within the horizon.
        """
        require_closable(self._surface_ages)
        series, paths = [self._series[n] for n in positions], self._path_count or 1
        years = range(first_year, last_year + 1)
        large = is_large(
            (measure, len(years)), series, paths, work * len(self._table_ages) * len(years)
        )
        kept, totals, repairs = collect(
            Job("closed", years, measure, arguments, paths, large), series
        )
        report_repairs([one.series.name for one in series], repairs)
        return kept, totals

    def _closed_rates(self, position: int, first_year: int, last_year: int) -> np.ndarray:
        """One series' rates [age, path, year], on the host."""
        require_closable(self._surface_ages)
        series, years = self._series[position], range(first_year, last_year + 1)
        rates, repairs = read_cells(series, "closed", years, self._path_count or 1)
        report_repairs([series.series.name], [repairs])
        return np.array(rates)

    def _check_reach(self, query: Query) -> None:
        needed = query.reach.after + 1
        if not isinstance(query, TableQuery) or query.by_birth or not 0 < self.horizon < needed:
            return
        advice = Message(
            f"A cohort must be followed for {needed} years, so to reach the first projected year "
            "this measure needs ",
            Remedy("horizon", needed),
            ".",
        )
        last = int(self.data.years[-1]) + self.horizon - query.reach.after
        if all(not len(query.years(span)) for span in self._spans.values()):
            raise DataError(Message(f"This measure needs {needed} years in a row. ", advice))
        warn(Message(f"With a horizon of {self.horizon}, the values end in {last}. ", advice))

    def _headline(self) -> str:
        start = f"{self.jump_off} rates" if isinstance(self.jump_off, str) else "a base table"
        towards = "" if self.long_term is None else f", towards {self.long_term!r}"
        return (
            f"of {self.model!r}, {self.horizon} years ahead from {start}{towards}\n  {self.data!r}"
        )


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Forecast(Projection[pd.DataFrame]):
    """The central path of each series, from its own last year. `Fit.forecast` makes one.

    Its measures cover the projected years. Cohort measures join the fitted past to them.
    """

    @classmethod
    def from_rates(
        cls,
        rates: Any,
        *,
        ages: Any = None,
        years: Any = None,
        sex: str | Sequence[str] = "total",
        population: str | Sequence[str] | None = None,
        closure: Closure | None = None,
    ) -> "Forecast":
        """A forecast that was made elsewhere, with every measure, check and figure, and `jm.value`.

        Rates that reach age 110 are kept as they are. Others are closed as a model's would be.

        Args:
            rates: Central death rates: a table such as `rates()` gives, or an array
                [age, year] or [series, age, year].
            ages: An array's ages, as numbers or as labels such as `"85+"`.
            years: Its calendar years, in a row: one list, or a list for each series.
            sex: Its sex, or each series'.
            population: Its name, or each series'.
            closure: As for `Fit.forecast`.

        Returns:
            The forecast. If it fails any of its `checks()`, there is a ForecastWarning.

        Examples:
            >>> data = jm.synthetic(1, ages=range(60, 90), years=range(1990, 2020))
            >>> rates = jm.fit(jm.LeeCarter(), data).forecast(10).rates()
            >>> jm.Forecast.from_rates(rates).life_expectancy(65).shape
            (20, 4)
        """
        plan = plan_from_rates(rates, ages, years, sex, population, closure, with_paths=False)
        return cls(plan, plan.project())._checked()

    def __repr__(self) -> str:
        return f"Forecast {self._headline()}"

    def _describe(self, draws: np.ndarray, level: float) -> dict[str, np.ndarray]:
        return {"value": draws[0]}

    def _answer(self, query: Query, level: float) -> pd.DataFrame:
        return tabulate(query, self.data.series, self._answers(query))

    def _answers(self, query: Query, past_only: bool = False) -> list[Answer]:
        """With `past_only`, the future just completes the fitted years."""
        question = Question.of(query, self._series, 1, "draws")

        def answer(one: SeriesProjection) -> tuple[Answer, Repairs]:
            span = one.span._replace(start=one.span.first) if past_only else one.span
            years = query.years(span)
            years = years[years <= one.series.last_year] if past_only else years
            values = np.empty((*no_values(query).shape[:-2], len(years), 1))
            repairs = question.write_draws(one, years, values)
            columns = split_columns(query, values[..., 0])
            return labelled(query, years, span, one.series.gaps, columns), repairs

        threads = question.compiled or not self.model.runs_on_numpy
        found = for_each_series(answer, self._series, threads)
        report_repairs(self._names, [repairs for _, repairs in found])
        return [answer for answer, _ in found]
