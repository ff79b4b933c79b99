"""A fit's estimates, one block a panel, and the way back to the data's order."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from jaxmort.errors import ConvergenceWarning, DataWarning, listing
from jaxmort.kernels.status import Status
from jaxmort.models.base import Estimate

T = TypeVar("T")
Notice = tuple[str, type[Warning]]


@dataclasses.dataclass(frozen=True)
class Block:
    positions: tuple[int, ...]  # of its series in the data
    width: int
    estimate: Estimate

    @property
    def replicates(self) -> int:
        """The estimate's rows for each series: more than one only after a bootstrap."""
        return len(self.estimate.statistics["status"]) // len(self.positions)


def in_series_order(blocks: Sequence[Block], parts: Iterable[Iterable[T]]) -> list[T]:
    """Merge one item a series from each block."""
    merged: dict[int, T] = {}
    for block, part in zip(blocks, parts, strict=True):
        merged.update(zip(block.positions, part, strict=True))
    return [merged[position] for position in range(len(merged))]


def status_notices(subject: str, statuses: Sequence[int], names: Sequence[str]) -> list[Notice]:
    return [
        (
            f"{subject} did not converge for "
            f"{listing([n for n, own in zip(names, statuses, strict=True) if own == code])}: "
            f"{Status(code).reason}. {Status(code).remedy}",
            ConvergenceWarning,
        )
        for code in sorted(set(statuses) - {Status.CONVERGED})
    ]


def model_notices(blocks: Sequence[Block], names: Sequence[str]) -> list[Notice]:
    """Each of the model's notes and doubts once, with the series that it concerns."""
    kinds: list[tuple[Callable[[Estimate], Any], type[Warning]]] = [
        (lambda estimate: estimate.notes, DataWarning),
        (lambda estimate: estimate.doubts, ConvergenceWarning),
    ]
    concerned: dict[Notice, list[int]] = {}
    for texts, category in kinds:
        for block in blocks:
            for text, flags in texts(block.estimate).items():
                for row in np.flatnonzero(flags):
                    concerned.setdefault((text, category), []).append(block.positions[row])
    return [
        (f"{listing([names[position] for position in sorted(positions)])}: {text}", category)
        for (text, category), positions in concerned.items()
    ]
