"""Vector ARIMA by exact maximum likelihood, with the order given or chosen.

    w[t] = ar[0] w[t-1] + ... + e[t] + ma[0] e[t-1] + ...,  w = (1 - B)^d (y - mean - drift t)

The fit is made on indices with uncorrelated differences of unit size, whatever their own scales.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxmort.kernels.implicit import refusing_gradients
from jaxmort.kernels.precision import kernel
from jaxmort.kernels.small import eliminate, lower_root
from jaxmort.kernels.state_space.arima import MaxOrder, Order
from jaxmort.kernels.state_space.integrated import (
    MOST_DIFFERENCES,
    ROUNDING,
    Propagator,
    check_orders,
    corrected_aic,
    differences,
    trend,
)
from jaxmort.kernels.state_space.kalman import Filtered, StateSpace, kalman_filter
from jaxmort.kernels.state_space.kpss import needed_differences
from jaxmort.kernels.state_space.minimise import Minimum, minimise
from jaxmort.kernels.state_space.vector_system import (
    Matrices,
    clear_roots,
    vector_system,
    white_noise,
)
from jaxmort.kernels.status import Status

_SEARCHED_P, _SEARCHED_Q = range(4), range(2)
# Larger mixed models are slow, and seldom identified by the years that mortality data cover.
_SEARCHED = [(0, 0), (1, 0), (2, 0), (3, 0), (0, 1), (1, 1)]


class VarimaFit(NamedTuple):
    """Without a fit, the numbers are NaN."""

    order: Int[Array, "3"]
    ar: Float[Array, "p index index"]  # zero beyond the order
    ma: Float[Array, "q index index"]
    has_constant: Bool[Array, ""]
    constant: Float[Array, " index"]  # the mean if d = 0, the drift if d = 1
    covariance: Float[Array, "index index"]  # of e, corrected for an equation's coefficients
    loglik: Float[Array, ""]
    aicc: Float[Array, ""]
    residuals: Float[Array, "time index"]  # standardised and uncorrelated; NaN where none
    status: Int[Array, ""]
    propagator: Propagator

    def forecast(
        self, horizon: int
    ) -> tuple[Float[Array, "step index"], Float[Array, "step index"]]:
        """The mean and the standard deviation of each value after the last row."""
        return self.propagator.moments(horizon)


@kernel("p", "d", "q", "drift")
def fit_varima(
    history: Float[Array, "time index"],
    p: int | None = None,
    d: int | None = None,
    q: int | None = None,
    drift: bool = True,
) -> VarimaFit:
    """Vector ARIMA by exact maximum likelihood.

    If both p and q are chosen, q = 1 goes only with p <= 1.

    Args:
        history: One group of indices. A row with any NaN is a gap.
        p: Autoregressive lags. None chooses up to 3 by AICc.
        d: Differences. None gives 1 if KPSS tests ask it for any index, and 2 if they ask that for
            all.
        q: Moving-average lags. None chooses 0 or 1 by AICc.
        drift: Whether there is a mean at d = 0, or a drift at d = 1.

    Returns:
        The `order`, coefficients, `loglik`, `aicc`, `residuals` and `status`, and
        `forecast(horizon)`.
    """
    check_orders(p, d, q)
    history = refusing_gradients(
        history,
        "fit_varima has no gradient. Use fit_random_walk or fit_arima, or hold its fit fixed with "
        "jax.lax.stop_gradient on the history.",
    )
    seen = jnp.isfinite(history).all(1)
    history = jnp.where(seen[:, None], history, jnp.nan)
    chosen_d = _common_differences(history) if d is None else d
    constant = drift & (chosen_d < 2)
    all_p, all_q = _SEARCHED_P if p is None else [p], _SEARCHED_Q if q is None else [q]
    pairs = [(own_p, own_q) for own_p in all_p for own_q in all_q]
    candidates = jnp.array(_SEARCHED if p is None and q is None else pairs)
    max_order = MaxOrder(all_p[-1], MOST_DIFFERENCES if d is None else d, all_q[-1])
    width, count = history.shape[1], (seen.sum() - chosen_d).astype(float)
    origin = jnp.where(constant | (chosen_d > 0), jnp.nanmean(history, 0), 0.0)
    scale, inverse = _whitening(history, chosen_d, constant)
    values = (history - origin[None, :]) @ inverse.T

    def spare_and_aicc(order: Order, loglik: Array) -> tuple[Array, Array]:
        each = (width * (order.p + order.q) + jnp.where(constant, 1, 0)).astype(float)
        parameters = width * each + width * (width + 1) / 2
        return count - each, corrected_aic(loglik, parameters, width * count)

    def attempt(candidate: Array) -> tuple[Minimum, Array]:
        order = Order(candidate[0], chosen_d, candidate[1], constant)
        found = _maximise(values, order, max_order, spare_and_aicc(order, count)[0] >= width)
        sound = clear_roots(Matrices.at(found.point, max_order, width))
        sound &= found.status == Status.CONVERGED.value
        return found, jnp.where(sound, spare_and_aicc(order, -found.value * count)[1], jnp.inf)

    found, scores = lax.map(attempt, candidates)
    choice = jnp.argmin(scores)
    order = Order(candidates[choice, 0], chosen_d, candidates[choice, 1], constant)
    matrices = Matrices.at(found.point[choice], max_order, width)
    model, impulse = vector_system(matrices, chosen_d, max_order.d)
    filtered = _filter(values, model, order)
    loglik = filtered.loglik - count * jnp.log(jnp.diagonal(scale)).sum()
    spare, aicc = spare_and_aicc(order, loglik)
    status = jnp.where(jnp.diagonal(scale).min() > 0, found.status[choice], Status.SINGULAR.value)
    status = jnp.where(spare >= width, status, Status.TOO_FEW_DATA.value)
    nan_if_failed = jnp.where(status >= Status.TOO_FEW_DATA.value, jnp.nan, 0.0)
    variance = filtered.variance * count / spare + nan_if_failed
    shock, estimate = scale @ matrices.root, scale @ filtered.coefficients + nan_if_failed
    level = origin + jnp.where(chosen_d == 0, estimate, nan_if_failed)
    slope = jnp.where(chosen_d == 1, estimate, nan_if_failed)
    return VarimaFit(
        order=jnp.array(order[:3]),
        ar=jnp.einsum("ij,ljk,km->lim", scale, matrices.ar, inverse) + nan_if_failed,
        ma=jnp.einsum("ij,ljk,km->lim", scale, matrices.ma, inverse) + nan_if_failed,
        has_constant=jnp.asarray(constant),
        constant=jnp.where(chosen_d == 0, level, slope),
        covariance=variance * shock @ shock.T,
        loglik=loglik + nan_if_failed,
        aicc=aicc + nan_if_failed,
        residuals=filtered.residuals / jnp.sqrt(variance),
        status=status,
        propagator=Propagator(
            model.transition,
            impulse * jnp.sqrt(variance),
            scale @ model.observation,
            filtered.state,
            filtered.covariance * variance,
            level,
            slope,
        ),
    )


def _common_differences(history: Array) -> Array:
    """Differencing one index twice for the sake of another would widen its intervals for ever."""
    needed = jax.vmap(needed_differences, 1)(history)
    return jnp.clip(needed.max(), 0, jnp.maximum(needed.min(), 1))


def _whitening(history: Array, d: Array | int, constant: Array | bool) -> tuple[Array, Array]:
    """A triangular root of the differences' covariance, and its inverse."""
    changes = differences(history, d)
    changes -= jnp.where(constant, jnp.nanmean(changes, 0, keepdims=True), 0.0)
    moments = jnp.nanmean(changes[:, :, None] * changes[:, None, :], 0)
    sizes = jnp.sqrt(jnp.diagonal(moments))
    sizes = jnp.where(sizes > ROUNDING * jnp.nanmax(jnp.abs(history), 0), sizes, 0.0)
    scale = sizes[:, None] * lower_root(moments / jnp.outer(sizes, sizes), 1e-12)
    width = len(scale)
    return scale, eliminate(jnp.column_stack([scale, np.eye(width)]), width)[0][:, width:]


def _maximise(values: Array, order: Order, max_order: MaxOrder, enough: Array) -> Minimum:
    width = values.shape[1]
    start, free = white_noise(order, max_order, width)

    def loss(point: Array) -> Array:
        matrices = Matrices.at(jnp.where(free, point, 0.0), max_order, width)
        filtered = _filter(values, vector_system(matrices, order.d, max_order.d)[0], order)
        return jnp.where(enough, -filtered.loglik * width / filtered.n_obs, jnp.nan)

    return minimise(jax.value_and_grad(loss), start, 1e-5, 400)


def _filter(values: Array, model: StateSpace, order: Order) -> Filtered:
    column = trend(len(values), order.d, order.constant)
    return kalman_filter(model, values, column[:, None, None] * np.eye(values.shape[1])[None])
