"""How the forecast's errors unfold. Their size is in the loadings, so shocks here are standard."""

from typing import ClassVar

import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxmort.extend import Calibration, History, Process, Status, namespace

_TURN, _PERSISTENCE = 0.15, 0.9


class PersistentErrors(Process):
    """Each shock moves an index for good, and also turns its trend for some years."""

    runs_on_numpy: ClassVar[bool] = True

    def calibrate(self, history: History) -> Calibration:
        shocks = np.diff(history.values, axis=1, prepend=np.nan)
        return _calibration(history.values[:, -1], shocks)

    def project(
        self, state: Array, shocks: Float[Array, "step index"], key: PRNGKeyArray | None
    ) -> Float[Array, "step index"]:
        lags = np.subtract.outer(*[np.arange(len(shocks))] * 2)
        return state[None, :] + np.tril(_responses(np.abs(lags))) @ shocks


class LevelErrors(Process):
    """A departure that is new in each year or, if `lasting`, drawn once for all of them."""

    runs_on_numpy: ClassVar[bool] = True
    lasting: bool = False

    def calibrate(self, history: History) -> Calibration:
        return _calibration(np.zeros(len(history.values)), history.values)

    def project(
        self, state: Array, shocks: Float[Array, "step index"], key: PRNGKeyArray | None
    ) -> Float[Array, "step index"]:
        if not self.lasting:
            return shocks
        return namespace(shocks).broadcast_to(shocks[:1], shocks.shape)


def variance_growth(horizons: tuple[int, ...]) -> np.ndarray:
    """The variance of PersistentErrors at each horizon."""
    return np.cumsum(_responses(np.arange(max(horizons))) ** 2)[np.array(horizons) - 1]


def matrix_power(covariances: np.ndarray, power: float) -> np.ndarray:
    """Of symmetric matrices. Directions with no variance, or less, stay at zero."""
    values, vectors = np.linalg.eigh(covariances)
    kept = values > 1e-10 * np.abs(values).max(-1, keepdims=True)
    scales = kept * np.where(kept, values, 1.0) ** power
    return (vectors * scales[..., None, :]) @ vectors.swapaxes(-1, -2)


def _responses(lags: np.ndarray) -> np.ndarray:
    return 1 + _TURN * (1 - _PERSISTENCE**lags) / (1 - _PERSISTENCE)


def _calibration(state: np.ndarray, shocks: np.ndarray) -> Calibration:
    """The past shocks are whitened, since they set the correlation between series."""
    known = np.isfinite(shocks).all(2, keepdims=True)
    shocks = np.where(known, shocks, 0.0)
    covariances = shocks.swapaxes(1, 2) @ shocks / np.maximum(known.sum(1, keepdims=True), 1)
    residuals = np.where(known, shocks @ matrix_power(covariances, -0.5), np.nan)
    status = np.where(np.isfinite(state).reshape(len(state), -1).all(1), 0, Status.TOO_FEW_DATA)
    return Calibration(state, residuals, status, {})
