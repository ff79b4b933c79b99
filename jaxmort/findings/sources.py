"""From what users pass to a figure, to the table that it draws."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.data.mortality import MortalityData
from jaxmort.data.selection import Names, chosen_names
from jaxmort.errors import DataError, listing, whole_numbers
from jaxmort.kernels.closure import closable
from jaxmort.measures.interface import Measures
from jaxmort.results.fit import Fit
from jaxmort.results.projection import Projection
from jaxmort.studies.replicates import Replicates

KEYS = ["population", "sex"]
Drawable = Measures[Any] | pd.DataFrame
"""Data, a fit, a bootstrap, a posterior, a projection, or the table that one of them gives."""
Drawables = Drawable | Sequence[Drawable] | Mapping[str, Drawable]
Options = Mapping[str, Any]  # the arguments of a measure
Columns = dict[str, np.ndarray]  # some rows of a table

# What has each table that is not a measure.
_OWNERS = {
    "details": Fit,
    "indices": Projection,
    "parameters": Fit | Replicates,
    "residuals": Fit,
}


def table_of(source: Drawable, method: str, columns: Iterable[str], **options: Any) -> pd.DataFrame:
    """The source's answer to `method`, or the source itself if it is a table already."""
    if isinstance(source, pd.DataFrame):
        table = source
    elif isinstance(source, _OWNERS.get(method, Measures)):
        table = getattr(source, method)(**options)
    else:
        raise TypeError(f"This figure needs {method}(), and {type(source).__name__} has none.")
    missing = [name for name in (*KEYS, *columns) if name not in table]
    if missing:
        raise DataError(f"The table to draw has no column {listing(missing)}.")
    return table


def choose(table: pd.DataFrame, populations: Names, sex: Names) -> pd.DataFrame:
    if table.empty:
        raise DataError("There is nothing to draw: the table has no rows.")
    for column, wanted in zip(KEYS, (populations, sex), strict=True):
        if wanted is not None:
            table = rows_in(table, column, chosen_names(column, wanted, table[column].unique()))
    return table


def rows_in(table: pd.DataFrame, column: str, values: Iterable[object]) -> pd.DataFrame:
    return table.loc[table[column].isin(list(values))]


def split(table: pd.DataFrame, keys: str | list[str]) -> dict[Any, pd.DataFrame]:
    """The rows of each key, in the table's order."""
    return dict(iter(table.groupby(keys, sort=False, observed=True)))


def columns_by(table: pd.DataFrame, keys: list[str]) -> dict[Any, Columns]:
    """The same as arrays, which is far quicker for many small groups. `keys` are two or more."""
    arrays = {name: column(table, name) for name in table.columns if name not in keys}
    groups = table.groupby(keys, sort=False, observed=True).indices
    in_order = sorted(groups.items(), key=lambda group: group[1][0])
    return {key: {name: array[rows] for name, array in arrays.items()} for key, rows in in_order}


def column(table: pd.DataFrame, name: str) -> np.ndarray:
    return np.asarray(table[name])


def names_of(series: Iterable[tuple[str, str]]) -> list[str]:
    return [f"{population} {sex}" for population, sex in series]


def labelled(sources: Drawables) -> dict[str, Drawable]:
    """One source, a mapping from labels to sources, or a list labelled by what sets it apart."""
    if isinstance(sources, Mapping):
        found = {str(label): source for label, source in sources.items()}
    elif isinstance(sources, Sequence):
        found = dict(zip(_labels(sources), sources, strict=True))
    else:
        return {"": sources}
    if not found or len(found) < len(sources):
        raise ValueError("Give one or more results to draw, each with a label of its own.")
    return found


def _labels(sources: Sequence[Drawable]) -> list[str]:
    models = [model_name(source) or "observed" for source in sources]
    spans = [
        "" if data is None else f"{data.years[0]}-{data.years[-1]}"
        for data in map(data_of, sources)
    ]
    both = [f"{model} {span}" for model, span in zip(models, spans, strict=True)]
    distinct = (names for names in (models, spans, both) if len(set(names)) == len(sources))
    return next(distinct, [f"{number + 1}: {name}" for number, name in enumerate(both)])


def modelled(source: object) -> Fit | Projection[Any] | None:
    """The result that knows the source's model and data, if there is one."""
    if isinstance(source, Replicates):
        return source.fit
    return source if isinstance(source, Fit | Projection) else None


def data_of(source: object) -> MortalityData | None:
    if isinstance(source, MortalityData):
        return source
    result = modelled(source)
    return None if result is None else result.data


def observed_data(*sources: object) -> MortalityData | None:
    """The first data that hold any observation. Rates that were given have none behind them."""
    found = filter(None, map(data_of, sources))
    return next((d for d in found if any(np.isfinite(s.deaths).any() for s in d._series)), None)


def model_name(source: object) -> str:
    result = modelled(source)
    return "" if result is None else repr(result.model)


def is_synthetic(source: object) -> bool:
    data = data_of(source)
    return data is not None and data._source.startswith("synthetic")


def heading(subject: str, source: object) -> str:
    model = model_name(source)
    return (
        subject
        + (f": {model}" if model else "")
        + (" (synthetic data)" if is_synthetic(source) else "")
    )


def expectancy_options(source: Measures[Any], age: int | Sequence[int] | None = None) -> Options:
    """Complete life expectancy where the ages allow it, and temporary where they do not."""
    ages = source._surface_ages
    return {"age": ages.starts[0] if age is None else age} | (
        {} if closable(ages) else {"to_age": ages.edges[-1]}
    )


def spread(values: Iterable[int], most: int) -> list[int]:
    """Up to `most` of the values, evenly spaced, with the first and the last."""
    ordered = np.unique(list(values))
    places = np.linspace(0, len(ordered) - 1, min(most, len(ordered))).round().astype(int)
    return ordered[places].tolist()


def telling_ages(available: np.ndarray, data: MortalityData) -> list[int]:
    """A few ages whose rates stand for all."""
    # Children's rates cross adults', and the model may reach past the data.
    known = available[available <= min(data.ages[-1], 90)]
    known = known if len(known) else available
    adult = known[known >= 30]
    return spread(adult if len(adult) > 3 else known, 4)


def wanted_numbers(argument: str, wanted: int | Iterable[int], available: np.ndarray) -> list[int]:
    """The ages or years that `argument` names, each of which must be available."""
    numbers = whole_numbers(argument, wanted, str(available.max()))
    if unknown := [number for number in numbers if number not in available]:
        raise DataError(
            f"There is nothing to draw for {argument.removesuffix('s')} {listing(unknown)}. Choose "
            f"among those that the result has, from {available.min()} to {available.max()}."
        )
    return list(numbers)
