"""Processes that pick one of several alternatives for each path."""

from typing import Any, ClassVar

import jax
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxmort.kernels.arrays import namespace
from jaxmort.models.processes.base import Calibration, History, Process

EVERY = -1.0  # a `Choice` on the central path, which stands for the mean of the alternatives


class Mixture(Process):
    """Each path follows one of the processes; the central path is the mean of theirs."""

    processes: tuple[Process, ...]

    @property
    def runs_on_numpy(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        return all(process.runs_on_numpy for process in self.processes)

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
        paths = namespace(shocks).stack([one.project(part, shocks, key) for one, part in pairs])
        if key is None:
            return paths.mean(0)
        return paths[jax.random.randint(jax.random.fold_in(key, 1), (), 0, len(paths))]

    def with_estimation_error(self, state: Any, errors: Float[Array, "1 index"]) -> Any:
        pairs = zip(self.processes, state, strict=True)
        return [process.with_estimation_error(part, errors) for process, part in pairs]


class Choice(Process):
    """A number below `count`, drawn once for each path."""

    count: int
    runs_on_numpy: ClassVar[bool] = True

    def calibrate(self, history: History) -> Calibration:
        rows = np.zeros(len(history.values), dtype=int)
        return Calibration(rows, np.full(history.values.shape, np.nan), rows, {})

    def project(
        self, state: Any, shocks: Float[Array, "step index"], key: PRNGKeyArray | None
    ) -> Float[Array, "step index"]:
        chosen = EVERY if key is None else jax.random.randint(key, (), 0, self.count)
        return namespace(shocks).full(shocks.shape, chosen, float)
