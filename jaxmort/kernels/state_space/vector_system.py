"""The state-space form of a vector ARIMA, from a flat vector of parameters."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxmort.kernels.state_space.arima import MaxOrder, Order
from jaxmort.kernels.state_space.integrated import LEAST_ROOT, integrate
from jaxmort.kernels.state_space.kalman import StateSpace

_DOUBLINGS = 20  # reach a million lags


class Matrices(NamedTuple):
    ar: Float[Array, "p index index"]
    ma: Float[Array, "q index index"]
    root: Float[Array, "index index"]  # of the shocks' covariance

    @classmethod
    def at(cls, point: Float[Array, " parameter"], max_order: MaxOrder, width: int) -> "Matrices":
        blocks = point.reshape(-1, width, width)
        root = jnp.tril(blocks[-1], -1) + jnp.diag(jnp.exp(jnp.diagonal(blocks[-1])))
        return cls(blocks[: max_order.p], blocks[max_order.p : -1], root)


def white_noise(
    order: Order, max_order: MaxOrder, width: int
) -> tuple[Array, Bool[Array, " parameter"]]:
    """White noise as a point, and which of its entries this order may change."""
    lags = jnp.concatenate([jnp.arange(max_order.p) < order.p, jnp.arange(max_order.q) < order.q])
    root = np.tri(width, dtype=bool).ravel()
    root[0] = False  # the common scale is concentrated out
    free = jnp.concatenate([jnp.repeat(lags, width**2), root])
    return jnp.zeros(len(free)), free


def vector_system(matrices: Matrices, d: Array | int, max_d: int) -> tuple[StateSpace, Array]:
    """The model and its impulse. The start is NaN if the autoregression is not stationary."""
    width = len(matrices.root)
    size = width * max(len(matrices.ar), len(matrices.ma) + 1)
    transition = _companion(matrices.ar, size)
    weights = jnp.concatenate([np.eye(width), matrices.ma.reshape(-1, width)])
    impulse = jnp.pad(weights @ matrices.root, ((0, size - len(weights)), (0, 0)))
    start = _stationary_covariance(transition, impulse @ impulse.T)
    return integrate(transition, impulse, jnp.eye(width, size), start, d, max_d)


def clear_roots(matrices: Matrices) -> Bool[Array, ""]:
    """Whether every root keeps its distance from the unit circle."""
    clear = jnp.array(True)
    for lags in (matrices.ar, -matrices.ma):
        if len(lags):
            companion = LEAST_ROOT * _companion(lags, lags.shape[0] * lags.shape[1])
            clear &= jnp.isfinite(_stationary_covariance(companion, jnp.eye(len(companion)))[0, 0])
    return clear


def _companion(lags: Array, size: int) -> Array:
    width = lags.shape[1]
    column = lags.reshape(-1, width)
    return jnp.pad(column, ((0, size - len(column)), (0, size - width))) + np.eye(size, k=width)


def _stationary_covariance(transition: Array, disturbance: Array) -> Array:
    def double(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        power, total = carry
        return (power @ power, total + power @ total @ power.T), None

    (power, total), _ = lax.scan(double, (transition, disturbance), length=_DOUBLINGS)
    return jnp.where(jnp.abs(power).max() < 1e-8, total, jnp.nan)
