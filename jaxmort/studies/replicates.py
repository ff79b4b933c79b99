"""What a bootstrap and a posterior share: many sets of parameters for each series."""

import abc
import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.errors import (
    check_level,
)
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.closure import Closure
from jaxmort.kernels.survival import Basis
from jaxmort.measures.interface import Measures
from jaxmort.measures.queries import Query, Span
from jaxmort.measures.tables import series_frame
from jaxmort.models.base import Columns, IndexGroup
from jaxmort.projection.assumptions.long_term import LongTermRate
from jaxmort.projection.blocks import Block, in_series_order
from jaxmort.projection.dynamics import Dynamics
from jaxmort.projection.plan import Plan
from jaxmort.projection.projector import Projector
from jaxmort.projection.quantiles import quantile_bounds
from jaxmort.results.fit import Fit
from jaxmort.results.projection import JumpOff
from jaxmort.results.reporting import parameter_matrix
from jaxmort.results.simulation import Simulation, central_paths, projector, simulate


class Replicates(Measures[Any]):
    """Its measures cover the fitted years, with a replicate as a path."""

    fit: Fit
    _blocks: tuple[Block, ...]  # with a row for each replicate of each series

    def parameters(self, *, level: float = 0.95) -> pd.DataFrame:
        """The spread of each parameter over the replicates or draws.

        Args:
            level: The share of them between the bounds.

        Returns:
            `parameter, index`, the mean as `value`, `standard_error`, and percentile bounds.
        """
        check_level(level)

        def rows(block: Block) -> Iterator[Columns]:
            panel = self.fit.data._panel(block.positions, block.width)
            names, labels, values = parameter_matrix(self.fit.model, panel, block.estimate)
            for row, own in enumerate(np.split(values, len(panel))):
                own = own[: self._distinct(block.positions[row])]
                known = np.isfinite(own).all(0) & (len(own) > 1)
                own = own[:, known] if known.any() else np.zeros((2, 0))
                keys = {"parameter": names[known], "index": labels[row, known]}
                moments = {"value": own.mean(0), "standard_error": own.std(0, ddof=1)}
                yield keys | moments | quantile_bounds(np.sort(own.T), level)

        parts = in_series_order(self._blocks, map(rows, self._blocks))
        return series_frame(self.fit.data.series, parts)

    def simulate(
        self,
        horizon: int,
        paths: int = 5000,
        seed: int = 0,
        *,
        jump_off: JumpOff = "fitted",
        dynamics: Dynamics = None,
        correlated: bool = False,
        long_term: LongTermRate | None = None,
        closure: Closure | None = None,
    ) -> Simulation:
        """Project random paths that take the replicates or draws in turn, with their processes.

        Args:
            horizon: As for `Fit.simulate`, like the other arguments.
            paths: How many to draw in all.
            seed: Their seed.
            jump_off: The rates to start from.
            dynamics: Other processes for the indices.
            correlated: Whether different series move together.
            long_term: An assumed rate of improvement to converge to.
            closure: How life tables go on at the oldest ages.

        Returns:
            The simulation.
        """
        plan = self._plan(horizon, jump_off, dynamics, long_term, closure)
        return simulate(plan, paths, seed, correlated)._checked()

    def projector(
        self,
        horizon: int,
        seed: int = 0,
        *,
        jump_off: JumpOff = "fitted",
        dynamics: Dynamics = None,
        correlated: bool = False,
        long_term: LongTermRate | None = None,
        closure: Closure | None = None,
    ) -> Projector:
        """`simulate` as a pure function, as `Fit.projector` is.

        Args:
            horizon: As for `simulate`, like the other arguments.
            seed: The seed of its numbered paths.
            jump_off: The rates to start from.
            dynamics: Other processes for the indices.
            correlated: Whether different series move together.
            long_term: An assumed rate of improvement to converge to.
            closure: How life tables go on at the oldest ages.

        Returns:
            The projector. With no path, it gives the first replicate's central forecast.
        """
        plan = self._plan(horizon, jump_off, dynamics, long_term, closure)
        return projector(plan, seed, correlated)

    def _plan(self, *options: Any) -> Plan:
        self._warn_of_failures()
        plan = Plan.checked(self.fit.model, self.fit.data, self._blocks, *options)
        return self._in(plan)

    def _in(self, plan: Plan, paths: int | None = None) -> Plan:
        """The plan with these replicates, less any that so few `paths` would never reach."""
        blocks = self._blocks
        if paths is not None and paths < blocks[0].replicates:
            blocks = tuple(_first_rows(block, paths) for block in blocks)
        return dataclasses.replace(plan, blocks=blocks, groups=self._groups)

    @abc.abstractmethod
    def summary(self) -> pd.DataFrame:
        """How the work went.

        Returns:
            A row a series.
        """

    @abc.abstractmethod
    def _distinct(self, position: int) -> int:
        """How many of a series' first rows are replicates of their own."""

    @abc.abstractmethod
    def _troubles(self) -> list[str]:
        """What is wrong with each series' replicates, in a few words, or nothing."""

    def _warn_of_failures(self) -> None:
        """Before each projection."""

    @property
    def _groups(self) -> tuple[IndexGroup, ...] | None:
        """The indices' default processes, if they are not the model's."""
        return None

    @property
    def _surface_ages(self) -> Ages:
        return self.fit._surface_ages

    @property
    def _own_curves(self) -> Basis | None:
        return self.fit._own_curves

    @property
    def _spans(self) -> Mapping[str, Span]:
        return self._past._spans

    @functools.cached_property
    def _past(self) -> Simulation:
        return central_paths(Plan(self.fit.model, self.fit.data, self._blocks, groups=self._groups))

    def _answer(self, query: Query, level: float) -> Any:
        return self._past._answer(query, level)

    def _draws(self, query: Query, as_table: bool) -> Any:
        return self._past._draws(query, as_table)


def _first_rows(block: Block, count: int) -> Block:
    rows = np.arange(len(block.positions))[:, None] * block.replicates + np.arange(count)
    return dataclasses.replace(block, estimate=block.estimate.take(rows.ravel()))
