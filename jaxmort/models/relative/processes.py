"""The processes that carry the difference from a reference forward."""

from typing import Any, ClassVar

import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxmort.kernels.arrays import look_ahead, namespace
from jaxmort.kernels.status import Status
from jaxmort.models.processes.base import Calibration, History, Process

_MOST_PERSISTENCE = 0.98
_FEWEST_PAIRS = 3


class SamplingError(Process):
    """A standard normal value for each index, which stays the same in every year of a path."""

    runs_on_numpy: ClassVar[bool] = True

    @property
    def needs_key(self) -> bool:
        return False

    def calibrate(self, history: History) -> Calibration:
        rows = np.zeros(len(history.values), dtype=int)
        return Calibration(rows, np.full(history.values.shape, np.nan), rows, {})

    def project(
        self, state: Any, shocks: Float[Array, "step index"], key: PRNGKeyArray | None
    ) -> Float[Array, "step index"]:
        return namespace(shocks).broadcast_to(shocks[:1], shocks.shape)


class Autoregression(Process):
    """k[t] - mean = ar1 (k[t-1] - mean) + shock, by least squares, with |ar1| at most 0.98.

    The exact likelihood of `ARIMA` takes the first value for a typical one. A population that has
    converged on its reference would then be sent back toward where it began.
    """

    runs_on_numpy: ClassVar[bool] = True

    @property
    def needs_key(self) -> bool:
        return False

    def calibrate(self, history: History) -> Calibration:
        earlier, later = history.values[:, :-1], history.values[:, 1:]
        paired = np.isfinite(earlier + later)
        pairs = paired.sum(1, keepdims=True)

        def average(values: np.ndarray) -> np.ndarray:
            return values.sum(1, keepdims=True, where=paired) / np.maximum(pairs, 1)

        centred = earlier - average(earlier)
        spread = average(centred**2)
        slope = average(centred * later) / np.where(spread > 0, spread, np.inf)
        ar1 = np.clip(slope, -_MOST_PERSISTENCE, _MOST_PERSISTENCE)
        constant = average(later - ar1 * earlier)
        shocks = later - constant - ar1 * earlier
        sigma = np.sqrt(average(shocks**2) * pairs / np.maximum(pairs - 2, 1))
        residuals = np.full(history.values.shape, np.nan)
        residuals[:, 1:] = shocks / np.where(sigma > 0, sigma, np.nan)
        enough = (pairs >= _FEWEST_PAIRS).all((1, 2))
        coefficients = {
            "ar1": ar1[:, 0],
            "mean": (constant / (1 - ar1))[:, 0],
            "sigma": sigma[:, 0],
        }
        state = coefficients | {"last": history.values[:, -1]}
        status = np.where(enough, Status.CONVERGED, Status.TOO_FEW_DATA)
        return Calibration(state, residuals, status, coefficients)

    def project(
        self, state: Any, shocks: Float[Array, "step index"], key: PRNGKeyArray | None
    ) -> Float[Array, "step index"]:
        gains = (state["mean"] * (1 - state["ar1"]))[None] + state["sigma"][None] * shocks
        persistence = state["ar1"][None] + 0 * shocks
        return look_ahead(gains[::-1], persistence, state["last"])[::-1]
