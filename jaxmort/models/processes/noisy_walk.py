"""The random walk with drift, for indices whose estimates carry known sampling noise.

    estimate[t] = level[t] + noise[t], and level[t] = level[t-1] + drift + shock[t]

The indices are turned into components in which noise and shocks are both uncorrelated, and each
component goes through a Kalman filter.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from jaxmort.kernels.arrays import namespace, running_sum
from jaxmort.kernels.random_walk import fit_random_walks
from jaxmort.kernels.status import Status
from jaxmort.models.processes.base import Calibration

# The shocks' variance, as a share of that of the yearly changes or of the noise.
_SHARES = 10 ** np.arange(-4.0, 0.55, 0.1)
_LEAST = 1e-12  # of a standardised variance


class NoisyWalk(NamedTuple):
    """A fitted walk. Each root maps standard normal draws, by component, to the indices."""

    last: Any  # the level in the last year
    drift: Any
    root: Any  # of a year's shocks
    first_root: Any  # of the first shocks and the last level's own error together
    drift_root: Any  # of the drift's error; zero if paths leave that out
    level_root: Any  # of the error that the drift's error gives the last level
    drift_errors: Any = None  # standard normal, if the path does not draw its own

    def departures(
        self, shocks: Float[Array, "step index"], errors: Float[Array, "1 index"]
    ) -> Float[Array, "step index"]:
        """One path of one series, less the central path."""
        moves = namespace(shocks).concatenate(
            [shocks[:1] @ self.first_root.T, shocks[1:] @ self.root.T]
        )
        return running_sum(moves + errors @ self.drift_root.T) + errors @ self.level_root.T


class _Filtered(NamedTuple):
    level: np.ndarray
    level_variance: np.ndarray  # if the drift were known
    lag: np.ndarray  # the level's derivative in the drift
    drift: np.ndarray
    drift_variance: np.ndarray
    misfit: np.ndarray  # -2 times the restricted log likelihood, less a constant
    residuals: np.ndarray | None


def calibrate_noisy_walk(
    values: np.ndarray, noise: np.ndarray, drift_uncertainty: bool
) -> Calibration:
    """Fit `values` [series, year, index], whose errors have the covariance `noise`.

    The likelihood of a small population often peaks at shocks of zero, which would make its
    future certain. So their log variance is the posterior mean, under a flat prior on their
    standard deviation. A series with fewer than three values gives NaN.
    """
    seen = np.isfinite(values).all(2) & np.isfinite(noise).all((2, 3))
    seen &= (np.diagonal(noise, axis1=2, axis2=3) > 0).all(2)
    enough = seen.sum(1) >= 3
    # Stand-ins keep a failed series from stopping the linear algebra of the others.
    seen |= ~enough[:, None]
    kept = seen & enough[:, None]
    values = np.where(kept[..., None], values, 0.0)
    noise = np.where(kept[..., None, None], noise, np.eye(values.shape[2]))

    to_components, scale = _components(values, noise, seen)
    components = np.where(
        seen.T[..., None], np.einsum("sci,sti->tsc", to_components, values), np.nan
    )
    variances = np.einsum("sci,stij,scj->tsc", to_components, noise, to_components)
    variances = np.maximum(variances, _LEAST)
    grid = scale[..., None] * _SHARES
    misfit = _filter(components[..., None], variances[..., None], grid).misfit - np.log(grid)
    posterior = np.exp((misfit.min(-1, keepdims=True) - misfit) / 2)
    shocks = np.exp((posterior * np.log(grid)).sum(-1) / posterior.sum(-1))
    fit = _filter(components, variances, shocks, with_residuals=True)

    assert fit.residuals is not None
    to_indices = np.where(enough[:, None, None], np.linalg.inv(to_components), np.nan)
    drift_error = np.sqrt(fit.drift_variance)
    level_variance = fit.level_variance + (not drift_uncertainty) * (fit.lag * drift_error) ** 2
    drift_root = to_indices * (drift_uncertainty * drift_error)[:, None]
    state = NoisyWalk(
        last=np.einsum("sic,sc->si", to_indices, fit.level),
        drift=np.einsum("sic,sc->si", to_indices, fit.drift),
        root=to_indices * np.sqrt(shocks)[:, None],
        first_root=to_indices * np.sqrt(shocks + level_variance)[:, None],
        drift_root=drift_root,
        level_root=drift_root * fit.lag[:, None],
    )
    coefficients = {
        "drift": state.drift,
        "sigma": np.linalg.norm(state.root, axis=2),
        "noise": np.linalg.norm(to_indices, axis=2),
    }
    return Calibration(
        state,
        np.where(kept[..., None], fit.residuals.swapaxes(0, 1), np.nan),
        np.where(enough, Status.CONVERGED, Status.TOO_FEW_DATA),
        coefficients,
    )


def _components(
    values: np.ndarray, noise: np.ndarray, seen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The map [series, component, index] under which the mean noise is white and the changes are
    uncorrelated, and the variance of each component's changes or its noise, whichever is larger."""
    mean_noise = np.mean(noise, axis=1, where=seen[..., None, None])
    # Cholesky's would stop every series for one whose fit left its noise singular.
    units = np.diagonal(mean_noise, axis1=1, axis2=2)[:, None] ** -0.5
    sizes, axes = np.linalg.eigh(mean_noise * units * units.swapaxes(1, 2))
    whitening = (axes / np.sqrt(np.maximum(sizes, _LEAST))[:, None]).swapaxes(1, 2) * units
    steps = fit_random_walks(np.where(seen[..., None], values, np.nan)).covariance
    variances, directions = np.linalg.eigh(whitening @ steps @ whitening.swapaxes(1, 2))
    rows = directions.swapaxes(1, 2) @ whitening
    # LAPACK leaves the signs open, and a seed's paths should not depend on it.
    largest = np.take_along_axis(rows, np.abs(rows / units).argmax(2)[..., None], 2)
    return rows * np.sign(largest), np.maximum(variances, 1.0)


def _filter(
    values: np.ndarray, noise: np.ndarray, shocks: np.ndarray, with_residuals: bool = False
) -> _Filtered:
    """Over the first axis. The level is `known + lag * drift`, so one pass serves for any drift."""
    started = np.zeros(values.shape[1:], dtype=bool)
    known, lag, variance = (np.zeros(shocks.shape) for _ in range(3))
    squares, products, information, log_totals = (np.zeros(shocks.shape) for _ in range(4))
    errors, lags = [], []
    for value, own_noise in zip(values, noise, strict=True):
        seen = np.isfinite(value)
        if not (seen.any() or started.any() or with_residuals):
            continue
        counted, first = seen & started, seen & ~started
        lag, variance = lag + 1, variance + shocks
        error, total = np.nan_to_num(value) - known, variance + own_noise
        precision = counted / total
        squares += precision * error**2
        products += precision * error * lag
        information += precision * lag**2
        log_totals += counted * np.log(total)
        if with_residuals:
            errors.append(np.where(counted, error / np.sqrt(total), np.nan))
            lags.append(lag / np.sqrt(total))
        gain = precision * variance + first
        known, lag = known + gain * error, lag * (1 - gain)
        variance = np.where(seen, gain * own_noise, variance)
        started |= seen
    drift = products / information
    return _Filtered(
        level=known + lag * drift,
        level_variance=variance,
        lag=lag,
        drift=drift,
        drift_variance=1 / information,
        misfit=squares - products * drift + log_totals + np.log(information),
        residuals=np.array(errors) - np.array(lags) * drift if with_residuals else None,
    )
