"""Projection from the latest years, with allowance for a change in the pace of improvement."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxmort.models.processes.base import Calibration, History, Process
from jaxmort.models.processes.local_level import LocalLevel
from jaxmort.models.processes.mixture import Mixture

LOOKBACKS = (10, 15)
# The standard deviation, among paths, of the yearly change in log mortality. A series' own
# volatility says little about it. It gives 95% coverage on the leaderboard's design half.
TREND_DEVIATION = 0.009
# Trends at working ages come in waves, so the recent one fades where those ages count.
WHOLE_LIFE_DAMPING = 0.97


def recent_trend(
    lookbacks: Sequence[int] = LOOKBACKS,
    damping: float = 1.0,
    drift_deviations: Mapping[str, float] | None = None,
) -> Mixture:
    """A `LocalLevel` that takes one of the look-backs on each path."""
    deviations = tuple((drift_deviations or {}).items())
    return Mixture(tuple(LocalLevel(years, damping, deviations) for years in lookbacks))


class _Unfitted(Process):
    """A process that reads nothing from the history, and whose central path is zero."""

    def calibrate(self, history: History) -> Calibration:
        rows = np.zeros(len(history.values), dtype=int)
        return Calibration(rows, np.full(history.values.shape, np.nan), rows, {})


class WhiteNoise(_Unfitted):
    """Independent standard normal values."""

    runs_on_numpy: ClassVar[bool] = True

    def project(
        self, state: Array, shocks: Float[Array, "step index"], key: PRNGKeyArray | None
    ) -> Float[Array, "step index"]:
        return 0 * shocks if key is None else jax.random.normal(key, shocks.shape)


class RandomSlope(_Unfitted):
    """A straight line from zero, whose slope is drawn for each path and has mean zero."""

    deviation: float
    runs_on_numpy: ClassVar[bool] = True

    def project(
        self, state: Array, shocks: Float[Array, "step index"], key: PRNGKeyArray | None
    ) -> Float[Array, "step index"]:
        if key is None:
            return 0 * shocks
        slopes = self.deviation * jax.random.normal(key, shocks[:1].shape)
        return jnp.arange(1.0, len(shocks) + 1)[:, None] * slopes
