"""One more year of data on each path, and the forecast that a new fit then gives."""

import dataclasses
import itertools
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxmort.data.mortality import MortalityData
from jaxmort.data.panel import Panel
from jaxmort.data.series import Series
from jaxmort.kernels.status import Status
from jaxmort.models.base import Estimate
from jaxmort.projection.assumptions.choices import Anchoring
from jaxmort.projection.blocks import Block, estimate_blocks
from jaxmort.projection.dynamics import Dynamics
from jaxmort.projection.plan import Plan
from jaxmort.projection.sampling import stream_key
from jaxmort.results.fit import Fit
from jaxmort.results.simulation import Simulation, central_paths


class Basis(NamedTuple):
    """The arguments of `forecast`, which are the same now and a year on."""

    jump_off: Any = "fitted"
    dynamics: Dynamics = None
    long_term: Any = None
    closure: Any = None


class Refits(NamedTuple):
    """Some paths' new central forecasts."""

    paths: range
    forecasts: Simulation
    failed: np.ndarray  # [path]


@dataclasses.dataclass(frozen=True, eq=False)
class NextYear:
    """The series of a fit that are needed, each with its own next year drawn on every path."""

    fit: Fit
    basis: Basis
    positions: tuple[int, ...]  # in the fit's data
    deaths: tuple[np.ndarray, ...]  # each [path, age]
    start: Fit  # of the same series, with the deaths that were expected

    @classmethod
    def of(cls, fit: Fit, basis: Basis, rates: Mapping[int, np.ndarray], seed: int) -> "NextYear":
        """`rates` [age, path] are next year's, for each of `fitted_together`."""
        series = [fit.data._series[position] for position in rates]
        deaths = tuple(_draw_deaths(fit, n, own.T, seed) for n, own in rates.items())
        expected = [_extended(one, own.mean(0)) for one, own in zip(series, deaths, strict=True)]
        data = fit.data._with_series(expected)
        for one in expected:
            fit.model.check(one, data._ages)
        start = Fit(fit.model, data, estimate_blocks(fit.model, data))
        return cls(fit, basis, tuple(rates), deaths, start)

    def data(self, path: int) -> MortalityData:
        """What is known a year on, on one path."""
        rows = range(len(self.positions))
        return self.fit.data._with_series(self._series(row, [path])[0] for row in rows)

    def refit(self, paths: range, horizon: int, held: Mapping[Any, Anchoring]) -> Refits:
        """`held` keeps today's basis: a base table is no evidence about next year's data."""
        blocks = [self._refit_block(block, paths) for block in self.start._blocks]
        # A forecast reads the new year's deaths only to jump off from them, a path at a time.
        plan = Plan.checked(self.fit.model, self.data(paths[0]), blocks, horizon, *self.basis)
        forecasts = central_paths(plan.assuming(held=held))
        statuses = [block.estimate.statistics["status"] for block in blocks]
        failed = (np.concatenate(statuses).reshape(-1, len(paths)) != Status.CONVERGED).any(0)
        for projected in itertools.chain(*forecasts._projected):
            failed |= projected.calibration.status != Status.CONVERGED
        return Refits(paths, forecasts, failed)

    def _series(self, row: int, paths: Sequence[int]) -> list[Series]:
        """A series on each of these paths, sharing all but its deaths."""
        expected = self.start.data._series[row]
        deaths = np.repeat(expected.deaths[None], len(paths), axis=0)
        deaths[:, :, -1] = self.deaths[row][paths]
        return [dataclasses.replace(expected, deaths=own) for own in deaths]

    def _refit_block(self, block: Block, paths: range) -> Block:
        """With a row for each path of each series, as the bootstrap has for replicates."""
        model, count = self.fit.model, len(block.positions)
        like = self.start.data._panel(block.positions, block.width)
        by_series = [self._series(row, paths) for row in block.positions]
        if model.coupled(self.start.data._series) is None:
            start, parts = _essentials(block.estimate), []
            for row, series in enumerate(by_series):
                rows = np.full(len(paths), row)
                parts.append(
                    _essentials(model.refit(_sharing(like, series, rows), start.take(rows)))
                )
            return dataclasses.replace(block, estimate=Estimate.join(parts))
        if model.traits(like.ages).refits_copies:
            rows = np.arange(count).repeat(len(paths))
            panel = _sharing(like, list(itertools.chain(*by_series)), rows)
            estimate = model.refit(panel, _essentials(block.estimate).take(rows))
            return dataclasses.replace(block, estimate=_essentials(estimate))
        # Another refit may hold what the series share as it was, and that is where their risk lies.
        panels = (_sharing(like, own, np.arange(count)) for own in zip(*by_series, strict=True))
        parts = [_essentials(model.estimate(panel)) for panel in panels]
        order = np.arange(count * len(paths)).reshape(-1, count).T.ravel()
        return dataclasses.replace(block, estimate=Estimate.join(parts).take(order))


def fitted_together(fit: Fit, positions: Collection[int]) -> list[int]:
    """These series, and those that the model couples with them."""
    groups = fit.model.coupled(fit.data._series) or []
    return sorted({*positions, *(n for own in groups if set(own) & set(positions) for n in own)})


def _essentials(estimate: Estimate) -> Estimate:
    return Estimate(estimate.parameters, estimate.indices, estimate.statistics)


def _sharing(like: Panel, series: Sequence[Series], rows: np.ndarray) -> Panel:
    """A panel of these series, which differ from those `rows` of `like` only in their deaths."""
    deaths = dataclasses.replace(like, series=tuple(series)).deaths
    return like.with_counts(series, deaths, like.exposures[rows], like.weights[rows])


def _latest(series: Series) -> tuple[np.ndarray, np.ndarray]:
    """Each age's exposure and weight in the last year that has any weight."""
    column = np.flatnonzero(series.weights.any(0))[-1]
    return series.exposures[:, column], series.weights[:, column]


def _extended(series: Series, deaths: np.ndarray) -> Series:
    """With one more year, in which the population is as it last was."""
    exposures, weights = _latest(series)
    unknown, passing = np.full(len(deaths), np.nan), series.passing
    return dataclasses.replace(
        series,
        listed=np.append(series.listed, True),
        deaths=np.column_stack([series.deaths, deaths]),
        exposures=np.column_stack([series.exposures, exposures]),
        weights=np.column_stack([series.weights, weights * np.isfinite(deaths)]),
        extras={name: np.column_stack([own, unknown]) for name, own in series.extras.items()},
        passing=None if passing is None else np.column_stack([passing, np.ones(len(deaths))]),
    )


def _draw_deaths(fit: Fit, position: int, rates: np.ndarray, seed: int) -> np.ndarray:
    """By the model's own distribution. Data of rates alone get the rates themselves."""
    series = fit.data._series[position]
    exposures = _latest(series)[0]
    expected = exposures * rates[:, : len(exposures)]
    if not fit.data._has_counts:
        return expected
    known = np.isfinite(expected)
    mean = np.where(known, expected, 0.0)
    generator = np.random.default_rng(stream_key(seed, "next year", series.key))
    likelihood = fit.model.traits(fit.data._ages).likelihood
    if likelihood == "binomial":
        lives = np.nan_to_num(exposures + mean.mean(0) / 2)
        trials = np.maximum(np.round(lives), 1).astype(np.int64)
        q = -np.expm1(-np.where(known, rates[:, : len(exposures)], 0.0))
        deaths = generator.binomial(trials, q) * lives / trials
    else:
        if likelihood == "negative_binomial":
            block = next(block for block in fit._blocks if position in block.positions)
            dispersion = block.estimate.parameters["dispersion"][block.positions.index(position)]
            mean = generator.gamma(1 / dispersion, mean * dispersion)
        deaths = generator.poisson(mean)
    return np.where(known, deaths, np.nan)
