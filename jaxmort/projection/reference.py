"""A fit's indices, past and projected, on the years of a population that takes it as reference."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmort.data.mortality import MortalityData
from jaxmort.data.panel import Panel
from jaxmort.data.series import Series
from jaxmort.models.base import Estimate, IndexGroup, Model, fill_gaps
from jaxmort.models.processes.base import Calibration
from jaxmort.models.relative.processes import SamplingError
from jaxmort.models.relative.reference import ReferenceTerms
from jaxmort.projection.blocks import Block
from jaxmort.projection.dynamics import Projected, project
from jaxmort.projection.histories import follows_the_data
from jaxmort.projection.sampling import Sampling, stream_key


class _Timeline(NamedTuple):
    """One group of indices for one series of a reference: its estimates, and then its paths."""

    values: np.ndarray  # [path, time, index]
    end: int  # the times up to the end of the reference's data
    gap: int  # how many of those come after the last estimate
    last: int  # the year or birth year at that end
    status: int
    coefficients: dict[str, np.ndarray]


def project_group(
    group: IndexGroup, panel: Panel, estimate: Estimate, horizon: int, sampling: Sampling | None
) -> Projected:
    """As `project`, but a reference's indices take the very paths that its own fit gives them."""
    if group.reference is not None:
        return _follow_reference(group, panel, estimate, horizon, sampling)
    if isinstance(group.process, SamplingError) and sampling is not None:
        return _draw_errors(group, panel, estimate, horizon, sampling)
    return project(group, panel, estimate, horizon, sampling)


def _draw_errors(
    group: IndexGroup, panel: Panel, estimate: Estimate, horizon: int, sampling: Sampling
) -> Projected:
    """A curve has many errors, and none changes along a path, so one step is drawn and held."""
    central = project(group, panel, estimate, 1, None)
    rows, size = len(central.values), (sampling.paths, 1, len(group.indices))
    keys = [
        stream_key(sampling.seed, group.indices[0], series.key, replicate)
        for series in panel.series
        for replicate in range(rows // len(panel))
    ]
    draws = np.stack([np.random.default_rng(key).standard_normal(size) for key in keys])
    shape = rows, sampling.paths, horizon, len(group.indices)
    return central._replace(values=np.broadcast_to(draws, shape))


def _follow_reference(
    group: IndexGroup, panel: Panel, estimate: Estimate, horizon: int, sampling: Sampling | None
) -> Projected:
    reference = group.reference
    originals = [reference.original(name) for name in group.indices]
    names = tuple(name for _, name in originals)
    original = dataclasses.replace(originals[0][0], indices=names, process=group.process)
    replicates = len(estimate.statistics["status"]) // len(panel)
    if sampling is not None:
        sampling = sampling._replace(paths=sampling.paths * replicates)

    data, blocks = reference.fit.data, reference.fit._blocks
    positions = np.array([reference.position(series) for series in panel.series])
    leads = panel.last_years - np.array([data._series[n].last_year for n in positions])
    by_position = {}
    for position in np.unique(positions).tolist():
        ahead = max(int(leads[positions == position].max()) + horizon, 1)
        by_position[position] = _timeline(original, data, blocks, position, ahead, sampling)
    timelines = [by_position[position] for position in positions.tolist()]

    gaps = np.clip(leads + [timeline.gap for timeline in timelines], 0, panel.width)
    steps = np.arange(gaps.max() + horizon)
    values = np.stack(
        [
            timeline.values.take(timeline.end + lead - gap + steps, 1, mode="clip")
            for timeline, lead, gap in zip(timelines, leads, gaps, strict=True)
        ]
    )
    if sampling is None:
        values = values.repeat(replicates, 1)
    # After a bootstrap, path p belongs to replicate p mod R.
    values = values.reshape(len(panel), -1, replicates, *values.shape[2:]).swapaxes(1, 2)
    last = leads - gaps + [timeline.last for timeline in timelines]
    return Projected(
        group,
        values.reshape(-1, *values.shape[2:]),
        np.repeat(gaps, replicates),
        np.repeat(last, replicates),
        _calibration([timeline for timeline in timelines for _ in range(replicates)]),
    )


def reference_terms(
    model: Model, data: MortalityData, blocks: Sequence[Block], position: int, years: np.ndarray
) -> ReferenceTerms:
    """One series' terms for a run of `years`, by its central forecast in those after its last."""
    block, row = _place(blocks, position)
    estimate, series = block.estimate.take(row), data._series[position]
    lead = int(years[-1]) - series.last_year
    indices = {}
    for group in model.dynamics(data._ages):
        values = _history(group, estimate, series)
        times = np.arange(block.width - len(years), len(values)) + lead
        if lead > 0 or (follows_the_data(group) and series.shock_years):
            values = _timeline(group, data, blocks, position, max(lead, 1), None).values[0]
        window = values.take(times, 0, mode="clip").T
        if group.axis == "year":
            window[:, times < 0] = np.nan
        indices |= dict(zip(group.indices, window, strict=True))
    return ReferenceTerms(estimate.parameters, indices, int(estimate.statistics["status"]))


def _timeline(
    group: IndexGroup,
    data: MortalityData,
    blocks: Sequence[Block],
    position: int,
    ahead: int,
    sampling: Sampling | None,
) -> _Timeline:
    block, row = _place(blocks, position)
    # Shared shocks are drawn for a whole panel.
    rows = list(range(len(block.positions))) if group.shared else [row]
    panel = data._panel([block.positions[n] for n in rows], block.width)
    projected = project_group(group, panel, block.estimate.take(rows), ahead, sampling)
    own = rows.index(row)
    paths, gap = projected.values[own], int(projected.gaps[own])
    history = _history(group, block.estimate.take(row), data._series[position])
    estimated = history[: len(history) - gap]
    return _Timeline(
        np.concatenate([np.broadcast_to(estimated, (len(paths), *estimated.shape)), paths], 1),
        len(history),
        gap,
        int(projected.last[own]) + gap,
        int(projected.calibration.status[own]),
        {name: values[own] for name, values in projected.calibration.coefficients.items()},
    )


def _history(group: IndexGroup, estimate: Estimate, series: Series) -> np.ndarray:
    """[time, index], with a line across shocks and gaps. The outer cohorts take the nearest."""
    values = np.stack([estimate.indices[name] for name in group.indices])
    if group.axis == "cohort":
        return fill_gaps(values).T
    if follows_the_data(group):
        values[:, -len(series.listed) :][:, series.shocks] = np.nan
    known = np.isfinite(values)
    between = (known.cumsum(1) > 0) & (known[:, ::-1].cumsum(1)[:, ::-1] > 0)
    return np.where(between, fill_gaps(values), np.nan).T


def _calibration(timelines: Sequence[_Timeline]) -> Calibration:
    """What users are shown of each row's process. The paths are drawn, so no state is needed."""
    names = timelines[0].coefficients
    coefficients = {name: np.stack([one.coefficients[name] for one in timelines]) for name in names}
    no_residuals = np.zeros((len(timelines), 0, timelines[0].values.shape[2]))
    return Calibration(
        None, no_residuals, np.array([one.status for one in timelines]), coefficients
    )


def _place(blocks: Sequence[Block], position: int) -> tuple[Block, int]:
    block = next(block for block in blocks if position in block.positions)
    return block, block.positions.index(position)
