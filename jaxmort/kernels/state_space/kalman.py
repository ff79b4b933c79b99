"""The Kalman filter and smoother behind every state-space process.

    y[t] = observation[t] @ x[t] + regressors[t] @ b + e[t],    var(e) = s2 * noise
    x[t] = transition @ x[t-1] + u[t],                          var(u) = s2 * disturbance

The scale s2 and the coefficients b are concentrated out of the likelihood. The diffuse start is
exact: its directions are filtered beside the data and then integrated out (de Jong, 1991), so
there is neither a large prior variance nor a threshold.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxmort.kernels.small import eliminate, product


class StateSpace(NamedTuple):
    """The state starts, with mean zero, at the first value seen: padding changes nothing."""

    transition: Float[Array, "state state"]
    disturbance: Float[Array, "state state"]
    observation: Float[Array, "*time state"]  # [state], or one for each value
    noise: Float[Array, ""] | float  # may be zero
    start: Float[Array, "state state"]  # the proper part of the first state's covariance
    diffuse: Float[Array, "state unknown"]  # directions with a flat prior; eye(n) for all


class Filtered(NamedTuple):
    """Under jit, a field that is not read costs nothing."""

    loglik: Float[Array, ""]  # NaN if `n_obs` is not positive
    variance: Float[Array, ""]  # s2 by maximum likelihood
    n_obs: Float[Array, ""]  # values seen, less one for each diffuse direction
    state: Float[Array, " state"]  # at the last row, given all values
    covariance: Float[Array, "state state"]  # of that state, in units of s2, with b known
    coefficients: Float[Array, " regressor"]
    residuals: Float[Array, "*time"]  # one-step errors with variance s2; NaN where there is none
    start: Float[Array, " unknown"]  # the estimate along the diffuse directions


class ForwardPass(NamedTuple):
    means: Array  # a column for each diffuse direction, each regressor, and the data
    covariance: Array
    errors: Array  # [time, column]
    variances: Array  # [time], 1 where there is no value
    gains: Array  # [time, state]


def kalman_filter(
    model: StateSpace,
    values: Float[Array, "*time"],
    regressors: Float[Array, "*time regressor"] | None = None,
) -> Filtered:
    """Filter `values`, in which NaN is a gap or padding.

    Values of shape [time, channel] are taken a channel at a time, with independent noise. A
    regressor or diffuse direction that is zero throughout is left out.
    """
    return _conclude(forward_pass(model, values, regressors), values, model.diffuse)


def kalman_smoother(model: StateSpace, values: Float[Array, " time"]) -> Float[Array, "time state"]:
    """The mean of each state given all values; NaN before the first value."""
    forward = forward_pass(model, values, None)
    start = _conclude(forward, values, model.diffuse).start
    scaled = forward.errors @ jnp.append(-start, 1.0) / forward.variances
    observation = jnp.broadcast_to(model.observation, forward.gains.shape)

    def backward(later: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        loading, gain, error = row
        carried = (model.transition * later[:, None]).sum(0)
        score = carried + loading * (error - (gain * carried).sum())
        return score, score

    rows = observation, forward.gains, scaled
    _, scores = lax.scan(backward, jnp.zeros(len(model.start)), rows, reverse=True)
    time, first = jnp.arange(len(values)), jnp.argmax(jnp.isfinite(values))
    initial = model.diffuse @ start + _first_covariance(model) @ scores[first]

    def onward(state: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        push, moving = row
        state = jnp.where(moving, (model.transition * state[None, :]).sum(1) + push, state)
        return state, state

    _, states = lax.scan(onward, initial, (scores @ model.disturbance, time > first))
    return jnp.where((time >= first)[:, None], states, jnp.nan)


def _first_covariance(model: StateSpace) -> Array:
    """Variance added along a flat prior changes no result, and lets the noise be zero."""
    return model.start + product(model.diffuse, model.diffuse.T)


def forward_pass(model: StateSpace, values: Array, regressors: Array | None) -> ForwardPass:
    """The recursion itself. Its variances and gains depend on the gaps, not on the values."""
    size, unknown = model.diffuse.shape
    seen = jnp.isfinite(values)
    known = [] if regressors is None else [regressors]
    targets = jnp.concatenate([jnp.zeros((*values.shape, unknown)), *known, values[..., None]], -1)
    targets = jnp.where(seen[..., None], targets, 0.0)
    moving = jnp.arange(len(values)) > jnp.argmax(seen.reshape(len(values), -1).any(1))
    varying = model.observation.ndim > values.ndim

    def update(carry: tuple[Array, Array], row: tuple[Array, Array, Array]) -> tuple:
        (means, covariance), (loading, target, present) = carry, row
        loading = jnp.where(present, loading, 0.0)[None, :]
        error = target[None, :] - product(loading, means)
        cross = product(loading, covariance)
        variance = jnp.where(present, product(cross, loading.T)[0, 0] + model.noise, 1.0)
        gain = cross.T / variance
        return (means + gain * error, covariance - gain * cross), (error[0], variance, gain[:, 0])

    def step(carry: tuple[Array, Array], row: tuple) -> tuple:
        (means, covariance), (loading, target, present, move) = carry, row
        spread = product(product(model.transition, covariance), model.transition.T)
        means = jnp.where(move, product(model.transition, means), means)
        covariance = jnp.where(move, spread + model.disturbance, covariance)
        row = (loading if varying else model.observation, target, present)
        if values.ndim == 1:
            return update((means, covariance), row)
        return lax.scan(update, (means, covariance), row)

    means = jnp.concatenate([-model.diffuse, jnp.zeros((size, targets.shape[-1] - unknown))], 1)
    rows = model.observation if varying else None, targets, seen, moving
    last, (errors, variances, gains) = lax.scan(step, (means, _first_covariance(model)), rows)
    return ForwardPass(*last, errors.reshape(values.size, -1), variances.ravel(), gains)


def _conclude(forward: ForwardPass, values: Array, diffuse: Array) -> Filtered:
    """Generalised least squares for the diffuse start and the coefficients."""
    errors = forward.errors / jnp.sqrt(forward.variances)[:, None]
    free, unknown = errors.shape[1] - 1, diffuse.shape[1]
    spent = (diffuse != 0).any(0).sum()
    gram = (errors[:, :-1, None] * errors[:, None, :]).sum(0)
    gram = jnp.where(jnp.eye(free, free + 1, dtype=bool) & (gram == 0), 1.0, gram)
    solved, pivots = eliminate(gram, free)
    weights = jnp.append(-solved[:, -1], 1.0)
    remainder = (errors * weights[None, :]).sum(1)
    seen = jnp.isfinite(values).ravel()
    count = (seen.sum() - spent).astype(float)
    variance = jnp.where(count > 0, (remainder**2).sum() / count, jnp.nan)
    volume = jnp.log(forward.variances).sum() + jnp.log(pivots[:unknown]).sum()
    loglik = -0.5 * (count * (jnp.log(2 * jnp.pi * variance) + 1) + volume)

    reach = forward.means[:, :unknown]
    spread = eliminate(jnp.concatenate([gram[:unknown, :unknown], reach.T], 1), unknown)[0]
    covariance = forward.covariance + product(reach, spread[:, unknown:])
    state = (forward.means * weights[None, :]).sum(1)
    residuals = _one_step_errors(errors[:, :unknown], remainder)
    informed = seen & (jnp.cumsum(seen) > spent)
    residuals = jnp.where(informed, residuals, jnp.nan).reshape(values.shape)
    start, coefficients = solved[:unknown, -1], solved[unknown:, -1]
    return Filtered(loglik, variance, count, state, covariance, coefficients, residuals, start)


def _one_step_errors(directions: Array, remainder: Array) -> Array:
    """Recursive residuals: each uses the estimate of the start from earlier values alone."""
    unknown = directions.shape[1]
    if unknown == 0:
        return remainder
    terms = directions[:, :, None] * jnp.column_stack([directions, remainder])[:, None, :]
    earlier = jnp.cumsum(terms, 0) - terms

    def error(gram: Array, direction: Array, value: Array) -> Array:
        gram = jnp.where(jnp.eye(*gram.shape, dtype=bool) & (gram == 0), 1.0, gram)
        solved = eliminate(jnp.column_stack([gram, direction]), unknown)[0]
        explained, leverage = (direction[:, None] * solved[:, unknown:]).sum(0)
        return (value - explained) / jnp.sqrt(1 + leverage)

    return jax.vmap(error)(earlier, directions, remainder)
