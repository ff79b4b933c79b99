"""ARIMA by exact maximum likelihood.

    (1 - ar[0] B - ...) (1 - B)^d (y[t] - mean - drift t) = (1 + ma[0] B + ...) e[t]

The order is an array within a fixed `MaxOrder`, so one compiled likelihood serves every candidate.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxmort.kernels.implicit import at_root
from jaxmort.kernels.precision import kernel
from jaxmort.kernels.state_space.integrated import (
    ROUNDING,
    Propagator,
    check_orders,
    corrected_aic,
    differences,
    integrate,
    trend,
)
from jaxmort.kernels.state_space.kalman import Filtered, StateSpace, kalman_filter
from jaxmort.kernels.state_space.minimise import Minimum, by_differences, minimise
from jaxmort.kernels.state_space.polynomials import from_partials
from jaxmort.kernels.status import Status

MOST_PARTIAL = 1 - 1e-7  # keeps the stationary variance finite


class MaxOrder(NamedTuple):
    """The largest orders that the arrays hold."""

    p: int
    d: int
    q: int


class Order(NamedTuple):
    p: Array | int
    d: Array | int
    q: Array | int
    constant: Array | bool


class ArimaFit(NamedTuple):
    """Without a fit, the numbers are NaN. A series with no shocks has sigma2 = 0 and no loglik."""

    order: Int[Array, "3"]
    ar: Float[Array, " p"]  # zero beyond the order
    ma: Float[Array, " q"]
    has_constant: Bool[Array, ""]
    constant: Float[Array, ""]  # the mean if d = 0, the drift if d = 1
    sigma2: Float[Array, ""]  # divided by the differenced values less the coefficients
    loglik: Float[Array, ""]
    aicc: Float[Array, ""]
    residuals: Float[Array, " time"]  # standardised; NaN where there is none
    status: Int[Array, ""]
    propagator: Propagator

    def forecast(self, horizon: int) -> tuple[Float[Array, " step"], Float[Array, " step"]]:
        """The mean and the standard deviation of each value after the last row."""
        mean, deviation = self.propagator.moments(horizon)
        return mean[:, 0], deviation[:, 0]


@kernel("p", "d", "q", "drift")
def fit_arima(
    history: Float[Array, " time"], p: int, d: int, q: int, drift: bool = True
) -> ArimaFit:
    """ARIMA(p, d, q) by exact maximum likelihood.

    Args:
        history: One series, in which NaN is a gap.
        p: Autoregressive lags.
        d: Differences, up to 2.
        q: Moving-average lags.
        drift: Whether there is a mean at d = 0, or a drift at d = 1.

    Returns:
        The `order`, coefficients, `loglik`, `aicc`, `residuals` and `status`, and
        `forecast(horizon)`.
    """
    check_orders(p, d, q)
    order, max_order = Order(p, d, q, drift and d < 2), MaxOrder(p, d, q)
    best = maximise(lax.stop_gradient(history), order, max_order, thorough=True)
    return describe(history, order, max_order, following(best, history, order, max_order))


def maximise(history: Array, order: Order, max_order: MaxOrder, thorough: bool = False) -> Minimum:
    """The best point, at which the value is -loglik / count.

    A mixed model often has several peaks; `thorough` climbs from five starts in place of one.
    """
    if max_order.p + max_order.q == 0:
        return Minimum(jnp.zeros(0), jnp.array(0.0), jnp.array(Status.CONVERGED.value))
    free, loss = _free(order, max_order), _loss(history, order, max_order)

    def climb(start: Array) -> Minimum:
        return minimise(by_differences(loss, free), jnp.where(free, start, 0.0), 2e-6, 300)

    starts = _starts(history, order, max_order)
    if not (thorough and max_order.p and max_order.q):
        return climb(starts[0])
    peaks = lax.map(climb, starts)
    best = jnp.argmin(peaks.value + jnp.where(peaks.status == Status.CONVERGED.value, 0.0, 1e-5))
    return Minimum(*(field[best] for field in peaks))


def following(best: Minimum, history: Array, order: Order, max_order: MaxOrder) -> Minimum:
    """`best`, with the derivative in the history that keeps its score at zero."""

    def score(point: Array, inputs: tuple[Array, Order]) -> Array:
        free = _free(inputs[1], max_order)
        loss = _loss(*inputs, max_order)
        return jax.jacfwd(lambda point: loss(jnp.where(free, point, 0.0)))(point)

    if not len(best.point):
        return best
    return best._replace(point=at_root(score, best.point, (history, order)))


def _free(order: Order, max_order: MaxOrder) -> Array:
    return jnp.concatenate([jnp.arange(max_order.p) < order.p, jnp.arange(max_order.q) < order.q])


def _loss(history: Array, order: Order, max_order: MaxOrder) -> Callable[[Array], Array]:
    values = history - origin_of(history, order)

    def loss(point: Array) -> Array:
        filtered = _filter(values, _system(point, order, max_order)[0], order)
        return -filtered.loglik / filtered.n_obs

    return loss


def describe(
    history: Array,
    order: Order,
    max_order: MaxOrder,
    best: Minimum,
    filtered: Filtered | None = None,
) -> ArimaFit:
    """The fit at the best point. `filtered` is of the history less its origin, if it is known."""
    origin = origin_of(history, order)
    model, impulse = _system(best.point, order, max_order)
    if filtered is None:
        filtered = _filter(history - origin, model, order)
    size = coefficient_count(order)
    exact = filtered.variance <= (ROUNDING * jnp.nanmax(jnp.abs(history))) ** 2
    status = jnp.where(jnp.isfinite(filtered.loglik), best.status, Status.NOT_FINITE.value)
    status = jnp.where(exact, Status.CONVERGED.value, status)
    status = jnp.where(filtered.n_obs > size, status, Status.TOO_FEW_DATA.value)
    failed = (status == Status.TOO_FEW_DATA.value) | (status == Status.NOT_FINITE.value)
    nan_if_failed = jnp.where(failed, jnp.nan, 0.0)
    sigma2 = jnp.where(exact, 0.0, filtered.variance * filtered.n_obs / (filtered.n_obs - size))
    sigma2 += nan_if_failed
    loglik = jnp.where(exact, jnp.nan, filtered.loglik) + nan_if_failed
    level = origin + jnp.where(order.d == 0, filtered.coefficients, 0.0) + nan_if_failed
    slope = jnp.where(order.d == 1, filtered.coefficients, 0.0) + nan_if_failed
    ar, ma, _ = coefficients(best.point, max_order)
    return ArimaFit(
        order=jnp.array(order[:3]),
        ar=jnp.where(exact, 0.0, ar) + nan_if_failed,
        ma=jnp.where(exact, 0.0, ma) + nan_if_failed,
        has_constant=jnp.asarray(order.constant),
        constant=jnp.where(order.d == 0, level, slope)[0],
        sigma2=sigma2,
        loglik=loglik,
        aicc=corrected_aic(loglik, size + 1, filtered.n_obs) + 0 * loglik,
        residuals=jnp.where(exact, jnp.nan, filtered.residuals / jnp.sqrt(sigma2)),
        status=status,
        propagator=Propagator(
            model.transition,
            impulse * jnp.sqrt(sigma2),
            model.observation[None, :],
            filtered.state,
            filtered.covariance * sigma2,
            level,
            slope,
        ),
    )


def coefficients(point: Array, max_order: MaxOrder) -> tuple[Array, Array, Array]:
    """ar, ma and the autoregression's autocovariances, for any point.

    The sine lets a moving average reach the unit circle, where its optimum often lies.
    """
    partials = MOST_PARTIAL * jnp.tanh(point[: max_order.p])
    ar, covariances = from_partials(jnp.pad(partials, (0, max(max_order.q - max_order.p, 0))))
    return ar[: max_order.p], -from_partials(-jnp.sin(point[max_order.p :]))[0], covariances


def coefficient_count(order: Order) -> Array:
    return jnp.asarray(order.p + order.q + jnp.where(order.constant, 1, 0), float)


def origin_of(history: Array, order: Order) -> Array:
    """A shift that changes no likelihood, and saves digits."""
    return jnp.where(order.constant | (order.d > 0), jnp.nanmean(history), 0.0)


def _system(point: Array, order: Order, max_order: MaxOrder) -> tuple[StateSpace, Array]:
    """The state is the latest values of the pure autoregression, whose covariance is known."""
    ar, ma, covariances = coefficients(point, max_order)
    size = max(max_order.p, max_order.q + 1)
    lags = np.arange(size)
    transition = jnp.concatenate([jnp.pad(ar, (0, size - max_order.p))[None, :], np.eye(size)[:-1]])
    observation = jnp.concatenate([jnp.ones(1), ma, jnp.zeros(size - max_order.q - 1)])[None, :]
    start = covariances[np.abs(lags[:, None] - lags[None, :])]
    model, impulse = integrate(
        transition, jnp.eye(size, 1), observation, start, order.d, max_order.d
    )
    return model._replace(observation=model.observation[0]), impulse


def _filter(values: Array, model: StateSpace, order: Order) -> Filtered:
    return kalman_filter(model, values, trend(len(values), order.d, order.constant)[:, None])


def _starts(history: Array, order: Order, max_order: MaxOrder) -> Array:
    """The usual start, the first autocorrelation, and three whose roots nearly cancel."""
    changes = differences(history, order.d)
    changes -= jnp.where(order.constant, jnp.nanmean(changes), 0.0)
    first = jnp.nan_to_num(jnp.nansum(changes[1:] * changes[:-1]) / jnp.nansum(changes**2))
    lead = jnp.arctanh(jnp.clip(first, -0.99, 0.99))
    ar = jnp.array([jnp.where(order.q == 0, lead, 0.0), lead, 1.2, -1.2, 3.0])[:, None]
    ma = np.array([0.0, 0.0, -1.1, 1.1, -1.1])[:, None]
    second = np.array([0.0, 0.0, 0.0, 0.0, -1.5])[:, None]
    slots = np.arange(max_order.p + max_order.q)[None, :]
    has_second = (slots == 1) & (max_order.p > 1)
    return jnp.where(slots == max_order.p, ma, jnp.where(slots == 0, ar, second * has_second))
