"""Tidy tables from the arrays that queries return."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmort.errors import DataError, Message, listing, warn
from jaxmort.measures.queries import Query

SeriesKey = tuple[str, str]


class Answer(NamedTuple):
    """One series' answer to a query."""

    years: np.ndarray  # [year], the `year` key
    defined: np.ndarray  # [age or 1, year], False where the source's years do not reach
    columns: Mapping[str, np.ndarray]  # each [age or 1, year]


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


def defined_cells(query: Query, years: np.ndarray, first: int, last: int) -> np.ndarray:
    """Which rows of the columns `years` can be answered from the years `first` to `last`."""
    return (years - query.reach.before >= first) & (years + query.row_reach[:, None] <= last)


def split_columns(query: Query, values: np.ndarray) -> dict[str, np.ndarray]:
    shaped = values.reshape(len(query.columns), -1, values.shape[-1])
    return dict(zip(query.columns, shaped, strict=True))


def tabulate(query: Query, keys: Sequence[SeriesKey], answers: Iterable[Answer]) -> pd.DataFrame:
    parts = []
    for answer in answers:
        shape = next(iter(answer.columns.values())).shape
        rows, columns = np.nonzero(np.broadcast_to(answer.defined, shape))
        part = {} if query.row_ages is None else {"age": np.array(query.row_ages)[rows]}
        part["year"] = answer.years[columns]
        parts.append(part | {name: cells[rows, columns] for name, cells in answer.columns.items()})
    names = [" ".join(key) for key in keys]
    empty = [name for name, part in zip(names, parts, strict=True) if not len(part["year"])]
    if empty:
        report_short(query, empty, len(empty) == len(keys))
    gaps = np.array([np.isnan(part[query.columns[-1]]).sum() for part in parts])
    if gaps.any():
        text = (
            f"values are NaN, in {listing(np.array(names)[gaps > 0].tolist())}: "
            "they need cells that are missing, have no exposure or were not fitted, or they lie "
            "outside the ages. Select other ages or years to avoid them."
        )
        warn(Message(f"{gaps.sum():,} {text}", topic=text))
    return series_frame(keys, parts)


def report_short(query: Query, names: list[str], everywhere: bool) -> None:
    message = (
        f"On the {query.basis} basis this measure needs {sum(query.reach) + 1} years in a row, "
        f"and {listing(names)} cannot give them. Select more years or fewer ages, forecast "
        "further, or set to_age=."
    )
    if everywhere:
        raise DataError(message)
    warn(message + " These series have no rows in the table.")
