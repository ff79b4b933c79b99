"""What every model of survival curves shares: the way from rates to curves, and back."""

from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.data.panel import Panel
from jaxmort.data.series import Series
from jaxmort.errors import DataError, Message, Remedy
from jaxmort.kernels.survival import one_year_hazards, survival_curves
from jaxmort.measures.ages import Ages
from jaxmort.measures.surface import Surface
from jaxmort.models.base import Model, require_years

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


def hazards(panel: Panel) -> np.ndarray:
    """Over each row of ages; NaN for cells that are missing or that the data give no weight."""
    rates = [np.where(s.weights > 0, s.deaths, np.nan) / s.exposures for s in panel.series]
    return panel.stack(rates) * panel.ages.widths[:, None]


def weight_notes(panel: Panel) -> dict[str, np.ndarray]:
    uneven = [len(np.unique(s.weights[s.weights > 0])) > 1 for s in panel.series]
    return {_WEIGHTS: np.array(uneven) | bool(panel.clipped)}


def curve_surface(curves: Array, last_year: Array | None, ages: Ages) -> Surface:
    """Rates from period curves, or from hybrid curves and those of each one's `last_year`."""
    younger = (curves if last_year is None else last_year)[:-1]
    totals, forced = one_year_hazards(curves, jnp.pad(younger, ((1, 0), (0, 0)), constant_values=1))
    return Surface(totals / ages.widths[:, None].astype(float), curves=curves, forced=forced)
