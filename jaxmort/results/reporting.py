"""A fit's summary and parameters as tables."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from jaxmort.data.panel import Panel
from jaxmort.kernels.status import Status
from jaxmort.measures.tables import SeriesKey
from jaxmort.models.base import Columns, Estimate, Model
from jaxmort.projection.blocks import Block

_STANDARD = ("status", "iterations", "objective", "deviance", "loglik", "n_params", "n_obs")


def summary(keys: Sequence[SeriesKey], blocks: Sequence[Block]) -> pd.DataFrame:
    order = np.argsort(np.concatenate([block.positions for block in blocks]))
    given = {
        name: np.concatenate([block.estimate.statistics[name] for block in blocks])[order]
        for name in blocks[0].estimate.statistics
    }
    columns = {"population": [key[0] for key in keys], "sex": [key[1] for key in keys]}
    values = {name: given.get(name, np.full(len(keys), np.nan)) for name in _STANDARD}
    values["aic"] = 2 * values["n_params"] - 2 * values["loglik"]
    values["bic"] = (
        np.log(np.maximum(values["n_obs"], 1)) * values["n_params"] - 2 * values["loglik"]
    )
    reasons = {"status": [Status(code).reason for code in given["status"]]}
    return pd.DataFrame(columns | values | given | reasons)


def parameters(model: Model, panel: Panel, estimate: Estimate) -> Iterator[Columns]:
    """What was estimated, by name and then by index."""
    names, labels, values = parameter_matrix(model, panel, estimate)
    for own_labels, own in zip(labels, values, strict=True):
        known = np.isfinite(own)
        yield {"parameter": names[known], "index": own_labels[known], "value": own[known]}


def parameter_matrix(
    model: Model, panel: Panel, estimate: Estimate
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Names [entry], index labels [series, entry] and values [row of the estimate, entry]."""
    entries = {}
    for name, value in estimate.parameters.items():
        if not name.startswith("_"):
            label = np.array([np.nan] if value.ndim == 1 else panel.ages.starts)
            entries[name] = np.tile(label, (len(panel), 1)), value.reshape(len(value), -1)
    for group in model.dynamics(panel.ages):
        for name in group.indices:
            if not name.startswith("_"):
                labels = panel.years if group.axis == "year" else panel.cohorts
                entries[name] = labels, estimate.indices[name]
    names = sorted(entries)
    labels, values = (np.concatenate([entries[n][part] for n in names], 1) for part in (0, 1))
    return (
        np.repeat(np.array(names, object), [entries[n][0].shape[1] for n in names]),
        labels,
        values,
    )
