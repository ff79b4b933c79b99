"""From the user's `dynamics=` to a fitted process, and its central path, for every index."""

import dataclasses
import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmort.data.panel import Panel
from jaxmort.errors import listing
from jaxmort.kernels.arrays import namespace
from jaxmort.models.base import Estimate, IndexGroup
from jaxmort.models.processes.base import Calibration, Process
from jaxmort.models.processes.scenario import Scenario
from jaxmort.projection.histories import history_of
from jaxmort.runtime.batching import map_series

Dynamics = Process | Mapping[str, Any] | None
Limits = tuple[tuple[float, ...], tuple[float, ...]] | None  # each index's lowest, and highest
_FEWEST_STEPS = 64


@dataclasses.dataclass(frozen=True, eq=False)
class Projected:
    """One series' group of indices and their fitted process. Arrays have a row a replicate."""

    group: IndexGroup
    calibration: Calibration
    gaps: np.ndarray  # steps from the last estimate to the end of the data
    last: np.ndarray  # the year or birth year of the last estimate
    steps: int  # from the earliest of those to the horizon
    central: Callable[[], np.ndarray]  # [row, step, index]; a simulation seldom needs it
    owner: object = None  # the series that name its random stream
    limits: Limits = None
    followed: "Projected | None" = None  # a reference's indices, whose paths these take
    delay: int = 0  # the step here at which the reference's paths begin

    @property
    def random(self) -> bool:
        return not isinstance(self.group.process, Scenario)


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


def calibrate(group: IndexGroup, panel: Panel, estimate: Estimate, horizon: int) -> list[Projected]:
    """Fit the process to each series, for which the estimate has one or more rows."""
    history, gaps = history_of(group, panel, estimate, horizon)
    process, limits = group.process, _limits(group)
    calibration, replicates = process.calibrate(history), len(gaps) // len(panel)
    steps = history.steps.reshape(len(panel), replicates).max(1)

    central = _Central(group, calibration.state, steps.repeat(replicates))
    if isinstance(process, Scenario) and limits:
        (low,), (high,) = limits
        if ((central.paths < low) | (central.paths > high)).any():
            raise ValueError(
                f"The scenario for {group.indices[0]} must stay between {low:g} and {high:g}."
            )

    def one_series(number: int) -> Projected:
        rows = slice(number * replicates, (number + 1) * replicates)
        return Projected(
            group,
            Calibration(
                tree.unflatten([leaf[rows] for leaf in states]),
                calibration.residuals[rows],
                calibration.status[rows],
                {name: values[rows] for name, values in calibration.coefficients.items()},
            ),
            gaps[rows],
            history.last[rows],
            int(steps[number]),
            functools.partial(central.of_series, rows),
            keys if group.shared else keys[number],
            limits,
        )

    keys = [series.key for series in panel.series]
    states, tree = jax.tree.flatten(calibration.state)
    return [one_series(number) for number in range(len(panel))]


def within_limits(paths: Any, limits: Limits) -> Any:
    if limits is None:
        return paths
    low, high = (np.broadcast_to(ends, paths.shape) for ends in limits)
    return namespace(paths).clip(paths, low, high)


def padded_steps(steps: int) -> int:
    """A new length would compile again, so lengths are few."""
    return max(_FEWEST_STEPS, 1 << (steps - 1).bit_length())


def _limits(group: IndexGroup) -> Limits:
    limits = {name: ends for name, *ends in group.limits if name in group.indices}
    if not limits:
        return None
    low, high = zip(*(limits.get(name, (-np.inf, np.inf)) for name in group.indices), strict=True)
    return low, high


@dataclasses.dataclass(frozen=True, eq=False)
class _Central:
    """The central paths of a panel, computed together when the first is needed."""

    group: IndexGroup
    state: Any
    steps: np.ndarray

    @functools.cached_property
    def paths(self) -> np.ndarray:
        return _central_paths(self.group, self.state, self.steps)

    def of_series(self, rows: slice) -> np.ndarray:
        return within_limits(self.paths[rows, : self.steps[rows.start]], _limits(self.group))


def _central_paths(group: IndexGroup, state: Any, steps: np.ndarray) -> np.ndarray:
    """[row, step, index]: what the process projects with no shocks."""
    process, indices = group.process, len(group.indices)
    paths = np.empty((len(steps), steps.max(), indices))
    # Each series' own length, so that no bit of its path depends on the others.
    lengths = np.array([padded_steps(count) for count in steps.tolist()])
    for length in np.unique(lengths).tolist():
        rows, shape = np.flatnonzero(lengths == length), (length, indices)
        if process.runs_on_numpy:
            (leaves, tree), zeros = jax.tree.flatten(state), np.zeros(shape)
            states = (tree.unflatten([leaf[row] for leaf in leaves]) for row in rows)
            central = np.array([process.project(one, zeros, None) for one in states])  # pyright: ignore[reportArgumentType]
        else:
            states = jax.tree.map(operator.itemgetter(rows), state)
            central = map_series(_without_shocks, states, rows, process=process, shape=shape)
        paths[rows] = central.take(np.arange(steps.max()), 1, mode="clip")
    return paths


def _without_shocks(state: Any, _: Any, *, process: Process, shape: tuple[int, int]) -> Any:
    return process.project(state, jnp.zeros(shape), None)
