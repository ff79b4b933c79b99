"""The Newton kernel over the series of a panel, with ages padded to a few sizes."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.kernels.ages import Ages
from jaxmort.kernels.gapc.cells import Cells, Support
from jaxmort.kernels.gapc.fit import Constraints, GapcFit, estimate_gapc, gapc_standard_errors
from jaxmort.kernels.gapc.smoothing import period_noise
from jaxmort.kernels.gapc.terms import GapcParameters, GapcStructure
from jaxmort.models.gapc.padding import (
    pad_ages,
    pad_parameters,
    padded_ages,
    strip_fit,
    strip_parameters,
)
from jaxmort.models.gapc.smoothing import Smoothing
from jaxmort.runtime.batching import map_series, map_series_in_numpy
from jaxmort.runtime.compiling import SMALL_PROGRAM, worth_compiling_fits

_MOST_SHIFT = 1e-7
# What Python itself spends on a Newton step, in operations on one number.
_CALLS_IN_A_STEP = 2e5


class Design(NamedTuple):
    structure: GapcStructure
    loadings: np.ndarray  # [term, age]; rows of free terms are not read
    cohort_loading: np.ndarray  # [age]


class StackedCells(NamedTuple):
    """Each is [series, age, year]."""

    deaths: Any
    exposures: Any  # of the likelihood's own kind
    weights: Any
    offset: Any  # or None

    def packed(self, size: int) -> np.ndarray:
        """[series, table, age, year] on `size` ages. XLA takes one array faster than several."""
        tables = [table for table in self if table is not None]
        series, ages, years = self.deaths.shape
        packed = np.zeros((series, len(tables), size, years))
        for number, table in enumerate(tables):
            packed[:, number, :ages] = table
        return packed


def _unpacked(tables: Array) -> StackedCells:
    return StackedCells(tables[0], tables[1], tables[2], tables[3] if len(tables) > 3 else None)


def fit_stacked(
    cells: StackedCells,
    design: Design,
    smoothing: Smoothing | None = None,
    constraints: Constraints | None = None,
    start: GapcParameters | None = None,
) -> tuple[Any, np.ndarray | None]:
    """A stacked `GapcFit`, and with smoothing the sampling covariance of each year's kappas."""
    ages = len(design.cohort_loading)
    size = _size(ages, constraints)
    needs_jax = smoothing is not None or constraints is not None
    in_numpy = not needs_jax and not _worth_compiling(cells, design.structure, size, start)
    fit, noise, shift = (map_series_in_numpy if in_numpy else map_series)(
        _fit_series,
        cells.packed(size),
        None if start is None else pad_parameters(start, size),
        None if smoothing is None else smoothing.penalties,
        shared=(
            pad_ages(design.loadings, size),
            pad_ages(design.cohort_loading, size, 0),
            None if smoothing is None else _edges(smoothing.ages, size),
        ),
        structure=design.structure,
        constraints=constraints,
    )
    if shift is not None and np.nanmax(shift, initial=0.0) > _MOST_SHIFT:
        raise ValueError(
            f"The constraints changed a fitted predictor by {np.nanmax(shift):.3g}. They may "
            "only choose among parameters that give the same rates."
        )
    return strip_fit(fit, ages), noise


def stacked_errors(
    parameters: GapcParameters,
    dispersion: np.ndarray,
    cells: StackedCells,
    structure: GapcStructure,
    smoothing: Smoothing | None,
    constraints: Constraints | None,
) -> GapcParameters:
    """The standard errors of stacked parameters."""
    ages = cells.deaths.shape[1]
    size = _size(ages, constraints)
    errors = map_series(
        _series_errors,
        pad_parameters(parameters, size),
        dispersion,
        cells.packed(size),
        None if smoothing is None else smoothing.penalties,
        shared=(None if smoothing is None else _edges(smoothing.ages, size),),
        structure=structure,
        constraints=constraints,
    )
    return strip_parameters(errors, ages)


def _worth_compiling(
    cells: StackedCells, structure: GapcStructure, ages: int, start: GapcParameters | None
) -> bool:
    """From the usual number of Newton steps, and the operations that NumPy takes for one."""
    years, joint = cells.deaths.shape[2], structure.joint
    indices = len(joint.free_loadings) * years + bool(joint.cohort) * (ages + years)
    step = _CALLS_IN_A_STEP + 40 * ages * years + indices**2 * (20 + indices / 20)
    steps = 12 if joint.cohort and not joint.linear else 5
    if structure.likelihood == "negative_binomial":
        steps *= 10
    kind = structure, ages, years, cells.offset is None, start is None
    return worth_compiling_fits(kind, steps * step, SMALL_PROGRAM)


def _size(ages: int, constraints: Constraints | None) -> int:
    """A user's constraints are written for the true number of ages."""
    return ages if constraints else padded_ages(ages)


def _edges(ages: Ages, size: int) -> np.ndarray:
    edges = np.concatenate([ages.edges, ages.edges[-1] + np.arange(1.0, size - len(ages) + 1)])
    if ages.open_early:
        edges[len(ages)] = np.inf
    return edges


def _fit_series(
    tables: Array,
    start: GapcParameters | None,
    penalties: Array | None,
    loadings: Array,
    cohort_loading: Array,
    age_edges: Array | None,
    *,
    structure: GapcStructure,
    constraints: Constraints | None,
) -> tuple[GapcFit, Array | None, Array | None]:
    """The fit, its kappas' noise, and how far the user's constraints moved its predictor."""
    deaths, exposures, weights, offset = _unpacked(tables)
    fit = estimate_gapc(
        deaths, exposures, weights, structure, loadings, cohort_loading, offset, start,
        penalties, age_edges,
    )  # fmt: skip
    noise = shift = None
    if constraints is not None:
        moved = fit._replace(parameters=constraints(fit.parameters, Support(*fit.support)))
        change = jnp.where(fit.used, moved.predictor - fit.predictor, 0.0)
        broken = jnp.isfinite(fit.predictor).all() & ~jnp.isfinite(change).all()
        fit, shift = moved, jnp.where(broken, jnp.inf, jnp.abs(change).max())
    if penalties is not None:
        used = Cells(deaths, exposures, weights, 0.0 * weights if offset is None else offset)
        noise = period_noise(fit.parameters, fit.dispersion, used.only(fit.used), structure)
    return fit, noise, shift


def _series_errors(
    parameters: GapcParameters,
    dispersion: Array,
    tables: Array,
    penalties: Array | None,
    age_edges: Array | None,
    *,
    structure: GapcStructure,
    constraints: Constraints | None,
) -> GapcParameters:
    deaths, exposures, weights, offset = _unpacked(tables)
    return gapc_standard_errors(
        parameters, deaths, exposures, weights, structure, offset, dispersion, constraints,
        penalties, age_edges,
    )  # fmt: skip
