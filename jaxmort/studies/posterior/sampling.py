"""The posterior kernel over the series of a panel, a stretch of iterations at a time."""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jaxmort.data.panel import Panel
from jaxmort.errors import check_count, check_level, check_number
from jaxmort.kernels.gapc.fit import Constraints
from jaxmort.kernels.gapc.terms import GapcParameters, GapcStructure
from jaxmort.kernels.posterior.density import PosteriorDensity, PosteriorDraw, gapc_posterior
from jaxmort.kernels.posterior.priors import Priors
from jaxmort.kernels.posterior.sampler import Chains, run_chains, start_chains
from jaxmort.kernels.status import Status
from jaxmort.models.base import Arrays, Estimate
from jaxmort.models.gapc.base import GapcModel
from jaxmort.models.gapc.estimate import kernel_parameters, named_arrays
from jaxmort.models.gapc.fitting import StackedCells, _edges, _size
from jaxmort.models.gapc.padding import pad_ages, pad_parameters, strip_parameters
from jaxmort.projection.histories import year_weights
from jaxmort.projection.sampling import stream_key
from jaxmort.runtime import devices
from jaxmort.runtime.batching import chunks, map_series
from jaxmort.runtime.workers import run_tasks
from jaxmort.studies.posterior.diagnostics import mixing
from jaxmort.studies.posterior.processes import named_coefficients

_STRETCH = 100  # iterations to a call: any number of draws then needs one program, and Ctrl-C works
_MOST_LANES = 64  # series at a time on an accelerator


@dataclasses.dataclass(frozen=True)
class Settings:
    draws: int
    chains: int
    seed: int
    warmup: int
    acceptance: float
    priors: Priors

    def __post_init__(self) -> None:
        check_count("draws", self.draws, 8)
        check_count("chains", self.chains, 1, 256)
        check_count("seed", self.seed, 0)
        check_count("warmup", self.warmup, 0, 1_000_000)
        check_level(self.acceptance, "acceptance")
        if not isinstance(self.priors, Priors):
            raise TypeError(f"priors must be a jm.Priors(...); got {self.priors!r}.")
        for name, value in self.priors._asdict().items():
            if name == "drift_mean":
                check_number(name, value, "a yearly change in log rates, such as -0.02", -1, 1)
            else:
                check_number(f"The prior's {name}", value, "a positive number", 0, np.inf)

    def plain(self) -> "Settings":
        """In Python's own numbers, as a saved file needs them."""
        counts = map(int, (self.draws, self.chains, self.seed, self.warmup))
        priors = Priors._make(map(float, self.priors))
        return Settings(*counts, acceptance=float(self.acceptance), priors=priors)

    @property
    def rows(self) -> int:
        return self.draws * self.chains


class Sample(NamedTuple):
    """A panel's draws. Row r of a series is draw r // chains of chain r % chains."""

    values: Arrays  # [series, row, ...], under the names that `parameters()` shows
    divergent: np.ndarray  # [series, row]
    statistics: Arrays  # [series]: `r_hat`, `ess`, `step_size` and `acceptance`


STATISTICS = ("r_hat", "ess", "step_size", "acceptance")


def sample_panel(
    model: GapcModel,
    panel: Panel,
    estimate: Estimate,
    settings: Settings,
    advance: Callable[[float], None],
) -> Sample:
    """Series with no estimate get NaN. `advance` counts the series that are done."""
    shapes = value_shapes(model, panel, estimate)
    sample = Sample(
        {n: np.full((len(panel), settings.rows, *shape), np.nan) for n, shape in shapes.items()},
        np.zeros((len(panel), settings.rows), bool),
        {name: np.full(len(panel), np.nan) for name in STATISTICS},
    )
    usable = np.flatnonzero(estimate.statistics["status"] < Status.TOO_FEW_DATA)
    advance(len(panel) - len(usable))

    def work(rows: np.ndarray) -> None:
        part = dataclasses.replace(panel, series=tuple(panel.series[row] for row in rows))
        _run(model, part, estimate.take(rows), settings, sample, rows, advance)
        for row in rows:
            _finish(sample, row, estimate.take(row), settings.chains)

    if len(usable):
        lanes = _MOST_LANES if devices.on_accelerator() else 1
        run_tasks(work, [usable[rows] for rows in chunks(len(usable), capacity=lanes)])
    return sample


def value_shapes(model: GapcModel, panel: Panel, estimate: Estimate) -> dict[str, tuple[int, ...]]:
    """Of one draw of each named value."""
    structure = model.design(panel.ages).structure
    one, terms = np.zeros(1), len(structure.free_loadings)
    processes = np.zeros((1, terms)), np.eye(terms)[None], one, one, one, one
    draw: Any = PosteriorDraw._make([kernel_parameters(estimate, structure), *processes])
    return {name: values.shape[1:] for name, values in _named(draw, structure).items()}


def densities(model: GapcModel, panel: Panel, estimate: Estimate, priors: Priors) -> Any:
    """A stacked `PosteriorDensity`, with padded ages."""
    structure = model.design(panel.ages).structure
    size, smoothing = (
        _size(len(panel.ages), model.own_constraints),
        model._smoothing(panel, estimate),
    )
    weights = np.ones((len(panel), panel.width))
    for row, series in zip(weights, panel.series, strict=True):
        row[-len(series.listed) :] = year_weights(series)
    return map_series(
        _density,
        pad_parameters(kernel_parameters(estimate, structure), size),
        StackedCells(*(pad_ages(cells, size) for cells in model._cells(panel))),
        estimate.parameters.get("dispersion", np.zeros(len(panel))),
        None if smoothing is None else smoothing.penalties,
        weights,
        shared=(None if smoothing is None else _edges(panel.ages, size), np.array(priors, float)),
        one_per_call=not devices.on_accelerator(),
        structure=structure,
    )


def _run(
    model: GapcModel,
    panel: Panel,
    estimate: Estimate,
    settings: Settings,
    sample: Sample,
    rows: np.ndarray,
    advance: Callable[[float], None],
) -> None:
    """Fill these `rows` of the sample, which are the series of this panel."""
    density = densities(model, panel, estimate, settings.priors)
    keys = np.array([stream_key(settings.seed, "posterior", s.key) for s in panel.series])
    alone, warmup = not devices.on_accelerator(), settings.warmup
    chains = map_series(_start, density, keys, one_per_call=alone, chains=settings.chains)
    total = warmup + settings.draws
    edges = [*range(0, warmup, _STRETCH), *range(warmup, total, _STRETCH), total]
    accepted = np.zeros(len(rows))
    for first, last in itertools.pairwise(edges):
        count = last - first
        shared = np.int64(count), np.int64(warmup), np.float64(settings.acceptance)
        chains, stretch, drawn = map_series(
            _stretch, density, keys, chains, shared=shared, one_per_call=alone,
            constraints=model.own_constraints,
        )  # fmt: skip
        advance(len(rows) * count / total)
        if first < warmup:
            continue
        kept = slice((first - warmup) * settings.chains, (last - warmup) * settings.chains)
        for number, row in enumerate(rows):
            one = jax.tree.map(
                lambda leaf, n=number, c=count: leaf[n, : c * settings.chains], drawn
            )
            one = one._replace(parameters=strip_parameters(one.parameters, len(panel.ages)))
            for name, values in _named(one, density._structure).items():
                sample.values[name][row, kept] = values
        sample.divergent[rows, kept] = stretch.divergent[:, :count].reshape(len(rows), -1)
        sample.statistics["step_size"][rows] = stretch.step_size
        accepted += stretch.acceptance[:, :count].sum((1, 2))
    sample.statistics["acceptance"][rows] = accepted / settings.rows


def _named(draws: Any, structure: GapcStructure) -> dict[str, np.ndarray]:
    by_age, indices = named_arrays(draws.parameters, structure)
    dispersion = {"dispersion": draws.dispersion}
    extra = dispersion if structure.likelihood == "negative_binomial" else {}
    return by_age | indices | named_coefficients(draws, structure) | extra


def _finish(sample: Sample, row: int, fitted: Estimate, chains: int) -> None:
    """Blank what the fit could not estimate either, and judge the chains by all the rest."""
    known, judged = {**fitted.parameters, **fitted.indices}, []
    for name, values in sample.values.items():
        draws = values[row].reshape(values.shape[1], -1)
        estimated = np.isfinite(np.atleast_1d(known.get(name, 0.0)))
        draws[:, ~estimated] = np.nan
        judged.append(draws.T[estimated])
    quantities = np.concatenate(judged)
    if not np.isfinite(quantities).all():
        for values in sample.values.values():
            values[row] = np.nan
        return
    # A constraint can hold a parameter at one value, to rounding.
    moving = np.ptp(quantities, axis=1) > 1e-11
    by_chain = quantities[moving].reshape(moving.sum(), -1, chains).swapaxes(1, 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        r_hat, ess = mixing(by_chain)
    sample.statistics["r_hat"][row], sample.statistics["ess"][row] = r_hat.max(), ess.min()


def _density(
    parameters: GapcParameters,
    cells: StackedCells,
    dispersion: Array,
    penalties: Array | None,
    weights_of_years: Array,
    age_edges: Array | None,
    priors: Array,
    *,
    structure: GapcStructure,
) -> PosteriorDensity:
    deaths, exposures, weights, offset = cells
    return gapc_posterior(
        parameters, deaths, exposures, weights, structure, offset, dispersion, penalties,
        age_edges, Priors._make(priors), weights_of_years,
    )  # fmt: skip


def _key(data: Array) -> Array:
    return jax.random.wrap_key_data(data, impl="threefry2x32")


def _start(density: PosteriorDensity, key: Array, *, chains: int) -> Chains:
    return start_chains(density, _key(key), chains)


def _stretch(
    density: PosteriorDensity,
    key: Array,
    chains: Chains,
    iterations: Array,
    warmup: Array,
    acceptance: Array,
    *,
    constraints: Constraints | None,
) -> tuple[Chains, Any, PosteriorDraw]:
    after, sample = run_chains(density, _key(key), chains, iterations, warmup, acceptance, _STRETCH)
    positions = sample.positions.reshape(-1, density.size)
    drawn = jax.vmap(lambda position: density.draw(position, constraints))(positions)
    return after, sample._replace(positions=None), drawn
