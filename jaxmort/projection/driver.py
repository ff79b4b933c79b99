"""The one driver: it takes blocks of paths along the route and through a measure.

A large job is compiled, and only what its measure returns leaves the device. A small one runs the
same functions on NumPy's arrays.
"""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxmort.kernels.arrays import namespace
from jaxmort.measures.queries import Source
from jaxmort.measures.surface import Surface
from jaxmort.measures.tables import Repairs
from jaxmort.projection.route import Route, in_years, map_chunks, take_paths
from jaxmort.projection.series import Inputs, SeriesProjection
from jaxmort.runtime import devices
from jaxmort.runtime.batching import chunks, paths_per_chunk
from jaxmort.runtime.compiled import compiled
from jaxmort.runtime.compiling import worth_compiling
from jaxmort.runtime.workers import run_tasks

T = TypeVar("T")
R = TypeVar("R")
Measure = Callable[..., tuple[Any, Any]]
"""A hashable pure function of `(cells, numbers, *arguments)`, for NumPy's arrays and JAX's.

`cells` has an array [age, path, year] for each series of the job, and `numbers` are the paths'.
It returns two pytrees whose last axis is the path: what is kept of each, and what is summed.
One that is slow on few paths at a time, as a matrix product is, may give its `fewest_paths`.
"""

_FEWEST_COMPILED_PATHS = 128  # to a call
_CACHE_CELLS = 2**16  # of a CPU's cache, for each array of the paths that are computed together
_WORK_OF_A_CALL = 40_000  # Python's, to draw one replicate's surface in NumPy


class Job(NamedTuple):
    source: Source
    years: range  # that the measure reads
    measure: Measure
    arguments: tuple[Any, ...] = ()
    paths: int = 1
    compiled: bool = False
    counted: range | None = None  # the years whose repairs count, if some are only padding


@dataclasses.dataclass(frozen=True)
class _Program:
    """What is fixed when a job is compiled."""

    routes: tuple[Route, ...]
    future: tuple[tuple[int, int], ...]  # the part of each series' drawn years that is read
    source: Source
    measure: Measure

    def join(self, inputs: Sequence[Inputs]) -> list[Inputs]:
        pairs = zip(self.routes, inputs, strict=True)
        return [one._replace(terms=one.terms and route.join(one.terms)) for route, one in pairs]

    def __call__(
        self, inputs: Sequence[Inputs], numbers: Any, years: Any, counted: Any, arguments: Any
    ) -> tuple[Any, Any]:
        """The measure of some paths. Each series' repairs join what is summed."""
        found = [
            self._cells(number, one, len(numbers), years[number], counted[number])
            for number, one in enumerate(inputs)
        ]
        kept, summed = self.measure(tuple(cells for cells, _ in found), numbers, *arguments)
        return kept, (summed, [repairs for _, repairs in found])

    def _cells(self, number: int, inputs: Inputs, paths: int, years: Any, counted: Any) -> Any:
        route, xp = self.routes[number], namespace(years)
        past, factors, oldest = (
            None if part is None else part.swapaxes(0, 1)
            for part in (inputs.past, inputs.factors, inputs.oldest)
        )
        parts, repairs = [] if past is None else [past], {}
        if inputs.terms is not None:
            draw = route.host_surface if xp is np else route.traced_surface
            surface: Surface = in_years(draw(inputs.terms, years), slice(*self.future[number]))
            cells, bounded = route.cells(surface, factors, oldest, self.source)
            parts.append(cells)
            if surface.forced is not None and self.source != "curves":
                repairs["forced"] = (surface.forced & counted[None, None]).sum((0, 2))
            if np.ndim(bounded):
                repairs["bounded"] = (bounded & counted[None]).sum(1)
        parts = [xp.broadcast_to(part, (len(part), paths, part.shape[2])) for part in parts]
        repairs = {name: xp.broadcast_to(counts, (paths,)) for name, counts in repairs.items()}
        return parts[0] if len(parts) == 1 else xp.concatenate(parts, 2), repairs


def is_large(kind: Hashable, series: Sequence[SeriesProjection], paths: int, work: float) -> bool:
    """Whether to compile a job on these series, which takes `work` for each path of each."""
    if not series:
        return False
    first = series[0].paths
    if first.replicates > 1 and first.horizon:
        work += _WORK_OF_A_CALL
    # One path leaves compiled code nothing to vectorise.
    total = work * paths * len(series) * (paths > 1)
    shapes = first.route.ages, _call_size(series[0], paths), first.replicates > 1
    return worth_compiling((type(first.route.model), *shapes, kind), total)


def run_job(
    job: Job, series: Sequence[SeriesProjection], keep: Callable[[slice, Any], None]
) -> tuple[Any, list[Repairs]]:
    """What the measure sums over all paths, and each series' repairs.

    `keep` gets each run of paths with what the measure keeps of them, in any order. After a
    compiled job that is still on the device, and may have more paths than the run.
    """
    block = series[0].block
    frames = [_Frame.of(one, job) for one in series]
    future = tuple(frame.future for frame in frames)
    program = _Program(tuple(one.paths.route for one in series), future, job.source, job.measure)
    fixed = [frame.years for frame in frames], [frame.counted for frame in frames], job.arguments
    cells = sum(len(one.paths.route.table_ages) for one in series) * len(job.years)
    size = (
        _call_size(series[0], job.paths) if job.compiled else min(paths_per_chunk(8 * cells), block)
    )
    if not job.compiled and job.paths > size:
        _keep_chunks_on_the_heap()
        # Several chunks share a block, which must be drawn only once.
        run_tasks(lambda start: [one.draw(start) for one in series], range(0, job.paths, block))

    def run(start: int) -> tuple[Any, Any, Any]:
        paths = slice(start, min(start + size, job.paths))
        numbers = np.arange(start, start + size if job.compiled else paths.stop)
        inputs, past_repairs = zip(*(frame.inputs(numbers, paths) for frame in frames), strict=True)
        if job.compiled:
            lanes = size if devices.on_accelerator() else min(_lanes(job.measure, cells), size)
            call = compiled(_compiled_block, tuned=False, program=program, lanes=lanes)
            kept, totals = call.on_device(inputs, numbers, np.int64(job.paths), *fixed)
            totals = jax.device_get(totals)
        else:
            kept, summed = program(program.join(inputs), numbers, *fixed)
            totals = jax.tree.map(lambda values: values.sum(-1), summed)
        keep(paths, kept)
        return *totals, past_repairs

    def quietly(start: int) -> tuple[Any, Any, Any]:
        with np.errstate(all="ignore"):  # NaN marks what has no value, and is reported as that
            return run(start)

    in_numpy = not job.compiled and program.routes[0].model.runs_on_numpy
    sums, counts, past_repairs = zip(
        *run_tasks(quietly, range(0, job.paths, size), in_numpy), strict=True
    )
    repairs = [
        Repairs.total(
            [Repairs(tables=job.paths * int(frame.counted.sum()))]
            + [Repairs(**{name: int(n) for name, n in part[number].items()}) for part in counts]
            + [part[number] for part in past_repairs]
        )
        for number, frame in enumerate(frames)
    ]
    return jax.tree.map(lambda *parts: sum(parts), *sums), repairs


def collect(job: Job, series: Sequence[SeriesProjection]) -> tuple[Any, Any, list[Repairs]]:
    """What the measure keeps of every path, on the host, and what `run_job` returns."""
    parts = {}

    def keep(paths: slice, kept: Any) -> None:
        count = paths.stop - paths.start
        parts[paths.start] = jax.tree.map(lambda values: np.asarray(values)[..., :count], kept)

    totals, repairs = run_job(job, series, keep)
    ordered = [parts[start] for start in sorted(parts)]
    kept = (
        ordered[0] if len(parts) == 1 else jax.tree.map(lambda *p: np.concatenate(p, -1), *ordered)
    )
    return kept, totals, repairs


def read_cells(
    series: SeriesProjection, source: Source, years: range, paths: int, large: bool = False
) -> tuple[np.ndarray, Repairs]:
    """[age, path, year], for the few callers that need the rates themselves."""
    cells, _, (repairs,) = collect(Job(source, years, _the_cells, (), paths, large), [series])
    return cells.swapaxes(1, 2), repairs


def for_each_series(work: Callable[[T], R], series: Sequence[T], threads: bool) -> list[R]:
    """`threads` pay only for compiled work: small NumPy calls would queue for Python's lock."""

    def run(part: slice) -> list[R]:
        with np.errstate(all="ignore"):
            return [work(one) for one in series[part]]

    parts = run_tasks(run, chunks(len(series)) if threads and series else [slice(None)])
    return [result for part in parts for result in part]


@dataclasses.dataclass(frozen=True, eq=False)
class _Frame:
    """One series' part in a job."""

    series: SeriesProjection
    job: Job
    years: np.ndarray  # that the model draws
    future: tuple[int, int]  # the part of those that is read
    counted: np.ndarray  # which of that part count for repairs

    @classmethod
    def of(cls, series: SeriesProjection, job: Job) -> "_Frame":
        paths, end = series.paths, series.series.last_year
        first, last = max(job.years.start - end, 1), job.years[-1] - end
        if last < first or not paths.horizon:
            return cls(series, job, np.zeros(0, int), (0, 0), np.zeros(0, bool))
        start, stop = paths.steps_to_draw(first, last, job.compiled)
        read, counted = paths.years(first, last), job.counted or job.years
        inside = (read >= counted.start) & (read < min(counted.stop, end + paths.horizon + 1))
        return cls(series, job, paths.years(start, stop), (first - start, last + 1 - start), inside)

    def inputs(self, numbers: np.ndarray, paths: slice) -> tuple[Inputs, Repairs]:
        """With the repairs of the fitted years that they read."""
        series, job = self.series, self.job
        shared = series.paths.replicates == 1
        factors = series.factors_of(numbers)
        inputs = (
            self._shared_inputs
            if shared
            else series.inputs(factors, job.source, job.years, job.compiled)
        )
        if inputs.terms is not None and series.sampling is not None:
            offset = paths.start % series.block
            drawn = series.draw(paths.start - offset)
            if not job.compiled:
                drawn = take_paths(
                    jax.tree.map(np.asarray, drawn), slice(offset, offset + len(numbers))
                )
            inputs = inputs._replace(terms=inputs.terms._replace(drawn=drawn))
        if inputs.past is None or (shared and paths.start):
            return inputs, Repairs()
        rows, start = slice(paths.stop - paths.start), (job.counted or job.years).start
        bounded, forced = factors.past(job.source).bounded, factors.fitted.forced
        if np.ndim(bounded):
            bounded = bounded[rows, max(start - series.series.first_year, 0) :]
        # A projection counts only what it forced itself.
        counts = job.source != "curves" and not series.paths.horizon
        return inputs, Repairs.of(
            int(forced[:, rows].sum()) if counts and forced is not None else 0, bounded
        )

    @functools.cached_property
    def _shared_inputs(self) -> Inputs:
        job = self.job
        return self.series.inputs(self.series.factors, job.source, job.years, job.compiled)


def _compiled_block(
    inputs: Any, numbers: Any, paths: Any, *fixed: Any, program: _Program, lanes: int
) -> tuple[Any, Any]:
    """A few `lanes` at a time, so that on a CPU the cells between the steps stay in the cache."""
    # Within the loop, XLA would join the indices again in every cell.
    inputs = program.join(take_paths(inputs, slice(len(numbers))))

    def chunk(inputs: Any, numbers: Any) -> tuple[Any, Any]:
        def total(values: Any) -> Any:
            return values.sum(-1, where=jnp.broadcast_to(numbers < paths, values.shape))

        kept, summed = program(inputs, numbers, *fixed)
        return kept, jax.tree.map(total, summed)

    kept, totals = map_chunks(chunk, (inputs, numbers), lanes)
    kept = jax.tree.map(lambda v: jnp.moveaxis(v, 0, -2).reshape(*v.shape[1:-1], -1), kept)
    return kept, jax.tree.map(lambda values: values.sum(0), totals)


def _the_cells(cells: tuple[Any], numbers: Any) -> tuple[Any, None]:
    return cells[0].swapaxes(1, 2), None


def _call_size(series: SeriesProjection, paths: int) -> int:
    """A block, or a part of the first where that holds all the paths."""
    return (
        1
        if paths == 1
        else min(max(1 << (paths - 1).bit_length(), _FEWEST_COMPILED_PATHS), series.block)
    )


def _lanes(measure: Measure, cells: int) -> int:
    return max(1 << (_CACHE_CELLS // cells).bit_length(), getattr(measure, "fewest_paths", 0), 8)


@functools.cache
def _keep_chunks_on_the_heap() -> None:
    """glibc hands freed arrays back to the system, until it has seen one larger than them freed.

    Each chunk would then take five times as long, in page faults. This array is never touched.
    """
    np.empty(30_000_000, np.uint8)
