"""Parameter uncertainty by refitting resampled deaths."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.data.panel import Panel
from jaxmort.errors import (
    ConvergenceWarning,
    DataError,
    check_choice,
    check_count,
    check_level,
    listing,
    warn,
)
from jaxmort.kernels.closure import Closure
from jaxmort.kernels.status import Status
from jaxmort.kernels.survival import Basis
from jaxmort.measures.ages import Ages
from jaxmort.measures.interface import Measures
from jaxmort.measures.queries import Query, Span
from jaxmort.measures.tables import series_frame
from jaxmort.models.base import Columns, Estimate
from jaxmort.notebook.progress import progress
from jaxmort.notebook.summaries import summary_html
from jaxmort.projection.assumptions.long_term import LongTermRate
from jaxmort.projection.blocks import Block, in_series_order
from jaxmort.projection.dynamics import Dynamics
from jaxmort.projection.plan import Plan
from jaxmort.projection.projector import Projector
from jaxmort.projection.quantiles import quantile_bounds
from jaxmort.results.fit import Fit
from jaxmort.results.projection import JumpOff
from jaxmort.results.reporting import parameter_matrix
from jaxmort.results.simulation import Simulation, central_paths, projector, simulate
from jaxmort.runtime.batching import chunks
from jaxmort.runtime.compiling import Fits
from jaxmort.runtime.workers import run_tasks
from jaxmort.studies.resampling import Method, Resampler

_MOST_REPLICATES = 1_000_000  # over all series


def bootstrap(
    fit: Fit, replicates: int = 1000, seed: int = 0, *, method: Method = "semiparametric"
) -> "Bootstrap":
    """Measure the error in a fit's parameters, by refitting resampled deaths.

    It leaves out the error in the drift. For both, simulate from the result with
    `dynamics=jm.RandomWalk(drift_uncertainty=True)`.

    Args:
        fit: The fit, from which each refit starts.
        replicates: How many sets of deaths to draw for each series.
        seed: Their seed.
        method: `"semiparametric"` draws each cell from the model's distribution. `"residual"`
            resamples deviance residuals, and so also carries any overdispersion.

    Returns:
        The replicates. Those that do not converge are counted and left out.
    """
    if not isinstance(fit, Fit):
        raise TypeError(f"bootstrap needs the result of jm.fit; got {type(fit).__name__}.")
    check_count("replicates", replicates, 2, _MOST_REPLICATES // len(fit.data))
    check_count("seed", seed, 0)
    check_choice("method", method, ("semiparametric", "residual"))
    if not fit.data._has_counts:
        raise DataError("The bootstrap resamples deaths, and these data are rates alone.")
    likelihood = fit.model.traits(fit.data._ages).likelihood
    if likelihood is None:
        raise ValueError(f"{fit.model!r} cannot be bootstrapped. Its simulate() gives intervals.")
    fit._warn_of_failures()
    with progress("Refitting", replicates * len(fit.data)) as advance:
        resample = functools.partial(
            Resampler.of, fit, method=method, likelihood=likelihood, seed=seed
        )
        done = [_replicate(fit, block, resample, replicates, advance) for block in fit._blocks]
    blocks, failures = [block for block, _ in done], [failed for _, failed in done]
    counts = tuple(in_series_order(blocks, failures))
    if any(counts):
        named = [f"{s.name} ({n})" for s, n in zip(fit.data._series, counts, strict=True) if n]
        warn(
            f"Of {replicates:,} replicates, some did not converge and are left out: "
            f"{listing(named)}. If they are many, the intervals are too narrow.",
            ConvergenceWarning,
        )
    return Bootstrap(fit, int(replicates), method, counts, tuple(blocks))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Measures[Any]):
    """Replicates of a fit. Its measures cover the fitted years, with a replicate as a path."""

    fit: Fit
    replicates: int
    method: Method
    _failed: tuple[int, ...]
    _blocks: tuple[Block, ...]

    def summary(self) -> pd.DataFrame:
        """How the refits went.

        Returns:
            A row a series: `replicates`, and how many of them `failed` and are left out.
        """
        rows = [{"replicates": self.replicates, "failed": count} for count in self._failed]
        return series_frame(self.fit.data.series, rows)

    def parameters(self, *, level: float = 0.95) -> pd.DataFrame:
        """The spread of each parameter over the replicates.

        Args:
            level: The share of replicates between the bounds.

        Returns:
            `parameter, index`, the mean as `value`, `standard_error`, and percentile bounds.
        """
        check_level(level)

        def rows(block: Block) -> Iterator[Columns]:
            panel = self.fit.data._panel(block.positions, block.width)
            names, labels, values = parameter_matrix(self.fit.model, panel, block.estimate)
            for row, own in enumerate(np.split(values, len(panel))):
                own = own[: self.replicates - self._failed[block.positions[row]]]
                known = np.isfinite(own).all(0) & (len(own) > 1)
                own = own[:, known] if known.any() else np.zeros((2, 0))
                keys = {"parameter": names[known], "index": labels[row, known]}
                moments = {"value": own.mean(0), "standard_error": own.std(0, ddof=1)}
                yield keys | moments | quantile_bounds(np.sort(own.T), level)

        parts = in_series_order(self._blocks, map(rows, self._blocks))
        return series_frame(self.fit.data.series, parts)

    def simulate(
        self,
        horizon: int,
        paths: int = 5000,
        seed: int = 0,
        *,
        jump_off: JumpOff = "fitted",
        dynamics: Dynamics = None,
        correlated: bool = False,
        long_term: LongTermRate | None = None,
        closure: Closure | None = None,
    ) -> Simulation:
        """Project random paths that take the replicates in turn, each with its own process.

        Args:
            horizon: As for `Fit.simulate`, like the other arguments.
            paths: How many to draw in all.
            seed: Their seed.
            jump_off: The rates to start from.
            dynamics: Other processes for the indices.
            correlated: Whether different series move together.
            long_term: An assumed rate of improvement to converge to.
            closure: How life tables go on at the oldest ages.

        Returns:
            The simulation.
        """
        plan = self._plan(horizon, jump_off, dynamics, long_term, closure)
        return simulate(plan, paths, seed, correlated)._checked()

    def projector(
        self,
        horizon: int,
        seed: int = 0,
        *,
        jump_off: JumpOff = "fitted",
        dynamics: Dynamics = None,
        correlated: bool = False,
        long_term: LongTermRate | None = None,
        closure: Closure | None = None,
    ) -> Projector:
        """`simulate` as a pure function, as `Fit.projector` is.

        Args:
            horizon: As for `simulate`, like the other arguments.
            seed: The seed of its numbered paths.
            jump_off: The rates to start from.
            dynamics: Other processes for the indices.
            correlated: Whether different series move together.
            long_term: An assumed rate of improvement to converge to.
            closure: How life tables go on at the oldest ages.

        Returns:
            The projector. With no path, it gives the first replicate's central forecast.
        """
        plan = self._plan(horizon, jump_off, dynamics, long_term, closure)
        return projector(plan, seed, correlated)

    def _plan(self, *options: Any) -> Plan:
        return Plan.checked(self.fit.model, self.fit.data, self._blocks, *options)

    def __repr__(self) -> str:
        return (
            f"Bootstrap ({self.method}) of {self.replicates:,} replicates a series, "
            f"{sum(self._failed):,} failed\n  {self.fit!r}"
        )

    def _repr_html_(self) -> str:
        table = self.summary()
        failed = {"Replicates that failed": table.loc[table["failed"] > 0]}
        return summary_html(repr(self), failed, {"Replicates": table})

    @property
    def _surface_ages(self) -> Ages:
        return self.fit._surface_ages

    @property
    def _own_curves(self) -> Basis | None:
        return self.fit._own_curves

    @property
    def _spans(self) -> Mapping[str, Span]:
        return self._past._spans

    @functools.cached_property
    def _past(self) -> Simulation:
        return central_paths(Plan(self.fit.model, self.fit.data, self._blocks))

    def _answer(self, query: Query, level: float) -> Any:
        return self._past._answer(query, level)

    def _draws(self, query: Query, as_table: bool) -> Any:
        return self._past._draws(query, as_table)


def _batches(panel: Panel, replicates: int, coupled: bool) -> Iterator[tuple[np.ndarray, ...]]:
    """The rows and replicate numbers refitted together, few enough to bound memory."""
    if coupled:
        for number in range(replicates):
            yield np.arange(len(panel)), np.full(len(panel), number)
        return
    for row in range(len(panel)):
        for own in chunks(replicates, least=2):
            yield np.full(own.stop - own.start, row), np.arange(own.start, own.stop)


def _replicate(
    fit: Fit,
    block: Block,
    resample: Callable[[Panel, Estimate], Resampler],
    replicates: int,
    advance: Callable[[int], None],
) -> tuple[Block, list[int]]:
    """The block with a row for each replicate, and how many of each series' failed."""
    coupled = fit.model.coupled(fit.data._series) is not None
    panel = fit.data._panel(block.positions, block.width)
    resampler = resample(panel, block.estimate)
    start = dataclasses.replace(block.estimate, details={})
    job = Fits(len(panel) * replicates)

    def refit(batch: tuple[np.ndarray, ...]) -> Estimate:
        with job.running():
            own = fit.model.refit(resampler.draw(*batch), start.take(batch[0]))
        advance(len(batch[0]))
        return Estimate(own.parameters, own.indices, own.statistics)

    batches = list(_batches(panel, replicates, coupled))
    order = np.concatenate([rows * replicates + numbers for rows, numbers in batches])
    refits = Estimate.join(run_tasks(refit, batches)).take(np.argsort(order))
    failed = refits.statistics["status"].reshape(len(panel), -1) != Status.CONVERGED
    failed |= failed.any(0) if coupled else False
    kept = dataclasses.replace(block, estimate=_without_failures(refits, failed))
    return kept, failed.sum(1).tolist()


def _without_failures(refits: Estimate, failed: np.ndarray) -> Estimate:
    """Converged replicates come first, and are used again in the places of failed ones."""
    series, replicates = failed.shape
    good = np.maximum((~failed).sum(1, keepdims=True), 1)
    chosen = np.take_along_axis(np.argsort(failed, kind="stable"), np.arange(replicates) % good, 1)
    kept = refits.take((chosen + replicates * np.arange(series)[:, None]).ravel())
    hopeless = np.repeat(failed.all(1), replicates)
    for values in (*kept.parameters.values(), *kept.indices.values()):
        if values.dtype.kind == "f":
            values[hopeless] = np.nan
    return kept
