"""What forecasts and simulations share, and the forecast itself."""

import abc
import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from jaxmort.data.mortality import MortalityData
from jaxmort.data.panel import Panel
from jaxmort.errors import DataError, check_choice, check_count, warn
from jaxmort.kernels.survival import Basis
from jaxmort.measures.ages import Ages
from jaxmort.measures.interface import Measures, Result
from jaxmort.measures.queries import Query
from jaxmort.measures.tables import Answer, defined_cells, series_frame, split_columns, tabulate
from jaxmort.models.base import Model, surface_ages
from jaxmort.results.blocks import Block, in_series_order, status_notices
from jaxmort.results.dynamics import Dynamics, Projected, Sampling, project, resolve
from jaxmort.results.surfaces import (
    Past,
    Request,
    evaluate_future,
    observed_rates,
    past_of,
    warn_of_forced_rates,
)
from jaxmort.runtime.batching import map_series

JumpOff = Literal["fitted", "observed"]
MOST_YEARS_AHEAD = 1000
_MOST_PATH_VALUES = 1_000_000_000


class Inputs(NamedTuple):
    """The arguments of `evaluate_future` for a block: a row a replicate, then a row a series."""

    past: Past
    gaps: dict[str, np.ndarray]
    future: dict[str, np.ndarray]  # [row, path, step]
    observed: np.ndarray | None
    male_shares: np.ndarray


def project_blocks(
    model: Model,
    data: MortalityData,
    blocks: Sequence[Block],
    horizon: int,
    jump_off: JumpOff,
    dynamics: Dynamics,
    sampling: Sampling | None,
) -> tuple[tuple[Projected, ...], ...]:
    """Every index of every block, carried `horizon` years past each series' last."""
    check_count("horizon", horizon, 1, MOST_YEARS_AHEAD)
    check_choice("jump_off", jump_off, ("fitted", "observed"))
    end, needed = model.traits(data._ages).last_year, int(data.years[-1]) + horizon
    if end is not None and needed > end:
        raise DataError(
            f"The offset or another input of {model!r} ends in {end}, and this horizon reaches "
            f"{needed}. Add the missing years to it, or shorten the horizon."
        )
    groups = resolve(model.dynamics(data._ages), dynamics)
    rows = len(data) * blocks[0].replicates
    size = (
        rows * (sampling.paths if sampling else 1) * horizon * sum(len(g.indices) for g in groups)
    )
    if size > _MOST_PATH_VALUES:
        raise ValueError(
            f"These paths would take {8 * size / 1e9:,.0f} GB, and the limit is 8. Use fewer paths "
            "or series at a time; jm.sweep goes through series in chunks."
        )
    projected = []
    for block in blocks:
        panel = data._panel(block.positions, block.width)
        projected.append(
            tuple(project(g, panel, block.estimate, horizon, sampling) for g in groups)
        )
    names = [series.name for series in data._series]
    for number, group in enumerate(groups):
        worst = [
            own[number].calibration.status.reshape(len(block.positions), -1).max(1).tolist()
            for block, own in zip(blocks, projected, strict=True)
        ]
        subject = f"{type(group.process).__name__} for {', '.join(group.indices[:4])}"
        for notice in status_notices(subject, in_series_order(blocks, worst), names):
            warn(*notice)
    return tuple(projected)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Projection(Measures[Result]):
    model: Model
    data: MortalityData
    horizon: int
    jump_off: JumpOff
    _blocks: tuple[Block, ...]
    _projected: tuple[tuple[Projected, ...], ...]

    def dynamics(self) -> pd.DataFrame:
        """The fitted processes: `parameter, process, coefficient, value`.

        After a bootstrap, the values are means over the replicates.
        """

        def rows(projected: Sequence[Projected], series: int, count: int) -> dict[str, Any]:
            records = [
                (name, type(own.group.process).__name__, coefficient, value)
                for own in projected
                for number, name in enumerate(own.group.indices)
                for coefficient, values in own.calibration.coefficients.items()
                if not name.startswith("_")
                and not np.isnan(value := values[:, number].reshape(count, -1)[series].mean())
            ]
            names = ("parameter", "process", "coefficient", "value")
            kinds = (object, object, object, float)
            return {n: np.array([r[i] for r in records], kinds[i]) for i, n in enumerate(names)}

        parts = [
            [rows(own, series, len(block.positions)) for series in range(len(block.positions))]
            for block, own in zip(self._blocks, self._projected, strict=True)
        ]
        return series_frame(self.data.series, in_series_order(self._blocks, parts))

    def indices(self, *, level: float = 0.95) -> pd.DataFrame:
        """The projected indices: `parameter, index, value`, and bounds on a simulation."""

        def rows(projected: Sequence[Projected], series: int, count: int) -> dict[str, Any]:
            pieces = []
            for own in projected:
                mine = slice(*(n * len(own.gaps) // count for n in (series, series + 1)))
                # Steps count from each replicate's own last estimate; align them on the latest.
                gap = own.gaps[mine].min()
                steps = (own.gaps[mine] - gap)[:, None] + np.arange(gap + self.horizon)
                values = np.take_along_axis(own.values[mine], steps[:, None, :, None], 2)
                labels = own.last[mine].max() + 1 + np.arange(gap + self.horizon)
                for number, name in enumerate(own.group.indices):
                    if name.startswith("_"):
                        continue
                    draws = values[..., number].swapaxes(0, 1).reshape(-1, len(labels))
                    keys = {"parameter": np.full(len(labels), name, object), "index": labels}
                    pieces.append(keys | self._describe(draws, level))
            pieces.sort(key=lambda piece: piece["parameter"][0])
            return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}

        parts = [
            [rows(own, series, len(block.positions)) for series in range(len(block.positions))]
            for block, own in zip(self._blocks, self._projected, strict=True)
        ]
        return series_frame(self.data.series, in_series_order(self._blocks, parts))

    @abc.abstractmethod
    def _describe(self, draws: np.ndarray, level: float) -> dict[str, np.ndarray]:
        """The columns for draws of shape [path, cell]."""

    @property
    def _surface_ages(self) -> Ages:
        return surface_ages(self.model, self.data._ages)

    @property
    def _own_curves(self) -> Basis | None:
        return self.model.traits(self.data._ages).own_curves if self.jump_off == "fitted" else None

    def _request(self, query: Query, width: int, past_only: bool = False) -> Request:
        """Answers for a block's `width` fitted years alone if asked, or if there is no future."""
        past_only = past_only or not self.horizon
        columns = width if past_only else sum(query.reach)
        return Request(self.model, self.data._ages, query, self.horizon, columns, past_only)

    def _inputs(self) -> Iterator[tuple[Block, Panel, Inputs]]:
        for block, projected in zip(self._blocks, self._projected, strict=True):
            panel = self.data._panel(block.positions, block.width)
            years = np.repeat(panel.years, block.replicates, axis=0)
            past = past_of(self.model, block.estimate, panel.ages, years)
            gaps, future = {}, {}
            for own in projected:
                for number, name in enumerate(own.group.indices):
                    gaps[name], future[name] = own.gaps, own.values[..., number]
            from_data = self.jump_off == "observed"
            observed = observed_rates(panel, self._surface_ages) if from_data else None
            yield block, panel, Inputs(past, gaps, future, observed, panel.male_shares)

    def _label(self, request: Request, panel: Panel, row: int, columns: Any) -> Answer:
        series, query = panel.series[row], request.query
        skipped = self.model.traits(panel.ages).unfitted_years if self.jump_off == "fitted" else 0
        years = series.last_year + request.offsets
        first, last = series.first_year + skipped, series.last_year + self.horizon
        defined = defined_cells(query, years, first, last)
        defined &= ~np.isin(years, series.years[~series.listed])
        return Answer(years + query.year_shift, defined, columns)

    def _headline(self) -> str:
        return (
            f"of {self.model!r}, {self.horizon} years ahead from {self.jump_off} rates\n"
            f"  {self.data!r}"
        )


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Forecast(Projection[pd.DataFrame]):
    """The central path of each series, from its own last year. Cohort measures join the past."""

    def __repr__(self) -> str:
        return f"Forecast {self._headline()}"

    def _describe(self, draws: np.ndarray, level: float) -> dict[str, np.ndarray]:
        return {"value": draws[0]}

    def _answer(self, query: Query, level: float) -> pd.DataFrame:
        return tabulate(query, self.data.series, self._answers(query))

    def _answers(self, query: Query, past_only: bool = False) -> list[Answer]:
        answers, forced = [], []
        for block, panel, inputs in self._inputs():
            request = self._request(query, block.width, past_only)
            arguments = inputs._replace(future=self._central_paths(inputs))
            values, counts = map_series(evaluate_future, *arguments, request=request)
            columns = [split_columns(query, own) for own in values]
            answers.append([self._label(request, panel, *own) for own in enumerate(columns)])
            forced.append(counts)
        names = [series.name for series in self.data._series]
        warn_of_forced_rates(in_series_order(self._blocks, forced), names)
        return in_series_order(self._blocks, answers)

    def _central_paths(self, inputs: Inputs) -> dict[str, np.ndarray]:
        """Long enough for any gap, so that other series' gaps do not choose the program."""
        central = {}
        for name, paths in inputs.future.items():
            steps = np.arange(inputs.past.indices[name].shape[1] + self.horizon)
            central[name] = paths[:, 0].take(steps, axis=1, mode="clip")
        return central
