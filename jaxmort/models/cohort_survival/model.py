"""Hatzopoulos and Haberman (2015): trends in the survival of birth cohorts."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from jaxtyping import Array

from jaxmort.data.panel import Panel
from jaxmort.data.series import Series
from jaxmort.errors import check_count
from jaxmort.kernels.cohort_survival.basis import AGES
from jaxmort.kernels.cohort_survival.components import MOST_CHOSEN_COHORT, MOST_CHOSEN_PERIOD
from jaxmort.kernels.cohort_survival.graduate import FEWEST_COEFFICIENTS, MOST_COEFFICIENTS
from jaxmort.kernels.cohort_survival.period import MOST_PERIOD_COEFFICIENTS
from jaxmort.measures.ages import Ages
from jaxmort.measures.surface import Surface
from jaxmort.models.base import Arrays, Columns, Estimate, IndexGroup, Model, Traits, Values
from jaxmort.models.cohort_survival.data import check_series, crude_hazards
from jaxmort.models.cohort_survival.fit import complete_panel, decompose, signed_deviances
from jaxmort.models.cohort_survival.surface import DEPARTURES, full_rates, model_rates, numbered
from jaxmort.models.cohort_survival.tables import cohort_tables
from jaxmort.models.processes.random_walk import RandomWalk
from jaxmort.models.processes.structural import DynamicRegression
from jaxmort.runtime.batching import map_series

_OPTIMISTIC = (
    "More than half of some young cohorts reach 100 in the completion, which carries gains in "
    "childhood on to old age. Do not rely on those cohorts' life expectancy or annuities."
)


class CohortSurvival(Model):
    """log(-log S[x, c]) = level[x] + sum of g[x] cohort[c] + sum of h[x] period[c + x].

    S is survival from birth to age x of those born in c. Each cohort's curve is graduated by a
    polynomial with `coefficients` terms (k1), and unfinished cohorts are completed. The sparse
    principal components of those terms give `cohort_components` indices (p). What is left in
    each year gets a polynomial with `period_coefficients` terms (k2), and those give
    `period_components` indices (q), or none if that is 0. None chooses a number from the data.

    It needs ages 0-99 and at least 120 years.
    """

    coefficients: int | None = 9
    cohort_components: int | None = None
    period_coefficients: int | None = None
    period_components: int | None = None

    def __check_init__(self) -> None:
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
        return Traits(needs_counts=False, likelihood=None, survival_basis="cohort")

    def index_counts(self) -> tuple[int, int]:
        """How many cohort and period indices every series has, some perhaps with no loading."""
        cohorts = min(MOST_CHOSEN_COHORT, self.coefficients or MOST_COEFFICIENTS)
        periods = min(MOST_CHOSEN_PERIOD, self.period_coefficients or MOST_PERIOD_COEFFICIENTS)
        given = self.period_components
        return self.cohort_components or cohorts, periods if given is None else given

    def check(self, series: Series, ages: Ages) -> None:
        check_series(series, ages)

    def estimate(self, panel: Panel) -> Estimate:
        crude = crude_hazards(panel)
        cohorts = self.index_counts()[0]
        curves, completion, sizes = complete_panel(panel, crude.hazards, self.coefficients, cohorts)
        usable = panel.weights[:, :AGES] > 0
        counts = tuple(np.where(usable, c[:, :AGES], 0.0) for c in (panel.deaths, panel.exposures))
        inputs = crude.hazards, curves, completion, counts, panel.years, panel.first_years
        parts = map_series(decompose, *inputs, model=self)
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
        notes = crude.notes() | {
            _OPTIMISTIC: np.asarray((completion.graduated[:, -1] > 0.5).any(1))
        }
        return Estimate(parameters, indices, statistics, details, notes)

    def dynamics(self, ages: Ages) -> tuple[IndexGroup, ...]:
        cohorts, periods = self.index_counts()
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
        rates = model_rates(parameters, indices, years, *self.index_counts())[0]
        return Surface(full_rates(rates, parameters, indices, ages, years))

    def tables(self) -> Mapping[str, Callable[..., Sequence[Columns]]]:
        return cohort_tables(with_periods=self.period_components != 0)

    def cell_deviances(self, panel: Panel, estimate: Estimate, rates: np.ndarray) -> np.ndarray:
        """The binomial quasi-deviance of each cohort's share dead by the end of each age."""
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
