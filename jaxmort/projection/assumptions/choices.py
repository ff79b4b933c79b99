"""The assumptions of one projection, and the year in which an observed jump-off lies."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from jaxmort.data.series import Series
from jaxmort.errors import Message, listing, warn
from jaxmort.kernels.closure import Closure
from jaxmort.projection.assumptions.base_table import BaseTable
from jaxmort.projection.assumptions.long_term import LongTermRate

# Whether a forecast adds the last shock's fading excess. A fit of later years holds it already.
Fading = Literal["if_last", "always", "never"]
_LEAST_WEIGHT = 0.01  # of a year whose observed rates can be a jump-off, against the heaviest


class Anchoring(NamedTuple):
    """How one series' assumptions stand to its fit. `projection.factors` explains the fields."""

    anchor: np.ndarray | None
    oldest: np.ndarray | None
    shocks_end: float
    origin: int | None


@dataclasses.dataclass(frozen=True)
class Assumptions:
    jump_off: Literal["fitted", "observed"] | BaseTable = "fitted"
    long_term: LongTermRate | None = None
    closure: Closure | None = None
    fading: Fading = "if_last"
    # By series, from an earlier fit: a base table then keeps its ratio to the model's rates.
    held: Mapping[tuple[str, str], Anchoring] = dataclasses.field(default_factory=dict)

    @property
    def plain(self) -> bool:
        return self.jump_off == "fitted" and self.long_term is None


def read_jump_off(jump_off: Any) -> Literal["fitted", "observed"] | BaseTable:
    if isinstance(jump_off, str) and jump_off in ("fitted", "observed"):
        return jump_off
    if jump_off is None or (isinstance(jump_off, str) and "." not in jump_off):
        raise ValueError(
            'jump_off must be "fitted", "observed", or a base table as a DataFrame or a file; '
            f"got {jump_off!r}."
        )
    return BaseTable.read(jump_off)


def jump_off_column(series: Series) -> int:
    """The latest of the series' years that has weight and is no shock."""
    weights = series.weights.max(0).astype(float) * ~series.shocks
    return len(weights) - 1 - int(np.argmax(weights[::-1] > _LEAST_WEIGHT * weights.max()))


def warn_of_earlier_jump_offs(series: Sequence[Series]) -> None:
    years = {one: int(one.years[jump_off_column(one)]) for one in series}
    earlier = [f"{one.name} ({year})" for one, year in years.items() if year < one.last_year]
    if earlier:
        text = ": the last year has no weight or is a shock, so the observed jump-off is earlier."
        warn(Message(listing(earlier), text, topic=text))
