"""Every model on every series in every window, in chunks that survive a kill."""

import contextlib
import dataclasses
import itertools
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from jaxmort.data.mortality import MortalityData
from jaxmort.errors import (
    ConvergenceWarning,
    ForecastWarning,
    check_choice,
    check_count,
    listing,
    warn,
)
from jaxmort.kernels.closure import Closure
from jaxmort.models.base import Model
from jaxmort.models.processes.base import Process
from jaxmort.notebook.progress import without_progress
from jaxmort.notebook.summaries import summary_html
from jaxmort.projection.assumptions.choices import read_jump_off
from jaxmort.projection.assumptions.long_term import LongTermRate
from jaxmort.projection.dynamics import Dynamics, resolve
from jaxmort.projection.plan import MOST_YEARS_AHEAD
from jaxmort.results.projection import JumpOff
from jaxmort.results.simulation import MOST_PATHS
from jaxmort.runtime.compiled import release_users_code
from jaxmort.runtime.locks import sole_writer
from jaxmort.studies.backtest import Models, dynamics_by_model, named_models
from jaxmort.studies.scoring import MEASURES, PATH_METRICS, POINT_METRICS, Scoring
from jaxmort.studies.sweep.chunk import Chunk, coupled_units
from jaxmort.studies.sweep.fingerprint import fingerprint, holds_code
from jaxmort.studies.sweep.running import collect, recheck
from jaxmort.studies.sweep.store import SweepStore, read_manifest, stored_chunks
from jaxmort.studies.sweep.tables import KEYS, frames, joined
from jaxmort.studies.uncertainty import Method, Uncertainty
from jaxmort.version import __version__

_MOST_SENT_BYTES = 7_000_000  # Dask warns above 10 MB, and the model goes too


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """Tables led by `population, sex, model, first_fit_year, last_fit_year`."""

    fits: pd.DataFrame
    """A row for every combination: `summary()`'s columns, with any failure's reason as `status`,
    then `notes, first_year_fitted, last_year_fitted, failed_checks`."""
    forecasts: pd.DataFrame
    """`measure, age, year, value`: the central forecast, with bounds if paths were asked for."""
    scores: pd.DataFrame
    """`measure, metric, value`, as in `backtest`, where the data go on past the window."""

    def __repr__(self) -> str:
        converged = (self.fits["status"] == "converged").sum()
        return (
            f"Sweep: {converged:,} of {len(self.fits):,} fits converged\n  tables: fits, "
            f"forecasts ({len(self.forecasts):,} rows), scores ({len(self.scores):,} rows)"
        )

    def _repr_html_(self) -> str:
        fits = self.fits
        problems = {"Did not converge": fits.loc[fits["status"] != "converged", [*KEYS, "status"]]}
        if "failed_checks" in fits:  # a folder of the first release has none
            failed = fits["failed_checks"] != ""
            problems["Failed checks"] = fits.loc[failed, [*KEYS, "failed_checks"]]
        return summary_html(repr(self), problems, {"Fits": fits.loc[:, [*KEYS, "status", "bic"]]})


def sweep(
    models: Models,
    data: MortalityData,
    windows: Iterable[tuple[int, int] | range] | None = None,
    out: str | os.PathLike[str] | None = None,
    executor: Any = None,
    *,
    horizon: int = 20,
    paths: int | None = None,
    seed: int = 0,
    level: float = 0.95,
    jump_off: JumpOff = "fitted",
    dynamics: Process | Mapping[str, Dynamics] | None = None,
    long_term: LongTermRate | None = None,
    closure: Closure | None = None,
    forecasts: str | Iterable[str] = "life_expectancy",
    chunk_size: int = 128,
    progress: bool = True,
    uncertainty: Method | None = None,
    draws: int | None = None,
) -> Sweep:
    """Fit, forecast and score each model on each series in each window of years.

    Args:
        models: A model, a list of models, or a dict of named models.
        data: The series.
        windows: `(first, last)` pairs or ranges of years. The default is all years.
        out: A folder for finished chunks and the final CSV tables. The same call resumes there.
        executor: A Dask client or any `concurrent.futures` executor. Without one, this process
            uses every core and device.
        horizon: The years to forecast, and to score where the data go on.
        paths: How many paths to simulate, for bounds, coverage and the CRPS.
        seed: The paths' seed.
        level: The share of paths between the bounds.
        jump_off: `"fitted"`, `"observed"` or a base table, as in `Fit.forecast`.
        dynamics: One process, or a dict by model name of what `Fit.forecast` takes.
        long_term: A `LongTermRate` for every forecast to converge to.
        closure: As for `backtest`: with one, life expectancy is complete.
        forecasts: The backtest measures to tabulate.
        chunk_size: The most series in a chunk. No result depends on it.
        progress: False hides the progress that `show_progress` would show.
        uncertainty: `"posterior"` or `"bootstrap"`, as in `backtest`.
        draws: As in `backtest`.

    Returns:
        The tables `fits`, `forecasts` and `scores`. A series that fails is a row with the reason.

    Examples:
        >>> data = jm.synthetic(1, ages=range(60, 90), years=range(1990, 2020))
        >>> result = jm.sweep(jm.LeeCarter(), data, [(1990, 2009), (1995, 2014)], "out", horizon=5)
        >>> result.fits.status.tolist()
        ['converged', 'converged', 'converged', 'converged']
        >>> jm.read_sweep("out").scores.equals(result.scores)
        True
    """
    named, spans = named_models(models, data), _windows(windows, data)
    check_count("horizon", horizon, 1, MOST_YEARS_AHEAD)
    check_count("paths", paths or 0, 0, MOST_PATHS)
    check_count("seed", seed, 0)
    check_count("chunk_size", chunk_size)
    measures = (forecasts,) if isinstance(forecasts, str) else tuple(sorted(set(forecasts)))
    for measure in measures:
        check_choice("Each of forecasts", measure, MEASURES)
    doubt = Uncertainty.of(uncertainty, draws, paths)
    if doubt is not None:
        doubt.check(named.values(), data)
    start = read_jump_off(jump_off)
    if not isinstance(long_term, LongTermRate | None):
        raise TypeError(f"long_term must be a jm.LongTermRate; got {long_term!r}.")
    metrics = POINT_METRICS + PATH_METRICS * bool(paths)
    scoring = Scoring(data._ages, metrics=metrics, level=level, closure=closure)
    processes = dynamics_by_model(dynamics, named)
    groups = {
        n: resolve(model.dynamics(data._ages), processes.get(n)) for n, model in named.items()
    }
    if executor is not None:
        if not hasattr(executor, "submit"):
            raise TypeError("executor must be a Dask client or a concurrent.futures executor.")
        years = max(last - first + 1 for first, last in spans) + horizon
        chunk_size = min(chunk_size, _sendable(data, years))
    settings: dict[str, Any] = {"horizon": int(horizon), "paths": int(paths or 0)}
    settings |= {"seed": int(seed), "forecasts": measures}
    # Compiled code holds the values that a user's function read when it was traced.
    with_code = {name for name in named if holds_code((named[name], groups[name]))}
    if with_code:
        release_users_code()

    def plan(size: int) -> list[Chunk]:
        shared = settings | {"scoring": scoring, "jump_off": start, "long_term": long_term}
        shared["uncertainty"] = doubt
        parts = {name: list(_parts(model, data, size)) for name, model in named.items()}
        return [
            Chunk(name, named[name], window, part, dynamics=processes.get(name), **shared)
            for name, window in itertools.product(sorted(named), spans)
            for part in parts[name]
        ]

    def run(chunks: list[Chunk], store: SweepStore | None) -> dict[str, pd.DataFrame]:
        with contextlib.nullcontext() if progress else without_progress():
            return collect(chunks, store, executor)

    if out is None:
        tables = run(plan(chunk_size), None)
    else:
        identity = {"version": __version__, "data": fingerprint(data), "windows": spans}
        identity["models"] = {name: fingerprint(model) for name, model in named.items()}
        identity["dynamics"] = {n: fingerprint(groups[n]) for n in named if processes.get(n)}
        identity["jump_off"] = start if isinstance(start, str) else fingerprint(start)
        identity |= settings | {"level": float(level), "long_term": fingerprint(long_term)}
        identity["closure"] = None if closure is None else fingerprint(closure)
        identity["uncertainty"] = doubt and dataclasses.astuple(doubt)
        with sole_writer(Path(out)):
            fits = len(named) * len(spans) * len(data)
            store = SweepStore(Path(out), identity, int(chunk_size), fits)
            chunks = plan(store.chunk_size)
            recheck(chunks, with_code, store)
            tables = run(chunks, store)
    _warn_of_failures(tables["fits"])
    return Sweep(**tables)


def read_sweep(folder: str | os.PathLike[str]) -> Sweep:
    """Read the finished rows of a sweep's folder, without running or writing anything.

    Args:
        folder: The `out` of a sweep, by this release or an earlier one. The sweep may have been
            killed, or may still be running.

    Returns:
        The tables, as `sweep` gives them. A warning says if rows are known to be missing.
    """
    saved, finished, damaged = read_manifest(Path(folder)), [], []
    for path, rows in stored_chunks(Path(folder)):
        if rows is None:
            damaged.append(path.name)
        else:
            finished.append(frames(rows))
    tables = joined(finished, bool(saved["paths"]), first_format=saved["format"] == 1)
    if damaged:
        warn(f"{folder}: left out the damaged chunks {listing(damaged)}.")
    elif len(tables["fits"]) != saved.get("fits", len(tables["fits"])):
        warn(f"{folder} is unfinished: it has {len(tables['fits'])} of {saved['fits']} fits.")
    return Sweep(**tables)


def _warn_of_failures(fits: pd.DataFrame) -> None:
    if unconverged := int((fits["status"] != "converged").sum()):
        message = f"{unconverged:,} of {len(fits):,} fits failed or did not converge."
        warn(f"{message} The status column of the table `fits` says why.", ConvergenceWarning)
    if implausible := int((fits["failed_checks"] != "").sum()):
        message = f"{implausible:,} of {len(fits):,} forecasts failed a check."
        warn(f"{message} The failed_checks column of the table `fits` says which.", ForecastWarning)


def _windows(windows: Any, data: MortalityData) -> list[tuple[int, int]]:
    spans = set()
    for window in [(data.years[0], data.years[-1])] if windows is None else windows:
        whole = isinstance(window, range) and window.step == 1 and len(window)
        span = (window[0], window[-1]) if whole else window
        if not isinstance(span, tuple | list) or len(span) != 2 or not span[0] <= span[1]:
            raise ValueError(f"windows must be a list such as [(1970, 1999)]; it has {window!r}.")
        for year in span:
            check_count("A window's year", year, 0, 9999)
        spans.add((int(span[0]), int(span[1])))
    if not spans:
        raise ValueError("windows is empty. Leave it out to fit all years.")
    return sorted(spans)


def _sendable(data: MortalityData, years: int) -> int:
    """How many series, cut to so many years, make a chunk that is small enough to send."""
    arrays = (
        (one.deaths, one.exposures, one.weights, *one.extras.values()) for one in data._series
    )
    largest = max(sum(cells[:, :years].nbytes for cells in own) for own in arrays)
    return max(_MOST_SENT_BYTES // largest, 1)


def _parts(model: Model, data: MortalityData, size: int) -> Iterator[MortalityData]:
    """Series that the model fits together stay together."""
    units = coupled_units(model, data._series)
    for start in range(0, len(units), size):
        positions = sorted(itertools.chain(*units[start : start + size]))
        yield data._with_series(data._series[position] for position in positions)
