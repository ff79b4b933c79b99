"""`jm.posterior`, and what can be asked of its result."""

import dataclasses
import functools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.data.mortality import MortalityData
from jaxmort.errors import ConvergenceWarning, DataError, Message, Remedy, listing, warn
from jaxmort.kernels.gapc.terms import GapcStructure
from jaxmort.kernels.posterior.priors import Priors
from jaxmort.kernels.status import Status
from jaxmort.measures.tables import series_frame
from jaxmort.models.base import Arrays, Estimate, IndexGroup, Model, fill_gaps
from jaxmort.models.gapc.base import GapcModel
from jaxmort.models.gapc.estimate import term_names
from jaxmort.notebook.progress import progress
from jaxmort.notebook.summaries import summary_html
from jaxmort.projection.blocks import Block, in_series_order
from jaxmort.results.fit import Fit
from jaxmort.results.storage.fit_file import write_fit
from jaxmort.studies.posterior import to_arviz
from jaxmort.studies.posterior.processes import drawn_groups
from jaxmort.studies.posterior.sampling import Sample, Settings, sample_panel, value_shapes
from jaxmort.studies.posterior.saving import describe_samples
from jaxmort.studies.replicates import Replicates

MOST_R_HAT, FEWEST_EFFECTIVE = 1.01, 400
_MOST_DIVERGENT = 0.001  # as a share of the draws
_MOST_BYTES = 8e9
_BLOCK_ROWS = 16_000  # a projection makes several copies of a block's indices
_CONVERGED, _NOT_MIXED, _DIVERGENT = "converged", "not mixed", "divergent"


def posterior(
    fit: Fit,
    draws: int = 1000,
    chains: int = 4,
    seed: int = 0,
    *,
    priors: Priors | None = None,
    warmup: int = 200,
    acceptance: float = 0.9,
) -> "Posterior":
    """Draw from the joint posterior of a fit's age terms, its indices and their processes.

    It takes any model of the age-period-cohort family that is fitted by likelihood.

    Args:
        fit: The fit, which gives the model, the data and the place to start.
        draws: How many each chain keeps.
        chains: How many chains each series has.
        seed: With a series' name and fit, it decides that series' draws.
        priors: By default `jm.Priors()`, which are weak.
        warmup: The iterations before the draws, in which each series' step is tuned.
        acceptance: The share of proposals to accept. A higher one takes shorter steps.

    Returns:
        The draws. A series whose chains have not mixed gets a ConvergenceWarning, and says so in
        `summary()`.

    Examples:
        >>> data = jm.synthetic(1, ages=range(60, 90), years=range(1990, 2020))
        >>> jm.posterior(jm.fit(jm.LeeCarter(), data)).summary().status.tolist()
        ['converged', 'converged']
    """
    if not isinstance(fit, Fit):
        raise TypeError(f"posterior needs the result of jm.fit; got {type(fit).__name__}.")
    model = with_posterior(fit.model, fit.data)
    priors = Priors() if priors is None else priors
    settings = Settings(draws, chains, seed, warmup, acceptance, priors).plain()
    panels = [(fit.data._panel(b.positions, b.width), b.estimate) for b in fit._blocks]
    _check_size(model, panels, settings)
    with progress("Sampling", len(fit.data)) as advance:
        samples = [sample_panel(model, *pair, settings, advance) for pair in panels]
    result = Posterior(fit, settings, tuple(samples))
    for message in result._problems():
        warn(message, ConvergenceWarning)
    return result


def with_posterior(model: Model, data: MortalityData) -> GapcModel:
    """The model, if it has a posterior."""
    if not isinstance(model, GapcModel):
        instead = Remedy("uncertainty", "bootstrap", "jm.bootstrap")
        has_bootstrap = model.traits(data._ages).likelihood is not None
        raise ValueError(
            Message(
                f"{model!r} has no posterior: only the age-period-cohort family has one, such as "
                "LeeCarter, CBD and APC. ",
                Message("Use ", instead, ".") if has_bootstrap else "Its own paths give intervals.",
            )
        )
    if model.least_squares:
        raise ValueError(
            f"{model!r} has no posterior, since least squares has no likelihood of the deaths. "
            "Leave out method=."
        )
    return model


def _check_size(model: GapcModel, panels: list[Any], settings: Settings) -> None:
    shapes = (value_shapes(model, *pair).values() for pair in panels)
    sizes = (len(p) * sum(map(np.prod, own)) for (p, _), own in zip(panels, shapes, strict=True))
    if (needed := 8.0 * settings.rows * sum(sizes)) > _MOST_BYTES:
        raise ValueError(
            f"These draws would take {needed / 1e9:,.0f} GB, and the limit is 8. Use fewer draws, "
            "or fewer series at a time."
        )


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Posterior(Replicates):
    """Draws from a fit's posterior. Its measures cover the fitted years, with a draw as a path.

    Attributes:
        fit: The fit that it started from.
    """

    fit: Fit
    _settings: Settings
    _samples: tuple[Sample, ...]  # one for each of the fit's blocks

    @property
    def draws(self) -> int:
        """How many each chain kept."""
        return self._settings.draws

    @property
    def chains(self) -> int:
        """How many chains each series has."""
        return self._settings.chains

    @property
    def priors(self) -> Priors:
        """The priors."""
        return self._settings.priors

    def summary(self) -> pd.DataFrame:
        """How well each series' chains mixed.

        Returns:
            A row a series: `status`, the highest `r_hat` and the least effective sample size
            `ess` of any parameter, `divergences`, `step_size` and `acceptance`.
        """
        return series_frame(self.fit.data.series, self._rows)

    def to_arviz(self, population: str | None = None, sex: str | None = None) -> Any:
        """One series' draws for ArviZ, which comes with the `arviz` extra.

        Args:
            population: The series' population, if there are several.
            sex: Its sex, if there are several.

        Returns:
            The groups `posterior`, `sample_stats`, `observed_data` and `log_likelihood`, the last
            for each fitted cell. That is an InferenceData, or from ArviZ 1.0 on a DataTree.
        """
        data = self.fit.data
        chosen = data.select(populations=population, sex=sex)
        if len(chosen) > 1:
            names = listing([series.name for series in chosen._series])
            raise DataError(f"to_arviz takes one series. Give the population and sex of: {names}.")
        position = data.series.index(chosen.series[0])
        number = next(n for n, block in enumerate(self.fit._blocks) if position in block.positions)
        block, sample = self.fit._blocks[number], self._samples[number]
        row = block.positions.index(position)
        if np.isnan(sample.statistics["r_hat"][row]):
            raise DataError(
                f"{chosen._series[0].name} has no draws: {self._rows[position]['status']}."
            )
        values = {name: drawn[row] for name, drawn in sample.values.items()}
        return to_arviz.convert(
            self._model,
            data._panel((position,), block.width),
            _estimate(values, block.estimate.take([row]), self._structure),
            block.estimate.details["used"][row],
            sample.divergent[row],
            self.chains,
        )

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = True) -> None:
        """Write the draws, the fit and its data to one file. `jm.load` reads it back.

        Args:
            path: The file, by custom ending in `.jaxmort`.
            overwrite: Whether an existing file may be replaced.
        """
        fit, draws = self.fit, functools.partial(describe_samples, self._settings, self._samples)
        write_fit(Path(path), fit, overwrite, draws)

    def __repr__(self) -> str:
        mixed = sum(row["status"] == _CONVERGED for row in self._rows)
        return (
            f"Posterior of {self.chains} chains of {self.draws:,} draws a series: {mixed} of "
            f"{len(self._rows)} converged\n  {self.fit!r}"
        )

    def _repr_html_(self) -> str:
        table = self.summary()
        failed = {"Did not converge": table.loc[table["status"] != _CONVERGED]}
        return summary_html(repr(self), failed, {"Chains": table})

    @property
    def _model(self) -> GapcModel:
        return with_posterior(self.fit.model, self.fit.data)

    @property
    def _structure(self) -> GapcStructure:
        return self._model.design(self.fit.data._ages).structure

    @property
    def _groups(self) -> tuple[IndexGroup, ...]:
        groups = self.fit.model.dynamics(self.fit.data._ages)
        return drawn_groups(groups, self._structure, list(self._samples[0].values))

    @functools.cached_property
    def _blocks(self) -> tuple[Block, ...]:  # pyright: ignore[reportIncompatibleVariableOverride]
        """Views of the samples, a few series at a time."""
        blocks, size = [], max(_BLOCK_ROWS // self._settings.rows, 1)
        for block, sample in zip(self.fit._blocks, self._samples, strict=True):
            for start in range(0, len(block.positions), size):
                rows = slice(start, start + size)
                values = {n: v[rows].reshape(-1, *v.shape[2:]) for n, v in sample.values.items()}
                estimate = _estimate(values, block.estimate.take(rows), self._structure)
                panel = self.fit.data._panel(block.positions[rows], block.width)
                estimate = self._model.completed(estimate, panel)
                blocks.append(Block(block.positions[rows], block.width, estimate))
        return tuple(blocks)

    def _distinct(self, position: int) -> int:
        return self._settings.rows

    def _troubles(self) -> list[str]:
        return ["" if row["status"] == _CONVERGED else row["status"] for row in self._rows]

    @functools.cached_property
    def _rows(self) -> list[dict[str, Any]]:
        def rows(block: Block, sample: Sample) -> Iterator[dict[str, Any]]:
            for row, fitted in enumerate(block.estimate.statistics["status"]):
                found = {name: values[row] for name, values in sample.statistics.items()}
                r_hat, ess, divergent = found.pop("r_hat"), found.pop("ess"), sample.divergent[row]
                status = _status(Status(fitted), r_hat, ess, divergent.mean())
                counts = {"r_hat": r_hat, "ess": ess, "divergences": int(divergent.sum())}
                yield {"status": status} | counts | found

        return in_series_order(self.fit._blocks, map(rows, self.fit._blocks, self._samples))

    def _problems(self) -> list[Message]:
        """What to warn of: a message for each status."""
        concerned: dict[str, list[str]] = {}
        for series, row in zip(self.fit.data._series, self._rows, strict=True):
            figures = {
                _NOT_MIXED: f" (R-hat {row['r_hat']:.3f}, {row['ess']:.0f} effective draws)",
                _DIVERGENT: f" ({row['divergences']:,} times)",
            }
            name = series.name + figures.get(row["status"], "")
            concerned.setdefault(row["status"], []).append(name)
        concerned.pop(_CONVERGED, None)
        return [self._problem(status, listing(names)) for status, names in concerned.items()]

    def _problem(self, status: str, names: str) -> Message:
        simpler = "a model with fewer free terms, or with smoothing"
        if status == _NOT_MIXED:
            more = Remedy("draws", max(4 * self.draws, 1000))
            return Message(
                f"The chains have not mixed for {names}: R-hat should be under {MOST_R_HAT}, with "
                f"{FEWEST_EFFECTIVE} effective draws. Use ",
                more,
                f", or {simpler}.",
                topic=status,
            )
        if status == _DIVERGENT:
            shorter = round(1 - (1 - self._settings.acceptance) / 5, 6)
            return Message(
                f"The sampler diverged for {names}, so it may have missed part of the posterior. "
                f"Use {simpler}, or jm.posterior(fit, acceptance={shorter}).",
                topic=status,
            )
        remedy = next(code.remedy for code in Status if code.reason == status)
        return Message(f"There is no posterior for {names}: {status}. {remedy}", topic=status)

    def _warn_of_failures(self) -> None:
        for message in self._problems():
            warn("This projection rests on a doubtful posterior. " + message, ConvergenceWarning)


def _status(fitted: Status, r_hat: float, ess: float, divergent: float) -> str:
    if fitted >= Status.TOO_FEW_DATA:
        return fitted.reason
    if np.isnan(r_hat):
        return Status.NOT_FINITE.reason
    if divergent > _MOST_DIVERGENT:
        return _DIVERGENT
    return _CONVERGED if r_hat < MOST_R_HAT and ess >= FEWEST_EFFECTIVE else _NOT_MIXED


def _estimate(values: Arrays, fitted: Estimate, structure: GapcStructure) -> Estimate:
    """With a row for each draw. It shares their memory, but for ages whose gaps must be filled."""
    parameters = {name: drawn for name, drawn in values.items() if name not in fitted.indices}
    indices = {name: values[name] for name in fitted.indices}
    sigma = values[f"{term_names('kappa', structure)[0]}_sigma"]

    def filled(name: str, given: np.ndarray) -> np.ndarray:
        if name in values:
            return fill_gaps(values[name])
        if (given == given[:1]).all():
            return np.broadcast_to(given[:1], (len(sigma), *given.shape[1:]))
        return given.repeat(len(sigma) // len(given), 0)

    for name in ("alpha", "beta0"):
        parameters[f"_{name}"] = filled(name, fitted.parameters[f"_{name}"])
    loadings = fitted.parameters["_beta"]
    if structure.free_terms:
        betas = list(map(filled, term_names("beta", structure), loadings.swapaxes(0, 1)))
        parameters["_beta"] = betas[0][:, None] if len(betas) == 1 else np.stack(betas, 1)
    else:
        parameters["_beta"] = filled("beta", loadings)
    status = np.where(np.isfinite(sigma), Status.CONVERGED, Status.TOO_FEW_DATA)
    return Estimate(parameters, indices, {"status": status})
