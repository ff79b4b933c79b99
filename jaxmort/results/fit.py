"""Fitting a model to data, and what can be asked of the result."""

import dataclasses
import functools
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from jaxmort.data.mortality import MortalityData
from jaxmort.data.observed import past_answers
from jaxmort.data.panel import Panel
from jaxmort.errors import DataError, Message, Remedy, listing, warn
from jaxmort.kernels.status import Status
from jaxmort.kernels.survival import Basis
from jaxmort.measures.ages import LAST_TABLE_AGE, Ages
from jaxmort.measures.interface import Measures
from jaxmort.measures.queries import Query, Rates
from jaxmort.measures.tables import Answer, series_frame, tabulate
from jaxmort.models.base import Estimate, Model, surface_ages
from jaxmort.results import diagnostics, reporting
from jaxmort.results.blocks import (
    Block,
    Notice,
    estimate_blocks,
    in_series_order,
    model_notices,
    status_notices,
)
from jaxmort.results.dynamics import Dynamics, Sampling
from jaxmort.results.projection import Forecast, JumpOff, project_blocks
from jaxmort.results.simulation import Simulation, simulate_blocks
from jaxmort.results.storage import read_fit, write_fit
from jaxmort.results.surfaces import evaluate_past, past_of, warn_of_forced_rates
from jaxmort.runtime.batching import map_series

T = TypeVar("T")


def fit(model: Model, data: MortalityData) -> "Fit":
    """Fit `model` to every series of `data`.

    A series that does not converge gets a ConvergenceWarning and says why in `summary()`.
    """
    check_inputs(model, data)
    for series in data._series:
        model.check(series, data._ages)
    result = Fit(model, data, estimate_blocks(model, data))
    for notice in result._notices():
        warn(*notice)
    return result


def load(path: str | os.PathLike[str]) -> "Fit":
    """Read a fit that `Fit.save` wrote, in this release or an earlier one."""
    return Fit(*read_fit(Path(path)))


def check_inputs(model: object, data: object) -> None:
    if not isinstance(model, Model):
        raise TypeError(f"model must be a model such as jm.LeeCarter(); got {model!r}.")
    if not isinstance(data, MortalityData):
        raise TypeError(
            f"data must be MortalityData; got {type(data).__name__}. Make it with jm.read_hmd, "
            "jm.read_table or jm.MortalityData.from_frame."
        )
    if model.traits(data._ages).needs_counts and not data._has_counts:
        svd = Remedy("model", "lc:method=svd", 'LeeCarter(method="svd")')
        problem = f"{model!r} needs deaths and exposures, and these data are rates alone. "
        raise DataError(Message(problem, "Use a model that fits rates, such as ", svd, "."))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit(Measures[pd.DataFrame]):
    """A model fitted to each series. Its measures are those of the fitted rates."""

    model: Model
    data: MortalityData
    _blocks: tuple[Block, ...]

    def summary(self) -> pd.DataFrame:
        """A row a series: `status, iterations, objective, deviance, loglik, n_params, n_obs,
        aic, bic`, NaN where the model has none."""
        return reporting.summary(self.data.series, self._blocks)

    def parameters(self) -> pd.DataFrame:
        """`parameter, index, value`; the index is an age, year or birth year, or NaN."""
        return self._table(functools.partial(reporting.parameters, self.model))

    def details(self, name: str, **options: Any) -> pd.DataFrame:
        """One of the model's own tables, such as `"standard_errors"`."""
        tables = self.model.tables()
        if name not in tables:
            known = listing([repr(table) for table in tables], 20) or "none"
            raise ValueError(f"{self.model!r} has no table {name!r}. Its tables: {known}.")
        return self._table(functools.partial(tables[name], **options))

    def residuals(self) -> pd.DataFrame:
        """Standardised deviance residuals of the fitted cells: `age, year, cohort, value`."""
        return self._table(
            lambda panel, estimate: diagnostics.cells(panel, self._residuals(panel, estimate)[0])
        )

    def diagnostics(self, significance: float = 0.01) -> pd.DataFrame:
        """A row a series: the dispersion, the percent of pairs of ages and of years whose
        residuals are significantly correlated, and Shapiro and Wilk's test of normality."""
        return self._table(lambda *block: diagnostics.tests(*self._residuals(*block), significance))

    def forecast(
        self, horizon: int, jump_off: JumpOff = "fitted", *, dynamics: Dynamics = None
    ) -> Forecast:
        """The central path for `horizon` years after each series' last.

        `jump_off="observed"` starts from the last year's observed rates. `dynamics` is a process
        for every index, or a mapping from index names to processes or to future values.
        """
        self._warn_of_failures()
        inputs = self.model, self.data, self._blocks
        projected = project_blocks(*inputs, horizon, jump_off, dynamics, None)
        return Forecast(self.model, self.data, int(horizon), jump_off, self._blocks, projected)

    def simulate(
        self,
        horizon: int,
        paths: int = 5000,
        seed: int = 0,
        *,
        jump_off: JumpOff = "fitted",
        dynamics: Dynamics = None,
        correlated: bool = False,
    ) -> Simulation:
        """Random paths, otherwise as `forecast`.

        With `correlated`, the shocks of different series keep the correlation that they had.
        """
        self._warn_of_failures()
        inputs = self.model, self.data, self._blocks
        sampling = Sampling(paths, seed, correlated)
        return simulate_blocks(*inputs, horizon, jump_off, dynamics, sampling)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = True) -> None:
        """Write the fit and its data to one file, atomically. `jm.load` reads it back."""
        write_fit(Path(path), self.model, self.data, self._blocks, overwrite)

    def __repr__(self) -> str:
        converged = self._statuses().count(Status.CONVERGED)
        return f"Fit of {self.model!r}: {converged} of {len(self.data)} converged\n  {self.data!r}"

    @property
    def _surface_ages(self) -> Ages:
        return surface_ages(self.model, self.data._ages)

    @property
    def _own_curves(self) -> Basis | None:
        return self.model.traits(self.data._ages).own_curves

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
        return model_notices(self._blocks, [s.name for s in self.data._series]) + self._failures()

    def _warn_of_failures(self) -> None:
        for message, category in self._failures():
            warn("This projection rests on an unconverged fit. " + message, category)

    def _values(self, panel: Panel, estimate: Estimate, query: Query) -> tuple[Any, Any]:
        past = past_of(self.model, estimate, panel.ages, panel.years)
        static = {"model": self.model, "ages": panel.ages, "query": query}
        return map_series(evaluate_past, past, panel.male_shares, **static)

    def _fitted_rates(self, panel: Panel, estimate: Estimate) -> np.ndarray:
        """On the data's ages."""
        return self._values(panel, estimate, Rates(ages=self._surface_ages))[0][
            :, : len(panel.ages)
        ]

    def _residuals(self, panel: Panel, estimate: Estimate) -> tuple[np.ndarray, np.ndarray]:
        deviances = self.model.cell_deviances(panel, estimate, self._fitted_rates(panel, estimate))
        used = estimate.details.get("used", panel.weights > 0)
        parameters = estimate.statistics.get("n_params", np.zeros(len(panel)))
        return diagnostics.standardise(np.where(used, deviances, np.nan), parameters)

    def _answers(self, query: Query) -> list[Answer]:
        if query.basis == "cohort" == self.model.traits(self.data._ages).survival_basis:
            return self.forecast(LAST_TABLE_AGE)._answers(query, past_only=True)

        def work(panel: Panel, estimate: Estimate) -> Iterable[tuple[Answer, int]]:
            values, forced = self._values(panel, estimate, query)
            skipped = self.model.traits(panel.ages).unfitted_years
            return zip(past_answers(panel, query, values, skipped), forced, strict=True)

        answers, forced = zip(*self._by_series(work), strict=True)
        warn_of_forced_rates(forced, [series.name for series in self.data._series])
        return list(answers)

    def _answer(self, query: Query, level: float) -> pd.DataFrame:
        return tabulate(query, self.data.series, self._answers(query))
