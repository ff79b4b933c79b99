"""Hatzopoulos and Haberman (2015): trends in the survival of birth cohorts."""

from collections.abc import Callable, Mapping, Sequence
from typing import Literal

import equinox as eqx
import numpy as np
from jaxtyping import Array

from jaxmort.data.panel import Panel
from jaxmort.data.series import Series
from jaxmort.errors import Message, Remedy, check_choice, check_count
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.cohort_survival.basis import AGES
from jaxmort.kernels.cohort_survival.graduate import FEWEST_COEFFICIENTS, MOST_COEFFICIENTS
from jaxmort.kernels.cohort_survival.period import MOST_PERIOD_COEFFICIENTS
from jaxmort.measures.surface import Surface
from jaxmort.models.base import Arrays, Columns, Estimate, IndexGroup, Model, Traits, Values
from jaxmort.models.cohort_survival import period_completion
from jaxmort.models.cohort_survival.data import check_series, crude_hazards
from jaxmort.models.cohort_survival.fit import (
    Sizes,
    complete_panel,
    crude_curves,
    decompose,
    signed_deviances,
)
from jaxmort.models.cohort_survival.surface import (
    DEPARTURES,
    full_rates,
    model_rates,
    numbered,
    with_oldest_ages,
)
from jaxmort.models.cohort_survival.tables import cohort_tables
from jaxmort.models.deprecated import DeprecatedIndexCounts
from jaxmort.models.processes.random_walk import RandomWalk
from jaxmort.models.processes.structural import DynamicRegression
from jaxmort.runtime.batching import map_series

_BY_PERIODS = Remedy(
    "model", "cohort-survival:completion=period", 'CohortSurvival(completion="period")'
)
_OPTIMISTIC = Message(
    "More than half of some young cohorts reach 100 in the completion, which carries gains in "
    "childhood on to old age. Do not rely on those cohorts' life expectancy or annuities, or use ",
    _BY_PERIODS,
    ".",
)
_ADVICE = Message(
    "The likely cause is the paper's completion, which carries gains in childhood on to old age. "
    "Use ",
    _BY_PERIODS,
    ".",
)


class CohortSurvival(DeprecatedIndexCounts, Model):
    """log(-log S[x, c]) = level[x] + sum of g[x] cohort[c] + sum of h[x] period[c + x].

    S is survival from birth to age x of those born in c. Each cohort's curve is graduated by a
    polynomial, and unfinished cohorts are completed. The sparse principal components of the
    polynomials' terms give the cohort indices. What is left in each year gets a polynomial too,
    and those give the period indices. It needs ages 0-99 and at least 120 years.

    Args:
        coefficients: The terms of a cohort's polynomial (k1). Here and below, None chooses a
            number from the data.
        cohort_components: The number of cohort indices (p).
        period_coefficients: The terms of a year's polynomial (k2).
        period_components: The number of period indices (q); 0 leaves period effects out.
        completion: "cohort" is the paper's, which carries on the trend of earlier cohorts' whole
            curves, and is optimistic for the young. "period" keeps what a cohort has been seen to
            do, and goes on by the trend of mortality at each age. Rates and measures then come from
            those curves, and the components only describe them.
    """

    coefficients: int | None = 9
    cohort_components: int | None = None
    period_coefficients: int | None = None
    period_components: int | None = None
    completion: Literal["cohort", "period"] = eqx.field(default="cohort", kw_only=True)

    def __check_init__(self) -> None:
        check_choice("completion", self.completion, ("cohort", "period"))
        if self.coefficients is not None:
            check_count("coefficients", self.coefficients, FEWEST_COEFFICIENTS, MOST_COEFFICIENTS)
        if self.cohort_components is not None:
            most = self.coefficients or MOST_COEFFICIENTS
            check_count("cohort_components", self.cohort_components, 1, most)
        if self.period_coefficients is not None:
            most = MOST_PERIOD_COEFFICIENTS
            check_count("period_coefficients", self.period_coefficients, 1, most)
        if self.period_components is not None:
            most = self.period_coefficients or MOST_PERIOD_COEFFICIENTS
            check_count("period_components", self.period_components, 0, most)

    def traits(self, ages: Ages) -> Traits:
        # Resampled period deaths would not reach survival that comes from Lexis triangles.
        return Traits(
            needs_counts=False,
            likelihood=None,
            fills_ages=True,
            advice=_ADVICE if self.completion == "cohort" else "",
            survival_basis="cohort",
        )

    @property
    def _sizes(self) -> Sizes:
        return Sizes(
            self.coefficients,
            self.cohort_components,
            self.period_coefficients,
            self.period_components,
        )

    def check(self, series: Series, ages: Ages) -> None:
        check_series(series, ages)

    def estimate(self, panel: Panel) -> Estimate:
        crude = crude_hazards(panel)
        cohorts = self._sizes.index_counts()[0]
        curves = crude_curves(crude.hazards)
        by_periods = None
        if self.completion == "period":
            by_periods = period_completion.complete_by_periods(crude)
        completion, sizes = complete_panel(
            panel,
            curves if by_periods is None else by_periods.curves,
            self.coefficients,
            cohorts,
            curves,
        )
        usable = panel.weights[:, :AGES] > 0
        counts = tuple(np.where(usable, c[:, :AGES], 0.0) for c in (panel.deaths, panel.exposures))
        parts = map_series(
            decompose,
            crude.hazards,
            curves,
            completion,
            counts,
            panel.years,
            panel.first_years,
            sizes=self._sizes,
        )
        parameters, indices, statistics, details = (dict[str, np.ndarray](**own) for own in parts)

        older = len(panel.ages) - AGES
        for name, by_age in parameters.items():
            if not name.startswith("_"):
                parameters[name] = _pad(by_age, 0, older)
        for name in numbered("cohort", cohorts):
            indices[name] = _pad(indices[name], len(panel.ages) - 1, 0)
        statistics["coefficients"] = sizes
        statistics["n_params"] = _parameter_count(statistics)
        details |= completion.graduation._asdict()
        details |= {"crude": curves, "sources": crude.sources}
        details["joined"] = np.asarray(completion.joined)
        details["used"] = np.pad(details["used"], ((0, 0), (0, older), (0, 0)))
        notes = crude.notes()
        if by_periods is None:
            notes[_OPTIMISTIC] = np.asarray((completion.graduated[:, -1] > 0.5).any(1))
        else:
            parameters |= by_periods.parameters
            indices = by_periods.indices
        return Estimate(parameters, indices, statistics, details, notes)

    def dynamics(self, ages: Ages) -> tuple[IndexGroup, ...]:
        if self.completion == "period":
            return period_completion.GROUPS
        cohorts, periods = self._sizes.index_counts()
        first, *others = numbered("cohort", cohorts)
        # The youngest cohorts are hardly observed, so their latest slope is no guide to the unborn.
        trend, walk = RandomWalk(lookback=AGES), RandomWalk(drift_uncertainty=True)
        groups = (
            IndexGroup("trend", (first,), trend, "cohort"),
            IndexGroup("cohort", tuple(others), DynamicRegression(), "cohort"),
            IndexGroup("period", numbered("period", periods), DynamicRegression()),
            IndexGroup("_departure", DEPARTURES, walk, exogenous=True),
        )
        return tuple(group for group in groups if group.indices)

    def surface(self, parameters: Values, indices: Values, ages: Ages, years: Array) -> Surface:
        if self.completion == "period":
            rates = period_completion.period_completed_rates(parameters, indices, years)
        else:
            rates = model_rates(parameters, indices, years, *self._sizes.index_counts())[0]
            rates = full_rates(rates, parameters, indices, years)
        return Surface(with_oldest_ages(rates, ages))

    def tables(self) -> Mapping[str, Callable[..., Sequence[Columns]]]:
        return cohort_tables(with_periods=self.period_components != 0)

    def cell_deviances(self, panel: Panel, estimate: Estimate, rates: np.ndarray) -> np.ndarray:
        """The binomial quasi-deviance of each cohort's share dead by the end of each age."""
        deviances = estimate.details.get("deviances")
        if deviances is None:  # fits saved by 0.1.0 lack them
            deviances = map_series(signed_deviances, estimate.details["crude"], rates[:, :AGES])
        older = (0, 0), (0, len(panel.ages) - AGES), (0, 0)
        return np.pad(deviances, older, constant_values=np.nan)


def _pad(rows: np.ndarray, before: int, after: int) -> np.ndarray:
    return np.pad(rows, ((0, 0), (before, after)), constant_values=np.nan)


def _parameter_count(statistics: Arrays) -> np.ndarray:
    """Each level, loading and score, less what centring and orthonormality fix."""

    def count(terms: np.ndarray, components: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return terms + components * (terms + rows - 1 - components)

    complete = statistics["complete_cohorts"]
    total = count(statistics["coefficients"], statistics["cohort_components"], complete + AGES)
    if "period_components" in statistics:
        total += count(statistics["period_coefficients"], statistics["period_components"], complete)
    return total
