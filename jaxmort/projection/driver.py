"""One series' rates over any years and paths, with the fitted past joined to the future."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from jaxmort.data.series import Series
from jaxmort.measures.queries import Cells, Query, Source, Span
from jaxmort.measures.surface import MALE_SHARE
from jaxmort.measures.tables import Answer, Repairs, labelled, no_values, split_columns
from jaxmort.measures.windows import window
from jaxmort.projection.blocks import in_series_order
from jaxmort.projection.dynamics import Projected
from jaxmort.projection.end_ages import KnownAges
from jaxmort.projection.factors import Scaling
from jaxmort.projection.paths import SeriesPaths, series_paths
from jaxmort.projection.plan import Plan
from jaxmort.runtime.batching import chunks, paths_per_chunk
from jaxmort.runtime.workers import run_tasks

T = TypeVar("T")
BlockPaths = Sequence[Sequence[Projected]]  # by block, and then by group of indices
ONLY_PATH = slice(0, 1)


@dataclasses.dataclass(frozen=True, eq=False)
class SeriesSurfaces:
    scaling: Scaling  # of the first row, which every path shares unless there are replicates

    @property
    def series(self) -> Series:
        return self.scaling.paths.series

    @functools.cached_property
    def span(self) -> Span:
        series, paths, horizon = self.series, self.scaling.paths, self.scaling.horizon
        first = series.first_year
        if self.scaling.assumptions.jump_off != "observed":
            first += paths.model.traits(paths.ages).unfitted_years
        return Span(first, series.last_year + horizon, series.last_year + 1 if horizon else first)

    def cells(
        self, source: Source, paths: slice, start: int, end: int
    ) -> tuple[np.ndarray, Repairs]:
        """[age, path, year] for the years `start` to `end`, with NaN for those that it lacks."""
        scaling, last = self.scaling, self.series.last_year
        if scaling.paths.replicates > 1:
            scaling = dataclasses.replace(scaling, rows=paths)
        parts = []
        if start <= last:
            parts.append(_past(scaling, source, start, min(end, last)))
        if end > last:
            parts.append(_future(scaling, source, paths, max(start - last, 1), end - last))
        count = paths.stop - paths.start
        pieces = [np.broadcast_to(own, (len(own), count, own.shape[2])) for own, _ in parts]
        values = pieces[0] if len(pieces) == 1 else np.concatenate(pieces, 2)
        return values, Repairs.total([repairs for _, repairs in parts])

    def evaluate(self, query: Query, paths: slice, years: np.ndarray) -> tuple[np.ndarray, Repairs]:
        """The query's values [[column,] row, path, year] for a run of years."""
        if not len(years):
            return no_values(query).repeat(paths.stop - paths.start, -2), Repairs()
        start, end = int(years[0]) - query.reach.before, int(years[-1]) + query.reach.after
        values, repairs = self.cells(query.source, paths, start, end)
        return query.evaluate(Cells(values, MALE_SHARE[self.series.sex])), repairs

    def answer(self, query: Query, past_only: bool = False) -> tuple[Answer, Repairs]:
        """On the only path. With `past_only`, the future just completes the fitted years."""
        span = self.span._replace(start=self.span.first) if past_only else self.span
        years = query.years(span)
        years = years[years <= self.series.last_year] if past_only else years
        values, repairs = self.evaluate(query, ONLY_PATH, years)
        columns = split_columns(query, values[..., 0, :])
        return labelled(query, years, span, self.series.gaps, columns), repairs

    def map_paths(self, count: int, years: int, work: Callable[[slice], T]) -> list[T]:
        """Run `work` on each chunk of paths, sized for surfaces of this many years."""
        model = self.scaling.paths.model
        drawn = years if model._draws_any_years else max(years, self.scaling.horizon)
        size = paths_per_chunk(8 * len(self.scaling.paths.ages) * max(drawn, 1))

        _keep_chunks_on_the_heap()

        def run(start: int) -> T:
            with np.errstate(all="ignore"):
                return work(slice(start, min(start + size, count)))

        return run_tasks(run, range(0, count, size), in_numpy=model._draws_any_years)


def series_surfaces(
    plan: Plan, projected: BlockPaths, central: BlockPaths | None = None
) -> list[SeriesSurfaces]:
    """Each series' surfaces, in the data's order. With no horizon they are the fitted ones."""
    model, data, blocks = plan.model, plan.data, plan.blocks

    def all_paths(futures: BlockPaths) -> list[SeriesPaths]:
        parts = (
            series_paths(model, data._panel(block.positions, block.width), block.estimate, own)
            for block, own in zip(blocks, futures, strict=True)
        )
        return in_series_order(blocks, parts)

    paths = all_paths(projected)
    return [
        SeriesSurfaces(
            Scaling(
                own,
                own_central,
                ONLY_PATH,
                plan.horizon,
                KnownAges.of(model, own.series, data._ages),
                counts=data._has_counts,
                half_life=data._shocks.half_life if data._shocks else 0.0,
                assumptions=plan.assumptions,
            )
        )
        for own, own_central in zip(paths, all_paths(central) if central else paths, strict=True)
    ]


def map_surfaces(
    work: Callable[[SeriesSurfaces], T], surfaces: Sequence[SeriesSurfaces]
) -> list[T]:
    """Threads pay only for compiled surfaces: small NumPy calls would queue for Python's lock."""
    if not surfaces:
        return []
    compiled = not surfaces[0].scaling.paths.model._draws_any_years

    def run(part: slice) -> list[T]:
        with np.errstate(all="ignore"):
            return [work(one) for one in surfaces[part]]

    parts = run_tasks(run, chunks(len(surfaces)) if compiled else [slice(None)])
    return [result for part in parts for result in part]


def _past(scaling: Scaling, source: Source, start: int, end: int) -> tuple[np.ndarray, Repairs]:
    surface, first, bounded = scaling.past, scaling.paths.series.first_year, False
    values = surface.curves if source == "curves" else surface.rates
    if source == "closed":
        values, acted = scaling.closed_past
        bounded = acted[..., max(start - first, 0) :] if np.ndim(acted) else False
    # A projection counts only what it forced itself.
    forced = 0 if scaling.horizon else _count_forced(surface.forced, source)
    return window(values, first, start, end), Repairs.of(forced, bounded)


def _future(
    scaling: Scaling, source: Source, paths: slice, first: int, last: int
) -> tuple[np.ndarray, Repairs]:
    """From `first` to `last` years after the data."""
    horizon, bounded = scaling.horizon, False
    if first > horizon:
        rows = len(_past(scaling, source, 0, 0)[0])
        return np.full((rows, 1, last - first + 1), np.nan), Repairs()
    surface = scaling.paths.ahead(paths, first, min(last, horizon), horizon)
    rates, factors = surface.rates, scaling.future_factors
    rates = rates if factors is None else rates * factors[..., first - 1 : last]
    values = scaling.known.fill(rates, surface.forced)
    if source == "closed":
        values, bounded = scaling.close(surface._replace(rates=values))
    elif source == "curves":
        values = surface.curves
    repairs = Repairs.of(_count_forced(surface.forced, source), bounded)
    return window(values, first, first, last), repairs


def _count_forced(forced: np.ndarray | None, source: Source) -> int:
    return 0 if forced is None or source == "curves" else int(np.count_nonzero(forced))


@functools.cache
def _keep_chunks_on_the_heap() -> None:
    """glibc hands freed arrays back to the system, until it has seen one larger than them freed.

    Each chunk would then take five times as long, in page faults. This array is never touched.
    """
    np.empty(30_000_000, np.uint8)
