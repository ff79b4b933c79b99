"""What a time-series process must do."""

import abc
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple

import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxmort.models.specification import Specification


class History(NamedTuple):
    """A group of indices for many series, each shifted to end on its last estimated value."""

    values: np.ndarray  # [series, time, index]; NaN before the first value and in gaps
    last: np.ndarray  # [series], the year or birth year of the last row
    steps: np.ndarray  # [series], how many values the forecast will need
    names: tuple[str, ...]
    noise: np.ndarray | None = None  # [series, time, index, index], their sampling covariance
    weights: np.ndarray | None = None  # [series, time], if some years count for less than others
    coefficients: Mapping[str, np.ndarray] = MappingProxyType({})  # those that the group names


class Calibration(NamedTuple):
    """A process fitted to each series. Every array has the series first."""

    state: Any  # a pytree of arrays: what `project` needs
    residuals: np.ndarray  # [series, time, index], standardised shocks; NaN where there is none
    status: np.ndarray  # [series], a `Status`
    coefficients: Mapping[str, np.ndarray]  # each [series, index], shown to users


class Process(Specification):
    """A time-series process that carries indices forward. Its fields are its settings."""

    runs_on_numpy: ClassVar[bool] = False
    """Whether `project` also takes NumPy's arrays when it has no key, so that a central forecast
    compiles nothing. A subclass with its own `project` must say so again."""

    @property
    def needs_key(self) -> bool:
        """Whether paths draw from `key`. If not, a few paths may run on NumPy too."""
        return True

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

    def with_estimation_error(self, state: Any, errors: Float[Array, "1 index"]) -> Any:
        """The state for one path of correlated series, which all get the same `key`.

        A process that draws the error in its estimates from `key` can take these standard normal
        `errors` instead. They are correlated between series as the shocks are.
        """
        return state
