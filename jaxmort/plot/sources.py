"""From what users pass to a figure, to the table that it draws."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.data.mortality import MortalityData
from jaxmort.data.selection import Names, chosen_names
from jaxmort.errors import DataError, listing
from jaxmort.measures.surface import closable

KEYS = ["population", "sex"]


def table_of(source: Any, method: str, columns: Iterable[str], **options: Any) -> pd.DataFrame:
    """The source's answer to `method`, or the source itself if it is a table already."""
    if not isinstance(source, pd.DataFrame):
        if not callable(getattr(source, method, None)):
            raise TypeError(f"This figure needs {method}(), and {type(source).__name__} has none.")
        source = getattr(source, method)(**options)
    missing = [name for name in (*KEYS, *columns) if name not in source]
    if missing:
        raise DataError(f"The table to draw has no column {listing(missing)}.")
    return source


def choose(table: pd.DataFrame, populations: Names, sex: Names) -> pd.DataFrame:
    if table.empty:
        raise DataError("There is nothing to draw: the table has no rows.")
    for column, wanted in zip(KEYS, (populations, sex), strict=True):
        if wanted is not None:
            table = rows_in(table, column, chosen_names(column, wanted, table[column].unique()))
    return table


def rows_in(table: pd.DataFrame, column: str, values: Iterable[Any]) -> pd.DataFrame:
    return table.loc[table[column].isin(list(values))]


def split(table: pd.DataFrame, keys: str | list[str]) -> dict[Any, pd.DataFrame]:
    """The rows of each key, in the table's order."""
    return dict(iter(table.groupby(keys, sort=False, observed=True)))


def column(table: pd.DataFrame, name: str) -> np.ndarray:
    return np.asarray(table[name])


def names_of(series: Iterable[tuple[str, str]]) -> list[str]:
    return [f"{population} {sex}" for population, sex in series]


def labelled(sources: Any) -> dict[str, Any]:
    """One source, a mapping from labels to sources, or a list labelled by what sets it apart."""
    if isinstance(sources, Mapping):
        found = {str(label): source for label, source in sources.items()}
    elif isinstance(sources, list | tuple):
        found = dict(zip(_labels(sources), sources, strict=True))
    else:
        return {"": sources}
    if not found or len(found) < len(sources):
        raise ValueError("Give one or more results to draw, each with a label of its own.")
    return found


def _labels(sources: Any) -> list[str]:
    models = [model_name(source) or "observed" for source in sources]
    spans = [
        "" if data is None else f"{data.years[0]}-{data.years[-1]}"
        for data in map(data_of, sources)
    ]
    both = [f"{model} {span}" for model, span in zip(models, spans, strict=True)]
    distinct = (names for names in (models, spans, both) if len(set(names)) == len(sources))
    return next(distinct, [f"{number + 1}: {name}" for number, name in enumerate(both)])


def data_of(source: Any) -> MortalityData | None:
    data = source if isinstance(source, MortalityData) else getattr(source, "data", None)
    return data if isinstance(data, MortalityData) else None


def model_name(source: Any) -> str:
    known = not isinstance(source, pd.DataFrame) and hasattr(source, "model")
    return repr(source.model) if known else ""


def is_synthetic(source: Any) -> bool:
    data = data_of(source)
    return data is not None and data._source.startswith("synthetic")


def heading(subject: str, source: Any) -> str:
    model = model_name(source)
    return (
        subject
        + (f": {model}" if model else "")
        + (" (synthetic data)" if is_synthetic(source) else "")
    )


def expectancy_options(data: MortalityData, age: int | None = None) -> dict[str, Any]:
    """Complete life expectancy where the ages allow it, and temporary where they do not."""
    ages = data._ages
    return {"age": ages.starts[0] if age is None else age} | (
        {} if closable(ages) else {"to_age": ages.edges[-1]}
    )


def spread(values: Iterable[int], most: int) -> list[int]:
    """Up to `most` of the values, evenly spaced, with the first and the last."""
    ordered = np.unique(list(values))
    places = np.linspace(0, len(ordered) - 1, min(most, len(ordered))).round().astype(int)
    return ordered[places].tolist()


def wanted_numbers(name: str, wanted: int | Iterable[int], available: np.ndarray) -> list[int]:
    numbers = list(wanted) if isinstance(wanted, Iterable) else [wanted]
    unknown = [number for number in numbers if number not in available]
    if unknown or not numbers:
        raise DataError(
            f"There is nothing to draw for {name} {listing(unknown) or '()'}. Choose among those "
            f"that the result has, from {available.min()} to {available.max()}."
        )
    return sorted(set(numbers))
