"""What a time-series process must do."""

import abc
import operator
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxmort.models.specification import Specification
from jaxmort.runtime.batching import map_series

_FEWEST_STEPS = 64


class History(NamedTuple):
    """A group of indices for many series, each shifted to end on its last estimated value."""

    values: np.ndarray  # [series, time, index]; NaN before the first value and in gaps
    last: np.ndarray  # [series], the year or birth year of the last row
    steps: np.ndarray  # [series], how many values the forecast will need
    names: tuple[str, ...]
    noise: np.ndarray | None = None  # [series, time, index, index], their sampling covariance
    weights: np.ndarray | None = None  # [series, time], if some years count for less than others


class Calibration(NamedTuple):
    """A process fitted to each series. Every array has the series first."""

    state: Any  # a pytree of arrays: what `project` needs
    residuals: np.ndarray  # [series, time, index], standardised shocks; NaN where there is none
    status: np.ndarray  # [series], a `Status`
    coefficients: Mapping[str, np.ndarray]  # each [series, index], shown to users


class Process(Specification):
    """A time-series process that carries indices forward. Its fields are its settings."""

    @abc.abstractmethod
    def calibrate(self, history: History) -> Calibration:
        """Fit every series, through `map_series`."""

    @abc.abstractmethod
    def project(
        self, state: Any, shocks: Float[Array, "step index"], key: PRNGKeyArray | None
    ) -> Float[Array, "step index"]:
        """One path of one series, in pure JAX. A step depends on no later shock.

        `shocks` are standard normal, and `key` is for any other randomness. The central
        forecast has zero shocks and no key.
        """

    def _project_jointly(
        self, state: Any, shocks: Array, key: PRNGKeyArray, errors: Array
    ) -> Array:
        """`project` for correlated series, which share `key`.

        `errors` [1, index] are correlated as the shocks are, for the error in an estimated drift.
        """
        return self.project(state, shocks, key)

    def _central_paths(self, state: Any, steps: np.ndarray, indices: int) -> np.ndarray:
        """[series, step, index], with each series' own number of `steps` at least."""
        paths = np.empty((len(steps), steps.max(), indices))
        # Each series' own length, so that no bit of its path depends on the others.
        lengths = np.array([padded_steps(count) for count in steps.tolist()])
        for length in np.unique(lengths).tolist():
            rows = np.flatnonzero(lengths == length)
            own = jax.tree.map(operator.itemgetter(rows), state)
            central = map_series(_central, own, rows, process=self, shape=(length, indices))
            paths[rows] = central.take(np.arange(steps.max()), 1, mode="clip")
        return paths


def padded_steps(steps: int) -> int:
    """A new length would compile again, so lengths are few."""
    return max(_FEWEST_STEPS, 1 << (steps - 1).bit_length())


def _central(state: Any, _: Array, *, process: Process, shape: tuple[int, int]) -> Array:
    return process.project(state, jnp.zeros(shape), None)
