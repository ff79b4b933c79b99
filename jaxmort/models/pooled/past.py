"""The fitted years: their smoothed rates, and the past of the indices of the errors."""

import numpy as np

from jaxmort.extend import Panel, fill_gaps
from jaxmort.models.pooled import local, spread, states
from jaxmort.models.pooled.counts import on_calendar, weighted_years
from jaxmort.models.pooled.process import matrix_power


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


def fitted_rates(panel: Panel, levels: np.ndarray, first_year: int) -> np.ndarray:
    """Log m [series, year, age] on the panel's years. Years before `levels` are smoothed alone."""
    columns = panel.years - first_year
    fitted = np.take_along_axis(levels, columns.clip(0, levels.shape[1] - 1)[..., None], 1)
    weighted = weighted_years(panel)
    for row in np.flatnonzero((weighted & (columns < 0)).any(1)):
        early = weighted[row] & (columns[row] < 0)
        one = panel.with_counts(
            panel.series[row : row + 1],
            *(cells[row : row + 1] for cells in (panel.deaths, panel.exposures, panel.weights)),
        )
        counts = on_calendar(one, one.years[:, 0], panel.width)[0, early]
        fitted[row, early] = local.smooth_level(counts, panel.ages, states.FREE_LEVEL)
    return fitted


def past_level(
    fitted: np.ndarray,
    parameters: dict[str, np.ndarray],
    indices: dict[str, np.ndarray],
    panel: Panel,
) -> np.ndarray:
    """What the indices add to, to give the fitted rates, over years that end at the origin."""
    names = (*spread.index_names(panel.ages), "_noise", "_start")
    for row, origin in enumerate(parameters["_origin"]):
        singles = (parameters[name][row] for name in ("_noise_loading", "_start_loading"))
        loadings = np.vstack([parameters["_trend_loadings"][row], *singles])
        level = fitted[row] - np.stack([indices[name][row] for name in names], 1) @ loadings
        fitted[row] = np.roll(fill_gaps(level.T).T, panel.last_years[row] - origin, axis=0)
    return fitted
