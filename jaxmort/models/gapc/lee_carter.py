"""Lee and Carter (1992), by Poisson likelihood or by their own SVD."""

import dataclasses
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.data.panel import Panel
from jaxmort.errors import check_choice, check_count
from jaxmort.kernels.gapc.cells import Support
from jaxmort.kernels.gapc.fit import GapcFit
from jaxmort.kernels.gapc.terms import GapcParameters, GapcStructure
from jaxmort.kernels.lee_carter_svd import fit_lee_carter_svd
from jaxmort.measures.ages import Ages
from jaxmort.models.base import Estimate, Traits, signed_poisson_deviances
from jaxmort.models.gapc.base import Design, GapcModel, plain_design
from jaxmort.models.gapc.estimate import least_squares_estimate
from jaxmort.runtime.batching import map_series


class LeeCarter(GapcModel):
    """log m[x, t] = alpha[x] + beta[x] kappa[t], with sum beta = 1 and sum kappa = 0.

    `method="svd"` is least squares on log m, and needs no counts; `adjust` then refits kappa to
    each year's deaths or life expectancy. `terms` adds further beta-kappa pairs, and
    `likelihood="negative_binomial"` allows for overdispersion.
    """

    method: Literal["poisson", "svd"] = "poisson"
    adjust: Literal["deaths", "e0"] | None = None
    terms: int = 1

    def __check_init__(self) -> None:
        check_choice("method", self.method, ("poisson", "svd"))
        check_choice("adjust", self.adjust, (None, "deaths", "e0"))
        check_count("terms", self.terms, 1, 6)
        if self.method == "poisson" and self.adjust is not None:
            raise ValueError('adjust corrects the SVD\'s kappa, so it needs method="svd".')
        if self.method == "svd" and (self.terms, self.likelihood, self.offset) != (
            1,
            "poisson",
            None,
        ):
            raise ValueError('terms, likelihood and offset need method="poisson".')

    @property
    def least_squares(self) -> bool:
        return self.method == "svd"

    def traits(self, ages: Ages) -> Traits:
        needs_counts = self.method == "poisson" or self.adjust == "deaths"
        return dataclasses.replace(super().traits(ages), needs_counts=needs_counts)

    def design(self, ages: Ages) -> Design:
        terms = (True,) * self.terms
        return plain_design(ages, GapcStructure(free_loadings=terms, likelihood=self.likelihood))

    def estimate(self, panel: Panel) -> Estimate:
        if self.method == "poisson":
            return super().estimate(panel)
        arrays = panel.deaths, panel.exposures, panel.weights, panel.male_shares
        fit = map_series(_fit_svd, *arrays, adjust=self.adjust, ages=panel.ages)
        estimate = least_squares_estimate(fit, panel, GapcStructure())
        alpha, beta = estimate.parameters["alpha"], estimate.parameters["beta"]
        rates = np.exp(alpha[:, :, None] + beta[:, :, None] * estimate.indices["kappa"][:, None])
        deviance = np.nansum(np.abs(signed_poisson_deviances(panel, rates)), axis=(1, 2))
        deviance = np.where(panel.has_counts & np.isfinite(fit.deviance), deviance, np.nan)
        statistics = {**estimate.statistics, "deviance": deviance}
        return dataclasses.replace(estimate, statistics=statistics)


def _fit_svd(*arrays: Array, adjust: Any, ages: Ages) -> GapcFit:
    """The SVD fit in the family's form, with its sum of squares as the deviance."""
    deaths, exposures, weights, male_share = arrays
    fit = fit_lee_carter_svd(deaths, exposures, weights, adjust, ages.starts, ages.end, male_share)
    gamma = jnp.zeros(sum(deaths.shape) - 1)
    terms = GapcParameters(fit.alpha, fit.beta[None], fit.kappa[None], 0 * fit.alpha, gamma)
    support = Support(fit.used.any(1), fit.used.any(0), gamma > 0)
    count = 2 * support.ages.sum() + support.years.sum() - 2
    none = jnp.array(jnp.nan)
    return GapcFit(
        terms, support, fit.used, fit.status, fit.iterations, fit.squares, none, count, none
    )
