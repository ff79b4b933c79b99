"""A fit's estimates, one block a panel, and the way back to the data's order."""

import collections
import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from jaxmort.data.mortality import MortalityData
from jaxmort.data.panel import group_by_shape, padded_width
from jaxmort.errors import ConvergenceWarning, DataWarning, Message, listing
from jaxmort.kernels.status import Status
from jaxmort.models.base import Estimate, Model
from jaxmort.notebook.progress import progress
from jaxmort.runtime.batching import chunks
from jaxmort.runtime.compiling import Fits
from jaxmort.runtime.workers import run_tasks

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


def estimate_blocks(model: Model, data: MortalityData) -> tuple[Block, ...]:
    """Each worker takes a chunk of series through the whole of `estimate`, host work included."""
    coupled = model.coupled(data._series)
    if coupled is None:
        groups = group_by_shape(data._series, data._ages)
        # On an accelerator a chunk of one would be compiled apart.
        cuts = [chunks(len(positions), least=2) for positions, _ in groups]
    else:
        spans = (max(len(data._series[n].listed) for n in own) for own in coupled)
        groups = [(tuple(own), padded_width(n)) for own, n in zip(coupled, spans, strict=True)]
        cuts = [[slice(None)]] * len(groups)
    tasks = [
        (own[rows], width) for (own, width), cut in zip(groups, cuts, strict=True) for rows in cut
    ]
    sizes = collections.Counter(width for positions, width in tasks for _ in positions)
    jobs = {width: Fits(count) for width, count in sizes.items()}
    with progress("Fitting", len(data)) as advance:

        def estimate(task: tuple[tuple[int, ...], int]) -> Estimate:
            with jobs[task[1]].running():
                result = model.estimate(data._panel(*task))
            advance(len(task[0]))
            return result

        parts = iter(run_tasks(estimate, tasks))
    return tuple(
        Block(*group, Estimate.join([next(parts) for _ in cut]))
        for group, cut in zip(groups, cuts, strict=True)
    )


def in_series_order(blocks: Sequence[Block], parts: Iterable[Iterable[T]]) -> list[T]:
    """Merge one item a series from each block."""
    merged: dict[int, T] = {}
    for block, part in zip(blocks, parts, strict=True):
        merged.update(zip(block.positions, part, strict=True))
    return [merged[position] for position in range(len(merged))]


def status_notices(subject: str, statuses: Sequence[int], names: Sequence[str]) -> list[Notice]:
    notices: list[Notice] = []
    for code in sorted(set(statuses) - {Status.CONVERGED}):
        concerned = listing([n for n, own in zip(names, statuses, strict=True) if own == code])
        text = f"{subject} did not converge for {concerned}: {Status(code).reason}. "
        notices.append((Message(text, Status(code).remedy, topic=text), ConvergenceWarning))
    return notices


def model_notices(blocks: Sequence[Block], names: Sequence[str]) -> list[Notice]:
    """Each of the model's notes once, with the series that it concerns."""
    kinds: list[tuple[Callable[[Estimate], Any], type[Warning]]] = [
        (lambda estimate: estimate.notes, DataWarning),
        (lambda estimate: estimate.convergence_notes, ConvergenceWarning),
    ]
    concerned: dict[Notice, list[int]] = {}
    for texts, category in kinds:
        for block in blocks:
            for text, flags in texts(block.estimate).items():
                for row in flags.nonzero()[0]:
                    concerned.setdefault((text, category), []).append(block.positions[row])
    return [
        (f"{listing([names[position] for position in sorted(positions)])}: " + text, category)
        for (text, category), positions in concerned.items()
    ]
