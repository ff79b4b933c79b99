"""From a panel to CoDe's estimate, through the kernel."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxmort.data.observed import observed_modal_age
from jaxmort.data.panel import Panel
from jaxmort.errors import Message, Remedy
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.code.curve import CodeParameters
from jaxmort.kernels.code.fit import fit_tables, named
from jaxmort.kernels.status import Status
from jaxmort.models.base import Estimate
from jaxmort.models.code.settings import CONSTANTS, INDICES, Limits
from jaxmort.runtime.batching import map_series

_TOLERANCE = 1e-12
_USUAL_ROWS = 101
_SAME_OPTIMUM = 1e-4  # relative, in the objective

_SPARSE = (
    "CoDe left out years that lack half of their cells, or have deaths at fewer than 12 ages. "
    "Those years have no rates."
)
_NO_MODE = (
    "No year's modal age lies inside the ages, so h1 is 0 and M may be a few years from the mode. "
    "The rates do not depend on h1. Select older ages too."
)
_LONE_OPTIMUM = (
    "CoDe's starts ended in different optima, and only one reached the best, so a better one may "
    'exist. See details("starts"), and try CoDe(extra_starts=30).'
)
_TREND_AT_BOUND = (
    "M, or infant or background mortality, is held back by the paper's bounds in some years, which "
    'bends its trend. See details("bounds"), and widen them with CoDe(bounds=...).'
)


def fitted_cells(panel: Panel, last_age: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows = min(last_age + 1, len(panel.ages) - (panel.ages.end is None))
    return panel.deaths[:, :rows], panel.exposures[:, :rows], panel.weights[:, :rows]


def fit_panel(
    cells: Sequence[np.ndarray],
    bounds: Sequence[np.ndarray],
    start: np.ndarray | None,
    extra_starts: int = 0,
) -> Any:
    """A stacked `CodeFit`, from deaths, exposures and weights, and lower and upper bounds."""
    rows = cells[0].shape[1]
    # Padding with zero weight lets every top age up to 100 share one compiled fit.
    padded = [np.pad(own, ((0, 0), (0, max(_USUAL_ROWS - rows, 0)), (0, 0))) for own in cells]
    fit = map_series(
        fit_tables, *padded, *bounds, start, tolerance=_TOLERANCE, extra_starts=extra_starts
    )
    return named(fit._replace(used=fit.used[:, :rows]))


def estimate_code(
    panel: Panel, limits: Limits, last_age: int, extra_starts: int, start: np.ndarray | None
) -> Estimate:
    deaths, exposures, weights = cells = fitted_cells(panel, last_age)
    fit = fit_panel(cells, limits.tables(len(panel)), start, extra_starts)
    rows = deaths.shape[1]
    fitted = np.isfinite(fit.objective)
    modes = np.zeros(fit.parameters.M.shape)
    if limits.h1 is None:
        ages = Ages(tuple(range(rows)), rows)
        kept = np.where(weights > 0, deaths, np.nan)
        modes = map_series(observed_modal_age, kept, exposures, ages=ages, counts=panel.has_counts)
    h1 = np.where(fitted, limits.shift(fit.parameters, modes), np.nan)
    values = limits.shifted(fit.parameters, h1)

    above = ((0, 0), (0, len(panel.ages) - rows), (0, 0))
    used, years = np.pad(fit.used, above), fit.used.any(1)
    active = np.stack(fit.active[: len(INDICES)], 1), np.stack(fit.active[len(INDICES) :], 1)
    ranks = optimum_ranks(fit.searches.objective, fit.searches.status)
    free = [len(set(names) - set(limits.fixed)) for names in (INDICES, CONSTANTS)]
    statistics = {
        "status": fit.status,
        "iterations": fit.iterations,
        "objective": fit.objective,
        "n_params": free[0] * years.sum(1) + free[1],
        "n_obs": used.sum((1, 2)),
        "active_bounds": np.count_nonzero(active[0], (1, 2)) + np.count_nonzero(active[1], 1),
        "optima": ranks.max(1),
    }
    details = {"used": used, "active_indices": active[0], "active_constants": active[1]}
    details |= {f"start_{name}": value for name, value in fit.searches._asdict().items()}
    parameters = {name: values[name] for name in CONSTANTS} | {"h1": h1}
    estimate = Estimate(parameters, {name: values[name] for name in INDICES}, statistics, details)

    too_old = Message(
        f"CoDe was fitted to ages 0-{rows - 1} and gives older ages by its own curve, since their "
        "noise would dominate the fit. Use ",
        Remedy("ages", range(rows)),
        ", or CoDe(last_age=...).",
    )
    ignored = (exposures > 0).any(1) & ~(weights > 0).any(1)  # as shock years are
    notes = {
        too_old: panel.weights[:, rows:].any((1, 2)),
        _SPARSE: fitted & (panel.listed & ~years & ~ignored).any(1),
        _NO_MODE: fitted & ~(np.isfinite(modes) & years).any(1),
    }
    convergence_notes = {
        _LONE_OPTIMUM: (ranks.max(1) > 1) & ((ranks == 1).sum(1) == 1),
        _TREND_AT_BOUND: _held_back(fit.active, years, limits),
    }
    return dataclasses.replace(estimate, notes=notes, convergence_notes=convergence_notes)


def optimum_ranks(objectives: np.ndarray, statuses: np.ndarray) -> np.ndarray:
    """[series, start]: 1 for the starts that reached the best optimum found, 2 for the next, and
    so on; 0 for those that reached none."""
    ended = (statuses == Status.CONVERGED) & np.isfinite(objectives)
    order = np.argsort(np.where(ended, objectives, np.inf), axis=1)
    ascending = np.take_along_axis(objectives, order, 1)
    higher = ascending[:, 1:] > ascending[:, :-1] * (1 + _SAME_OPTIMUM) + 1e-20
    ranks = np.empty_like(order)
    np.put_along_axis(ranks, order, 1 + np.pad(higher.cumsum(1), ((0, 0), (1, 0))), 1)
    return np.where(ended, ranks, 0)


def _held_back(active: CodeParameters, years: np.ndarray, limits: Limits) -> np.ndarray:
    """Whether Table 3 binds in over a tenth of the years, or in the last, where forecasts start.

    Its floors on A and a are next to no mortality, so reaching them is routine.
    """
    binding = {"M": active.M != 0, "log_A": active.log_A > 0, "a": active.a > 0}
    held = np.any([flags & (name not in limits.own) for name, flags in binding.items()], 0)
    last = years.shape[1] - 1 - years[:, ::-1].argmax(1)
    return (10 * held.sum(1) > years.sum(1)) | held[np.arange(len(held)), last]
