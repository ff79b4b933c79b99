"""From the arguments of `forecast` and `simulate` to future paths of every index."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from jaxmort.data.mortality import MortalityData
from jaxmort.errors import DataError, check_count, warn
from jaxmort.models.base import Model
from jaxmort.projection.assumptions.choices import (
    Assumptions,
    read_jump_off,
    warn_of_earlier_jump_offs,
)
from jaxmort.projection.assumptions.long_term import LongTermRate
from jaxmort.projection.blocks import Block, in_series_order, status_notices
from jaxmort.projection.dynamics import Dynamics, Projected, resolve
from jaxmort.projection.reference import project_group
from jaxmort.projection.sampling import Sampling

MOST_YEARS_AHEAD = 1000
_MOST_PATH_VALUES = 1_000_000_000


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    """What is projected, and how."""

    model: Model
    data: MortalityData
    blocks: tuple[Block, ...]
    horizon: int = 0
    dynamics: Dynamics = None
    assumptions: Assumptions = dataclasses.field(default_factory=Assumptions)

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
    ) -> "Plan":
        check_count("horizon", horizon, 1, MOST_YEARS_AHEAD)
        if not isinstance(long_term, LongTermRate | None):
            raise ValueError(f"long_term must be a jm.LongTermRate(...); got {long_term!r}.")
        assumptions = Assumptions(read_jump_off(jump_off), long_term)
        end = model.traits(data._ages).last_year
        if end is not None and (needed := int(data.years[-1]) + horizon) > end:
            raise DataError(
                f"The offset or another input of {model!r} ends in {end}, and this horizon reaches "
                f"{needed}. Add the missing years to it, or shorten the horizon."
            )
        if assumptions.jump_off == "observed":
            warn_of_earlier_jump_offs(data._series)
        return cls(model, data, tuple(blocks), int(horizon), dynamics, assumptions)

    def project(self, sampling: Sampling | None) -> tuple[tuple[Projected, ...], ...]:
        """Every index of every block, carried `horizon` years past each series' last."""
        groups = resolve(self.model.dynamics(self.data._ages), self.dynamics)
        paths = len(self.data) * self.blocks[0].replicates * (sampling.paths if sampling else 1)
        size = paths * self.horizon * sum(len(group.indices) for group in groups)
        if size > _MOST_PATH_VALUES:
            raise ValueError(
                f"These paths would take {8 * size / 1e9:,.0f} GB, and the limit is 8. Use fewer "
                "paths or series at a time; jm.sweep goes through series in chunks."
            )
        projected = []
        for block in self.blocks:
            panel = self.data._panel(block.positions, block.width)
            projected.append(
                tuple(
                    project_group(g, panel, block.estimate, self.horizon, sampling) for g in groups
                )
            )
        names = [series.name for series in self.data._series]
        for number, group in enumerate(groups):
            subject = f"{type(group.process).__name__} for {', '.join(group.indices[:4])}"
            statuses = self.worst([own[number].calibration.status for own in projected])
            for notice in status_notices(subject, statuses, names):
                warn(*notice)
        return tuple(projected)

    def worst(self, statuses: Sequence[Any]) -> list[int]:
        """Each series' highest status, from those of each block's rows."""
        pairs = zip(self.blocks, statuses, strict=True)
        parts = (own.reshape(len(block.positions), -1).max(1).tolist() for block, own in pairs)
        return in_series_order(self.blocks, parts)
