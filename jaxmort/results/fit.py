"""Fitting a model to data, and what can be asked of the result."""

import dataclasses
import functools
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from jaxmort.data.mortality import MortalityData
from jaxmort.data.panel import Panel
from jaxmort.errors import DataError, Message, Remedy, check_level, listing, quiet, warn
from jaxmort.kernels.ages import LAST_TABLE_AGE, Ages
from jaxmort.kernels.closure import Closure
from jaxmort.kernels.status import Status
from jaxmort.kernels.survival import Basis
from jaxmort.measures.interface import Measures
from jaxmort.measures.queries import Query, Span
from jaxmort.measures.tables import Answer, series_frame, tabulate
from jaxmort.models.base import Estimate, Model
from jaxmort.models.reference import ReferenceTerms
from jaxmort.notebook.summaries import summary_html
from jaxmort.projection.assumptions.long_term import LongTermRate
from jaxmort.projection.blocks import (
    Block,
    Notice,
    estimate_blocks,
    in_series_order,
    model_notices,
    status_notices,
)
from jaxmort.projection.driver import for_each_series
from jaxmort.projection.dynamics import Dynamics
from jaxmort.projection.end_ages import end_age_notices
from jaxmort.projection.plan import Plan
from jaxmort.projection.projector import Projector
from jaxmort.projection.reference import reference_terms
from jaxmort.results import diagnostics, reporting
from jaxmort.results.excess_deaths import excess_deaths
from jaxmort.results.projection import Forecast, JumpOff
from jaxmort.results.shocks import with_shocks_for
from jaxmort.results.simulation import Simulation, projector, simulate
from jaxmort.results.storage.fit_file import write_fit

T = TypeVar("T")


def fit(model: Model, data: MortalityData) -> "Fit":
    """Fit a model to every series of the data.

    Args:
        model: Such as `jm.LeeCarter()`.
        data: Deaths and exposures, with the ages and years to fit.

    Returns:
        The fit. A series that does not converge gets a ConvergenceWarning, and says why in
        `summary()`.

    Examples:
        >>> data = jm.synthetic(1, ages=range(60, 90), years=range(1990, 2020))
        >>> jm.fit(jm.LeeCarter(), data).summary().status.tolist()
        ['converged', 'converged']
    """
    check_inputs(model, data)
    data = with_shocks_for(model, data)
    for series in data._series:
        model.check(series, data._ages)
    result = Fit(model, data, estimate_blocks(model, data))._with_deviance()
    for notice in result._notices():
        warn(*notice)
    return result


def check_inputs(model: object, data: object) -> None:
    if not isinstance(model, Model):
        raise TypeError(f"model must be a model such as jm.LeeCarter(); got {model!r}.")
    if not isinstance(data, MortalityData):
        raise TypeError(
            f"data must be MortalityData; got {type(data).__name__}. Make it with jm.read_hmd, "
            "jm.read_table or jm.MortalityData.from_frame."
        )
    if not data._has_counts and model.traits(data._ages).needs_counts:
        svd = Remedy("model", "lc:method=svd", 'LeeCarter(method="svd")')
        problem = f"{model!r} needs deaths and exposures, and these data are rates alone. "
        raise DataError(Message(problem, "Use a model that fits rates, such as ", svd, "."))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit(Measures[pd.DataFrame]):
    """A model fitted to each series. `jm.fit` makes one. Its measures are of the fitted rates.

    Attributes:
        model: The model.
        data: The data, with any shock years that the model detected.
    """

    model: Model
    data: MortalityData
    _blocks: tuple[Block, ...]

    def summary(self) -> pd.DataFrame:
        """How each series' fit ended, and how good it is.

        Returns:
            A row a series: `status, iterations, objective, deviance, loglik, n_params, n_obs,
            aic, bic`, NaN where the model has none.
        """
        return reporting.summary(self.data.series, self._blocks)

    def parameters(self) -> pd.DataFrame:
        """What was estimated.

        Returns:
            `parameter, index, value`; the index is an age, a year or a birth year, or NaN.
        """
        return self._table(functools.partial(reporting.parameters, self.model))

    def details(self, name: str, **options: Any) -> pd.DataFrame:
        """One of the model's own tables.

        Args:
            name: Such as `"standard_errors"`. A wrong name lists those that the model has.
            **options: The table's own, which the model's page describes.

        Returns:
            The table, led by `population` and `sex`.
        """
        tables = self.model.tables()
        if not isinstance(name, str) or name not in tables:
            known = listing([repr(table) for table in tables], 20) or "none"
            raise ValueError(f"{self.model!r} has no table {name!r}. Its tables: {known}.")
        return self._table(functools.partial(tables[name], **options))

    def residuals(self) -> pd.DataFrame:
        """Standardised deviance residuals of the fitted cells.

        Returns:
            `age, year, cohort, value`.
        """
        return self._table(
            lambda panel, estimate: diagnostics.cells(panel, self._residuals(panel, estimate)[0])
        )

    def diagnostics(self, significance: float = 0.01) -> pd.DataFrame:
        """Tests of the residuals.

        Args:
            significance: The level of the tests of correlation.

        Returns:
            A row a series: the dispersion, the percent of pairs of ages and of years whose
            residuals are significantly correlated, and Shapiro and Wilk's test of normality.
        """
        check_level(significance, "significance")
        return self._diagnostics(significance)

    def excess_deaths(self) -> pd.DataFrame:
        """The deaths of shock years, beside those that the trend of the other years gives.

        Returns:
            By `age` and `year`: the `observed` and the `usual` deaths, and the excess as `value`.

        Examples:
            >>> data = jm.synthetic(1, ages=range(60, 90), years=range(1990, 2020))
            >>> table = jm.fit(jm.LeeCarter(), data.mark_shocks([2018, 2019])).excess_deaths()
            >>> list(table.columns[2:]), table.year.unique().tolist()
            (['age', 'year', 'observed', 'usual', 'value'], [2018, 2019])
        """
        series, threads = self._fitted._series, not self.model.runs_on_numpy
        fitted = for_each_series(lambda one: one.factors.fitted, series, threads)
        return excess_deaths(self.data, fitted)

    def forecast(
        self,
        horizon: int,
        jump_off: JumpOff = "fitted",
        *,
        dynamics: Dynamics = None,
        long_term: LongTermRate | None = None,
        closure: Closure | None = None,
    ) -> Forecast:
        """Project the central path.

        Args:
            horizon: The years to project, after each series' last.
            jump_off: Start from the last year's `"fitted"` or `"observed"` rates, or from a dated
                base table of q or m, as a DataFrame or a file.
            dynamics: A process for every index, or a mapping from index names to processes or
                to future values. By default, the model's own.
            long_term: An assumed rate of improvement to converge to.
            closure: How life tables go on at the oldest ages; by default, Kannisto's to 110.

        Returns:
            The forecast. If it fails any of its `checks()`, there is a ForecastWarning.

        Examples:
            >>> data = jm.synthetic(1, ages=range(60, 90), years=range(1990, 2020))
            >>> forecast = jm.fit(jm.LeeCarter(), data).forecast(30)
            >>> bool(forecast.checks().passed.all())
            True
        """
        return self._forecast(
            self._plan(horizon, jump_off, dynamics, long_term, closure)
        )._checked()

    def simulate(
        self,
        horizon: int,
        paths: int = 5000,
        seed: int = 0,
        *,
        jump_off: JumpOff = "fitted",
        dynamics: Dynamics = None,
        correlated: bool = False,
        long_term: LongTermRate | None = None,
        closure: Closure | None = None,
    ) -> Simulation:
        """Project random paths, from which measures get their intervals.

        Args:
            horizon: The years to project, after each series' last.
            paths: How many to draw. More paths, or a longer horizon, extend the same ones.
            seed: With a series' name and fit, it decides that series' paths.
            jump_off: As for `forecast`.
            dynamics: As for `forecast`.
            correlated: Whether different series move together, as they did in the past.
            long_term: As for `forecast`. The paths keep their spread around the new centre.
            closure: As for `forecast`.

        Returns:
            The simulation. If it fails any of its `checks()`, there is a ForecastWarning.

        Examples:
            >>> data = jm.synthetic(1, ages=range(60, 90), years=range(1990, 2020))
            >>> paths = jm.fit(jm.LeeCarter(), data).simulate(30, paths=1000)
            >>> list(paths.life_expectancy(65).columns[2:])
            ['year', 'value', 'lower', 'median', 'upper']
        """
        plan = self._plan(horizon, jump_off, dynamics, long_term, closure)
        return simulate(plan, paths, seed, correlated)._checked()

    def projector(
        self,
        horizon: int,
        seed: int = 0,
        *,
        jump_off: JumpOff = "fitted",
        dynamics: Dynamics = None,
        correlated: bool = False,
        long_term: LongTermRate | None = None,
        closure: Closure | None = None,
    ) -> Projector:
        """The projection as a pure function, for use under your own `jit`, `vmap` and `grad`.

        Args:
            horizon: As for `simulate`, like the other arguments.
            seed: The seed of its numbered paths.
            jump_off: The rates to start from.
            dynamics: Other processes for the indices.
            correlated: Whether different series move together.
            long_term: An assumed rate of improvement to converge to.
            closure: How life tables go on at the oldest ages.

        Returns:
            A function from a path's number to closed rates. Nothing that it gives is checked.

        Examples:
            >>> data = jm.synthetic(1, ages=range(60, 90), years=range(1990, 2020))
            >>> jm.fit(jm.LeeCarter(), data).projector(30)(7).shape
            (2, 51, 30)
        """
        plan = self._plan(horizon, jump_off, dynamics, long_term, closure)
        return projector(plan, seed, correlated)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = True) -> None:
        """Write the fit and its data to one file, whole or not at all. `jm.load` reads it back.

        Args:
            path: The file, by custom ending in `.jaxmort`.
            overwrite: Whether an existing file may be replaced.
        """
        write_fit(Path(path), self, overwrite)

    def __repr__(self) -> str:
        converged = self._statuses().count(Status.CONVERGED)
        return f"Fit of {self.model!r}: {converged} of {len(self.data)} converged\n  {self.data!r}"

    def _repr_html_(self) -> str:
        table = self.summary()
        failed = table.loc[table["status"] != "converged", ["population", "sex", "status"]]
        shown = table.loc[:, ["population", "sex", "status", "deviance", "n_params", "bic"]]
        return summary_html(repr(self), {"Did not converge": failed}, {"Summary": shown})

    @property
    def _surface_ages(self) -> Ages:
        return self._fitted._surface_ages

    @property
    def _own_curves(self) -> Basis | None:
        return self._fitted._own_curves

    @property
    def _spans(self) -> Mapping[str, Span]:
        spans = self._fitted._spans
        if self.model.traits(self.data._ages).survival_basis != "cohort":
            return spans
        return {name: own._replace(last=own.last + LAST_TABLE_AGE) for name, own in spans.items()}

    @functools.cached_property
    def _fitted(self) -> Forecast:
        """The fitted years, as a forecast with no future."""
        return Forecast(Plan(self.model, self.data, self._blocks), ((),) * len(self.data))

    def _plan(
        self,
        horizon: int,
        jump_off: JumpOff = "fitted",
        dynamics: Dynamics = None,
        long_term: LongTermRate | None = None,
        closure: Closure | None = None,
    ) -> Plan:
        self._warn_of_failures()
        return Plan.checked(
            self.model, self.data, self._blocks, horizon, jump_off, dynamics, long_term, closure
        )

    def _forecast(self, plan: Plan) -> Forecast:
        """Not yet checked."""
        return Forecast(plan, plan.project())

    def _with_deviance(self) -> "Fit":
        """A Poisson model that reports no deviance gets one, so that it can be compared."""
        if "deviance" in self._blocks[0].estimate.statistics or not self.data._has_counts:
            return self
        traits = self.model.traits(self.data._ages)
        if traits.likelihood != "poisson":
            return self
        if "objective" in self._blocks[0].estimate.statistics and not traits.needs_counts:
            return self  # it was fitted to rates, by a measure of its own
        blocks = []
        for block in self._blocks:
            panel, estimate = self.data._panel(block.positions, block.width), block.estimate
            found = diagnostics.poisson_statistics(
                panel, estimate, self._fitted_rates(panel, estimate)
            )
            estimate = dataclasses.replace(estimate, statistics=found | dict(estimate.statistics))
            blocks.append(dataclasses.replace(block, estimate=estimate))
        return dataclasses.replace(self, _blocks=tuple(blocks))

    def _up_to(self, year: int) -> "Fit":
        """Fitted again, without the years after this one."""
        years, model = self.data.years, self.model.up_to(year)
        if years[-1] <= year and model is self.model:
            return self
        if years[0] > year:
            raise DataError(f"The reference begins in {years[0]}, after {year}. Give a longer one.")
        with quiet():
            return fit(model, self.data.select(years=range(years[0], year + 1)))

    def _reference_terms(self, position: int, years: np.ndarray) -> ReferenceTerms:
        route = self._fitted._series[position].paths.route
        return reference_terms(route, self.data, self._blocks, position, years)

    def _shock_ratios(self, position: int, years: np.ndarray) -> np.ndarray:
        """[age, year]: what shocks multiply one series' rates by, in any years."""
        series = self._fitted._series[position : position + 1]
        return for_each_series(lambda one: one.factors.shock_ratios(years)[:, 0], series, False)[0]

    def _diagnostics(self, significance: float = 0.01, normality: bool = True) -> pd.DataFrame:
        def tests(panel: Panel, estimate: Estimate) -> Iterable[Any]:
            residuals, dispersions = self._residuals(panel, estimate)
            return diagnostics.tests(residuals, dispersions, significance, normality)

        return self._table(tests)

    def _by_series(self, work: Callable[[Panel, Estimate], Iterable[T]]) -> list[T]:
        parts = (work(self.data._panel(b.positions, b.width), b.estimate) for b in self._blocks)
        return in_series_order(self._blocks, parts)

    def _table(self, work: Callable[[Panel, Estimate], Iterable[Any]]) -> pd.DataFrame:
        return series_frame(self.data.series, self._by_series(work))

    def _statuses(self) -> list[int]:
        parts = (block.estimate.statistics["status"].tolist() for block in self._blocks)
        return in_series_order(self._blocks, parts)

    def _failures(self) -> list[Notice]:
        names = [series.name for series in self.data._series]
        return status_notices(type(self.model).__name__, self._statuses(), names)

    def _notices(self) -> list[Notice]:
        notes = model_notices(self._blocks, [series.name for series in self.data._series])
        ends = end_age_notices(self.model, self.data._series, self.data._ages)
        return notes + ends + self._failures()

    def _warn_of_failures(self) -> None:
        for message, category in self._failures():
            warn("This projection rests on an unconverged fit. " + message, category)

    def _fitted_rates(self, panel: Panel, estimate: Estimate) -> np.ndarray:
        """On the data's ages, as the model draws them."""
        by_key = {one.series.key: one for one in self._fitted._series}
        series, threads = [by_key[one.key] for one in panel.series], not self.model.runs_on_numpy
        rates = for_each_series(lambda one: one.factors.fitted.rates, series, threads)
        return panel.stack(cells[: len(panel.ages), 0] for cells in rates)

    def _residuals(self, panel: Panel, estimate: Estimate) -> tuple[np.ndarray, np.ndarray]:
        deviances = self.model.cell_deviances(panel, estimate, self._fitted_rates(panel, estimate))
        used = estimate.details.get("used", panel.weights > 0)
        parameters = estimate.statistics.get("n_params", np.zeros(len(panel)))
        return diagnostics.standardise(np.where(used, deviances, np.nan), parameters)

    def _answers(self, query: Query) -> list[Answer]:
        if query.basis == "cohort" == self.model.traits(self.data._ages).survival_basis:
            return self._forecast(self._plan(LAST_TABLE_AGE))._answers(query, past_only=True)
        return self._fitted._answers(query)

    def _answer(self, query: Query, level: float) -> pd.DataFrame:
        return tabulate(query, self.data.series, self._answers(query))
