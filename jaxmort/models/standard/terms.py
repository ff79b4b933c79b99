"""What the models of principal components share: their names, their table and their summary."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.extend import (
    Ages,
    Columns,
    DataError,
    Estimate,
    Model,
    Panel,
    Series,
    Status,
    require_years,
)

STAND_INS = (
    "Cells with no deaths have no logarithm, so they took their age's rate in the years nearby, "
    "which biases rates upwards. Functional(smooth=True) and LeeCarter() use them as they are."
)
_EMPTY_YEARS = "Years with too few deaths to estimate were left out, and have no rates."


def numbered(stem: str, count: int) -> tuple[str, ...]:
    return (stem,) if count == 1 else tuple(f"{stem}{term + 1}" for term in range(count))


def named(stem: str, stacked: np.ndarray) -> dict[str, np.ndarray]:
    """Each term of an array [series, term, ...] under its own name."""
    return dict(zip(numbered(stem, stacked.shape[1]), stacked.swapaxes(0, 1), strict=True))


def check_size(model: Model, series: Series, ages: Ages, components: int) -> None:
    require_years(model, series, max(components + 1, 3))
    if len(ages) < max(components + 1, 3):
        raise DataError(
            f"{model!r} needs more ages than {ages}. Select more, or take fewer components."
        )


def weighted_counts(panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    return panel.weights * panel.deaths, panel.weights * panel.exposures


def without_deaths(panel: Panel) -> np.ndarray:
    return ((panel.weights > 0) & (panel.deaths == 0)).any((1, 2))


def deviance(deaths: Array, exposures: Array, rates: Array) -> Array:
    """Poisson's, over the cells that have counts and a rate."""
    expected = exposures * rates
    each = deaths * jnp.log(jnp.where(deaths > 0, deaths / expected, 1.0)) - deaths + expected
    return 2 * jnp.where(jnp.isnan(each), 0.0, each).sum()


def summarised(panel: Panel, estimate: Estimate, scores: np.ndarray) -> Estimate:
    """With the cells used and the other statistics, from the `scores` [series, term, year]."""
    fitted = np.isfinite(scores[:, 0])
    used = (panel.weights > 0) & fitted[:, None]
    terms, years = scores.shape[1], fitted.sum(1)
    enough, given = years > max(terms, 2), estimate.statistics
    statistics = {
        "status": np.where(enough, given.get("status", 0), Status.TOO_FEW_DATA),
        "deviance": np.where(enough & panel.has_counts, given["deviance"], np.nan),
        # The mean and each term, less their lengths, their means and the angles between them.
        "n_params": len(panel.ages) + terms * (len(panel.ages) + years - terms - 1),
        "n_obs": np.array([np.count_nonzero(cells) for cells in used]),
        "variance_share": estimate.parameters["_shares"].sum(1),
    }
    notes = {_EMPTY_YEARS: enough & (panel.weights.any(1) & ~fitted).any(1), **estimate.notes}
    return dataclasses.replace(estimate, statistics=statistics, details={"used": used}, notes=notes)


def shares_table(shares: Mapping[str, np.ndarray]) -> list[Columns]:
    """From the shares of the variance [series, term] under each stem."""
    columns: dict[str, Any] = {}
    for stem, stacked in shares.items():
        columns |= named(stem, stacked)
    names = np.array(list(columns), dtype=object)
    return [{"parameter": names, "share": row} for row in np.stack(list(columns.values()), 1)]
