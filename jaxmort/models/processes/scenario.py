"""A path that the user gives in place of a process."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from jaxtyping import Array, Float, PRNGKeyArray

from jaxmort.errors import DataError
from jaxmort.kernels.arrays import namespace
from jaxmort.models.processes.base import Calibration, History, Process


class Scenario(Process):
    """Values for one index, from the year `first` or else from its first projected step."""

    values: tuple[float, ...]
    first: int | None
    runs_on_numpy: ClassVar[bool] = True

    def __init__(self, path: Any) -> None:
        self.first = None
        try:
            if isinstance(path, pd.Series | dict):
                by_year = pd.Series(path).sort_index()
                years = np.asarray(by_year.index, dtype=int)
                self.first, path = int(years[0]), by_year.reindex(range(years[0], years[-1] + 1))
            self.values = tuple(map(float, np.asarray(path, dtype=float)))
        except (TypeError, ValueError, IndexError):
            raise ValueError(
                "dynamics must be a process such as jm.RandomWalk(), or for one index its future "
                f"values: a list, or a Series by year. Got {path!r}."
            ) from None

    def calibrate(self, history: History) -> Calibration:
        skipped = (
            np.zeros_like(history.last) if self.first is None else history.last + 1 - self.first
        )
        steps = np.arange(history.steps.max())[None, :]
        position = skipped[:, None] + steps
        inside = (position >= 0) & (position < len(self.values))
        path = np.where(inside, np.array([*self.values, np.nan])[position * inside], np.nan)
        absent = np.argwhere(~np.isfinite(path) & (steps < history.steps[:, None]))
        if len(absent):
            row, step = absent[0]
            raise DataError(
                f"The scenario for {history.names[0]} has no value for "
                f"{history.last[row] + 1 + step}. Give one for each of {history.last[row] + 1}-"
                f"{history.last[row] + history.steps[row]}."
            )
        # A series with fewer steps repeats its last.
        path = np.take_along_axis(path, np.minimum(steps, history.steps[:, None] - 1), 1)
        residuals = np.full(history.values.shape, np.nan)
        return Calibration(path, residuals, np.zeros(len(path), dtype=int), {})

    def project(
        self, state: Array, shocks: Float[Array, "step index"], key: PRNGKeyArray | None
    ) -> Float[Array, "step index"]:
        return namespace(state, shocks).take(state, np.arange(len(shocks))[:, None], mode="clip")
