"""The integrated random walk and the dynamic regression, by the Kalman filter."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxmort.kernels.state_space import structural
from jaxmort.kernels.state_space.structural import StructuralFit
from jaxmort.models.processes.base import Calibration, History, Process
from jaxmort.runtime.batching import map_series


class _State(NamedTuple):
    """Every array has the index first."""

    fit: StructuralFit
    last: Array  # the regressor's last value
    step: Array  # and its rise in a year


class _Structural(Process):
    noise_ratio: float | None = None

    def __check_init__(self) -> None:
        ratio = self.noise_ratio
        if ratio is not None and not (_is_number(ratio) and 0 <= ratio < math.inf):
            raise ValueError(
                f"noise_ratio must be a number of at least 0, or None to choose it; got {ratio!r}."
            )

    def project(
        self, state: _State, shocks: Float[Array, "step index"], key: PRNGKeyArray | None
    ) -> Float[Array, "step index"]:
        def path(own: _State, own_shocks: Array) -> Array:
            return own.fit.path(own_shocks, own.last + own.step * jnp.arange(1.0, len(shocks) + 1))

        return jax.vmap(path, (0, 1), 1)(state, shocks)


class IntegratedRandomWalk(_Structural):
    """k[t] = level[t] + noise, where the level's slope is a random walk.

    The forecast carries on the latest smoothed slope. Each index is fitted and simulated on its
    own.

    Args:
        noise_ratio: The variance of the slope's shocks over that of the noise; smaller is smoother.
            None takes the likeliest on a grid.
    """

    def calibrate(self, history: History) -> Calibration:
        ratios = _axis(self.noise_ratio, structural.TREND_RATIOS)
        state = map_series(_calibrate_trend, history.values, shared=(ratios,))
        return _calibration(state, {"level": state.fit.state[..., 0]})


class DynamicRegression(_Structural):
    """k[t] = intercept + slope[t] x[t] + noise, with slope[t] = phi slope[t-1] + shock.

    x is the year, or the year of birth, over its root mean square. Each index is fitted and
    simulated on its own.

    Args:
        noise_ratio: The variance of the shocks over that of the noise. None takes the likeliest on
            a grid.
        phi: Below 1, the forecast returns to the intercept. None takes the likeliest on a grid.
    """

    phi: float | None = None

    def __check_init__(self) -> None:
        if self.phi is not None and not (_is_number(self.phi) and 0 < self.phi <= 1):
            raise ValueError(
                f"phi must be above 0 and at most 1, or None to choose it; got {self.phi!r}."
            )

    def calibrate(self, history: History) -> Calibration:
        axes = (
            _axis(self.noise_ratio, structural.REGRESSION_RATIOS),
            _axis(self.phi, structural.PHIS),
        )
        last = history.last.astype(float)
        state = map_series(_calibrate_regression, history.values, last, shared=axes)
        shown = {"intercept": state.fit.state[..., 0], "phi": state.fit.dynamic.phi}
        return _calibration(state, shown)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _axis(given: float | None, grid: tuple[float, ...]) -> np.ndarray:
    return np.array(grid if given is None else [given], dtype=float)


def _calibrate_trend(values: Array, ratios: Array) -> _State:
    fit = jax.vmap(structural.fit_integrated_random_walk, (1, None))(values, ratios)
    unused = jnp.zeros(values.shape[1])
    return _State(fit, unused, unused)


def _calibrate_regression(values: Array, last: Array, ratios: Array, phis: Array) -> _State:
    years = last + jnp.arange(1.0 - len(values), 1.0)

    def calibrate(own: Array) -> _State:
        scale = structural.root_mean_square(years, jnp.isfinite(own))
        fit = structural.fit_dynamic_regression(own, years / scale, ratios, phis)
        return _State(fit, last / scale, 1 / scale)

    return jax.vmap(calibrate, 1)(values)


def _calibration(state: _State, shown: dict[str, Array]) -> Calibration:
    fit = state.fit
    shown = shown | {
        "slope": fit.state[..., 1],
        "noise_ratio": fit.dynamic.ratio,
        "sigma": fit.variance**0.5,
    }
    coefficients = {name: np.asarray(value) for name, value in shown.items()}
    residuals = np.swapaxes(fit.residuals, 1, 2)
    return Calibration(state, residuals, np.max(fit.status, axis=1), coefficients)
