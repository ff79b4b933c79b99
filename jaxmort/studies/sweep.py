"""Every model on every series in every window, in chunks that survive a kill."""

import concurrent.futures
import dataclasses
import itertools
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from rich.console import Console
from rich.progress import Progress

from jaxmort.data.mortality import MortalityData
from jaxmort.errors import ConvergenceWarning, check_choice, check_count, warn
from jaxmort.models.base import Model
from jaxmort.models.processes.base import Process
from jaxmort.results.dynamics import Dynamics, resolve
from jaxmort.results.export import write_csv
from jaxmort.results.projection import MOST_YEARS_AHEAD, JumpOff
from jaxmort.results.simulation import MOST_PATHS
from jaxmort.studies.backtest import Models, dynamics_by_model, named_models
from jaxmort.studies.fingerprint import fingerprint
from jaxmort.studies.scoring import MEASURES, PATH_METRICS, POINT_METRICS, Scoring
from jaxmort.studies.sweep_chunk import TABLES, Chunk, Rows, run_chunk
from jaxmort.studies.sweep_store import SweepStore
from jaxmort.version import __version__

_KEYS = ["population", "sex", "model", "first_fit_year", "last_fit_year"]
_STATISTICS = ["iterations", "objective", "deviance", "loglik", "n_params", "n_obs", "aic", "bic"]
_COLUMNS = {
    "fits": ([], ["status", *_STATISTICS, "notes"]),
    "forecasts": (["measure", "age", "year"], ["value"]),
    "scores": (["measure", "metric"], ["value"]),
}
_MOST_PENDING = 256


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """Tables led by `population, sex, model, first_fit_year, last_fit_year`."""

    fits: pd.DataFrame
    """A row for every combination: `summary()`'s columns, `notes`, and any failure's reason."""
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
    forecasts: str | Iterable[str] = "life_expectancy",
    chunk_size: int = 128,
    progress: bool = True,
) -> Sweep:
    """Fit, forecast and score each model on each series in each window of years.

    `windows` are (first, last) pairs or ranges; the default is all years. `forecasts` names the
    backtest measures to tabulate. With `out`, finished chunks and the final CSV tables are
    written there, and the same call resumes. `executor` is a Dask client or any
    `concurrent.futures` executor; without one, this process uses every core and device.
    `level`, `jump_off` and `dynamics` are as in `backtest`.
    """
    named, spans = named_models(models, data), _windows(windows, data)
    check_count("horizon", horizon, 1, MOST_YEARS_AHEAD)
    check_count("paths", paths or 0, 0, MOST_PATHS)
    check_count("seed", seed, 0)
    check_count("chunk_size", chunk_size)
    measures = (forecasts,) if isinstance(forecasts, str) else tuple(sorted(set(forecasts)))
    for measure in measures:
        check_choice("Each of forecasts", measure, MEASURES)
    check_choice("jump_off", jump_off, ("fitted", "observed"))
    scoring = Scoring(data._ages, metrics=POINT_METRICS + PATH_METRICS * bool(paths), level=level)
    processes = dynamics_by_model(dynamics, named)
    groups = {
        n: resolve(model.dynamics(data._ages), processes.get(n)) for n, model in named.items()
    }
    executor = _as_executor(executor)
    settings: dict[str, Any] = {"horizon": int(horizon), "paths": int(paths or 0)}
    settings |= {"seed": int(seed), "forecasts": measures, "jump_off": jump_off}
    store = None
    if out is not None:
        identity = {"version": __version__, "data": fingerprint(data), "windows": spans}
        identity["models"] = {name: fingerprint(model) for name, model in named.items()}
        identity["dynamics"] = {n: fingerprint(groups[n]) for n in named if processes.get(n)}
        store = SweepStore(
            Path(out), identity | settings | {"level": float(level)}, int(chunk_size)
        )
    size = store.chunk_size if store else chunk_size
    chunks = [
        Chunk(
            name,
            named[name],
            window,
            part,
            scoring=scoring,
            dynamics=processes.get(name),
            **settings,
        )
        for name, window in itertools.product(sorted(named), spans)
        for part in _parts(named[name], data, size)
    ]
    tables = _collect(chunks, store, executor, progress)
    for name, table in tables.items() if store else ():
        write_csv(table, Path(out or "") / f"{name}.csv")
    unconverged = int((tables["fits"]["status"] != "converged").sum())
    if unconverged:
        message = f"{unconverged:,} of {len(tables['fits']):,} fits failed or did not converge."
        warn(f"{message} The status column of the table `fits` says why.", ConvergenceWarning)
    return Sweep(**tables)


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


def _as_executor(executor: Any) -> Any:
    if hasattr(executor, "get_executor"):  # a Dask client
        return executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError("executor must be a Dask client or a concurrent.futures executor.")
    return executor


def _parts(model: Model, data: MortalityData, size: int) -> Iterator[MortalityData]:
    """Series that the model fits together stay together."""
    units = model.coupled(data._series) or [[position] for position in range(len(data))]
    for start in range(0, len(units), size):
        positions = sorted(itertools.chain(*units[start : start + size]))
        yield data._with_series(data._series[position] for position in positions)


def _collect(
    chunks: Sequence[Chunk], store: SweepStore | None, executor: Any, progress: bool
) -> dict[str, pd.DataFrame]:
    pieces: dict[str, list[pd.DataFrame]] = {table: [] for table in TABLES}
    console = Console(stderr=True)
    visible = progress and (console.is_terminal or console.is_jupyter)
    with Progress(console=console, disable=not visible) as bar:
        task = bar.add_task("Sweeping", total=sum(len(chunk.data) for chunk in chunks))

        def keep(number: int, results: Iterable[Rows]) -> None:
            for rows, table in itertools.product(results, TABLES):
                pieces[table] += [pd.DataFrame(p) for p in rows.get(table, []) if p["population"]]
            bar.advance(task, len(chunks[number].data))

        waiting = []
        for number in range(len(chunks)):
            finished = store.read(number) if store else None
            keep(number, [finished]) if finished is not None else waiting.append(number)
        for number, result in _run(chunks, waiting, executor):
            if isinstance(result, BaseException):
                # Not stored: a lost worker says nothing of the data, so a rerun tries again.
                chunk = chunks[number]
                keep(number, [chunk.failure(series, result) for series in chunk.data._series])
                continue
            if store:
                store.write(number, result)
            keep(number, [result])
    return {name: _joined(name, own, bool(chunks[0].paths)) for name, own in pieces.items()}


def _run(
    chunks: Sequence[Chunk], numbers: Sequence[int], executor: Any
) -> Iterator[tuple[int, Rows | BaseException]]:
    """Each chunk's rows or error, as it ends. Only so many are handed out at a time."""
    pending: dict[concurrent.futures.Future[Rows], int] = {}

    def ended() -> Iterator[tuple[int, Rows | BaseException]]:
        for future in concurrent.futures.wait(pending, return_when="FIRST_COMPLETED").done:
            error = (
                concurrent.futures.CancelledError() if future.cancelled() else future.exception()
            )
            yield pending.pop(future), error or future.result()

    try:
        for number in numbers:
            try:
                if executor is None:
                    yield number, run_chunk(chunks[number])
                else:
                    pending[executor.submit(run_chunk, chunks[number])] = number
            except Exception as error:
                yield number, error
            yield from ended() if len(pending) >= _MOST_PENDING else ()
        while pending:
            yield from ended()
    finally:
        for future in pending:
            future.cancel()


def _joined(name: str, pieces: Sequence[pd.DataFrame], bounded: bool) -> pd.DataFrame:
    """The same columns, types and order however the rows arrived."""
    keys, values = _COLUMNS[name]
    values = values + ["lower", "median", "upper"] * (bounded and name == "forecasts")
    table = pd.concat(pieces) if pieces else pd.DataFrame()
    table = table.reindex(columns=_KEYS + keys + values)
    if name == "fits":
        table = table.astype(dict.fromkeys(_STATISTICS, float))
        table["notes"] = [note if isinstance(note, str) else "" for note in table["notes"]]
    return table.sort_values(_KEYS + keys, ignore_index=True)
