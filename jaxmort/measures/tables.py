"""Tidy tables from the arrays that queries return."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmort.errors import DataError, Message, listing, warn
from jaxmort.kernels.closure import LEAST_LAST_RATE
from jaxmort.measures.queries import Query, Span

SeriesKey = tuple[str, str]


class Answer(NamedTuple):
    """One series' answer to a query."""

    years: np.ndarray  # [year], the `year` key
    defined: np.ndarray  # [row or 1, year], False where the source's years do not reach
    columns: Mapping[str, np.ndarray]  # each [row or 1, year]


class Repairs(NamedTuple):
    """What had to be held within limits to give an answer."""

    forced: int = 0  # cells of a model's surface
    bounded: int = 0  # life tables whose closure met its floor
    tables: int = 0  # life tables that were closed

    @classmethod
    def total(cls, parts: Sequence["Repairs"]) -> "Repairs":
        return cls(*map(sum, zip(*parts, strict=True)))

    @classmethod
    def of(cls, forced: int, bounded: Any) -> "Repairs":
        """`bounded` has a flag for each life table."""
        return cls(forced, int(np.count_nonzero(bounded)), int(np.size(bounded)))


def series_frame(keys: Sequence[SeriesKey], parts: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """One table from each series' columns, led by `population` and `sex`.

    Within a series, scalars and arrays are broadcast against each other and flattened.
    """
    rows = [np.broadcast_arrays(*map(np.atleast_1d, part.values())) for part in parts]
    owner = np.repeat(np.arange(len(keys)), [row[0].size for row in rows])
    labels = pd.DataFrame(list(keys), columns=pd.Index(["population", "sex"]))
    columns: dict[str, Any] = {
        name: labels[name].array.take(owner) for name in ("population", "sex")
    }
    for number, name in enumerate(parts[0]):
        columns[name] = np.concatenate([row[number].ravel() for row in rows])
    return pd.DataFrame(columns, copy=False)


def labelled(
    query: Query, years: np.ndarray, span: Span, gaps: np.ndarray, columns: Mapping[str, np.ndarray]
) -> Answer:
    """The answer for these years, without those that are `gaps` in the data."""
    defined = query.defined(years, span)
    if len(gaps):
        defined = defined & ~np.isin(years, gaps)
    return Answer(years + query.year_shift, defined, columns)


def split_columns(query: Query, values: np.ndarray) -> dict[str, np.ndarray]:
    """From one path's values [[column,] row, year]."""
    return dict(zip(query.columns, values if len(query.columns) > 1 else [values], strict=True))


def no_values(query: Query) -> np.ndarray:
    """What `evaluate` would give for no years, on one path."""
    rows = int(np.prod([len(labels) for labels in query.row_keys.values()]))
    return np.empty((len(query.columns), rows, 1, 0)[len(query.columns) == 1 :])


def defined_places(query: Query, answer: Answer, shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    """The rows and columns of the cells that have an answer, in the order of the table's keys."""
    defined = np.broadcast_to(answer.defined, shape)
    return np.nonzero(defined.T)[::-1] if query.by_birth else np.nonzero(defined)


def tabulate(query: Query, keys: Sequence[SeriesKey], answers: Sequence[Answer]) -> pd.DataFrame:
    parts = []
    for answer in answers:
        rows, columns = defined_places(query, answer, next(iter(answer.columns.values())).shape)
        values = {name: cells[rows, columns] for name, cells in answer.columns.items()}
        parts.append(query.keys(rows, answer.years[columns]) | values)
    names = [" ".join(key) for key in keys]
    report_short(query, names, answers)
    gaps = np.array([np.isnan(part[query.columns[-1]]).sum() for part in parts])
    if gaps.any():
        text = (
            f"values are NaN, in {listing(np.array(names)[gaps > 0].tolist())}: "
            "they need cells that are missing, have no exposure or were not fitted, or they lie "
            "outside the ages. Select other ages or years to avoid them."
        )
        warn(Message(f"{gaps.sum():,} {text}", topic=text))
    return series_frame(keys, parts)


def report_short(query: Query, names: Sequence[str], answers: Sequence[Answer]) -> None:
    """Warn of the series that have too few years to answer, or raise if all have."""
    short = [name for name, own in zip(names, answers, strict=True) if not own.defined.any()]
    if not short:
        return
    message = (
        f"On the {query.basis} basis this measure needs {sum(query.reach) + 1} years in a row, "
        f"and {listing(short)} cannot give them. Select more years or fewer ages, forecast "
        "further, or set to_age=."
    )
    if len(short) == len(names):
        raise DataError(message)
    warn(message + " These series have no rows in the table.")


def report_repairs(names: Sequence[str], repairs: Sequence[Repairs]) -> None:
    forced, bounded, tables = np.array(repairs).T
    if forced.any():
        text = (
            "cells, which gives no valid rate. Rates there are held between 1e-9 and 9.2; "
            "survival() shows the model's own curves."
        )
        start = f"{listing(np.array(names)[forced > 0].tolist())}: the model's survival rises "
        warn(Message(f"{start}with age or reaches zero in {forced.sum():,} {text}", topic=text))
    if bounded.any():
        text = (
            "life tables the oldest rates were too low or too flat to close the table. The closure "
            f"was bounded there, so that the rate reaches {LEAST_LAST_RATE} by age 110. If those "
            "are many, do not rely on the result: fit older ages too, or use another model."
        )
        concerned = listing(np.array(names)[bounded > 0].tolist())
        share = f"{bounded.sum():,} of {tables[bounded > 0].sum():,}"
        warn(Message(f"{concerned}: in {share} {text}", topic=text))
