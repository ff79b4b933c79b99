"""The local level with drift: a random walk that is seen through noise."""

from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxmort.kernels.arrays import running_sum
from jaxmort.kernels.status import Status
from jaxmort.models.processes.base import Calibration, History, Process
from jaxmort.models.processes.random_walk import covariance_roots

# The variance of the level's shocks over that of the noise. The likelihood often peaks at zero,
# which would make the trend certain, so the grid stops short of it.
_RATIOS = 10 ** np.arange(-1, 3.01, 0.25)


class _State(NamedTuple):
    level: Any
    drift: Any
    long_drift: Any  # from the whole history
    drift_deviation: Any
    gain: Any  # the share of a year's surprise that lasts
    root: Any  # root @ root.T is the covariance of the surprises


class _Filtered(NamedTuple):
    level: np.ndarray
    drift: np.ndarray
    surprises: np.ndarray  # [time, ...], of equal variance; NaN where there is none
    misfit: np.ndarray  # -2 times the concentrated diffuse log likelihood, less a constant


class LocalLevel(Process):
    """k[t] = level[t] + noise, and level[t] = level[t-1] + drift + shock.

    A random walk takes all of a small population's sampling noise for lasting change. Here each
    index's whole history decides how much of it lasts. Surprises are correlated within the group.

    Attributes:
        lookback: How many of the latest years give the level, the drift and the volatility.
        damping: The share of the gap to the whole history's drift that is left after each year.
        drift_deviations: Pairs of an index and the standard deviation of its drift among paths.
    """

    lookback: int
    damping: float = 1.0
    drift_deviations: tuple[tuple[str, float], ...] = ()
    runs_on_numpy: ClassVar[bool] = True

    def calibrate(self, history: History) -> Calibration:
        values = np.moveaxis(history.values, 1, 0)
        values = np.where(np.isfinite(values).all(2, keepdims=True), values, np.nan)
        # A series whose fit failed has no values, and is reported by its status.
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = _RATIOS[_filter(values[..., None], _RATIOS).misfit.argmin(-1)]
            whole, recent = _filter(values, ratio), _filter(values[-self.lookback :], ratio)
            steps = np.isfinite(recent.surprises[..., 0]).sum(0)
            surprises = np.nan_to_num(recent.surprises).transpose(1, 2, 0)
            covariance = surprises @ surprises.swapaxes(1, 2)
            root, whitening = covariance_roots(covariance / np.maximum(steps - 1, 1)[:, None, None])
        # The filter's steady state, in units of the noise's variance.
        predicted = (ratio + np.sqrt(ratio**2 + 4 * ratio)) / 2
        root = root * np.sqrt(predicted + 1)[..., None]
        given = dict(self.drift_deviations)
        deviations = np.tile([given.get(name, 0.0) for name in history.names], (len(ratio), 1))
        gain = predicted / (predicted + 1)
        state = _State(recent.level, recent.drift, whole.drift, deviations, gain, root)

        residuals = np.full(history.values.shape, np.nan)
        residuals[:, -self.lookback :] = recent.surprises.swapaxes(0, 1) @ whitening.swapaxes(1, 2)
        status = np.where(steps >= 2, Status.CONVERGED, Status.TOO_FEW_DATA)
        sigma = np.linalg.norm(root, axis=2)
        coefficients = {"drift": recent.drift, "sigma": sigma, "gain": gain}
        return Calibration(state, residuals, status, coefficients)

    def central_path(self, state: _State, steps: int) -> Any:
        """[..., step, index], for the state of one series or of many."""
        time = np.arange(1.0, steps + 1).reshape(*(1,) * (state.level.ndim - 1), -1, 1)
        damped_time = np.cumsum(self.damping ** (time - 1), -2)
        long_run = state.level[..., None, :] + time * state.long_drift[..., None, :]
        return long_run + damped_time * (state.drift - state.long_drift)[..., None, :]

    def project(
        self, state: _State, shocks: Float[Array, "step index"], key: PRNGKeyArray | None
    ) -> Float[Array, "step index"]:
        central = self.central_path(state, len(shocks))
        if key is None:
            return central
        surprises = shocks @ state.root.T
        lasting = state.gain[None, :] * (running_sum(surprises) - surprises)
        drift_error = state.drift_deviation * jax.random.normal(key, shocks.shape[1:])
        time = np.arange(1.0, len(shocks) + 1)[:, None]
        return central + lasting + surprises + time * drift_error[None, :]


def _filter(values: np.ndarray, ratio: np.ndarray) -> _Filtered:
    """The Kalman filter of `values` [time, ...], with the drift by generalised least squares.

    The level is estimated as `level + lag * drift`, so one pass serves for any drift.
    """
    shape = np.broadcast_shapes(values.shape[1:], ratio.shape)
    level, lag, variance = np.full(shape, np.nan), np.zeros(shape), np.zeros(shape)
    errors, lags = np.empty((2, len(values), *shape))
    log_variances = np.zeros(shape)
    for time, value in enumerate(values):
        lag, variance = lag + 1, variance + ratio
        error, first = value - level, np.isnan(level)
        seen = np.isfinite(error)
        errors[time] = error / np.sqrt(variance + 1)
        lags[time] = np.where(seen, lag / np.sqrt(variance + 1), 0.0)
        log_variances += np.where(seen, np.log1p(variance), 0.0)
        gain = np.where(seen, variance / (variance + 1), 0.0)
        level = np.where(first, value, level + gain * np.nan_to_num(error))
        lag = np.where(first, 0.0, lag * (1 - gain))
        variance = np.where(first, 1.0, variance * (1 - gain))
    information = (lags**2).sum(0)
    drift = np.nansum(errors * lags, 0) / information
    surprises = errors - lags * drift
    freedom = np.isfinite(surprises).sum(0) - 1
    misfit = freedom * np.log(np.nansum(surprises**2, 0)) + log_variances + np.log(information)
    return _Filtered(level + lag * drift, drift, surprises, misfit)
