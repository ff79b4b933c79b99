"""From the user's `dynamics=` to future paths of every index."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxmort.data.panel import Panel
from jaxmort.errors import listing
from jaxmort.models.base import Estimate, IndexGroup
from jaxmort.models.processes.base import Calibration, Process
from jaxmort.models.processes.scenario import Scenario
from jaxmort.projection.histories import history_of
from jaxmort.projection.sampling import Sampling, sample_paths

Dynamics = Process | Mapping[str, Any] | None


class Projected(NamedTuple):
    """One group of indices for each row of an estimate."""

    group: IndexGroup
    values: np.ndarray  # [row, path, step, index], from the step after the last estimate
    gaps: np.ndarray  # [row], steps from the last estimate to the end of the data
    last: np.ndarray  # [row], the year or birth year of the last estimate
    calibration: Calibration


def resolve(groups: Sequence[IndexGroup], dynamics: Dynamics) -> list[IndexGroup]:
    """Apply `dynamics`. Indices of a group stay together while they share a process."""
    if dynamics is None:
        return list(groups)
    if isinstance(dynamics, Process):
        dynamics = {group.name: dynamics for group in groups if not group.exogenous}
    if not isinstance(dynamics, Mapping):
        raise ValueError(
            "dynamics must be a process such as jm.RandomWalk(), or a mapping from index names "
            f"to processes or future values. Got {dynamics!r}."
        )
    known = list(dict.fromkeys(n for group in groups for n in (group.name, *group.indices)))
    unknown = [repr(name) for name in dynamics if name not in known]
    if unknown:
        raise ValueError(f"Unknown index {listing(unknown)}. This model has {listing(known, 12)}.")
    resolved = []
    for group in groups:
        members: dict[tuple[Process, str], list[str]] = {}
        for name in group.indices:
            process = dynamics.get(name, dynamics.get(group.name, group.process))
            given = not isinstance(process, Process)
            members.setdefault((Scenario(process), name) if given else (process, ""), []).append(
                name
            )
        resolved += [
            dataclasses.replace(
                group,
                indices=tuple(names),
                process=process,
                noise=group.noise if len(members) == 1 else None,
            )
            for (process, _), names in members.items()
        ]
    return resolved


def project(
    group: IndexGroup, panel: Panel, estimate: Estimate, horizon: int, sampling: Sampling | None
) -> Projected:
    """Fit the process and run it forward. The estimate has one or more rows for each series."""
    history, gaps = history_of(group, panel, estimate, horizon)
    process = group.process
    calibration = process.calibrate(history)
    if sampling is None or isinstance(process, Scenario):
        central = process._central_paths(calibration.state, history.steps, len(group.indices))
        paths = central[:, None]
    else:
        paths = sample_paths(group, panel, calibration, history.last, history.steps, sampling)
    shape = len(paths), sampling.paths if sampling else 1, *paths.shape[2:]
    values = np.broadcast_to(_within_limits(group, paths), shape)
    return Projected(group, values, gaps, history.last, calibration)


def _within_limits(group: IndexGroup, paths: np.ndarray) -> np.ndarray:
    """A process is held to the limits; a user's scenario is never changed."""
    limits = {name: bounds for name, *bounds in group.limits if name in group.indices}
    if not limits:
        return paths
    low, high = np.transpose([limits.get(name, (-np.inf, np.inf)) for name in group.indices])
    if isinstance(group.process, Scenario) and np.any((paths < low) | (paths > high)):
        raise ValueError(
            f"The scenario for {group.indices[0]} must stay between {low[0]:g} and {high[0]:g}."
        )
    return np.clip(paths, low, high)
