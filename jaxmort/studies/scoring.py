"""Scoring projections against what was later observed."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, Literal

import numpy as np

from jaxmort.data.mortality import MortalityData
from jaxmort.errors import check_choice, check_level
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.closure import Closure, require_closable
from jaxmort.kernels.survival import Basis
from jaxmort.measures.queries import Query, Rates, Survival
from jaxmort.measures.table_queries import LifeExpectancy
from jaxmort.measures.tables import Answer, SeriesKey
from jaxmort.projection.quantiles import quantile_bounds
from jaxmort.results.projection import Forecast
from jaxmort.results.simulation import Simulation

MEASURES = ("life_expectancy", "rates", "survival")
POINT_METRICS = ("mape", "rmse", "smape")
PATH_METRICS = ("coverage", "crps")
Observed = dict[str, dict[SeriesKey, Answer]]  # by measure, then by series
_Record = tuple[str, str, int, float]  # a measure, a metric, an age or horizon, and the score


@dataclasses.dataclass(frozen=True)
class Scoring:
    ages: Ages  # the data's, which a model's surface may go beyond
    measures: tuple[str, ...] = MEASURES
    metrics: tuple[str, ...] = POINT_METRICS
    by: Literal["age", "horizon"] | None = None
    expectancy: Literal["life_table", "survival_sum"] = "life_table"
    level: float = 0.95
    closure: Closure | None = None  # with one, life expectancy goes on past the data's ages

    def __post_init__(self) -> None:
        for measure in self.measures:
            check_choice("A measure", measure, MEASURES)
        for metric in self.metrics:
            check_choice("A metric", metric, POINT_METRICS + PATH_METRICS)
        check_choice("by", self.by, (None, "age", "horizon"))
        check_choice("expectancy", self.expectancy, ("life_table", "survival_sum"))
        check_level(self.level)
        if not (self.measures and self.metrics):
            raise ValueError("Name at least one measure and metric.")
        if not isinstance(self.closure, Closure | None):
            raise ValueError(f"closure must be a jm.Closure(...); got {self.closure!r}.")
        if self.closure is not None:
            require_closable(self.ages, self.closure)
            if self.expectancy == "survival_sum":
                raise ValueError('closure ends a life table, so it needs expectancy="life_table".')

    def query(self, measure: str, ages: Ages, own_curves: Basis | None = None) -> Query:
        if measure == "rates":
            return Rates(ages=ages)
        if measure == "survival" or self.expectancy == "survival_sum":
            return Survival(ages=ages, own_curves=own_curves)
        if self.closure is not None:
            return LifeExpectancy(ages=ages, closure=self.closure)
        return LifeExpectancy(ages=ages, to_age=self.ages.edges[-1 - self.ages.open_early])

    def row_ages(self, measure: str) -> tuple[int, ...]:
        whole = measure == "life_expectancy"
        return self.ages.starts[:1] if whole else self.query(measure, self.ages).row_ages or ()

    def cells(self, measure: str, values: np.ndarray) -> np.ndarray:
        """Values [..., age, year] on the data's ages."""
        if measure == "life_expectancy" and self.expectancy == "survival_sum":
            return self.cells("survival", values).sum(-2, keepdims=True)
        return values[..., : len(self.row_ages(measure)), :]

    def observe(self, data: MortalityData) -> Observed:
        observed = {}
        for measure in self.measures:
            # Observed rates are closed by their own rule, whatever closes the forecasts.
            query = dataclasses.replace(self.query(measure, data._ages), closure=None)
            answers = data._answers(query)
            observed[measure] = dict(zip(data.series, answers, strict=True))
        return observed


def score(
    scoring: Scoring,
    observed: Observed,
    forecast: Forecast,
    simulation: Simulation | None,
    horizon: int,
) -> tuple[list[dict[str, Any]], int]:
    """Each series' columns, and the number of observed zeros that the MAPE had to leave out."""
    records: list[list[_Record]] = [[] for _ in forecast.data.series]
    zeros = 0
    for measure in sorted(scoring.measures):
        query = scoring.query(measure, forecast._surface_ages, forecast._own_curves)
        seen = [observed[measure].get(key) for key in forecast.data.series]
        scorer = _Scorer(scoring, measure, horizon, seen, forecast._answers(query))
        if simulation is None:
            found = [scorer(*each) for each in enumerate(scorer.central)]
        else:
            found = simulation._map_draws(query, scorer)
        for own, (new, left_out) in zip(records, found, strict=True):
            own += new
            zeros += left_out
    return [_columns(own, scoring.by) for own in records], zeros


@dataclasses.dataclass(frozen=True)
class _Scorer:
    """Scores one measure of one series, on any thread."""

    scoring: Scoring
    measure: str
    horizon: int
    seen: Sequence[Answer | None]
    central: Sequence[Answer]

    def __call__(self, position: int, answer: Answer) -> tuple[list[_Record], int]:
        scoring, measure, seen = self.scoring, self.measure, self.seen[position]
        if seen is None:
            return [], 0
        years = answer.years[: self.horizon]
        _, steps, columns = np.intersect1d(years, seen.years[seen.defined[0]], True, True)
        actual = scoring.cells(measure, seen.columns["value"][:, seen.defined[0]])[:, columns]
        point = scoring.cells(measure, self.central[position].columns["value"])[:, steps]
        draws = answer.columns.get("draws")
        if draws is not None:
            draws = draws.reshape(len(draws), -1, draws.shape[-1])
            draws = np.moveaxis(scoring.cells(measure, draws), 0, -1)
            draws = draws if len(steps) == draws.shape[1] else draws.take(steps, 1)
            draws.sort()
        labels = np.array(scoring.row_ages(measure)) if scoring.by == "age" else steps + 1
        records = []
        for metric, losses, counted in _losses(scoring, actual, point, draws):
            means = _means(losses, counted, scoring.by)
            means = np.sqrt(means) if metric == "rmse" else means
            records += [
                (measure, metric, label, value)
                for label, value in zip(labels if scoring.by else [0], means, strict=True)
            ]
        return records, int((actual == 0).sum()) if "mape" in scoring.metrics else 0


def _losses(
    scoring: Scoring, actual: np.ndarray, point: np.ndarray, ordered: Any
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each metric's loss by cell, and the cells that count. A NaN forecast stays NaN."""
    known, error = np.isfinite(actual), np.abs(point - actual)
    for metric in sorted(scoring.metrics):
        if metric == "mape":
            yield metric, 100 * error / np.where(actual > 0, actual, 1.0), actual > 0
        elif metric == "smape":
            total = np.abs(actual) + np.abs(point)
            yield metric, 200 * error / np.where(total == 0, 1.0, total), known
        elif metric == "rmse":
            yield metric, error**2, known
        elif metric == "coverage":
            bounds = quantile_bounds(ordered.reshape(-1, ordered.shape[-1]), scoring.level)
            lower, upper = (bounds[name].reshape(actual.shape) for name in ("lower", "upper"))
            inside = (lower <= actual) & (actual <= upper)
            yield metric, np.where(np.isnan(lower), np.nan, inside), known
        else:
            yield metric, crps(ordered, actual), known


def crps(ordered: np.ndarray, actual: np.ndarray) -> np.ndarray:
    """E|X - y| - E|X - X'| / 2 for the empirical distribution of draws sorted on the last axis."""
    paths = ordered.shape[-1]
    # With |x - y| = 2 max(x, y) - x - y, all else is one product with the ranks.
    ranked = ordered @ ((2 * np.arange(paths) + 1) / paths**2)
    return 2 * np.maximum(ordered, actual[..., None]).mean(-1) - actual - ranked


def _means(losses: np.ndarray, counted: np.ndarray, by: str | None) -> np.ndarray:
    axis = {None: None, "age": 1, "horizon": 0}[by]
    count = counted.sum(axis)
    totals = np.where(counted, losses, 0.0).sum(axis)
    return np.atleast_1d(totals / np.where(count > 0, count, np.nan))


def _columns(records: Sequence[_Record], by: str | None) -> dict[str, Any]:
    kinds = {"measure": object, "metric": object, by: int, "value": float}
    return {
        name: np.array([record[number] for record in records], kind)
        for number, (name, kind) in enumerate(kinds.items())
        if name is not None
    }
