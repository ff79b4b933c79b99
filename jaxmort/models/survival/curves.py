"""What every model of survival curves shares: the way from rates to curves, and back."""

from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.data.panel import Panel
from jaxmort.data.series import Series
from jaxmort.errors import DataError, Message, Remedy
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.arrays import by_row, log, namespace
from jaxmort.kernels.survival import survival_curves
from jaxmort.measures.surface import Surface
from jaxmort.models.base import Model, fill_gaps, require_years

CurveBasis = Literal["period", "hybrid"]
_WEIGHTS = (
    "A survival curve needs each of its ages, so clipped cohorts were kept, and all weights "
    "above zero counted as equal."
)


class Observed(NamedTuple):
    """What is fitted, for one series or stacked."""

    hazards: Any  # [age, year]
    live: Any  # [year], False for padding and before the first whole hybrid curve
    covariates: Any  # [covariate, year], in their own units

    def curves(self, basis: CurveBasis) -> Array:
        return jnp.where(self.live[None, :], survival_curves(self.hazards, basis), jnp.nan)


def check_curves(model: Model, series: Series, ages: Ages, basis: CurveBasis, curves: int) -> None:
    """Require ages that give whole curves, and enough years for that many of them."""
    if ages.open_early:
        raise DataError(
            Message(
                f"{model!r} models survival to the end of each age, and the last of the ages "
                f"{ages} has no end. Leave it out with ",
                Remedy("ages", range(ages.starts[0], ages.starts[-1])),
                ".",
            )
        )
    if basis == "period":
        require_years(model, series, max(curves, 3))
        return
    ages.require_single(repr(model))
    needed = len(ages) + curves - 1
    longest = np.diff(np.flatnonzero(~np.pad(series.listed, 1))).max() - 1
    if longest < needed:
        raise DataError(
            f"{model!r} needs {needed} years in a row, as one hybrid curve over the ages {ages} "
            f"spans {len(ages)}, and {series.name} has {longest}. Select more years or fewer ages."
        )


def spans(ages: Ages) -> np.ndarray:
    """The years from the lowest age to the end of each row."""
    return np.cumsum(ages.widths).astype(float)


def weighted_cells(panel: Panel) -> Any:
    """The cells that have weight outside shock years, clipped cohorts included."""
    weights = panel.stack((series.weights for series in panel.series), 0.0)
    return (weights > 0) & ~panel.shocks[:, None, :]


def ignored_years(panel: Panel) -> np.ndarray:
    """[series, year]: years that have data but no weight at all, as shock years do."""
    return np.asarray((panel.exposures > 0).any(1)) & ~weighted_cells(panel).any(1)


def empty_top_ages(panel: Panel) -> np.ndarray:
    """[series, age]: the ages above the last that has data in any year."""
    return ~np.logical_or.accumulate(weighted_cells(panel).any(2)[:, ::-1], 1)[:, ::-1]


def hazards(panel: Panel, basis: CurveBasis) -> np.ndarray:
    """Over each row of ages; NaN for cells that are missing or that have no weight.

    One ignored year would cut every hybrid curve for a generation, so there each age is
    interpolated between the years around it.
    """
    weighted = weighted_cells(panel)
    cells = np.where(weighted, panel.rates, np.nan) * panel.ages.widths[:, None]
    if basis == "period":
        return cells
    years = weighted.any(1)
    between = (years.cumsum(1) > 0) & (years[:, ::-1].cumsum(1)[:, ::-1] > 0)
    return np.where((ignored_years(panel) & between)[:, None, :], fill_gaps(cells), cells)


def weight_notes(panel: Panel) -> dict[str, np.ndarray]:
    uneven = [len(np.unique(s.weights[s.weights > 0])) > 1 for s in panel.series]
    return {_WEIGHTS: np.array(uneven) | bool(panel.clipped)}


def curve_surface(curves: Array, last_year: Array | None, ages: Ages) -> Surface:
    """Rates from period curves, or from hybrid curves and those of each one's `last_year`.

    Where survival rises or reaches zero, the rate is forced to be valid.
    """
    xp = namespace(curves)
    younger = (curves if last_year is None else last_year)[:-1]
    before = xp.concatenate([xp.ones_like(curves[:1]), younger])
    extinct = (curves <= 0) | (before <= 0)
    # A stand-in for what is not a number keeps the gradient of the other cells finite.
    survived = xp.where(before > 0, curves / xp.where(before > 0, before, 1.0), np.nan)
    survived = xp.where(extinct, 0.0, survived)
    rates = -log(xp.clip(xp.nan_to_num(survived), 1e-4, 1 - 1e-9))
    rates = xp.where(xp.isnan(survived), np.nan, rates / by_row(ages.widths.astype(float), rates))
    return Surface(rates, curves=curves, forced=extinct | (survived >= 1))
