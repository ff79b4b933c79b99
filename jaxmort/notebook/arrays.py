"""Tables as labelled arrays."""

from typing import TYPE_CHECKING

import pandas as pd

from jaxmort.errors import listing

if TYPE_CHECKING:
    import xarray

_KEYS = {
    *("population", "sex", "born", "age", "interest", "year", "path"),
    *("parameter", "index", "coefficient", "check"),
    *("model", "first_fit_year", "last_fit_year", "measure", "metric", "horizon"),
}


def to_xarray(table: pd.DataFrame) -> "xarray.DataArray | xarray.Dataset":
    """A measure's table as an array with a dimension for each key. It needs the `xarray` extra.

    Arithmetic then lines up by label, so draws of different years cannot be added by mistake.

    Args:
        table: Such as `forecast.rates()`, or `simulation.annuity(65, 0.02, draws="labelled")`.

    Returns:
        A DataArray if the table has one column of values, and otherwise a Dataset with a variable
        for each. Combinations of keys that the table lacks are NaN.
    """
    if not isinstance(table, pd.DataFrame):
        raise TypeError(
            f"table must be a measure's table; got {type(table).__name__}. For draws, ask the "
            'measure for draws="labelled".'
        )
    try:
        import xarray
    except ImportError:
        raise ImportError("to_xarray needs xarray: pip install xarray") from None
    # In a generational table the year follows from the age.
    table = table.drop(columns="year") if {"born", "age", "year"} <= set(table) else table
    keys = [name for name in table.columns if name in _KEYS]
    if not keys or len(keys) == table.shape[1] or table.duplicated(keys).any():
        raise ValueError(
            f"table needs values, and keys that tell its rows apart. Its keys: {listing(keys, 9)}."
        )
    labels = {name: object for name in keys if not pd.api.types.is_numeric_dtype(table[name])}
    arrays = xarray.Dataset.from_dataframe(table.astype(labels).set_index(keys))
    return arrays[next(iter(arrays))] if len(arrays) == 1 else arrays
