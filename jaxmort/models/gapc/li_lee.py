"""Li and Lee (2005): a trend common to several series, and deviations that fade."""

import dataclasses
from collections.abc import Sequence
from typing import Literal

import equinox as eqx
import numpy as np
from jaxtyping import Array

from jaxmort.data.panel import Panel
from jaxmort.data.series import Series
from jaxmort.errors import check_choice
from jaxmort.kernels.ages import Ages
from jaxmort.models.base import Estimate, IndexGroup, Traits, Values, fill_gaps, require_years
from jaxmort.models.gapc.base import CLIPPING_ADVICE, SPARSE_ADVICE
from jaxmort.models.gapc.estimate import NOISE, gapc_estimate, one_term
from jaxmort.models.gapc.fitting import StackedCells, fit_stacked
from jaxmort.models.gapc.smoothing import (
    SMOOTH,
    Smooth,
    lack_of_deaths,
    smooth_setting,
    smoothing_of,
)
from jaxmort.models.linear import LinearModel, Predictor
from jaxmort.models.pools import pooled_groups, require_pool
from jaxmort.models.processes.arima import ARIMA
from jaxmort.models.processes.random_walk import RandomWalk


class LiLee(LinearModel):
    """log m[x, t] = alpha[x] + common_beta[x] common_kappa[t] + beta[x] kappa[t].

    The common term is Poisson Lee-Carter on the pooled series, and follows a random walk. Each
    series' own term is fitted on top of it, and follows a stationary AR(1), so that the ratios
    of their rates settle.

    Args:
        group: Whether to pool `"all"` series, those of each `"population"` or of each `"sex"`.
        smooth: As for `LeeCarter`, for both terms.
    """

    group: Literal["all", "population", "sex"] = "all"
    smooth: Smooth = eqx.field(default=False, kw_only=True, converter=smooth_setting)

    def __check_init__(self) -> None:
        check_choice("group", self.group, ("all", "population", "sex"))

    def traits(self, ages: Ages) -> Traits:
        sparse = "" if self.smooth else SPARSE_ADVICE
        return Traits(advice_if_clipped=CLIPPING_ADVICE, advice_if_sparse=sparse)

    def check(self, series: Series, ages: Ages) -> None:
        require_years(self, series, 6)

    def coupled(self, series: Sequence[Series]) -> list[list[int]]:
        return pooled_groups(series, self.group)

    def estimate(self, panel: Panel) -> Estimate:
        require_pool(self, panel.series)
        design = one_term(len(panel.ages))
        deaths, exposures = (
            _pooled(table, panel.weights) for table in (panel.deaths, panel.exposures)
        )
        cells = StackedCells(deaths, exposures, np.ones(deaths.shape), np.zeros(deaths.shape))
        pooled, noise = fit_stacked(cells, design, smoothing_of(self.smooth, 1, panel.ages))
        first = dataclasses.replace(panel, series=panel.series[:1])
        common = gapc_estimate(pooled, first, design.structure, noise)
        common = common.take(np.zeros(len(panel), dtype=int))
        loading, index = common.parameters["_beta"][:, 0], common.indices["kappa"]
        offset = loading[:, :, None] * index[:, None, :]
        cells = StackedCells(panel.deaths, panel.exposures, panel.weights, offset)
        fit, _ = fit_stacked(cells, design, smoothing_of(self.smooth, len(panel), panel.ages))
        separate = gapc_estimate(fit, panel, design.structure)
        # Each series counts an equal share of the common parameters, so that totals are right.
        shared = (pooled.n_params - pooled.support.ages.sum()) / len(panel)
        statistics = {
            "status": np.where(pooled.status != 0, pooled.status, fit.status),
            "n_params": fit.n_params + shared,
        }
        parameters = {**separate.parameters, "common_beta": loading}
        if self.smooth:
            parameters[NOISE] = common.parameters[NOISE]
        advice = {} if self.smooth else lack_of_deaths(panel, statistics["status"], True, SMOOTH)
        return dataclasses.replace(
            separate,
            convergence_notes=advice,
            parameters=parameters,
            indices={**separate.indices, "common_kappa": index},
            statistics={**separate.statistics, **statistics},
        )

    def dynamics(self, ages: Ages) -> tuple[IndexGroup, ...]:
        noise = NOISE if self.smooth else None
        return (
            IndexGroup("common", ("common_kappa",), RandomWalk(), shared=True, noise=noise),
            IndexGroup("period", ("kappa",), ARIMA(1, 0, 0)),
        )

    def predictor(self, parameters: Values, ages: Ages, years: Array) -> Predictor:
        loadings = {"common_kappa": parameters["common_beta"], "kappa": parameters["_beta"][0]}
        return Predictor(parameters["_alpha"], loadings)


def _pooled(counts: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The sum over series. In a year that only some of them have, the others' counts are
    interpolated, or the common index would jump with the make-up of the pool."""
    weighted = np.nan_to_num(weights * counts)
    present = (weights > 0).any(1, keepdims=True)
    filled = np.nan_to_num(fill_gaps(np.where(present, weighted, np.nan)))
    return np.where(present.any(0), filled.sum(0), 0.0)[None]
