"""Processes that pick one of several alternatives for each path."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxmort.models.processes.base import Calibration, History, Process

EVERY = -1.0  # a `Choice` on the central path, which stands for the mean of the alternatives


class Mixture(Process):
    """Each path follows one of the processes; the central path is the mean of theirs."""

    processes: tuple[Process, ...]

    def calibrate(self, history: History) -> Calibration:
        parts = [process.calibrate(history) for process in self.processes]
        coefficients = {
            name: np.mean([part.coefficients[name] for part in parts], 0)
            for name in parts[0].coefficients
        }
        status = np.max([part.status for part in parts], 0)
        return Calibration(
            [part.state for part in parts], parts[-1].residuals, status, coefficients
        )

    def project(
        self, state: Any, shocks: Float[Array, "step index"], key: PRNGKeyArray | None
    ) -> Float[Array, "step index"]:
        pairs = zip(self.processes, state, strict=True)
        paths = jnp.stack([process.project(own, shocks, key) for process, own in pairs])
        return paths.mean(0) if key is None else _pick(paths, key)

    def _project_jointly(
        self, state: Any, shocks: Array, key: PRNGKeyArray, errors: Array
    ) -> Array:
        pairs = zip(self.processes, state, strict=True)
        paths = [process._project_jointly(own, shocks, key, errors) for process, own in pairs]
        return _pick(jnp.stack(paths), key)

    def _central_paths(self, state: Any, steps: np.ndarray, indices: int) -> np.ndarray:
        pairs = zip(self.processes, state, strict=True)
        return np.mean([process._central_paths(own, steps, indices) for process, own in pairs], 0)


def _pick(paths: Array, key: PRNGKeyArray) -> Array:
    return paths[jax.random.randint(jax.random.fold_in(key, 1), (), 0, len(paths))]


class Choice(Process):
    """A number below `count`, drawn once for each path."""

    count: int

    def calibrate(self, history: History) -> Calibration:
        rows = np.zeros(len(history.values), dtype=int)
        return Calibration(rows, np.full(history.values.shape, np.nan), rows, {})

    def project(
        self, state: Any, shocks: Float[Array, "step index"], key: PRNGKeyArray | None
    ) -> Float[Array, "step index"]:
        chosen = EVERY if key is None else jax.random.randint(key, (), 0, self.count)
        return jnp.full(shocks.shape, chosen, float)

    def _central_paths(self, state: Any, steps: np.ndarray, indices: int) -> np.ndarray:
        return np.full((len(steps), steps.max(), indices), EVERY)
