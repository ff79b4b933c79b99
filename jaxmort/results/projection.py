"""What forecasts and simulations share, and the forecast itself."""

import abc
import dataclasses
import functools
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, Self, TypeVar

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
    quiet,
    warn,
)
from jaxmort.kernels.survival import Basis
from jaxmort.measures.ages import Ages
from jaxmort.measures.closure import require_closable
from jaxmort.measures.interface import Measures, Result
from jaxmort.measures.queries import Query, Span
from jaxmort.measures.table_queries import TableQuery
from jaxmort.measures.tables import Answer, Repairs, report_repairs, series_frame, tabulate
from jaxmort.models.base import Model, surface_ages
from jaxmort.notebook.summaries import summary_html
from jaxmort.projection.assumptions.choices import Assumptions, Fading
from jaxmort.projection.assumptions.long_term import LongTermRate
from jaxmort.projection.blocks import Block, in_series_order
from jaxmort.projection.driver import SeriesSurfaces, map_surfaces, series_surfaces
from jaxmort.projection.dynamics import Projected
from jaxmort.projection.plan import Plan
from jaxmort.results.checks.limits import Check, Checker
from jaxmort.results.checks.messages import failure_message
from jaxmort.results.index_tables import index_columns, process_columns

T = TypeVar("T")
JumpOff = Literal["fitted", "observed"] | pd.DataFrame | str | os.PathLike[str]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Projection(Measures[Result]):
    _plan: Plan
    _projected: tuple[tuple[Projected, ...], ...]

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
        return self._index_table(process_columns)

    def indices(self, *, level: float = 0.95) -> pd.DataFrame:
        """The projected indices.

        Args:
            level: The share of a simulation's paths between its bounds.

        Returns:
            `parameter, index, value`, and on a simulation `lower, median, upper`.
        """
        check_level(level)
        describe = functools.partial(self._describe, level=level)
        columns = functools.partial(index_columns, horizon=self.horizon, describe=describe)
        return self._index_table(columns)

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
    def _blocks(self) -> tuple[Block, ...]:
        return self._plan.blocks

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
        unscaled = self._plan.assumptions == Assumptions() and not shocks
        return self.model.traits(self.data._ages).own_curves if unscaled else None

    @property
    def _spans(self) -> Mapping[str, Span]:
        return {one.series.name: one.span for one in self._surfaces}

    @functools.cached_property
    def _surfaces(self) -> list[SeriesSurfaces]:
        plan, central = self._plan, None
        if plan.assumptions.need_central_path and self._path_count is not None:
            with quiet():
                central = plan.project(None)
        return series_surfaces(plan, self._projected, central)

    @functools.cached_property
    def _checks(self) -> list[list[Check]]:
        statuses = self._plan.worst([block.estimate.statistics["status"] for block in self._blocks])
        checker = Checker(self.data, self._surface_ages, self.horizon, self._path_count)
        return checker.run(self._surfaces, statuses)

    def _checked(self) -> Self:
        """Warn once of whatever fails. Under `quiet`, nothing is checked until that is asked."""
        if not is_quiet():
            subject = type(self).__name__.lower()
            if message := failure_message(subject, self._plan, self._surfaces, self._checks):
                warn(message, ForecastWarning)
        return self

    def _with_fading(self, fading: Fading) -> Self:
        assumptions = dataclasses.replace(self._plan.assumptions, fading=fading)
        return dataclasses.replace(
            self, _plan=dataclasses.replace(self._plan, assumptions=assumptions)
        )

    def _map_paths(
        self, position: int, first_year: int, last_year: int, use: Callable[[slice, np.ndarray], T]
    ) -> list[T]:
        """Hand `use` each chunk of one series' paths: their numbers, and closed rates.

        The rates are [age, path, year], read-only, and NaN in years that the projection lacks.
        """
        require_closable(self._surface_ages)
        surfaces = self._surfaces[position]

        def work(paths: slice) -> tuple[T, Repairs]:
            rates, repairs = surfaces.cells("closed", paths, first_year, last_year)
            return use(paths, rates), repairs

        done = surfaces.map_paths(self._path_count or 1, last_year - first_year + 1, work)
        report_repairs([surfaces.series.name], [Repairs.total([own for _, own in done])])
        return [result for result, _ in done]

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

    def _index_table(self, columns: Callable[[Sequence[Projected], slice], Any]) -> pd.DataFrame:
        parts = [
            [
                columns(projected, slice(row * block.replicates, (row + 1) * block.replicates))
                for row in range(len(block.positions))
            ]
            for block, projected in zip(self._blocks, self._projected, strict=True)
        ]
        return series_frame(self.data.series, in_series_order(self._blocks, parts))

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

    def __repr__(self) -> str:
        return f"Forecast {self._headline()}"

    def _describe(self, draws: np.ndarray, level: float) -> dict[str, np.ndarray]:
        return {"value": draws[0]}

    def _answer(self, query: Query, level: float) -> pd.DataFrame:
        return tabulate(query, self.data.series, self._answers(query))

    def _answers(self, query: Query, past_only: bool = False) -> list[Answer]:
        found = map_surfaces(lambda one: one.answer(query, past_only), self._surfaces)
        report_repairs(self._names, [repairs for _, repairs in found])
        return [answer for answer, _ in found]
