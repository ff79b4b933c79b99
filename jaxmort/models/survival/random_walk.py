"""The naive benchmark of Liu (2021)."""

from typing import ClassVar

import numpy as np
from jaxtyping import Array

from jaxmort.data.panel import Panel
from jaxmort.data.series import Series
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.arrays import namespace
from jaxmort.kernels.kannisto import kannisto_from_rates
from jaxmort.kernels.status import Status
from jaxmort.measures.surface import Surface
from jaxmort.models.base import Estimate, IndexGroup, Model, Traits, Values
from jaxmort.models.processes.random_walk import RandomWalk
from jaxmort.models.survival.curves import (
    check_curves,
    curve_surface,
    empty_top_ages,
    hazards,
    ignored_years,
    weight_notes,
)
from jaxmort.runtime.batching import map_series

_CLOSURE_SPAN = 20  # years of age
_LEFT_OUT = (
    "Years in which a missing cell cuts the survival curve short were left out, and have no "
    "rates. Select fewer ages to keep them."
)


class SurvivalRandomWalk(Model):
    """Period survival to each age is an index of its own, and all walk with drift together.

    The fit is the data. Projected survival is held between 0 and 1. It has no settings.
    """

    runs_on_numpy: ClassVar[bool] = True

    def traits(self, ages: Ages) -> Traits:
        return Traits(needs_counts=False, survival_basis="period")

    def check(self, series: Series, ages: Ages) -> None:
        check_curves(self, series, ages, "period", 3)

    def estimate(self, panel: Panel) -> Estimate:
        empty = empty_top_ages(panel)
        curves = np.exp(-np.cumsum(_closed_hazards(panel, empty), 1))
        whole = np.isfinite(curves[:, -1])
        enough = whole.sum(1) >= 3
        used = np.broadcast_to((whole & enough[:, None])[:, None], curves.shape).copy()
        by_age = np.where(used, curves, np.nan).swapaxes(0, 1)
        used &= ~empty[:, :, None]
        cells = used.sum((1, 2))
        statistics = {
            "status": np.where(enough, Status.CONVERGED, Status.TOO_FEW_DATA),
            "iterations": np.zeros(len(panel), dtype=int),
            "objective": np.where(enough, 0.0, np.nan),
            "n_params": cells,
            "n_obs": cells,
        }
        cut_short = panel.listed & ~whole & ~ignored_years(panel)
        notes = weight_notes(panel) | {_LEFT_OUT: cut_short.any(1) & enough}
        indices = dict(zip(_names(panel.ages), by_age, strict=True))
        return Estimate({}, indices, statistics, {"used": used}, notes)

    def dynamics(self, ages: Ages) -> tuple[IndexGroup, ...]:
        limits = tuple((name, 0.0, 1.0) for name in _names(ages))
        return (IndexGroup("period", _names(ages), RandomWalk(), limits=limits),)

    def surface(self, parameters: Values, indices: Values, ages: Ages, years: Array) -> Surface:
        return curve_surface(
            namespace(years).stack([indices[name] for name in _names(ages)]), None, ages
        )


def _closed_hazards(panel: Panel, empty: np.ndarray) -> np.ndarray:
    """The `empty` top ages follow Kannisto's curve through the oldest of the others."""
    cells, ages = hazards(panel, "period"), panel.ages
    if not empty.any():
        return cells
    widths = ages.widths[:, None]
    oldest = np.where(empty, 0, ages.midpoints).max(1, keepdims=True)
    old = (ages.midpoints > oldest - _CLOSURE_SPAN)[:, :, None]
    curve = map_series(_kannisto, np.where(old, cells / widths, np.nan), shared=(ages.midpoints,))
    return np.where(empty[:, :, None], curve * widths, cells)


def _kannisto(rates: Array, midpoints: Array) -> Array:
    return kannisto_from_rates(rates, midpoints).rates(midpoints)


def _names(ages: Ages) -> tuple[str, ...]:
    """Padded with zeros, so that they sort by age."""
    return tuple(f"survival_{age:03}" for age in ages.edges[1:])
