"""The choice of an ARIMA order, after Hyndman and Khandakar (2008)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxmort.kernels.precision import kernel
from jaxmort.kernels.state_space.arima import (
    ArimaFit,
    MaxOrder,
    Order,
    coefficient_count,
    coefficients,
    describe,
    following,
    maximise,
)
from jaxmort.kernels.state_space.integrated import (
    LEAST_ROOT,
    MOST_DIFFERENCES,
    check_orders,
    corrected_aic,
)
from jaxmort.kernels.state_space.kpss import is_flat, needed_differences
from jaxmort.kernels.state_space.minimise import Minimum
from jaxmort.kernels.state_space.polynomials import roots_beyond
from jaxmort.kernels.status import Status

# Changes to (p, q), in the order in which they are tried.
_MOVES = np.array([(-1, 0), (0, -1), (1, 0), (0, 1), (-1, -1), (-1, 1), (1, -1), (1, 1)])
_MOST_TERMS = 5  # p + q in the full search


class _Search(NamedTuple):
    untried: Array  # [p, q, constant]
    choice: Array  # (p, q, constant)
    aicc: Array
    best: Minimum


@kernel("d", "max_p", "max_q", "drift", "stepwise")
def fit_auto_arima(
    history: Float[Array, " time"],
    d: int | None = None,
    max_p: int = 5,
    max_q: int = 5,
    drift: bool = True,
    stepwise: bool = True,
) -> ArimaFit:
    """Choose d by KPSS tests, then p, q and the constant by AICc.

    Args:
        history: One series, in which NaN is a gap.
        d: Given, it skips the tests.
        max_p: The most autoregressive lags.
        max_q: The most moving-average lags.
        drift: False rules out a mean or drift.
        stepwise: Move to the first neighbour that is better, until none is. False tries every order
            with p + q <= 5.

    Returns:
        The `order`, coefficients, `loglik`, `aicc`, `residuals` and `status`, and
        `forecast(horizon)`.
    """
    check_orders(max_p, d, max_q)
    max_order = MaxOrder(max(max_p, 1), MOST_DIFFERENCES if d is None else d, max_q)
    chosen_d = needed_differences(history) if d is None else d
    length = jnp.isfinite(history).sum()
    count = (length - chosen_d).astype(float)
    constant = jnp.where(drift & (chosen_d < 2), 1, 0)
    limits = jnp.append(jnp.minimum(jnp.array([max_p, max_q]), length // 3), constant)
    grid = np.indices((max_p + 1, max_q + 1, 2)).reshape(3, -1).T

    def order_of(candidate: Array) -> Order:
        return Order(candidate[0], chosen_d, candidate[1], candidate[2] == 1)

    def queue(search: _Search) -> tuple[Array, Array]:
        """The candidates in turn, and which of them wait."""
        full = jnp.asarray(grid[grid[:, :2].sum(1) <= _MOST_TERMS])
        candidates = _steps(search.choice, limits, length) if stepwise else full
        allowed = ((candidates >= 0) & (candidates <= limits[None, :])).all(1)
        return candidates, allowed & search.untried[tuple(candidates.T)]

    def try_next(search: _Search) -> _Search:
        candidates, waiting = queue(search)
        candidate = candidates[jnp.argmax(waiting)]
        order = order_of(candidate)
        found = maximise(lax.stop_gradient(history), order, max_order)
        aicc = corrected_aic(-found.value * count, coefficient_count(order) + 1, count)
        ar, ma, _ = coefficients(found.point, max_order)
        sound = roots_beyond(ar, LEAST_ROOT) & roots_beyond(-ma, LEAST_ROOT)
        better = sound & (found.status == Status.CONVERGED.value) & (aicc < search.aicc)
        kept = jax.tree.map(
            lambda new, old: jnp.where(better, new, old), (candidate, aicc, found), search[1:]
        )
        return _Search(search.untried.at[tuple(candidate)].set(False), *kept)

    # Differences that never vary leave nothing to choose, and an unbounded likelihood.
    flat = is_flat(history, chosen_d)
    status = jnp.where(flat, Status.CONVERGED.value, Status.TOO_FEW_DATA.value)
    nothing = Minimum(jnp.zeros(max_order.p + max_order.q), jnp.array(jnp.inf), status)
    untried = jnp.full((max_p + 1, max_q + 1, 2), ~flat)
    search = _Search(untried, jnp.array([0, 0, constant]), jnp.array(jnp.inf), nothing)
    search = lax.while_loop(lambda search: queue(search)[1].any(), try_next, search)
    order = order_of(search.choice)
    return describe(history, order, max_order, following(search.best, history, order, max_order))


def _steps(choice: Array, limits: Array, length: Array) -> Array:
    """The five starting models, then the neighbours of the best so far."""
    top = jnp.where(length < 10, 1, 2)
    starts = jnp.array([(top, top, 1), (0, 0, 1), (1, 0, 1), (0, 1, 1), (0, 0, 0)])
    neighbours = choice[None, :] + np.pad(_MOVES, ((0, 0), (0, 1)))
    switched = choice.at[2].set(1 - choice[2])
    return jnp.concatenate([jnp.minimum(starts, limits[None, :]), neighbours, switched[None, :]])
