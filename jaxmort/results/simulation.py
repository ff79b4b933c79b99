"""Simulated futures. Only index paths are kept; measures are computed a chunk at a time."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.errors import DataError, check_choice, check_count, quiet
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
from jaxmort.projection.driver import SeriesSurfaces
from jaxmort.projection.plan import Plan
from jaxmort.projection.quantiles import quantile_bounds, summarise
from jaxmort.projection.sampling import Sampling
from jaxmort.results.projection import Projection

MOST_PATHS = 10_000_000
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

    def __repr__(self) -> str:
        return f"Simulation of {self.paths:,} paths (seed {self.seed}) {self._headline()}"

    @property
    def _path_count(self) -> int:
        return self.paths

    def _correlated(self) -> "Simulation":
        if self.correlated:
            return self
        with quiet():
            return simulate(self._plan, self.paths, self.seed, correlated=True)

    def _describe(self, draws: np.ndarray, level: float) -> dict[str, np.ndarray]:
        draws = draws[: self.paths]
        return {"value": draws.mean(0)} | quantile_bounds(np.sort(draws.T), level)

    def _answer(self, query: Query, level: float) -> Any:
        answers, repairs = [], []
        with progress("Computing intervals", self.paths * len(self.data)) as advance:
            for one in self._surfaces:
                years = query.years(one.span)
                summary = summarise(one, query, years, self.paths, level, advance)
                columns = split_columns(query, summary.means) | summary.bounds
                answers.append(labelled(query, years, one.span, one.series.gaps, columns))
                repairs.append(summary.repairs)
        report_repairs(self._names, repairs)
        return tabulate(query, self.data.series, answers)

    def _draws(self, query: Query, as_table: bool) -> Any:
        """In the array, each series' years end in the last column."""
        longest = max(len(query.years(one.span)) for one in self._surfaces)
        shape = (len(self.data), self.paths, *no_values(query).shape[:-2], longest)
        size = math.prod(shape) * (8 + as_table * _LABEL_BYTES / len(query.columns))
        if size > _MOST_DRAWN_BYTES:
            raise DataError(
                f"These draws would take {size / 1e9:,.0f} GB, and the limit is 12. Use fewer "
                "paths or series, or ask for the table of means and bounds instead."
            )
        draws, known = np.empty(shape), np.zeros(longest, dtype=bool)
        answers = [answer for _, answer in self._each_series(query, draws)]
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

    def _each_series(
        self, query: Query, out: np.ndarray | None = None
    ) -> Iterator[tuple[int, Answer]]:
        """Each series' position and its `draws` [path, [column,] row, year], one at a time.

        They are written to the last columns of `out`, if it is given.
        """
        repairs = []
        for position, one in enumerate(self._surfaces):
            years = query.years(one.span)
            if out is None:
                draws = np.empty((self.paths, *no_values(query).shape[:-2], len(years)))
            else:
                draws = out[position, ..., out.shape[-1] - len(years) :]
            repairs.append(_fill(draws, one, query, years))
            yield position, labelled(query, years, one.span, one.series.gaps, {"draws": draws})
        report_repairs(self._names, repairs)


def _fill(draws: np.ndarray, surfaces: SeriesSurfaces, query: Query, years: np.ndarray) -> Repairs:
    scaling = surfaces.scaling
    drawn = query == Rates(ages=query.ages) and scaling.paths.linear and scaling.known.whole
    as_drawn = drawn and scaling.horizon and scaling.future_factors is None

    def work(paths: slice) -> Repairs:
        if as_drawn:  # saves a copy, which would take a quarter of the time
            scaling.paths.write_ahead(paths, draws[paths])
            return Repairs()
        values, repairs = surfaces.evaluate(query, paths, years)
        draws[paths] = np.moveaxis(values, -2, 0)
        return repairs

    return Repairs.total(surfaces.map_paths(len(draws), len(years) + sum(query.reach), work))


def simulate(plan: Plan, paths: int, seed: int, correlated: bool) -> Simulation:
    """`paths` in all, shared evenly among a series' rows in the plan's blocks. Not yet checked."""
    check_count("paths", paths, 1, MOST_PATHS)
    check_count("seed", seed, 0)
    check_choice("correlated", correlated, (True, False))
    each = Sampling(-(-int(paths) // plan.blocks[0].replicates), seed, bool(correlated))
    return Simulation(plan, plan.project(each), int(paths), seed, bool(correlated))


def central_paths(plan: Plan) -> Simulation:
    """Path p is the central forecast of replicate p, or with no horizon its fitted rates."""
    projected = plan.project(None) if plan.horizon else ((),) * len(plan.blocks)
    return Simulation(plan, projected, plan.blocks[0].replicates, 0)
