"""Hybrid curves carried forward by a projection of period curves."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxmort.kernels.curve_regression import polynomials
from jaxmort.models.processes.base import Calibration, History, Process
from jaxmort.models.processes.recent_trend import TREND_DEVIATION, recent_trend

PERIOD_STEM = "_period"
# The first index is the level of logit survival, so it moves as minus log mortality does.
_PERIOD_PROCESS = recent_trend(drift_deviations={f"{PERIOD_STEM}1": TREND_DEVIATION})


class _State(NamedTuple):
    period: Any  # the state of the period curves' process
    last: Any  # the last hybrid curve's indices


class PeriodCurves(Process):
    """A process for the hybrid curve's indices, followed by those of the period curve.

    A hybrid curve sums decades of rates, so its indices lag behind mortality and move too smoothly
    to show its risk. Here each cohort lives on through the projected period rates, and the hybrid
    indices are fitted to the curves that result.
    """

    factors: int
    ages: int

    def calibrate(self, history: History) -> Calibration:
        if len(history.names) != 2 * self.factors:
            raise ValueError(
                'projection="period" carries all the sigmas forward together. Give dynamics= one '
                "process for all of them, or use the default projection."
            )
        own = slice(self.factors, None)
        period = _PERIOD_PROCESS.calibrate(
            history._replace(values=history.values[..., own], names=history.names[own])
        )
        return Calibration(
            _State(period.state, history.values[:, -1, : self.factors]),
            np.tile(period.residuals, 2),
            period.status,
            {name: np.tile(values, 2) for name, values in period.coefficients.items()},
        )

    def project(
        self, state: _State, shocks: Float[Array, "step index"], key: PRNGKeyArray | None
    ) -> Float[Array, "step index"]:
        spans = jnp.arange(1.0, self.ages + 1)
        loadings = polynomials(spans, self.factors)

        def cumulative_hazards(indices: Array) -> Array:
            return spans * jnp.logaddexp(0.0, -loadings @ indices)

        def next_year(earlier: Array, period_indices: Array) -> tuple[Array, Array]:
            rates = jnp.diff(cumulative_hazards(period_indices), prepend=0.0)
            totals = jnp.pad(earlier[:-1], (1, 0)) + jnp.maximum(rates, 1e-9)
            return totals, -jnp.log(jnp.expm1(totals / spans))

        period = _PERIOD_PROCESS.project(state.period, shocks[:, : self.factors], key)
        logits = lax.scan(next_year, cumulative_hazards(state.last), period)[1]
        # The polynomials are orthogonal, so least squares is a projection on each.
        hybrid = logits @ loadings / (loadings**2).sum(0, keepdims=True)
        return jnp.concatenate([hybrid, period], 1)
