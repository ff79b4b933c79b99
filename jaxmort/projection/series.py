"""One series' projection on the host: its years, its drawn paths, and the inputs of a job."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from jaxmort.data.series import Series
from jaxmort.kernels.closure import USUAL_CLOSURE
from jaxmort.measures.queries import Source, Span
from jaxmort.measures.windows import window
from jaxmort.projection.blocks import in_series_order
from jaxmort.projection.dynamics import Projected, padded_steps
from jaxmort.projection.factors import Factors
from jaxmort.projection.paths import SeriesPaths, series_paths
from jaxmort.projection.plan import Plan
from jaxmort.projection.quantiles import Ranker
from jaxmort.projection.route import take_paths
from jaxmort.projection.sampling import Sampler, Sampling, Streams, sample, sampler_of
from jaxmort.runtime import devices
from jaxmort.runtime.batching import paths_per_chunk
from jaxmort.runtime.compiled import compiled
from jaxmort.runtime.compiling import worth_compiling
from jaxmort.runtime.workers import run_tasks

_BYTES_PER_STEP = 128  # of scratch, for one path
_LANES = 16  # paths whose draws stay in a CPU's cache


class Inputs(NamedTuple):
    """What the route needs for some paths and years. Arrays have the paths first, or one row."""

    past: Any  # [path, age, year]: the cells up to the end of the data, if any are read
    terms: Any  # `Terms` or `Joined`, for the later years, if any are read
    factors: Any  # [path, age, year]
    oldest: Any  # [path, age, 1]


@dataclasses.dataclass(frozen=True, eq=False)
class SeriesProjection:
    factors: Factors  # of the first row, which every path shares unless there are replicates
    sampling: Sampling | None  # None for central paths
    peers: int  # the series that are drawn with it, itself included
    compiles_draws: dict[Sampler, bool]  # shared by those, so that each sampler asks once

    @property
    def paths(self) -> SeriesPaths:
        return self.factors.paths

    @property
    def series(self) -> Series:
        return self.paths.series

    @functools.cached_property
    def span(self) -> Span:
        series, route, horizon = self.series, self.paths.route, self.paths.horizon
        first = series.first_year
        if self.factors.assumptions.jump_off != "observed":
            first += route.model.traits(route.ages).unfitted_years
        return Span(first, series.last_year + horizon, series.last_year + 1 if horizon else first)

    @functools.cached_property
    def block(self) -> int:
        """How many paths are drawn in one call."""
        paths = self.sampling.paths if self.sampling else self.paths.replicates
        return paths_per_chunk(_BYTES_PER_STEP * padded_steps(self.paths.horizon), paths)

    @functools.cached_property
    def samplers(self) -> list[tuple[Sampler, Streams] | None]:
        """Each group's, or None if it keeps to its central path."""
        sampling = self.sampling
        return [
            sampler_of(group, sampling) if sampling and group.random else None
            for group in self.paths.projected
        ]

    def draw(self, start: int) -> tuple[Any, ...]:
        """Each group's block of paths from `start` on, [path, step, index], left on the device."""
        if start in self._drawn:
            return self._drawn[start]
        numbers = np.arange(start, start + self.block)
        drawn = tuple(found and self._draw(*found, numbers) for found in self.samplers)
        # Later questions reuse the draws, unless they would crowd an accelerator.
        size = sum(part.nbytes for part in drawn if part is not None) * self.peers
        blocks = self.sampling.paths / self.block if self.sampling else 0
        if not devices.on_accelerator() or size * blocks <= devices.memory_budget():
            self._drawn[start] = drawn
        return drawn

    def ranked_indices(self, group: int, ranks: np.ndarray) -> np.ndarray:
        """A group's values [rank, step, index] at these ranks among the paths."""
        assert self.sampling is not None
        paths, sampler = self.sampling.paths, cast(Any, self.samplers[group])[0]
        ranker = Ranker(sampler.steps * sampler.indices, paths)

        def add(start: int) -> None:
            drawn = self.draw(start)[group]
            drawn = drawn if devices.on_accelerator() else np.asarray(drawn)
            ranker.add(slice(start, min(start + self.block, paths)), drawn.transpose(1, 2, 0))

        run_tasks(add, range(0, paths, self.block))
        return ranker.ranked(ranks).reshape(len(ranks), sampler.steps, -1)

    def factors_of(self, numbers: np.ndarray) -> Factors:
        """Path p takes row p mod R."""
        if self.paths.replicates == 1:
            return self.factors
        return dataclasses.replace(self.factors, rows=numbers % self.paths.replicates)

    def inputs(self, factors: Factors, source: Source, years: range, traced: bool) -> Inputs:
        """With no paths drawn yet. Years before the data are NaN; past the horizon, anything."""
        series, paths, end = self.series, self.paths, self.series.last_year
        past = terms = future = oldest = None
        if years.start <= end:
            cells = factors.past(source).rates
            past = window(cells, series.first_year, years.start, min(years[-1], end)).swapaxes(0, 1)
        if years[-1] <= end:
            return Inputs(past, terms, future, oldest)
        first, last = max(years.start - end, 1), years[-1] - end
        if not paths.horizon:
            cells = window(factors.past(source).rates, series.first_year, years.start, years[-1])
            return Inputs(cells.swapaxes(0, 1), terms, future, oldest)
        steps = paths.steps_to_draw(first, last, traced)
        terms = paths.terms(factors.rows, *steps, central=self.sampling is None)
        if (future := factors.future) is not None:
            future = window(future, 1, first, last).swapaxes(0, 1)
        if source == "closed" and factors.oldest is not None:
            oldest = factors.oldest.swapaxes(0, 1)
        return Inputs(past, terms, future, oldest)

    def _draw(self, sampler: Sampler, streams: Streams, numbers: np.ndarray) -> Any:
        """Path p is number p // R of row p mod R."""
        assert self.sampling is not None
        if not self.compiles_draws[sampler]:
            numbers = numbers[numbers < self.sampling.paths]
        within, rows = np.divmod(numbers, len(streams.key))
        streams = take_paths(streams, rows)
        if not self.compiles_draws[sampler]:
            drawn = sampler(streams, within)
            return np.pad(drawn, ((0, self.block - len(drawn)), (0, 0), (0, 0)), "edge")
        lanes = None if devices.on_accelerator() else min(_LANES, self.block)
        return compiled(sample, tuned=False, sampler=sampler, lanes=lanes).on_device(
            streams, within
        )

    @functools.cached_property
    def _drawn(self) -> dict[int, tuple[Any, ...]]:
        return {}


def project_series(
    plan: Plan, projected: Sequence[Sequence[Projected]], sampling: Sampling | None
) -> list[SeriesProjection]:
    """Each series', in the data's order. With no horizon they are the fitted ones."""
    data, closure = plan.data, plan.assumptions.closure or USUAL_CLOSURE
    parts = (
        series_paths(
            plan.model,
            data._panel(block.positions, block.width),
            block.estimate,
            [projected[position] for position in block.positions],
            plan.horizon,
            closure,
            plan.default_groups,
        )
        for block in plan.blocks
    )
    half_life = data._shocks.half_life if data._shocks else 0.0
    compiles_draws: dict[Sampler, bool] = {}
    series = [
        SeriesProjection(
            Factors(paths, plan.assumptions, data._has_counts, half_life),
            sampling,
            len(data),
            compiles_draws,
        )
        for paths in in_series_order(plan.blocks, parts)
    ]
    for sampler, streams in (found for one in series for found in one.samplers if found):
        if sampling and sampler not in compiles_draws:
            work = sampler.work(streams) * sampling.paths * len(data)
            kind = sampler, sampling.correlated, len(streams.key) > 1
            compiles_draws[sampler] = math.isinf(work) or worth_compiling(kind, work)
    return series
