"""A projection's indices and fitted processes, as columns for one series of a block."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxmort.projection.dynamics import Projected


def process_columns(projected: Sequence[Projected], rows: slice) -> dict[str, Any]:
    records = [
        (name, type(own.group.process).__name__, coefficient, value)
        for own in projected
        for number, name in enumerate(own.group.indices)
        for coefficient, values in own.calibration.coefficients.items()
        if not name.startswith("_") and not np.isnan(value := values[rows, number].mean())
    ]
    kinds = {"parameter": object, "process": object, "coefficient": object, "value": float}
    return {
        name: np.array([record[place] for record in records], kind)
        for place, (name, kind) in enumerate(kinds.items())
    }


def index_columns(
    projected: Sequence[Projected],
    rows: slice,
    horizon: int,
    describe: Callable[[np.ndarray], dict[str, np.ndarray]],
) -> dict[str, Any]:
    """`describe` gives the columns of draws [path, step]."""
    pieces = {}
    for own in projected:
        # Steps count from each replicate's own last estimate; align them on the latest.
        gap = own.gaps[rows].min()
        steps = (own.gaps[rows] - gap)[:, None] + np.arange(gap + horizon)
        labels = own.last[rows].max() + 1 + np.arange(gap + horizon)
        for number, name in enumerate(own.group.indices):
            if not name.startswith("_"):
                values = np.take_along_axis(own.values[rows, ..., number], steps[:, None, :], 2)
                keys = {"parameter": np.full(len(labels), name, object), "index": labels}
                pieces[name] = keys | describe(values.swapaxes(0, 1).reshape(-1, len(labels)))
    if not pieces:
        keys = {"parameter": np.array([], object), "index": np.array([], int)}
        return keys | describe(np.zeros((1, 0)))
    ordered = [pieces[name] for name in sorted(pieces)]
    return {column: np.concatenate([piece[column] for piece in ordered]) for column in ordered[0]}
