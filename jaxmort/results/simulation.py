"""Simulated futures. Only index paths are kept; measures are computed a chunk at a time."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from jaxmort.errors import DataError, check_choice, check_count
from jaxmort.kernels.closure import Closure, require_closable
from jaxmort.measures.queries import Query, Rates
from jaxmort.measures.tables import (
    Answer,
    Repairs,
    defined_places,
    labelled,
    no_values,
    report_repairs,
    report_short,
    series_frame,
    split_columns,
    tabulate,
)
from jaxmort.notebook.progress import progress
from jaxmort.projection.answers import Question
from jaxmort.projection.driver import for_each_series
from jaxmort.projection.plan import Plan
from jaxmort.projection.projector import Projector, build_projector
from jaxmort.projection.quantiles import quantile_bounds
from jaxmort.projection.sampling import Sampling
from jaxmort.projection.series import SeriesProjection
from jaxmort.results.given_rates import plan_from_rates
from jaxmort.results.projection import Projection
from jaxmort.runtime.workers import worker_count

R = TypeVar("R")
MOST_PATHS = 10_000_000
_MOST_PATH_VALUES = 1_000_000_000
_FEW_VALUES = 4_000_000  # of one series, for several to be ranked at once
_MOST_DRAWN_BYTES = 12e9
_LABEL_BYTES = 56  # for each row of a table of draws


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Simulation(Projection[Any]):
    """Seeded paths of each series, which do not depend on the other series in the data.

    `Fit.simulate` makes one. Its measures give the mean of the paths and an interval.

    Attributes:
        paths: The number of paths.
        seed: Their seed.
        correlated: Whether different series move together.
    """

    paths: int
    seed: int
    correlated: bool = False
    _random: bool = True  # False where the paths are replicates' central ones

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
    ) -> "Simulation":
        """Paths that were drawn elsewhere, with every measure, check and figure, and `jm.value`.

        Args:
            rates: Central death rates: a table such as `rates(draws="labelled")` gives, or an
                array [path, age, year] or [series, path, age, year].
            ages: As for `Forecast.from_rates`, like the other arguments.
            years: An array's calendar years.
            sex: Its sex, or each series'.
            population: Its name, or each series'.
            closure: As for `Fit.forecast`.

        Returns:
            The simulation. Series keep the dependence that their paths were given with.
        """
        plan = plan_from_rates(rates, ages, years, sex, population, closure, with_paths=True)
        return central_paths(plan)._checked()

    def __repr__(self) -> str:
        return f"Simulation of {self.paths:,} paths (seed {self.seed}) {self._headline()}"

    @property
    def _path_count(self) -> int:
        return self.paths

    @property
    def _sampling(self) -> Sampling | None:
        return Sampling(self.paths, self.seed, self.correlated) if self._random else None

    def _correlated(self) -> "Simulation":
        return self if self.correlated or not self._random else self._correlated_twin

    @functools.cached_property
    def _correlated_twin(self) -> "Simulation":
        return dataclasses.replace(self, correlated=True)

    def _describe(self, draws: np.ndarray, level: float) -> dict[str, np.ndarray]:
        return {"value": draws.mean(0)} | quantile_bounds(np.sort(draws.T), level)

    def _bounds_of_rates(self, level: float) -> pd.DataFrame:
        """`rates` without the means, which can take far longer than the bounds."""
        query = Rates(ages=self._surface_ages, own_curves=self._own_curves, closure=self._closure)
        return self._answer(query, level, needs_means=False).drop(columns="value")

    def _answer(self, query: Query, level: float, needs_means: bool = True) -> Any:
        question = Question.of(query, self._series, self.paths, "summary")
        with progress("Computing intervals", self.paths * len(self.data)) as advance:

            def answer(one: SeriesProjection) -> tuple[Answer, Repairs]:
                years = query.years(one.span)
                means, bounds, repairs = question.summary(one, years, level, advance, needs_means)
                columns = split_columns(query, means) | bounds
                return labelled(query, years, one.span, one.series.gaps, columns), repairs

            found = for_each_series(answer, self._series, self._apart(question))
        answers, repairs = zip(*found, strict=True)
        report_repairs(self._names, repairs)
        return tabulate(query, self.data.series, answers)

    def _apart(self, question: Question) -> bool:
        """Whether each series takes a thread of its own. Otherwise all threads share its paths."""
        cells = no_values(question.query).shape[-3] * max(self.horizon, 1) * self.paths
        return question.compiled and len(self.data) >= worker_count() and cells < _FEW_VALUES

    def _draws(self, query: Query, as_table: bool) -> Any:
        """In the array, each series' years end in the last column."""
        longest = max(len(query.years(one.span)) for one in self._series)
        shape = (len(self.data), self.paths, *no_values(query).shape[:-2], longest)
        size = math.prod(shape) * (8 + as_table * _LABEL_BYTES / len(query.columns))
        if size > _MOST_DRAWN_BYTES:
            raise DataError(
                f"These draws would take {size / 1e9:,.0f} GB, and the limit is 12. Use fewer "
                "paths or series, or ask for the table of means and bounds instead."
            )
        draws, known = np.empty(shape), np.zeros(longest, dtype=bool)
        answers = self._map_draws(query, lambda _, answer: answer, draws)
        report_short(query, self._names, answers)
        if as_table:
            return self._draws_table(query, answers)
        for own, answer in zip(draws, answers, strict=True):
            first = longest - len(answer.years)
            own[..., :first] = np.nan
            if not answer.defined.all():
                np.copyto(own[..., first:], np.nan, where=~answer.defined)
            known[first:] |= answer.defined.any(0)
        years = slice(np.argmax(known), None)
        draws = draws[..., known if query.by_birth else years]
        keys = [len(labels) for labels in query.row_keys.values()]
        return draws.reshape(*shape[:-2], *keys, -1)

    def _draws_table(self, query: Query, answers: list[Answer]) -> pd.DataFrame:
        parts = []
        for answer in answers:
            draws = np.moveaxis(answer.columns["draws"], 0, -1)
            rows, years = defined_places(query, answer, draws.shape[-3:-1])
            keys = {
                name: own[:, None] for name, own in query.keys(rows, answer.years[years]).items()
            }
            values = split_columns(query, draws[..., rows, years, :])
            parts.append(keys | {"path": np.arange(self.paths)} | values)
        return series_frame(self.data.series, parts)

    def _map_draws(
        self, query: Query, use: Callable[[int, Answer], R], out: np.ndarray | None = None
    ) -> list[R]:
        """What `use` makes of each series' position and `draws` [path, [column,] row, year].

        Only a few series' draws are held at a time, unless they are written to the last columns
        of `out`.
        """
        question = Question.of(query, self._series, self.paths, "draws")

        def run(position: int) -> tuple[R, Repairs]:
            one = self._series[position]
            years = query.years(one.span)
            if out is None:
                # Paths lie side by side in memory, ready to be sorted.
                shape = *no_values(query).shape[:-2], len(years), self.paths
                draws = np.moveaxis(np.empty(shape), -1, 0)
            else:
                draws = out[position, ..., out.shape[-1] - len(years) :]
            repairs = question.write_draws(one, years, np.moveaxis(draws, 0, -1))
            answer = labelled(query, years, one.span, one.series.gaps, {"draws": draws})
            return use(position, answer), repairs

        found = for_each_series(run, range(len(self.data)), self._apart(question))
        report_repairs(self._names, [repairs for _, repairs in found])
        return [used for used, _ in found]


def simulate(plan: Plan, paths: int, seed: int, correlated: bool) -> Simulation:
    """`paths` in all, which take a series' rows in the plan's blocks in turn. Not yet checked."""
    check_count("paths", paths, 1, MOST_PATHS)
    check_count("seed", seed, 0)
    check_choice("correlated", correlated, (True, False))
    projected = plan.project()
    size = int(paths) * sum(
        one.steps * len(one.group.indices) for each in projected for one in each
    )
    if size > _MOST_PATH_VALUES:
        raise ValueError(
            f"These paths would take {8 * size / 1e9:,.0f} GB, and the limit is 8. Use fewer "
            "paths or series at a time; jm.sweep goes through series in chunks."
        )
    return Simulation(plan, projected, int(paths), seed, bool(correlated))


def projector(plan: Plan, seed: int, correlated: bool) -> Projector:
    simulation = simulate(plan, 1, seed, correlated)
    require_closable(simulation._surface_ages)
    return build_projector(simulation._series)


def central_paths(plan: Plan) -> Simulation:
    """Path p is the central forecast of replicate p, or with no horizon its fitted rates."""
    projected = plan.project() if plan.horizon else ((),) * len(plan.data)
    return Simulation(plan, projected, plan.blocks[0].replicates, 0, _random=False)
