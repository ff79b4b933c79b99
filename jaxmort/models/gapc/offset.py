"""A known term in a model's predictor."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxmort.data.panel import Panel
from jaxmort.errors import DataError
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.arrays import namespace


@dataclasses.dataclass(frozen=True)
class Offset:
    """Held as tuples, so that the model stays hashable."""

    values: tuple[tuple[float, ...], ...]  # age by year; one column if it is the same every year
    ages: tuple[int, ...] | None
    first_year: int | None

    @staticmethod
    def convert(offset: Any) -> "Offset | None":
        if offset is None or isinstance(offset, Offset):
            return offset
        labelled = isinstance(offset, pd.DataFrame | pd.Series)
        ages = tuple(map(int, offset.index)) if labelled else None
        values, first = np.asarray(offset, dtype=float), None
        if isinstance(offset, pd.DataFrame):
            years = np.asarray(offset.columns, dtype=int)
            first = int(years[0]) if np.all(np.diff(years) == 1) else None
        if values.ndim != (1 if first is None else 2) or not np.isfinite(values).all():
            raise DataError(
                "offset must be finite, and either a vector by age or a DataFrame with a row for "
                "each age and a column for each year, in order."
            )
        return Offset(tuple(map(tuple, values.reshape(len(values), -1).tolist())), ages, first)

    def __repr__(self) -> str:
        return f"<{len(self.values)} ages by {len(self.values[0])} years>"

    @property
    def last_year(self) -> int | None:
        return None if self.first_year is None else self.first_year + len(self.values[0]) - 1

    def check(self, ages: Ages, first: int, last: int) -> None:
        if len(self.values) != len(ages) or self.ages not in (None, ages.starts):
            raise DataError(f"The offset's ages must be those of the data, {ages}.")
        if self.first_year is not None:
            end = self.first_year + len(self.values[0]) - 1
            if first < self.first_year or last > end:
                raise DataError(
                    f"The offset covers {self.first_year}-{end}, and {first}-{last} are needed. "
                    "Add the missing years to it."
                )

    def on(self, years: Array) -> Array:
        columns = years - (self.first_year or 0)
        return namespace(years).take(np.array(self.values), columns, 1, mode="clip")

    def on_panel(self, panel: Panel) -> np.ndarray:
        columns = panel.years - (self.first_year or 0)
        return np.array(self.values).take(columns, 1, mode="clip").swapaxes(0, 1)
