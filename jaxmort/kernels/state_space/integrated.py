"""What ARIMA and VARIMA share: differencing inside the state, the constant, and projection."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxmort.kernels.small import product
from jaxmort.kernels.state_space.kalman import StateSpace

MOST_DIFFERENCES = 2
ROUNDING = 1e-12  # variation below this share of the values is none
LEAST_ROOT = 1.01  # a candidate with a root nearer the unit circle is passed over


class Propagator(NamedTuple):
    """A fitted process at its last row: all that is needed to carry it forward."""

    transition: Float[Array, "state state"]
    impulse: Float[Array, "state index"]  # what standard normal shocks add to the state
    observation: Float[Array, "index state"]
    state: Float[Array, " state"]
    covariance: Float[Array, "state state"]  # of the state
    level: Float[Array, " index"]  # level + slope * steps is added to the observation
    slope: Float[Array, " index"]

    def path(
        self, shocks: Float[Array, "step index"], offset: Float[Array, " state"] | float = 0.0
    ) -> Float[Array, "step index"]:
        """The values that follow from these shocks, if the state is off by `offset`."""

        def step(state: Array, shock: Array) -> tuple[Array, Array]:
            state = product(self.transition, state) + product(self.impulse, shock[:, None])
            return state, product(self.observation, state)[:, 0]

        _, values = lax.scan(step, (self.state + offset)[:, None], shocks)
        steps = jnp.arange(1.0, len(shocks) + 1)[:, None]
        return values + self.level[None, :] + steps * self.slope[None, :]

    def moments(
        self, horizon: int
    ) -> tuple[Float[Array, "step index"], Float[Array, "step index"]]:
        """The mean and the standard deviation of each future value."""

        def step(covariance: Array, _: None) -> tuple[Array, Array]:
            covariance = self.transition @ covariance @ self.transition.T
            covariance += self.impulse @ self.impulse.T
            return covariance, ((self.observation @ covariance) * self.observation).sum(1)

        _, variances = lax.scan(step, self.covariance, length=horizon)
        return self.path(jnp.zeros(variances.shape)), jnp.sqrt(variances)


def integrate(
    transition: Array, impulse: Array, observation: Array, start: Array, d: Array | int, max_d: int
) -> tuple[StateSpace, Array]:
    """The model and impulse of values whose d-th differences follow this stationary model.

    The state gains the `max_d` >= d latest values, so that a gap loses nothing but itself.
    """
    width, size = observation.shape
    added = width * max_d
    lag = np.repeat(np.arange(max_d), width)
    weights = jnp.where(lag == 0, jnp.asarray(d, float), jnp.where(d == 2, -1.0, 0.0))
    observation = jnp.concatenate(
        [observation, np.tile(np.eye(width), (1, max_d)) * weights[None, :]], 1
    )
    shift = np.eye(added, size + added, size - width)[width:]
    levels = [observation, shift] if max_d else []
    transition = jnp.concatenate([jnp.pad(transition, ((0, 0), (0, added))), *levels])
    impulse = jnp.pad(impulse, ((0, added), (0, 0)))
    diffuse = jnp.where((lag < d)[None, :], np.eye(size + added, added, -size), 0.0)
    start = jnp.pad(start, (0, added))
    disturbance = product(impulse, impulse.T)
    return StateSpace(transition, disturbance, observation, 0.0, start, diffuse), impulse


def trend(length: int, d: Array | int, constant: Array | bool) -> Float[Array, " time"]:
    """The regressor of a mean (d = 0) or of a drift (d = 1), which is zero at the last row."""
    column = jnp.where(d == 0, 1.0, jnp.arange(1.0 - length, 1.0))
    return jnp.where(constant & (d < 2), column, 0.0)


def differences(values: Array, d: Array | int) -> Array:
    """The d-th differences along the first axis, with NaN in front to keep the length."""
    for done in range(min(d, MOST_DIFFERENCES) if isinstance(d, int) else MOST_DIFFERENCES):
        values = jnp.where(d > done, jnp.diff(values, axis=0, prepend=jnp.nan), values)
    return values


def corrected_aic(loglik: Array, parameters: Array, count: Array) -> Array:
    """AICc; infinite where there are too few values to define it."""
    spare = count - parameters - 1
    return jnp.where(spare > 0, -2 * loglik + 2 * parameters * count / spare, jnp.inf)


def check_orders(p: int | None, d: int | None, q: int | None) -> None:
    if min(p or 0, d or 0, q or 0) < 0 or (d or 0) > MOST_DIFFERENCES:
        raise ValueError(f"Orders cannot be negative, nor d above 2; got ({p}, {d}, {q}).")
