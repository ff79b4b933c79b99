"""A fit's summary and parameters as tables."""

from collections.abc import Iterator, Sequence
from typing import Any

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
            for entry, label, values in _vectors(name, value, panel):
                entries[entry] = np.broadcast_to(label, (len(panel), values.shape[1])), values
    for group in model.dynamics(panel.ages):
        for name in group.indices:
            if not name.startswith("_"):
                labels = panel.years if group.axis == "year" else panel.cohorts
                entries[name] = labels, estimate.indices[name]
    if not entries:
        rows = len(estimate.statistics["status"])
        return np.array([], object), np.zeros((len(panel), 0)), np.zeros((rows, 0))
    names = sorted(entries)
    labels, values = (np.concatenate([entries[n][part] for n in names], 1) for part in (0, 1))
    return (
        np.repeat(np.array(names, object), [entries[n][0].shape[1] for n in names]),
        labels,
        values,
    )


def _vectors(name: str, value: np.ndarray, panel: Panel) -> Iterator[tuple[str, Any, np.ndarray]]:
    """A parameter of any shape as labelled vectors, such as `beta[0]` and `beta[1]` by age.

    The labels are ages if an axis has their length, else years or cohorts, else positions.
    """
    if value.ndim == 1:
        yield name, np.nan, value[:, None]
        return
    labels, axis = np.arange(value.shape[-1]), -1
    for candidates in (panel.cohorts, panel.years, np.array(panel.ages.starts)):
        if candidates.shape[-1] in value.shape[1:]:
            labels, axis = candidates, -1 - value.shape[::-1].index(candidates.shape[-1])
    value = np.moveaxis(value, axis, -1)
    for place in np.ndindex(value.shape[1:-1]):
        yield name + (str(list(place)) if place else ""), labels, value[:, *place]
