"""The prior of a group of indices: a Gaussian process in their steps.

Period indices are a multivariate random walk with drift. A cohort index has AR(1) steps with a
drift, or is itself an AR(1) if it was fitted to residuals. Each index is built from its steps and
then loses the polynomial that the constraints forbid, so the prior needs no other normaliser.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxmort.kernels.gapc.system import cohort_powers
from jaxmort.kernels.posterior.priors import Priors


class Timeline(NamedTuple):
    """Linear maps between an index and its steps. The real steps come first, then padding."""

    real: Float[Array, " step"]  # 1 or 0
    per_drift: Float[Array, " step"]  # each step's mean under a drift of 1
    to_steps: Float[Array, "time step"]
    from_steps: Float[Array, "step time"]
    from_level: Float[Array, " time"]  # zero if the constraints fix the level
    slope_of_steps: Float[Array, " step"]  # the mean yearly change, before the constraints
    slope_of_index: Float[Array, " time"]


class Path(NamedTuple):
    steps: Float[Array, "index step"]
    level: Float[Array, " index"]
    drift: Float[Array, " index"]

    def values(self, timeline: Timeline) -> Float[Array, "index time"]:
        return self.steps @ timeline.from_steps + jnp.outer(self.level, timeline.from_level)


class Law(NamedTuple):
    """A process's parameters beside its drift, each free to take any value."""

    log_sigma: Float[Array, " index"]  # of each shock, given those of the earlier indices
    regression: Float[Array, " pair"]  # of each shock on those of the earlier indices
    persistence: Float[Array, ""] | None  # artanh of the steps' autocorrelation, if they have one

    @property
    def autocorrelation(self) -> Array:
        return jnp.zeros(()) if self.persistence is None else jnp.tanh(self.persistence)

    def without_memory(self, steps: Float[Array, "index step"]) -> Float[Array, "index step"]:
        """The shocks behind steps that start in their stationary distribution."""
        if self.persistence is None:
            return steps
        rho = self.autocorrelation
        first = steps[:, :1] * jnp.sqrt(1 - rho**2)
        return jnp.concatenate([first, steps[:, 1:] - rho * steps[:, :-1]], 1)

    def explained(self, earlier: list[Array]) -> Array | float:
        """The part of the next index's shock that these shocks predict."""
        first = len(earlier) * (len(earlier) - 1) // 2
        return sum((self.regression[first + n] * shock for n, shock in enumerate(earlier)), 0.0)

    def unexplained(self, shocks: Float[Array, "index step"]) -> Float[Array, "index step"]:
        rows = list(shocks)
        return jnp.stack([row - self.explained(rows[:n]) for n, row in enumerate(rows)])

    def correlate(self, normal: Float[Array, "index ..."]) -> Float[Array, "index ..."]:
        """Shocks from standard normal values."""
        shocks: list[Array] = []
        for log_sigma, row in zip(self.log_sigma, normal, strict=True):
            shocks.append(jnp.exp(log_sigma) * row + self.explained(shocks))
        return jnp.stack(shocks)


def walk_timeline(
    stepped: Bool[Array, " time"], seen: Bool[Array, " time"], degree: int, weights: Array
) -> Timeline:
    """For an index that steps between the marked times, with no polynomial over those `seen`.

    A time with weight w is the walk plus noise with 1/w - 1 times the variance of a step, as in
    a fit's forecast. The steps are scaled and decorrelated, so that each has a year's variance.
    """
    size = len(stepped)
    rank, number = jnp.cumsum(stepped.astype(int))[:, None] - 1, jnp.arange(size)[None, :]
    real = number[0] < stepped.sum() - 1
    within = stepped[:, None] & real[None, :]
    differences = (within & (rank == number + 1)).astype(float)
    differences = differences - (within & (rank == number)).astype(float)
    elapsed = np.arange(float(size)) @ differences
    noise = differences.T @ (differences * (1 / weights - 1)[:, None])
    root = lax.linalg.cholesky(jnp.diag(jnp.where(real, elapsed, 1.0)) + noise)
    to_steps = solve_triangular(root, differences.T, lower=True).T
    sums = root.T @ (within & (rank > number)).astype(float).T
    powers = jnp.where(seen[None, :], cohort_powers(seen, max(degree, 0)), 0.0)
    polynomials = jnp.linalg.qr(powers.T)[0]
    sums = jnp.where(seen[None, :], sums, 0.0)
    return Timeline(
        real=real.astype(float),
        per_drift=jnp.arange(float(size)) @ to_steps,
        to_steps=to_steps,
        from_steps=sums - sums @ polynomials @ polynomials.T,
        from_level=seen.astype(float) * float(degree < 0),
        slope_of_steps=real.astype(float) @ root / elapsed.sum(),
        slope_of_index=differences.sum(1) / elapsed.sum(),
    )


def stationary_timeline(stepped: Bool[Array, " time"]) -> Timeline:
    """For an index whose values take the place of steps. It has no level and no drift."""
    rank, number = jnp.cumsum(stepped.astype(int))[:, None] - 1, jnp.arange(len(stepped))[None, :]
    chosen = (stepped[:, None] & (rank == number)).astype(float)
    none = jnp.zeros(len(stepped))
    return Timeline(chosen.sum(0), none, chosen, chosen.T, none, none, none)


def log_prior(
    path: Path, law: Law, timeline: Timeline, priors: Priors, volatility: float, drift: ArrayLike
) -> Array:
    """Up to a constant. Steps that are padding are standard normal, and reach nothing."""
    real = timeline.real[None, :]
    shocks = law.without_memory(path.steps - jnp.outer(path.drift, timeline.per_drift))
    total = -timeline.real.sum() * law.log_sigma.sum()
    if law.persistence is not None:
        total = total + jnp.log1p(-(law.autocorrelation**2)) / 2
        total = total + normal(law.persistence, priors.dependence)
    standardised = law.unexplained(shocks) * jnp.exp(-law.log_sigma)[:, None]
    return (
        total
        + normal(jnp.where(real > 0, standardised, path.steps), 1.0)
        + normal(path.level, priors.level)
        + normal(path.drift - drift, priors.drift)
        + normal(law.log_sigma - jnp.log(volatility), priors.spread)
        + normal(law.regression, priors.dependence)
    )


def normal(values: Array, deviation: Array | float) -> Array:
    """The log density of independent normal values around zero, up to a constant."""
    return -jnp.sum(values**2) / (2 * deviation**2)


def rough_start(
    index: Float[Array, "index time"], timeline: Timeline, persistent: bool
) -> tuple[Path, Law]:
    """The path through these values, and a law with its steps' own spread."""
    steps, count = index @ timeline.to_steps, len(index)
    drift = steps @ timeline.slope_of_steps
    level = index @ timeline.from_level / jnp.maximum(timeline.from_level.sum(), 1.0)
    variance = ((steps - jnp.outer(drift, timeline.per_drift)) ** 2).sum(1) / timeline.real.sum()
    law = Law(
        jnp.log(variance + 0.003**2) / 2,
        jnp.zeros(count * (count - 1) // 2),
        jnp.zeros(()) if persistent else None,
    )
    return Path(steps, level, drift), law
