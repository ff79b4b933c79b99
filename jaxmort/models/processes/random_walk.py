"""The random walk with drift."""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxmort.errors import check_count
from jaxmort.kernels.arrays import running_sum
from jaxmort.kernels.random_walk import fit_random_walks
from jaxmort.kernels.status import Status
from jaxmort.models.processes.base import Calibration, History, Process
from jaxmort.models.processes.noisy_walk import NoisyWalk, calibrate_noisy_walk


class _State(NamedTuple):
    last: Any
    drift: Any
    root: Any  # root @ root.T is the covariance
    span: Any
    drift_errors: Any = None  # standard normal, if the path does not draw its own


class RandomWalk(Process):
    """k[t] = k[t-1] + drift + shock, with shocks correlated within a group of indices.

    If the model gives its indices' sampling noise, as with `smooth=True`, a Kalman filter keeps
    that out of the start, the drift and the volatility.

    Args:
        lookback: Estimate from only this many of the latest years.
        drift_uncertainty: Give each simulated path its own drift, drawn from the estimate's
            sampling distribution.
    """

    lookback: int | None = None
    drift_uncertainty: bool = False
    runs_on_numpy: ClassVar[bool] = True

    def __check_init__(self) -> None:
        if self.lookback is not None:
            check_count("lookback", self.lookback, 3)

    @property
    def needs_key(self) -> bool:
        return self.drift_uncertainty

    def calibrate(self, history: History) -> Calibration:
        values = history.values.copy()
        if self.lookback is not None:
            values[:, : -self.lookback] = np.nan
        if history.noise is not None:
            return calibrate_noisy_walk(values, history.noise, self.drift_uncertainty)
        with np.errstate(all="ignore"):
            fit: Any = fit_random_walks(values, history.weights)
            root, whitening = covariance_roots(fit.covariance)
            deviations = np.sqrt(np.diagonal(fit.covariance, axis1=1, axis2=2))
        enough = np.isfinite(values).all(2).sum(1) >= 3
        return Calibration(
            _State(fit.last, fit.drift, root, fit.span),
            fit.innovations @ whitening.swapaxes(1, 2),
            np.where(enough, Status.CONVERGED, Status.TOO_FEW_DATA),
            {"drift": fit.drift, "sigma": deviations},
        )

    def project(
        self, state: _State, shocks: Float[Array, "step index"], key: PRNGKeyArray | None
    ) -> Float[Array, "step index"]:
        line = state.last[None] + np.arange(1.0, len(shocks) + 1)[:, None] * state.drift[None]
        if key is None:
            return line
        errors = state.drift_errors if self.drift_uncertainty else 0 * shocks[:1]
        errors = jax.random.normal(key, shocks[:1].shape) if errors is None else errors
        if isinstance(state, NoisyWalk):
            return line + state.departures(shocks, errors)
        if self.drift_uncertainty:
            shocks = shocks + errors / jnp.sqrt(state.span)
        return line + running_sum(shocks @ state.root.T)

    def with_estimation_error(self, state: Any, errors: Float[Array, "1 index"]) -> Any:
        ours = isinstance(state, _State | NoisyWalk)  # a subclass may calibrate its own
        return state._replace(drift_errors=errors) if ours else state


def covariance_roots(covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Square roots and their pseudo-inverses. Unlike Cholesky's, they allow singular matrices."""
    deviations = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))[:, :, None]
    inverse = np.where(deviations == 0, 0.0, 1 / deviations)
    if covariances.shape[1] == 1:
        return deviations, inverse
    correlations = covariances * inverse * inverse.swapaxes(1, 2)
    finite = np.isfinite(correlations).all((1, 2), keepdims=True)
    values, vectors = np.linalg.eigh(np.where(finite, correlations, 0.0))
    roots = np.where(finite, np.sqrt(np.where(values < 1e-12, 0.0, values))[:, None, :], np.nan)
    root = (vectors * roots) @ vectors.swapaxes(1, 2)
    whitening = (vectors * np.where(roots == 0, 0.0, 1 / roots)) @ vectors.swapaxes(1, 2)
    return deviations * root, whitening * inverse.swapaxes(1, 2)
