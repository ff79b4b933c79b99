"""The process that gives each simulated path its own error in an estimate."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxmort.models.processes.base import Calibration, History, Process


class SamplingError(Process):
    """A standard normal value for each index, which stays the same in every year of a path."""

    def calibrate(self, history: History) -> Calibration:
        rows = np.zeros(len(history.values), dtype=int)
        return Calibration(rows, np.full(history.values.shape, np.nan), rows, {})

    def project(
        self, state: Any, shocks: Float[Array, "step index"], key: PRNGKeyArray | None
    ) -> Float[Array, "step index"]:
        return jnp.broadcast_to(shocks[:1], shocks.shape)
