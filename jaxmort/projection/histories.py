"""The past of a group of indices, as a time-series process should see it."""

import numpy as np

from jaxmort.data.panel import Panel
from jaxmort.data.series import Series
from jaxmort.models.base import Estimate, IndexGroup
from jaxmort.models.processes.base import History

_NEGLIGIBLE_WEIGHT = 0.01


def history_of(
    group: IndexGroup, panel: Panel, estimate: Estimate, horizon: int
) -> tuple[History, np.ndarray]:
    """The history, and each row's steps from its last estimate to the end of the data.

    The estimate has one or more rows for each series.
    """
    values, weights = np.stack([estimate.indices[name] for name in group.indices], -1), None
    replicates = len(values) // len(panel)
    if follows_the_data(group):
        values = np.where(_passed_over(panel).repeat(replicates, 0)[..., None], np.nan, values)
        weights = _partial_weights(panel)
    if weights is not None:
        weights = weights.repeat(replicates, 0)
        values = np.stack([_discounted(*row) for row in zip(values, weights, strict=True)])
    gaps = np.argmax(np.isfinite(values[:, ::-1]).all(-1), axis=1)
    source = np.arange(values.shape[1])[None, :] - gaps[:, None]

    def shifted(array: np.ndarray) -> np.ndarray:
        moved = array[np.arange(len(array))[:, None], np.maximum(source, 0)].astype(float)
        moved[source < 0] = np.nan
        return moved

    labels = panel.years if group.axis == "year" else panel.cohorts
    history = History(
        shifted(values),
        labels[:, -1].repeat(replicates) - gaps,
        gaps + horizon,
        group.indices,
        noise=None if group.noise is None else shifted(estimate.parameters[group.noise]),
        weights=None if weights is None else shifted(weights),
        coefficients={name: estimate.parameters[name] for name in group.coefficients},
    )
    return history, gaps


def follows_the_data(group: IndexGroup) -> bool:
    """Whether these are period indices that were estimated from the data's own years."""
    return group.axis == "year" and not group.exogenous and group.reference is None


def year_weights(series: Series) -> np.ndarray:
    """Below 1 for a year in which every age has less weight than it has in some other year.

    Years with no weight at all are gaps already, and get 1.
    """
    if series.weights.dtype == bool:
        return np.ones(len(series.listed))
    cells = series.weights
    shares = (cells / np.maximum(cells.max(1, keepdims=True), 1e-300)).max(0)
    return np.where(shares > 0, shares, 1.0)


def _passed_over(panel: Panel) -> np.ndarray:
    """[series, year]: the shock years, but for a last one from which a lasting part goes on.

    What is left of such years is smoother than ordinary ones, and would narrow the intervals.
    """
    marked = np.zeros((len(panel), panel.width), dtype=bool)
    for row, series in zip(marked, panel.series, strict=True):
        row[-len(series.listed) :] = series.shocks
    marked[:, -1] = panel.shocks[:, -1]
    return marked


def _partial_weights(panel: Panel) -> np.ndarray | None:
    """[series, year], or None if every year counts in full."""
    weights = np.ones((len(panel), panel.width))
    for row, series in zip(weights, panel.series, strict=True):
        row[-len(series.listed) :] = year_weights(series)
    return None if (weights == 1).all() else weights


def _discounted(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Indices [year, index], each trusted only as far as its year's weight w.

    A weight on a whole year cancels in the fit. So here that year's value is taken as a random
    walk plus noise with 1/w - 1 times the variance of a step, and the walk is what is kept.
    """
    values = np.where((weights <= _NEGLIGIBLE_WEIGHT)[:, None], np.nan, values)
    years = np.flatnonzero(np.isfinite(values).all(1))
    own = weights[years]
    if len(years) < 3 or (own == 1).all():
        return values
    roots = np.sqrt(np.diff(years))
    steps = np.diff(np.eye(len(years)), axis=0) / roots[:, None]
    surprises = steps - np.outer(roots, roots @ steps) / (roots @ roots)  # less the drift
    system = np.diag(own) + (1 - own)[:, None] * (surprises.T @ surprises)
    values[years] = np.linalg.solve(system, own[:, None] * values[years])
    return values
