"""The random walk with drift."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxmort.errors import check_count
from jaxmort.kernels.random_walk import fit_random_walk
from jaxmort.kernels.status import Status
from jaxmort.kernels.survival import running_sum
from jaxmort.models.processes.base import Calibration, History, Process
from jaxmort.runtime.batching import map_series


class _State(NamedTuple):
    last: Array
    drift: Array
    root: Array  # root @ root.T is the covariance
    span: Array


class RandomWalk(Process):
    """k[t] = k[t-1] + drift + shock, with shocks correlated within a group of indices.

    `lookback` estimates from only that many of the latest years. `drift_uncertainty` gives each
    simulated path its own drift, drawn from the estimate's sampling distribution.
    """

    lookback: int | None = None
    drift_uncertainty: bool = False

    def __check_init__(self) -> None:
        if self.lookback is not None:
            check_count("lookback", self.lookback, 3)

    def calibrate(self, history: History) -> Calibration:
        values = history.values.copy()
        if self.lookback is not None:
            values[:, : -self.lookback] = np.nan
        state, residuals, deviations = map_series(_calibrate, values)
        enough = np.isfinite(values).all(2).sum(1) >= 3
        status = np.where(enough, Status.CONVERGED, Status.TOO_FEW_DATA)
        return Calibration(state, residuals, status, {"drift": state.drift, "sigma": deviations})

    def project(
        self, state: _State, shocks: Float[Array, "step index"], key: PRNGKeyArray | None
    ) -> Float[Array, "step index"]:
        time = jnp.arange(1.0, len(shocks) + 1)[:, None]
        central = state.last[None, :] + time * state.drift[None, :]
        if key is None:
            return central
        if self.drift_uncertainty:
            shocks = shocks + jax.random.normal(key, shocks[:1].shape) / jnp.sqrt(state.span)
        return central + running_sum(shocks @ state.root.T)


def _calibrate(history: Array) -> tuple[_State, Array, Array]:
    fit = fit_random_walk(history)
    root, whitening = covariance_root(fit.covariance)
    deviations = jnp.sqrt(jnp.diagonal(fit.covariance))
    return _State(fit.last, fit.drift, root, fit.span), fit.innovations @ whitening.T, deviations


def covariance_root(covariance: Array) -> tuple[Array, Array]:
    """A square root and its pseudo-inverse. Unlike Cholesky's, it allows a singular matrix."""
    deviations = jnp.sqrt(jnp.diagonal(covariance))
    inverse = jnp.where(deviations == 0, 0.0, 1 / deviations)
    if len(covariance) == 1:
        return deviations[:, None], inverse[:, None]
    values, vectors = jnp.linalg.eigh(covariance * inverse[:, None] * inverse[None, :])
    roots = jnp.sqrt(jnp.where(values < 1e-12, 0.0, values))[None, :]
    root = (vectors * roots) @ vectors.T
    whitening = (vectors * jnp.where(roots == 0, 0.0, 1 / roots)) @ vectors.T
    return deviations[:, None] * root, whitening * inverse[None, :]
