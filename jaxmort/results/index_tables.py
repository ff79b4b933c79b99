"""A projection's indices and fitted processes, as columns for one series."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxmort.projection.route import join_paths
from jaxmort.projection.series import SeriesProjection
from jaxmort.runtime.workers import run_tasks


def process_columns(series: SeriesProjection) -> dict[str, Any]:
    records = [
        (name, type(projected.group.process).__name__, coefficient, value)
        for projected in series.paths.projected
        for number, name in enumerate(projected.group.indices)
        for coefficient, values in projected.calibration.coefficients.items()
        if not name.startswith("_") and not np.isnan(value := values[:, number].mean())
    ]
    kinds = {"parameter": object, "process": object, "coefficient": object, "value": float}
    return {
        name: np.array([record[place] for record in records], kind)
        for place, (name, kind) in enumerate(kinds.items())
    }


def index_columns(
    series: SeriesProjection, paths: int, describe: Callable[[np.ndarray], dict[str, np.ndarray]]
) -> dict[str, Any]:
    """`describe` gives the columns of draws [path, step]."""
    rows, pieces = series.factors_of(np.arange(paths)).rows, {}
    blocks = run_tasks(series.draw, range(0, paths, series.block))
    for place, projected in enumerate(series.paths.projected):
        names = {n: name for n, name in enumerate(projected.group.indices) if name[0] != "_"}
        if not names:
            continue
        # Steps count from each replicate's own last estimate; align them on the latest.
        skipped = (projected.gaps - projected.gaps.min())[rows]
        steps = np.arange(projected.gaps.min() + series.paths.horizon)
        known = projected.central()[rows[:, None], skipped[:, None] + steps]
        drawn = series.samplers[place] and np.concatenate([b[place] for b in blocks])[:paths]
        values = join_paths(known, drawn, projected.delay - skipped)
        for number, name in names.items():
            labels = projected.last.max() + 1 + steps
            keys = {"parameter": np.full(len(labels), name, object), "index": labels}
            pieces[name] = keys | describe(values[..., number])
    if not pieces:
        keys = {"parameter": np.array([], object), "index": np.array([], int)}
        return keys | describe(np.zeros((1, 0)))
    ordered = [pieces[name] for name in sorted(pieces)]
    return {column: np.concatenate([piece[column] for piece in ordered]) for column in ordered[0]}
