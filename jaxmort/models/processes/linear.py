"""What ARIMA, AutoARIMA and VARIMA share: their paths, and the checks of their settings."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxmort.errors import check_choice, check_count
from jaxmort.kernels.small import lower_root
from jaxmort.kernels.state_space.integrated import MOST_DIFFERENCES, Propagator
from jaxmort.models.processes.base import Process
from jaxmort.models.processes.box_cox import BoxCox, check_box_cox, restore

MOST_LAGS = 10


class LinearState(NamedTuple):
    propagators: Propagator  # one for each index, or a single one for the whole group
    powers: np.ndarray | None


class LinearProcess(Process):
    """Paths carry the shocks and the uncertainty of the last state, not that of coefficients."""

    def project(
        self, state: LinearState, shocks: Float[Array, "step index"], key: PRNGKeyArray | None
    ) -> Float[Array, "step index"]:
        shape = state.propagators.state.shape
        draws = None if key is None else jax.random.normal(key, shape)
        shared_out = shocks.reshape(len(shocks), shape[0], -1)
        paths = jax.vmap(_path, (0, 1, 0), 1)(state.propagators, shared_out, draws)
        powers = None if state.powers is None else jnp.asarray(state.powers)
        return restore(paths.reshape(shocks.shape), powers)


def _path(propagator: Propagator, shocks: Array, draws: Array | None) -> Array:
    if draws is None:
        return propagator.path(shocks)
    size = jnp.trace(propagator.covariance) + (propagator.impulse**2).sum()
    return propagator.path(shocks, lower_root(propagator.covariance, 1e-12 * size) @ draws)


def check_settings(drift: bool, box_cox: BoxCox, **orders: int | None) -> None:
    check_choice("drift", drift, (True, False))
    check_box_cox(box_cox)
    for name, order in orders.items():
        check_count(name, order, 0, MOST_DIFFERENCES if name == "d" else MOST_LAGS)


def shown(values: Any, present: Any) -> np.ndarray:
    """NaN keeps a coefficient out of `dynamics()`."""
    return np.where(present & np.isfinite(values), values, np.nan)
