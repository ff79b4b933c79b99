"""The processes of a posterior, whose coefficients are drawn with the indices."""

import dataclasses
import itertools
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxmort.kernels.arrays import running_sum
from jaxmort.kernels.gapc.terms import GapcStructure
from jaxmort.kernels.status import Status
from jaxmort.models.base import IndexGroup
from jaxmort.models.gapc.estimate import term_names
from jaxmort.models.processes.base import Calibration, History, Process
from jaxmort.models.processes.random_walk import covariance_roots


class _Walk(NamedTuple):
    last: Any
    drift: Any
    root: Any  # root @ root.T is the covariance


class PosteriorWalk(Process):
    """A random walk with each draw's own drift and covariance."""

    runs_on_numpy: ClassVar[bool] = True

    @property
    def needs_key(self) -> bool:
        return False

    def calibrate(self, history: History) -> Calibration:
        names, drawn = history.names, history.coefficients
        drift, sigma = (
            np.stack([drawn[f"{name}_{kind}"] for name in names], 1) for kind in ("drift", "sigma")
        )
        covariance = sigma[:, :, None] * sigma[:, None, :]
        for (i, first), (j, second) in itertools.combinations(enumerate(names), 2):
            covariance[:, i, j] *= drawn[f"{first}_{second}_correlation"]
            covariance[:, j, i] = covariance[:, i, j]
        with np.errstate(all="ignore"):
            root, whitening = covariance_roots(covariance)
        shocks = np.diff(history.values, axis=1, prepend=np.nan) - drift[:, None]
        return Calibration(
            _Walk(history.values[:, -1].copy(), drift, root),
            shocks @ whitening.swapaxes(1, 2),
            _statuses(sigma),
            {"drift": drift, "sigma": sigma},
        )

    def project(
        self, state: _Walk, shocks: Float[Array, "step index"], key: PRNGKeyArray | None
    ) -> Float[Array, "step index"]:
        line = state.last[None] + np.arange(1.0, len(shocks) + 1)[:, None] * state.drift[None]
        return line if key is None else line + running_sum(shocks @ state.root.T)


class _Autoregression(NamedTuple):
    last: Any
    departure: Any  # of the last step, or value, from its mean
    drift: Any
    ar1: Any
    sigma: Any


class PosteriorARIMA(Process):
    """The cohort index's ARIMA(1, d, 0), with each draw's own coefficients."""

    d: int
    runs_on_numpy: ClassVar[bool] = True

    def calibrate(self, history: History) -> Calibration:
        drawn = {
            name.removeprefix("gamma_"): values[:, None]
            for name, values in history.coefficients.items()
        }
        values, ar1, sigma = history.values, drawn["ar1"], drawn["sigma"]
        drift, departures = drawn.get("drift", 0 * sigma), values
        if self.d:
            departures = np.diff(values, axis=1, prepend=np.nan) - drift[:, None]
        shocks = np.full(values.shape, np.nan)
        shocks[:, 1:] = (departures[:, 1:] - ar1[:, None] * departures[:, :-1]) / sigma[:, None]
        last = values[:, -1].copy(), np.nan_to_num(departures[:, -1])
        state = _Autoregression(*last, drift, ar1, sigma)
        return Calibration(state, shocks, _statuses(sigma), drawn)

    def project(
        self, state: _Autoregression, shocks: Float[Array, "step index"], key: PRNGKeyArray | None
    ) -> Float[Array, "step index"]:
        ahead = np.arange(1.0, len(shocks) + 1)[:, None]
        departures = state.departure[None] * state.ar1[None] ** ahead
        if key is not None:

            def step(before: Array, shock: Array) -> tuple[Array, Array]:
                after = state.ar1 * before + state.sigma * shock
                return after, after

            departures = departures + lax.scan(step, jnp.zeros(1), shocks)[1]
        if not self.d:
            return departures
        return state.last[None] + ahead * state.drift[None] + running_sum(departures)


def _statuses(sigma: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(sigma).all(1), Status.CONVERGED, Status.TOO_FEW_DATA)


def drawn_groups(
    groups: Sequence[IndexGroup], structure: GapcStructure, names: Iterable[str]
) -> tuple[IndexGroup, ...]:
    """The model's groups, reading their coefficients from among the drawn `names`.

    Draws differ by the sampling noise, so no process may filter it out.
    """

    def drawn(group: IndexGroup) -> IndexGroup:
        starts = tuple(f"{index}_" for index in group.indices)
        cohort = PosteriorARIMA(0 if structure.residual else 1)
        return dataclasses.replace(
            group,
            process=cohort if group.axis == "cohort" else PosteriorWalk(),
            noise=None,
            coefficients=tuple(name for name in names if name.startswith(starts)),
        )

    return tuple(map(drawn, groups))


def named_coefficients(draws: Any, structure: GapcStructure) -> dict[str, np.ndarray]:
    """From a stacked `PosteriorDraw`."""
    names = term_names("kappa", structure)
    sigmas = np.sqrt(np.diagonal(draws.covariance, axis1=1, axis2=2))
    named = {f"{name}_drift": draws.drift[:, n] for n, name in enumerate(names)}
    named |= {f"{name}_sigma": sigmas[:, n] for n, name in enumerate(names)}
    for (i, first), (j, second) in itertools.combinations(enumerate(names), 2):
        correlation = draws.covariance[:, i, j] / (sigmas[:, i] * sigmas[:, j])
        named[f"{first}_{second}_correlation"] = correlation
    if structure.cohort:
        named |= {"gamma_ar1": draws.cohort_ar1, "gamma_sigma": draws.cohort_sigma}
        named |= {} if structure.residual else {"gamma_drift": draws.cohort_drift}
    return named
