"""Parameter uncertainty by refitting resampled deaths."""

import dataclasses
import functools
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from jaxmort.data.mortality import MortalityData
from jaxmort.data.panel import Panel
from jaxmort.errors import (
    ConvergenceWarning,
    DataError,
    check_choice,
    check_count,
    listing,
    warn,
)
from jaxmort.kernels.gapc.terms import Likelihood
from jaxmort.kernels.status import Status
from jaxmort.measures.tables import series_frame
from jaxmort.models.base import Estimate, Model
from jaxmort.notebook.progress import progress
from jaxmort.notebook.summaries import summary_html
from jaxmort.projection.blocks import Block, in_series_order
from jaxmort.results.fit import Fit
from jaxmort.runtime.batching import chunks
from jaxmort.runtime.compiling import Fits
from jaxmort.runtime.workers import run_tasks
from jaxmort.studies.replicates import Replicates
from jaxmort.studies.resampling import Method, Resampler

_MOST_REPLICATES = 1_000_000  # over all series


def bootstrap(
    fit: Fit, replicates: int = 1000, seed: int = 0, *, method: Method = "semiparametric"
) -> "Bootstrap":
    """Measure the error in a fit's parameters, by refitting resampled deaths.

    It leaves out the error in the drift. For both, simulate from the result with
    `dynamics=jm.RandomWalk(drift_uncertainty=True)`, or use `jm.posterior`.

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
    likelihood = resampled_likelihood(fit.model, fit.data)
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


def resampled_likelihood(model: Model, data: MortalityData) -> Likelihood:
    """How new deaths are drawn, if they can be."""
    if not data._has_counts:
        raise DataError("The bootstrap resamples deaths, and these data are rates alone.")
    likelihood = model.traits(data._ages).likelihood
    if likelihood is None:
        raise ValueError(f"{model!r} cannot be bootstrapped. Its simulate() gives intervals.")
    return likelihood


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Replicates):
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

    def __repr__(self) -> str:
        return (
            f"Bootstrap ({self.method}) of {self.replicates:,} replicates a series, "
            f"{sum(self._failed):,} failed\n  {self.fit!r}"
        )

    def _repr_html_(self) -> str:
        table = self.summary()
        failed = {"Replicates that failed": table.loc[table["failed"] > 0]}
        return summary_html(repr(self), failed, {"Replicates": table})

    def _distinct(self, position: int) -> int:
        return self.replicates - self._failed[position]

    def _troubles(self) -> list[str]:
        return [f"{count:,} replicates failed" if count else "" for count in self._failed]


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
