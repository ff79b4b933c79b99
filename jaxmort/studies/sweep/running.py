"""Running those of a sweep's chunks that its folder lacks."""

import concurrent.futures
import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Collection, Generator, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.errors import DataError, quiet
from jaxmort.models.base import Model
from jaxmort.notebook.progress import progress
from jaxmort.runtime.compiling import repeatable
from jaxmort.studies.sweep.chunk import Chunk, coupled_units, run_chunk
from jaxmort.studies.sweep.store import SweepStore
from jaxmort.studies.sweep.tables import Rows, agree, frames, joined, series_in

_MOST_PENDING, _POLL_SECONDS = 256, 1.0
_MOST_RECHECKED = 8  # series, or sets of coupled ones, for each model and window


def collect(
    chunks: Sequence[Chunk], store: SweepStore | None, executor: Any
) -> dict[str, pd.DataFrame]:
    pieces, waiting, complete = [], [], True
    with progress("Sweeping", sum(len(chunk.data) for chunk in chunks)) as advance:

        def keep(number: int, rows: Rows) -> None:
            pieces.append(frames(rows))
            advance(len(chunks[number].data))

        for number, chunk in enumerate(chunks):
            rows = store.read(number) if store else None
            if rows is not None and series_in(rows) == set(chunk.data.series):
                keep(number, rows)
            else:
                waiting.append(number)
        with contextlib.closing(_run(chunks, waiting, executor)) as results:
            for number, result in results:
                if isinstance(result, BaseException):
                    # Not stored: a lost worker says nothing of the data, so a rerun tries again.
                    result, complete = chunks[number].failures(result), False
                elif store:
                    store.write(number, result)
                keep(number, result)
    tables = joined(pieces, bool(chunks[0].paths))
    if store:
        store.write_tables(tables, complete)
    return tables


def _run(
    chunks: Sequence[Chunk], numbers: Sequence[int], executor: Any
) -> Generator[tuple[int, Rows | BaseException]]:
    """Each chunk's rows or error, as it ends. Only so many are handed out at a time."""
    pending: dict[concurrent.futures.Future[Rows], int] = {}
    submitter = executor.get_executor(pure=False) if _is_dask(executor) else executor

    def ended() -> Iterator[tuple[int, Rows | BaseException]]:
        done = concurrent.futures.wait(pending, _POLL_SECONDS, "FIRST_COMPLETED").done
        # Dask never ends a future that it took while it was trying to reconnect.
        for future in done or (list(pending) if _is_closed(executor) else ()):
            error = future.exception() if done and not future.cancelled() else _lost(executor)
            if isinstance(error, concurrent.futures.CancelledError):
                error = _lost(executor)
            yield pending.pop(future), error or future.result()

    @functools.lru_cache(maxsize=1)  # chunks come by model and window, and this may refit
    def model_up_to(model: Model, year: int) -> Model | ValueError:
        try:
            with repeatable(), quiet():
                return model.up_to(year)
        except ValueError as error:
            return error

    try:
        for number in numbers:
            chunk = chunks[number]
            try:
                model = model_up_to(chunk.model, chunk.window[1])
                if isinstance(model, ValueError):
                    yield number, chunk.failures(model)
                elif executor is None:
                    yield number, run_chunk(chunk.trimmed(model))
                elif _is_closed(executor):
                    yield number, _lost(executor)
                else:
                    pending[submitter.submit(run_chunk, chunk.trimmed(model))] = number
            except Exception as error:
                yield number, error
            while len(pending) >= _MOST_PENDING:
                yield from ended()
        while pending:
            yield from ended()
    finally:
        for future in pending:
            future.cancel()


def _is_dask(executor: Any) -> bool:
    return hasattr(executor, "get_executor")


def _is_closed(executor: Any) -> bool:
    return _is_dask(executor) and executor.status in ("closing", "closed")


def _lost(executor: Any) -> DataError:
    cause = (
        "The Dask scheduler was lost"
        if _is_dask(executor)
        else "The executor or its scheduler was lost"
    )
    return DataError(f"{cause} before this fit ended. Start it again, and run the same sweep.")


def recheck(chunks: Sequence[Chunk], names: Collection[str], store: SweepStore) -> None:
    """Run these models again on some finished series, to see that they compute what they did."""
    finished: dict[tuple[str, tuple[int, int]], list[tuple[int, list[int]]]] = {}
    for number, chunk in enumerate(chunks):
        rows = store.read(number) if chunk.name in names else None
        if rows is not None:
            units = coupled_units(chunk.model, chunk.data._series)
            own = finished.setdefault((chunk.name, chunk.window), [])
            own += [(number, unit) for unit in _fitted_units(chunk, units, rows) or units[:1]]
    for (name, window), units in finished.items():
        picks = np.linspace(0, len(units) - 1, min(len(units), _MOST_RECHECKED)).round()
        picked = [units[int(pick)] for pick in picks]
        for number, own in itertools.groupby(picked, key=lambda pick: pick[0]):
            data, positions = chunks[number].data, sorted(n for _, unit in own for n in unit)
            part = data._with_series(data._series[position] for position in positions)
            ((_, found),) = _run([dataclasses.replace(chunks[number], data=part)], [0], None)
            if isinstance(found, BaseException):
                raise found
            if not agree(store.read(number) or {}, found, set(part.series)):
                raise DataError(
                    f"{store.folder} holds a sweep with different models, and results must not be "
                    f"mixed: {name} now gives other results for {window[0]}-{window[1]}, so its "
                    "code or a value that it reads has changed. Choose another folder."
                )


def _fitted_units(chunk: Chunk, units: list[list[int]], rows: Rows) -> list[list[int]]:
    """A series that was refused would be again, whatever the model now computes."""
    fitted = series_in(rows, fitted_only=True)
    keys = chunk.data.series
    return [unit for unit in units if any(keys[position] in fitted for position in unit)]
