"""Two structural models with two states each, tuned on a grid by their likelihood.

    integrated random walk   y[t] = level[t] + e[t],    level[t] = level[t-1] + slope[t-1],
                             slope[t] = slope[t-1] + u[t]
    dynamic regression       y[t] = a + b[t] x[t] + e[t],    b[t] = phi b[t-1] + u[t]

`ratio` is var(u) / var(e). The start is diffuse, and the likelihood is that of the later values
given the first two, so that it can be compared across phi.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from jaxmort.kernels.precision import kernel
from jaxmort.kernels.small import product
from jaxmort.kernels.state_space.kalman import StateSpace, forward_pass, kalman_filter
from jaxmort.kernels.status import Status

TREND_RATIOS = tuple((10 ** np.arange(-6.0, 2.1, 0.5)).tolist())
REGRESSION_RATIOS = tuple((10 ** np.arange(-4.0, 2.1, 0.5)).tolist())
PHIS = (0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 1.0)
FEWEST_VALUES = 5


class Dynamic(NamedTuple):
    """The settings of one model, or of a grid of them."""

    integrated: Bool[Array, "*grid"]  # the integrated random walk, or else the regression
    ratio: Float[Array, "*grid"]
    phi: Float[Array, "*grid"]

    def loadings(self, regressor: Float[Array, " time"]) -> Float[Array, "time 2"]:
        return jnp.column_stack(
            [jnp.ones_like(regressor), jnp.where(self.integrated, 0.0, regressor)]
        )

    def transition(self) -> Float[Array, "2 2"]:
        return jnp.array([[1.0, self.integrated.astype(float)], [0.0, self.phi]])

    def disturbance(self) -> Float[Array, "2 2"]:
        return jnp.array([[0.0, 0.0], [0.0, self.ratio]])

    def state_space(self, regressor: Array, seen: Bool[Array, " time"]) -> StateSpace:
        """The diffuse directions are scaled to move the first two values by one each."""
        first = jnp.argmax(seen)
        second = jnp.argmax(seen & (jnp.arange(len(seen)) > first))
        apart = (second - first).astype(float)
        one = jnp.where(self.integrated, 0.0, regressor[first])
        two = jnp.where(self.integrated, apart, self.phi**apart * regressor[second])
        diffuse = jnp.array([[two, -one], [-1.0, 1.0]]) / (two - one)
        moves = self.transition(), self.disturbance()
        return StateSpace(*moves, self.loadings(regressor), 1.0, jnp.zeros((2, 2)), diffuse)


class StructuralFit(NamedTuple):
    """A fitted integrated random walk or dynamic regression, which `path` carries forward."""

    dynamic: Dynamic
    variance: Float[Array, ""]  # of e
    loglik: Float[Array, ""]
    state: Float[Array, " 2"]  # at the last row: (level, slope) or (a, b)
    covariance: Float[Array, "2 2"]  # of that state, in units of `variance`
    residuals: Float[Array, " time"]  # standardised one-step errors; NaN where there is none
    status: Array

    def path(
        self, shocks: Float[Array, " step"], regressor: Float[Array, " step"]
    ) -> Float[Array, " step"]:
        """Future values, given their standardised one-step errors. Zeros give the forecast.

        Normal shocks give the joint forecast distribution, with the last state's uncertainty.
        """
        transition, disturbance = self.dynamic.transition(), self.dynamic.disturbance()
        start = product(product(transition, self.covariance), transition.T) + disturbance
        loadings = self.dynamic.loadings(regressor)
        model = StateSpace(transition, disturbance, loadings, 1.0, start, jnp.zeros((2, 0)))
        ahead = forward_pass(model, jnp.zeros(len(shocks)), None)

        def step(state: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            loading, gain, error = row
            state = (transition * state[None, :]).sum(1)
            return state + gain * error, (loading * state).sum() + error

        errors = shocks * jnp.sqrt(self.variance * ahead.variances)
        return lax.scan(step, self.state, (loadings, ahead.gains, errors))[1]


def trend_grid(ratios: ArrayLike | tuple[float, ...] = TREND_RATIOS) -> Dynamic:
    ratio = jnp.asarray(ratios, dtype=float).ravel()
    return Dynamic(jnp.ones(len(ratio), dtype=bool), ratio, jnp.ones(len(ratio)))


def regression_grid(
    ratios: ArrayLike | tuple[float, ...] = REGRESSION_RATIOS,
    phis: ArrayLike | tuple[float, ...] = PHIS,
) -> Dynamic:
    axes = (jnp.asarray(axis, dtype=float).ravel() for axis in (ratios, phis))
    ratio, phi = (axis.ravel() for axis in jnp.meshgrid(*axes))
    return Dynamic(jnp.zeros(len(ratio), dtype=bool), ratio, phi)


def root_mean_square(years: Float[Array, " time"], seen: Bool[Array, " time"]) -> Float[Array, ""]:
    """What the years are divided by to make the regressor."""
    return jnp.sqrt(jnp.mean(years**2, where=seen))


@kernel()
def fit_integrated_random_walk(
    values: Float[Array, " time"], ratios: ArrayLike | tuple[float, ...] = TREND_RATIOS
) -> StructuralFit:
    """The likeliest level plus noise, where the slope is a random walk.

    Args:
        values: One series, in which NaN is a gap.
        ratios: The candidates for the shocks' variance over that of the noise.

    Returns:
        The last `state`, the chosen `dynamic`, the noise `variance`, `residuals` and `status`.
    """
    return _fit(values, jnp.zeros(len(values)), trend_grid(ratios))


@kernel()
def fit_dynamic_regression(
    values: Float[Array, " time"],
    regressor: Float[Array, " time"],
    ratios: ArrayLike | tuple[float, ...] = REGRESSION_RATIOS,
    phis: ArrayLike | tuple[float, ...] = PHIS,
) -> StructuralFit:
    """The likeliest regression with an intercept and an AR(1) slope.

    Args:
        values: One series, in which NaN is a gap.
        regressor: Its value at each time.
        ratios: The candidates for the shocks' variance over that of the noise.
        phis: The candidates for the slope's AR coefficient.

    Returns:
        The last `state`, the chosen `dynamic`, the noise `variance`, `residuals` and `status`.
    """
    return _fit(values, regressor, regression_grid(ratios, phis))


def _fit(values: Array, regressor: Array, grid: Dynamic) -> StructuralFit:
    seen = jnp.isfinite(values)
    # The intercept is diffuse, so this changes only the rounding: a constant fits exactly.
    origin = values[jnp.argmax(seen)]
    fits = jax.vmap(lambda own: kalman_filter(own.state_space(regressor, seen), values - origin))(
        grid
    )
    best = jnp.argmax(jnp.where(jnp.isnan(fits.loglik), -jnp.inf, fits.loglik))
    dynamic, fit = jax.tree.map(lambda leaf: leaf[best], (grid, fits))
    residuals = fit.residuals / jnp.sqrt(jnp.where(fit.variance > 0, fit.variance, 1.0))
    status = jnp.select(
        [seen.sum() < FEWEST_VALUES, ~jnp.isfinite(fit.variance + fit.state.sum())],
        [int(Status.TOO_FEW_DATA), int(Status.NOT_FINITE)],
        int(Status.CONVERGED),
    )
    state = fit.state.at[0].add(origin)
    return StructuralFit(
        dynamic, fit.variance, fit.loglik, state, fit.covariance, residuals, status
    )
