"""Li and Lee (2005): a trend common to several series, and deviations that fade."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from jaxtyping import Array

from jaxmort.data.panel import Panel
from jaxmort.data.series import Series
from jaxmort.errors import DataError, check_choice, listing
from jaxmort.kernels.gapc.fit import GapcFit, fit_gapc
from jaxmort.kernels.gapc.terms import GapcStructure
from jaxmort.measures.ages import Ages
from jaxmort.models.base import Estimate, IndexGroup, Values, require_years
from jaxmort.models.gapc.estimate import gapc_estimate
from jaxmort.models.gapc.padding import pad_ages, padded_ages, strip_fit
from jaxmort.models.linear import LinearModel, Predictor
from jaxmort.models.processes.arima import ARIMA
from jaxmort.models.processes.random_walk import RandomWalk
from jaxmort.runtime.batching import map_series


class LiLee(LinearModel):
    """log m[x, t] = alpha[x] + common_beta[x] common_kappa[t] + beta[x] kappa[t].

    The common term is Poisson Lee-Carter on the pooled series, and follows a random walk. Each
    series' own term is fitted on top of it, and follows a stationary AR(1), so that the ratios
    of their rates settle. `group` pools all series, those of each population, or of each sex.
    """

    group: Literal["all", "population", "sex"] = "all"

    def __check_init__(self) -> None:
        check_choice("group", self.group, ("all", "population", "sex"))

    def check(self, series: Series, ages: Ages) -> None:
        require_years(self, series, 6)

    def coupled(self, series: Sequence[Series]) -> list[list[int]]:
        groups: dict[str, list[int]] = {}
        for position, one in enumerate(series):
            label = {"all": "", "population": one.population, "sex": one.sex}[self.group]
            groups.setdefault(label, []).append(position)
        return list(groups.values())

    def estimate(self, panel: Panel) -> Estimate:
        self._check_group(panel.series)
        counts = (np.nansum(panel.weights * c, 0)[None] for c in (panel.deaths, panel.exposures))
        shape = (1, *panel.deaths.shape[1:])
        pooled = _fit_padded(*counts, np.ones(shape), np.zeros(shape))
        common = gapc_estimate(pooled, dataclasses.replace(panel, series=panel.series[:1]), _TERM)
        common = common.take(np.zeros(len(panel), dtype=int))
        loading, index = common.parameters["_beta"][:, 0], common.indices["kappa"]
        offset = loading[:, :, None] * index[:, None, :]
        fit = _fit_padded(panel.deaths, panel.exposures, panel.weights, offset)
        own = gapc_estimate(fit, panel, _TERM)
        # Each series counts an equal share of the common parameters, so that totals are right.
        shared = (pooled.n_params - pooled.support.ages.sum()) / len(panel)
        statistics = {
            "status": np.where(pooled.status != 0, pooled.status, fit.status),
            "n_params": fit.n_params + shared,
        }
        return dataclasses.replace(
            own,
            parameters={**own.parameters, "common_beta": loading},
            indices={**own.indices, "common_kappa": index},
            statistics={**own.statistics, **statistics},
        )

    def _check_group(self, series: Sequence[Series]) -> None:
        if len(series) < 2:
            raise DataError(f"{self!r} pools two or more series, and {series[0].name} is alone.")
        spans = {(one.first_year, one.last_year, one.listed.tobytes()) for one in series}
        if len(spans) > 1:
            first, last = max(span[0] for span in spans), min(span[1] for span in spans)
            raise DataError(
                f"{self!r} pools {listing([one.name for one in series])}, which need the same "
                f"years. Select those that all have, within range({first}, {last + 1})."
            )

    def dynamics(self, ages: Ages) -> tuple[IndexGroup, ...]:
        return (
            IndexGroup("common", ("common_kappa",), RandomWalk(), shared=True),
            IndexGroup("period", ("kappa",), ARIMA(1, 0, 0)),
        )

    def predictor(self, parameters: Values, ages: Ages, years: Array) -> Predictor:
        loadings = {"common_kappa": parameters["common_beta"], "kappa": parameters["_beta"][0]}
        return Predictor(parameters["_alpha"], loadings)


_TERM = GapcStructure()


def _fit_padded(*cells: np.ndarray) -> Any:
    ages = cells[0].shape[1]
    return strip_fit(map_series(_fit, *(pad_ages(own, padded_ages(ages)) for own in cells)), ages)


def _fit(deaths: Array, exposures: Array, weights: Array, offset: Array) -> GapcFit:
    return fit_gapc(deaths, exposures, weights, offset=offset)
