"""Simulated futures. Only index paths are kept; measures are computed a chunk at a time."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np

from jaxmort.data.mortality import MortalityData
from jaxmort.errors import DataError, check_count
from jaxmort.measures.queries import Query
from jaxmort.measures.tables import Answer, report_short, split_columns, tabulate
from jaxmort.models.base import Model
from jaxmort.results.blocks import Block, in_series_order
from jaxmort.results.dynamics import Dynamics, Sampling, path_lengths
from jaxmort.results.projection import Inputs, JumpOff, Projection, project_blocks
from jaxmort.results.surfaces import Request, evaluate_paths, warn_of_forced_rates
from jaxmort.runtime.compiled import compiled
from jaxmort.runtime.workers import run_tasks, worker_count

MOST_PATHS = 10_000_000
_CHUNK = 100  # paths: few enough that a chunk's surfaces stay in the processor's cache
_HELD_VALUES = 40_000_000  # at once, for quantiles
_MOST_DRAWN_VALUES = 1_500_000_000


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Simulation(Projection[Any]):
    """Seeded paths of each series, which do not depend on the other series in the data."""

    paths: int
    seed: int
    correlated: bool = False

    def __repr__(self) -> str:
        return f"Simulation of {self.paths:,} paths (seed {self.seed}) {self._headline()}"

    def _describe(self, draws: np.ndarray, level: float) -> dict[str, np.ndarray]:
        draws = draws[: self.paths]
        return {"value": draws.mean(0)} | quantile_bounds(np.sort(draws.T), level)

    def _answer(self, query: Query, level: float) -> Any:
        answers, forced = [], []
        for block, panel, inputs in self._inputs():
            request = self._request(query, block.width)
            shape = _shape(request)
            found = [self._summarise(request, inputs, row, level) for row in range(len(panel))]
            answers.append([])
            forced.append([count for *_, count in found])
            for row, (means, bounds, _) in enumerate(found):
                columns = split_columns(query, means)
                columns |= {name: cells.reshape(-1, shape[-1]) for name, cells in bounds.items()}
                answers[-1].append(self._label(request, panel, row, columns))
        names = [series.name for series in self.data._series]
        warn_of_forced_rates(in_series_order(self._blocks, forced), names)
        return tabulate(query, self.data.series, in_series_order(self._blocks, answers))

    def _summarise(
        self, request: Request, inputs: Inputs, row: int, level: float
    ) -> tuple[np.ndarray, dict[str, np.ndarray], int]:
        """Means of all columns and bounds of the last, going over the paths again if they
        cannot all be held."""
        shape = _shape(request)
        cells = math.prod(shape) // len(request.query.columns)
        passes = min(-(-cells * self.paths // _HELD_VALUES), cells)
        edges = [cells * number // passes for number in range(passes + 1)]
        store = np.empty((max(np.diff(edges)), self.paths))
        bounds, totals, forced = [], [], 0
        for start, stop in itertools.pairwise(edges):
            held = store[: stop - start]

            def keep(paths: slice, values: np.ndarray, held: Any = held, start: int = start) -> Any:
                last_column = values.reshape(len(values), -1)[:, -cells:]
                held[:, paths] = last_column[:, start : start + len(held)].T
                return None if start else values.sum(0)

            sums, forced = self._run(request, inputs, row, keep)
            totals = totals or sums
            run_tasks(np.ndarray.sort, np.array_split(held, worker_count()))
            bounds.append(quantile_bounds(held, level))
        joined = {name: np.concatenate([part[name] for part in bounds]) for name in bounds[0]}
        return np.asarray(sum(totals)) / self.paths, joined, forced

    def _draws(self, query: Query) -> np.ndarray:
        widest = self._request(query, max(block.width for block in self._blocks))
        shape = (len(self.data), self.paths, *_shape(widest))
        if math.prod(shape) > _MOST_DRAWN_VALUES:
            raise DataError(
                f"These draws would take {8 * math.prod(shape) / 1e9:,.0f} GB, and the limit is "
                "12. Use fewer paths or series, or ask for the table instead."
            )
        draws = np.empty(shape)
        known = np.zeros(shape[-1], dtype=bool)
        for position, answer in self._each_series(query, draws):
            first = shape[-1] - answer.defined.shape[-1]
            draws[position, ..., :first] = np.nan
            known[first:] |= answer.defined.any(0)
        if not known.any():
            report_short(query, [series.name for series in self.data._series], True)
        return draws[..., np.argmax(known) :]

    def _each_series(
        self, query: Query, out: np.ndarray | None = None
    ) -> Iterator[tuple[int, Answer]]:
        """Each series' position and draws, under the column `draws`, one series at a time.

        They are written to the last columns of `out`, if it is given.
        """
        forced = np.zeros(len(self.data), dtype=int)
        for block, panel, inputs in self._inputs():
            request = self._request(query, block.width)
            shape = (self.paths, *_shape(request))
            for row, position in enumerate(block.positions):
                draws = np.empty(shape) if out is None else out[position, ..., -shape[-1] :]
                _, forced[position] = self._run(request, inputs, row, draws.__setitem__)
                yield position, self._label(request, panel, row, {"draws": draws})
        warn_of_forced_rates(forced, [series.name for series in self.data._series])

    def _run(
        self, request: Request, inputs: Inputs, row: int, use: Callable[[slice, np.ndarray], Any]
    ) -> tuple[list[Any], int]:
        """Hand each chunk of one series' paths to `use`. Path p takes replicate p mod R."""
        replicates = len(inputs.past.years) // len(inputs.male_shares)
        evaluate = compiled(evaluate_paths, request=request, own_parameters=replicates > 1)
        rest = jax.tree.map(lambda leaf: leaf[row], (inputs.observed, inputs.male_shares))
        steps = {
            name: path_lengths(gaps.reshape(-1, replicates)[row], self.horizon).max()
            for name, gaps in inputs.gaps.items()
        }

        def work(start: int) -> tuple[Any, int]:
            count = min(_CHUNK, self.paths - start)
            own, replicate = np.divmod(start + np.minimum(np.arange(_CHUNK), count - 1), replicates)
            rows = row * replicates + replicate
            chosen = rows if replicates > 1 else row
            past = jax.tree.map(lambda leaf: leaf[chosen], (inputs.past, inputs.gaps))
            future = {
                name: paths[rows, own, : steps[name]] for name, paths in inputs.future.items()
            }
            values, forced = evaluate(*past, future, *rest)
            return use(slice(start, start + count), values[:count]), int(forced[:count].sum())

        results = run_tasks(work, range(0, self.paths, _CHUNK))
        return [result for result, _ in results], sum(count for _, count in results)


def simulate_blocks(
    model: Model,
    data: MortalityData,
    blocks: Sequence[Block],
    horizon: int,
    jump_off: JumpOff,
    dynamics: Dynamics,
    sampling: Sampling,
) -> Simulation:
    """`sampling.paths` in all, shared evenly among a series' rows in the blocks."""
    check_count("paths", sampling.paths, 1, MOST_PATHS)
    check_count("seed", sampling.seed, 0)
    each = sampling._replace(paths=-(-int(sampling.paths) // blocks[0].replicates))
    projected = project_blocks(model, data, blocks, horizon, jump_off, dynamics, each)
    settings = int(horizon), jump_off, tuple(blocks), projected, int(sampling.paths), sampling.seed
    return Simulation(model, data, *settings, bool(sampling.correlated))


def _shape(request: Request) -> tuple[int, ...]:
    """Of one path's answer."""
    query = request.query
    columns = (len(query.columns),) if len(query.columns) > 1 else ()
    return (
        *columns,
        *(() if query.row_ages is None else (len(query.row_ages),)),
        len(request.offsets),
    )


def quantile_bounds(ordered: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """NumPy's default quantiles of sorted rows; NaN for a row with any NaN."""
    bounds = {}
    for name, share in (("lower", (1 - level) / 2), ("median", 0.5), ("upper", (1 + level) / 2)):
        position = share * (ordered.shape[1] - 1)
        low, high = ordered[:, math.floor(position)], ordered[:, math.ceil(position)]
        bounds[name] = np.where(
            np.isnan(ordered[:, -1]), np.nan, low + (high - low) * (position % 1)
        )
    return bounds
