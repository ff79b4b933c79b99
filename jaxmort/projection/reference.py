"""A fit's indices, past and projected, on the years of a population that takes it as reference."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from jaxmort.data.mortality import MortalityData
from jaxmort.data.panel import Panel
from jaxmort.data.series import Series
from jaxmort.models.base import Estimate, IndexGroup, fill_gaps
from jaxmort.models.reference import ReferenceTerms
from jaxmort.projection.blocks import Block
from jaxmort.projection.dynamics import Projected, calibrate
from jaxmort.projection.histories import follows_the_data
from jaxmort.projection.route import Joined, Route
from jaxmort.runtime.workers import run_tasks


def project_group(
    group: IndexGroup, panel: Panel, estimate: Estimate, horizon: int
) -> list[Projected]:
    """As `calibrate`, but a reference's indices keep the process that its own fit gives them."""
    reference = group.reference
    if reference is None:
        return calibrate(group, panel, estimate, horizon)
    originals = [reference.original(name) for name in group.indices]
    names = tuple(name for _, name in originals)
    original = dataclasses.replace(originals[0][0], indices=names, process=group.process)
    data, blocks = reference.fit.data, reference.fit._blocks
    positions = np.array([reference.position(series) for series in panel.series])
    leads = panel.last_years - np.array([data._series[n].last_year for n in positions])
    timelines = {}
    for position in np.unique(positions).tolist():
        ahead = max(int(leads[positions == position].max()) + horizon, 1)
        timelines[position] = _timeline(original, data, blocks, position, ahead)
    replicates = len(estimate.statistics["status"]) // len(panel)

    def following(position: int, lead: int) -> Projected:
        theirs, values = timelines[position]
        their_gap = lead + int(theirs.gaps[0])  # below zero if its estimates go on past our data
        gap = min(max(their_gap, 0), panel.width)
        start = len(values) - theirs.steps + their_gap - gap
        central = values.take(start + np.arange(gap + horizon), 0, mode="clip")
        return Projected(
            group,
            theirs.calibration,
            np.full(replicates, gap),
            np.full(replicates, theirs.last[0] + their_gap - gap),
            gap + horizon,
            functools.partial(np.broadcast_to, central, (replicates, *central.shape)),
            followed=theirs.followed or theirs,
            delay=theirs.delay + gap - their_gap,
        )

    return list(map(following, positions.tolist(), leads.tolist()))


def reference_terms(
    route: Route, data: MortalityData, blocks: Sequence[Block], position: int, years: np.ndarray
) -> ReferenceTerms:
    """One series' terms for a run of `years`, by its central forecast in those after its last."""
    block, row = _place(blocks, position)
    estimate, series = block.estimate.take(row), data._series[position]
    lead = int(years[-1]) - series.last_year
    indices = {}
    for group in route.model.dynamics(data._ages):
        values = _history(group, estimate, series)
        times = np.arange(block.width - len(years), len(values)) + lead
        if lead > 0 or (follows_the_data(group) and series.shock_years):
            values = _timeline(group, data, blocks, position, max(lead, 1))[1]
        values = values.take(times, 0, mode="clip")
        if group.axis == "year":
            values[times < 0] = np.nan
        indices |= dict(zip(group.indices, values.T, strict=True))
    one_path = {name: values[None] for name, values in indices.items()}
    terms = Joined(dict(block.estimate.take([row]).parameters), one_path)
    (surface,) = run_tasks(lambda terms: route.host_surface(terms, years), [terms])
    return ReferenceTerms(estimate.parameters, indices, int(estimate.statistics["status"]), surface)


def _timeline(
    group: IndexGroup, data: MortalityData, blocks: Sequence[Block], position: int, ahead: int
) -> tuple[Projected, np.ndarray]:
    """One series' fitted process, and its estimates and then central path as [time, index]."""
    block, row = _place(blocks, position)
    # Shared shocks are named by a whole panel.
    rows = list(range(len(block.positions))) if group.shared else [row]
    panel = data._panel([block.positions[n] for n in rows], block.width)
    projected = project_group(group, panel, block.estimate.take(rows), ahead)[rows.index(row)]
    history = _history(group, block.estimate.take(row), data._series[position])
    estimated = history[: len(history) - projected.gaps[0]]
    return projected, np.concatenate([estimated, projected.central()[0]])


def _history(group: IndexGroup, estimate: Estimate, series: Series) -> np.ndarray:
    """[time, index], with a line across shocks and gaps. The outer cohorts take the nearest."""
    values = np.stack([estimate.indices[name] for name in group.indices])
    if group.axis == "cohort":
        return fill_gaps(values).T
    if follows_the_data(group) and series.passing is None:
        values[:, -len(series.listed) :][:, series.shocks] = np.nan
    known = np.isfinite(values)
    between = (known.cumsum(1) > 0) & (known[:, ::-1].cumsum(1)[:, ::-1] > 0)
    return np.where(between, fill_gaps(values), np.nan).T


def _place(blocks: Sequence[Block], position: int) -> tuple[Block, int]:
    block = next(block for block in blocks if position in block.positions)
    return block, block.positions.index(position)
