"""The smoothed pace of improvement from cohort to cohort, and tests of its residuals."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.special import gammaincc
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxmort.kernels.precision import kernel
from jaxmort.kernels.state_space.kalman import kalman_smoother
from jaxmort.kernels.state_space.structural import Dynamic

NOISE_RATIO = 1e-7
LAGS = 20


class Slopes(NamedTuple):
    """The smoothed slope of a component's scores, and tests of its residuals."""

    slopes: Float[Array, " cohort"]
    residuals: Float[Array, " cohort"]  # scores less their smoothed values
    jarque_bera: Float[Array, ""]
    jarque_bera_p: Float[Array, ""]
    ljung_box: Float[Array, ""]
    ljung_box_p: Float[Array, ""]


@kernel("lags")
def improvement_slopes(
    scores: Float[Array, " cohort"],
    births: Float[Array, " cohort"],
    noise_ratio: ArrayLike = NOISE_RATIO,
    lags: int = LAGS,
) -> Slopes:
    """Smooth b in score[c] = a + b[c] c + noise, where b is a random walk.

    Args:
        scores: The first cohort component's. Leading NaN are left out.
        births: The birth years c.
        noise_ratio: The variance of b's shocks over that of the noise.
        lags: For Ljung and Box's test.

    Returns:
        The `slopes`, the `residuals`, and tests of their normality and independence.
    """
    dynamic = Dynamic(jnp.array(False), jnp.asarray(noise_ratio, dtype=float), jnp.array(1.0))
    model = dynamic.state_space(jnp.asarray(births, dtype=float), jnp.isfinite(scores))
    states = kalman_smoother(model, scores)
    slopes, residuals = states[:, 1], scores - (states * model.observation).sum(1)

    seen = jnp.isfinite(residuals)
    count = seen.sum().astype(float)
    centred = jnp.where(seen, residuals - jnp.nanmean(residuals), 0.0)
    unit = centred / jnp.sqrt((centred**2).sum() / count)
    skewness, kurtosis = (unit**3).sum() / count, (unit**4).sum() / count
    jarque_bera = count * (skewness**2 / 6 + (kurtosis - 3) ** 2 / 24)
    correlations = jnp.correlate(jnp.pad(unit, (0, lags)), unit, "valid")[1:] / count
    ljung_box = count * (count + 2) * (correlations**2 / (count - jnp.arange(1.0, lags + 1))).sum()
    ljung_box = jnp.where(count > lags, ljung_box, jnp.nan)
    normal, independent = jnp.exp(-jarque_bera / 2), gammaincc(lags / 2, ljung_box / 2)
    return Slopes(slopes, residuals, jarque_bera, normal, ljung_box, independent)
