"""A query as a job for the driver: its values on each path, or their mean and quantiles."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from jaxmort.kernels.arrays import namespace
from jaxmort.measures.queries import Cells, Query, Rates
from jaxmort.measures.surface import MALE_SHARE
from jaxmort.measures.tables import Repairs, no_values
from jaxmort.projection.driver import Job, is_large, run_job
from jaxmort.projection.paths import FIRST_ROW
from jaxmort.projection.quantiles import BOUNDS, Ranker, between, ranks_of
from jaxmort.projection.series import SeriesProjection

_HELD_VALUES = 40_000_000  # at once, for quantiles


class Summary(NamedTuple):
    means: np.ndarray  # [[column,] row, year]
    bounds: dict[str, np.ndarray]  # of the last column, each [row, year]
    repairs: Repairs


@dataclasses.dataclass(frozen=True)
class _Evaluate:
    """A query as the driver's measure."""

    query: Query
    wanted: Literal["draws", "summary", "means"]

    def __call__(self, cells: Any, numbers: Any, male_share: Any, *values: Any) -> tuple[Any, Any]:
        found = self.query.evaluate(Cells(cells[0], male_share), *values)
        found = namespace(found).moveaxis(found, -2, -1)
        if self.wanted == "draws":
            return found, None
        last = found[-1] if len(self.query.columns) > 1 else found
        return last if self.wanted == "summary" else None, found


class Question(NamedTuple):
    """One query, on some paths of any series of a projection."""

    query: Query
    paths: int
    compiled: bool

    @classmethod
    def of(
        cls, query: Query, series: Sequence[SeriesProjection], paths: int, kind: str
    ) -> "Question":
        first = series[0]
        years = len(query.years(first.span)) + sum(query.reach)
        work = query.work * len(first.paths.route.table_ages) * years
        shape = query.generalised()[0], _padded(first.paths.horizon), kind
        return cls(query, paths, is_large(shape, series, paths, work))

    def write_draws(self, series: SeriesProjection, years: np.ndarray, out: np.ndarray) -> Repairs:
        """Fill `out` [[column,] row, year, path]."""
        if not len(years):
            return Repairs()
        job, columns = self._job(series, years, "draws")

        def keep(paths: slice, values: Any) -> None:
            out[..., paths] = np.asarray(values)[..., columns, : paths.stop - paths.start]

        return run_job(job, [series], keep)[1][0]

    def summary(
        self,
        series: SeriesProjection,
        years: np.ndarray,
        level: float,
        advance: Callable[[float], None],
        needs_means: bool = True,
    ) -> Summary:
        """Goes over the paths again for as many cells at a time as can be held.

        Unless it `needs_means`, medians may stand in their place.
        """
        empty = no_values(self.query)[..., 0, :]
        if not len(years):
            return Summary(
                empty, dict.fromkeys(BOUNDS, empty.reshape(empty.shape[-2], 0)), Repairs()
            )
        ranks, shares = ranks_of(self.paths, level)
        bounds = self._bounds_by_index(series, years, ranks, shares)
        if bounds is not None and not needs_means:
            return Summary(bounds[1], dict(zip(BOUNDS, bounds, strict=True)), Repairs())
        job, columns = self._job(series, years, "summary" if bounds is None else "means")
        shape = empty.shape[-2], len(job.years) - sum(job.measure.query.reach)  # pyright: ignore[reportFunctionMemberAccess]
        cells = math.prod(shape) * (bounds is None)
        passes = max(min(-(-cells * self.paths // _HELD_VALUES), cells), 1)
        parts, totals, repairs = [], empty, []
        for start, stop in itertools.pairwise(cells * n // passes for n in range(passes + 1)):
            ranker, held = (
                Ranker(stop - start, self.paths),
                slice(start, stop) if passes > 1 else slice(None),
            )

            def keep(
                paths: slice, values: Any, ranker: Ranker = ranker, held: slice = held
            ) -> None:
                if values is not None:
                    ranker.add(paths, values, held)
                advance((paths.stop - paths.start) / passes)

            totals, repairs = run_job(job, [series], keep)
            parts += [between(ranker.ranked(ranks), shares)] if cells else []
        if bounds is None:
            bounds = np.concatenate(parts, 1).reshape(-1, *shape)[..., columns]
        return Summary(
            totals[..., columns] / self.paths, dict(zip(BOUNDS, bounds, strict=True)), repairs[0]
        )

    def _job(self, series: SeriesProjection, years: np.ndarray, wanted: Any) -> tuple[Job, slice]:
        """The job, and which of its answer's columns are those `years`."""
        query, values, earlier = self.query.generalised() if self.compiled else (self.query, (), 0)
        counted = range(
            int(years[0]) - self.query.reach.before, int(years[-1]) + self.query.reach.after + 1
        )
        start = first = counted.start - earlier
        stop, projected = counted.stop, series.series.last_year + 1
        if self.compiled and stop > projected:
            # Other ages and similar horizons then have the same shapes.
            start = min(first, projected - sum(query.reach)) if first < projected else first
            stop = projected + _padded(stop - projected)
        elif self.compiled:
            start = stop - _padded(stop - first)
        arguments = np.float64(MALE_SHARE[series.series.sex]), *values
        job = Job(
            query.source,
            range(start, stop),
            _Evaluate(query, wanted),
            arguments,
            self.paths,
            self.compiled,
            counted,
        )
        return job, slice(first - start, first - start + len(years))

    def _bounds_by_index(
        self, series: SeriesProjection, years: np.ndarray, ranks: np.ndarray, shares: np.ndarray
    ) -> np.ndarray | None:
        """Where each rate follows one period index, so do its quantiles, with no sort."""
        paths, route = series.paths, series.paths.route
        one_index = [history.shape[1:] for history in paths.histories] == [(paths.width, 1)]
        simple = paths.replicates == 1 and route.known.whole and any(series.samplers)
        if not (isinstance(self.query, Rates) and route.linear and one_index and simple):
            return None
        ranked = series.ranked_indices(0, ranks)
        if not np.isfinite(ranked).all():
            return None
        terms = paths.terms(FIRST_ROW, 1, paths.horizon)._replace(drawn=(ranked,))
        cells = route.cells(
            route.host_surface(route.join(terms), years), series.factors.future, None, "rates"
        )
        values = self.query.evaluate(Cells(cells.rates, MALE_SHARE[series.series.sex]))
        # A rate that falls as the index rises has the same three values, in reverse.
        return np.sort(between(values.swapaxes(0, 1), shares), 0)


def _padded(years: int) -> int:
    """A new length would compile again, so lengths are few. A CPU takes 4 or 8 numbers at once."""
    step = max(4, (1 << (years - 1).bit_length()) // 8)
    return -(-years // step) * step
