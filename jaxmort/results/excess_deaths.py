"""The deaths of shock years, beside those that the model's trend would have given."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxmort.data.amounts import in_amounts
from jaxmort.data.mortality import MortalityData
from jaxmort.data.series import Series
from jaxmort.errors import DataError, Message, Remedy
from jaxmort.measures.surface import Surface
from jaxmort.measures.tables import series_frame


def excess_deaths(data: MortalityData, fitted: Sequence[Surface]) -> pd.DataFrame:
    """From each series' surface [age, 1, year] as its model draws it, without its own shocks."""
    data._require_counts("excess_deaths")
    parts = [_columns(*pair, data.ages) for pair in zip(data._series, fitted, strict=True)]
    if not any(len(part["year"]) for part in parts):
        marks = Remedy("shocks", "YEARS", "data.mark_shocks(years)")
        raise DataError(Message("This fit has no shock years. Fit data from ", marks, "."))
    return series_frame(data.series, parts)


def _columns(series: Series, fitted: Surface, ages: np.ndarray) -> dict[str, np.ndarray]:
    rates, shocks = fitted.rates[: len(ages), 0], series.shocks
    if fitted.excess is not None:  # the shocks of a reference are in the model's own rates
        drawn = np.broadcast_to(fitted.excess, fitted.rates.shape)[: len(ages), 0]
        rates, shocks = rates / drawn, shocks | (drawn != 1).any(0)
    shocks = shocks & series.listed
    series = in_amounts(series)
    observed, usual = series.deaths[:, shocks], (series.exposures * rates)[:, shocks]
    keys = {"age": ages[:, None], "year": series.years[shocks]}
    return keys | {"observed": observed, "usual": usual, "value": observed - usual}
