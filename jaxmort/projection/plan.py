"""From the arguments of `forecast` and `simulate` to future paths of every index."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from jaxmort.data.mortality import MortalityData
from jaxmort.errors import DataError, check_count, warn
from jaxmort.kernels.closure import Closure, require_closable
from jaxmort.models.base import IndexGroup, Model, surface_ages
from jaxmort.models.deprecated import overrides_check_horizon
from jaxmort.projection.assumptions.choices import (
    Assumptions,
    read_jump_off,
    warn_of_earlier_jump_offs,
)
from jaxmort.projection.assumptions.long_term import LongTermRate
from jaxmort.projection.blocks import Block, in_series_order, status_notices
from jaxmort.projection.dynamics import Dynamics, Projected, resolve
from jaxmort.projection.reference import project_group

MOST_YEARS_AHEAD = 1000


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    """What is projected, and how."""

    model: Model
    data: MortalityData
    blocks: tuple[Block, ...]
    horizon: int = 0
    dynamics: Dynamics = None
    assumptions: Assumptions = dataclasses.field(default_factory=Assumptions)
    groups: tuple[IndexGroup, ...] | None = None  # in place of the model's own

    @classmethod
    def checked(
        cls,
        model: Model,
        data: MortalityData,
        blocks: Sequence[Block],
        horizon: int,
        jump_off: Any = "fitted",
        dynamics: Dynamics = None,
        long_term: LongTermRate | None = None,
        closure: Closure | None = None,
    ) -> "Plan":
        check_count("horizon", horizon, 1, MOST_YEARS_AHEAD)
        if not isinstance(long_term, LongTermRate | None):
            raise ValueError(f"long_term must be a jm.LongTermRate(...); got {long_term!r}.")
        if not isinstance(closure, Closure | None):
            raise ValueError(f"closure must be a jm.Closure(...); got {closure!r}.")
        if closure is not None:
            require_closable(surface_ages(model, data._ages), closure)
        assumptions = Assumptions(read_jump_off(jump_off), long_term, closure)
        end = model.traits(data._ages).last_year
        if end is not None and (needed := int(data.years[-1]) + horizon) > end:
            raise DataError(
                f"The offset or another input of {model!r} ends in {end}, and this horizon reaches "
                f"{needed}. Add the missing years to it, or shorten the horizon."
            )
        for block in blocks if overrides_check_horizon(model) else ():
            model.check_horizon(data._panel(block.positions, block.width), horizon)
        if assumptions.jump_off == "observed":
            warn_of_earlier_jump_offs(data._series)
        return cls(model, data, tuple(blocks), int(horizon), dynamics, assumptions)

    @property
    def default_groups(self) -> tuple[IndexGroup, ...]:
        """Before `dynamics` is applied."""
        return self.model.dynamics(self.data._ages) if self.groups is None else self.groups

    def project(self) -> tuple[tuple[Projected, ...], ...]:
        """Each series' groups of indices, with their processes fitted."""
        groups, parts = resolve(self.default_groups, self.dynamics), []
        for block in self.blocks:
            panel = self.data._panel(block.positions, block.width)
            by_group = [project_group(g, panel, block.estimate, self.horizon) for g in groups]
            parts.append([tuple(each[row] for each in by_group) for row in range(len(panel))])
        projected = tuple(in_series_order(self.blocks, parts))
        names = [series.name for series in self.data._series]
        for number, group in enumerate(groups):
            subject = f"{type(group.process).__name__} for {', '.join(group.indices[:4])}"
            statuses = [int(series[number].calibration.status.max()) for series in projected]
            for notice in status_notices(subject, statuses, names):
                warn(*notice)
        return projected

    def assuming(self, **changes: Any) -> "Plan":
        return dataclasses.replace(
            self, assumptions=dataclasses.replace(self.assumptions, **changes)
        )

    def statuses(self) -> list[int]:
        """Each series' highest status among its replicates."""
        rows = (b.estimate.statistics["status"].reshape(len(b.positions), -1) for b in self.blocks)
        return in_series_order(self.blocks, (statuses.max(1).tolist() for statuses in rows))
