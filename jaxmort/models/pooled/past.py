"""The fitted years: their smoothed rates, and the past of the indices of the errors."""

import numpy as np

from jaxmort.extend import Panel
from jaxmort.kernels.pooled.local import Counts
from jaxmort.models.pooled import spread
from jaxmort.models.pooled.counts import weighted_years
from jaxmort.models.pooled.process import matrix_power
from jaxmort.models.pooled.running import Run
from jaxmort.models.pooled.states import smoothed_levels


def past_indices(
    panel: Panel, first_errors: np.ndarray, sizes: spread.Spread, first_year: int
) -> dict[str, np.ndarray]:
    """The running sum of each year's error as forecast a year before, which ends at zero."""
    origins = panel.years - 1 - first_year
    errors = np.take_along_axis(
        first_errors, origins.clip(0, first_errors.shape[1] - 1)[..., None], 1
    )
    weighted = weighted_years(panel)[..., None]
    errors = np.where(weighted & (origins >= 0)[..., None], np.nan_to_num(errors), 0.0)
    shocks = errors @ matrix_power(sizes.trend, -1.0)
    sums = np.where(weighted, shocks.cumsum(1) - shocks.sum(1, keepdims=True), np.nan)
    indices = {name: sums[..., n] for n, name in enumerate(spread.index_names(panel.ages))}
    overall = np.where(panel.listed, shocks.mean(2), np.nan)
    return indices | {"_noise": overall, "_start": overall.copy()}


def fitted_rates(run: Run, panel: Panel, levels: np.ndarray, first_year: int) -> np.ndarray:
    """Log m [series, year, age] on the panel's years. Years before `levels` are smoothed alone."""
    columns = panel.years - first_year
    inside = columns.clip(0, levels.shape[2] - 1)
    fitted = levels.swapaxes(1, 2)[np.arange(len(panel))[:, None], inside]
    rows, early = np.nonzero(weighted_years(panel) & (columns < 0))
    if len(rows):
        width = levels.shape[2]  # for which the kernel is compiled already
        weights, padding = (
            panel.weights[rows, :, early],
            ((0, -len(rows) % width), (0, 0)),
        )

        def in_blocks(cells: np.ndarray) -> np.ndarray:
            years = np.pad(np.where(weights > 0, weights * cells[rows, :, early], 0.0), padding)
            return years.reshape(-1, width, len(panel.ages)).swapaxes(1, 2)

        counts = Counts(in_blocks(panel.deaths), in_blocks(panel.exposures))
        found = smoothed_levels(run, counts, panel.ages)
        fitted[rows, early] = np.concatenate(found.swapaxes(1, 2))[: len(rows)]
    return fitted


def past_level(
    fitted: np.ndarray,
    parameters: dict[str, np.ndarray],
    indices: dict[str, np.ndarray],
    panel: Panel,
) -> np.ndarray:
    """What the indices add to, to give the fitted rates, over years that end at the origin."""
    names = (*spread.index_names(panel.ages), "_noise", "_start")
    for row, since in enumerate(panel.last_years - parameters["_origin"]):
        singles = (parameters[name][row] for name in ("_noise_loading", "_start_loading"))
        loadings = np.vstack([parameters["_trend_loadings"][row], *singles])
        level = fitted[row] - np.stack([indices[name][row] for name in names], 1) @ loadings
        # Years with no weight are on the line between their neighbours.
        known = np.flatnonzero(np.isfinite(level[:, 0]))
        if len(known):
            wanted = np.arange(panel.width) - since
            places = np.interp(wanted, known, np.arange(len(known)))
            below, above = (known[whole(places).astype(int)] for whole in (np.floor, np.ceil))
            level = level[below] + (places % 1)[:, None] * (level[above] - level[below])
        fitted[row] = level
    return fitted
