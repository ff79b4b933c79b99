"""Single ages from age groups."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxmort.data.amounts import amount_extras
from jaxmort.data.panel import Panel, group_by_shape
from jaxmort.data.series import Series
from jaxmort.errors import ConvergenceWarning, DataError, listing, warn, year_spans
from jaxmort.kernels.ages import LAST_TABLE_AGE, Ages
from jaxmort.kernels.composite_link import Design
from jaxmort.kernels.p_spline import cubic_basis
from jaxmort.kernels.ungrouping import ungroup
from jaxmort.runtime.batching import map_series

_PENALTY = 1e4
_INFANT_PENALTY = 1.0  # of the log ratio by which age 0 leaves the curve
_SIZE_PENALTY = 1e-5  # keeps the curve finite in a year with hardly any deaths
_LOWEST_SAFE_OPEN_AGE = 80


def ungroup_ages(series: Sequence[Series], ages: Ages) -> tuple[list[Series], Ages]:
    """Each series by single ages, and those ages. An open group is carried to 110+."""
    if len(ages) < 3:
        raise DataError(f"ungroup_ages needs at least three age groups, and these are {ages}.")
    if ages.open_early and ages.starts[-1] < _LOWEST_SAFE_OPEN_AGE:
        warn(
            f"The open group {ages.starts[-1]}+ holds much of old age, so its split rests on an "
            "assumed pattern more than on the data."
        )
    end = ages.end or max(ages.starts[-1], LAST_TABLE_AGE) + 1
    single = Ages(tuple(range(ages.starts[0], end)), ages.end)
    rows = np.searchsorted(ages.starts, single.starts, side="right") - 1
    in_open_group = (rows == rows[-1]) & (ages.end is None)
    shared = standard_rates(single), in_open_group, design_for(rows, single)
    ungrouped, doubtful = list(series), []
    for positions, width in group_by_shape(series, ages):
        panel = Panel(tuple(series[position] for position in positions), ages, width)
        found = map_series(ungroup, panel.deaths, panel.exposures, shared=shared)
        for row, (position, one) in enumerate(zip(positions, panel.series, strict=True)):
            deaths, exposures, converged = (part[row, ..., -len(one.listed) :] for part in found)
            ungrouped[position] = dataclasses.replace(
                one,
                deaths=deaths,
                exposures=exposures,
                weights=one.weights[rows],
                extras=amount_extras(one, rows),
            )
            if not converged.all():
                doubtful.append(f"{one.name} ({year_spans(one.years[~converged].tolist())})")
    if doubtful:
        warn(
            f"ungroup_ages did not converge for {listing(doubtful)}. The groups keep their totals, "
            "but look for extreme cells in those years.",
            ConvergenceWarning,
        )
    return ungrouped, single


def standard_rates(single: Ages) -> np.ndarray:
    """A made-up pattern with the usual bends: after birth, in youth, and at the oldest ages."""
    ages = single.midpoints
    childhood = np.where(ages < 1, 8e-3, 9e-4 / ages)
    adulthood = 4e-4 / (1 + np.exp(-(ages - 16) / 1.5))
    return childhood + adulthood + 1 / (1 + np.exp(-0.11 * (ages - 103)))


def design_for(rows: np.ndarray, single: Ages) -> Design:
    # In half years, for knots 2.5 years apart. With one knot a group, the curve would zigzag.
    basis = cubic_basis(2 * single.midpoints, tuple(2 * edge for edge in single.edges))
    identity = np.eye(basis.shape[1])
    bends = np.diff(identity, 2, axis=0)
    roughness = np.pad(_PENALTY * bends.T @ bends + _SIZE_PENALTY * identity, (0, 1))
    roughness[-1, -1] = _INFANT_PENALTY
    infants_apart = single.starts[0] == 0 and rows[1] == 1
    basis = np.column_stack([basis, (rows == 0) & infants_apart])
    return Design._make([np.eye(rows[-1] + 1)[rows].T, basis, roughness])
