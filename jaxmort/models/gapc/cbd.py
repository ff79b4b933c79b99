"""The Cairns-Blake-Dowd model and its extensions with a cohort effect."""

from typing import Literal

import equinox as eqx
import numpy as np

from jaxmort.data.panel import Panel
from jaxmort.errors import check_choice, check_count
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.gapc.terms import CohortFit, GapcStructure, Likelihood
from jaxmort.kernels.logit_regression import regress_logit_q
from jaxmort.models.base import Estimate
from jaxmort.models.gapc.base import CohortModel, GapcModel, plain_design
from jaxmort.models.gapc.estimate import least_squares_estimate
from jaxmort.models.gapc.fitting import Design
from jaxmort.models.gapc.padding import pad_ages, padded_ages, strip_fit
from jaxmort.runtime.batching import map_series


class _LogitModel(CohortModel):
    likelihood: Likelihood = eqx.field(default="binomial", kw_only=True)


class CBD(GapcModel):
    """logit q[x, t] = kappa1[t] + kappa2[t] (x - mean x) + kappa3[t] ((x - mean x)^2 - var x).

    Args:
        factors: 2, or 3 for the third term too.
        method: `"binomial"` is maximum likelihood. `"least_squares"` regresses logit q on age in
            each year, with q = 1 - exp(-m), and needs no counts.
        likelihood: As for `LeeCarter`.
        offset: As for `LeeCarter`.
        smooth: As for `LeeCarter`.
    """

    factors: Literal[2, 3] = 2
    method: Literal["binomial", "least_squares"] = "binomial"
    likelihood: Likelihood = eqx.field(default="binomial", kw_only=True)

    def __check_init__(self) -> None:
        check_choice("factors", self.factors, (2, 3))
        check_choice("method", self.method, ("binomial", "least_squares"))
        if self.least_squares and (self.likelihood, self.offset) != ("binomial", None):
            raise ValueError('method="least_squares" takes no likelihood and no offset.')

    @property
    def least_squares(self) -> bool:
        return self.method == "least_squares"

    def design(self, ages: Ages) -> Design:
        return _polynomial_design(ages, self.factors, self.likelihood, None)

    def estimate(self, panel: Panel) -> Estimate:
        if not self.least_squares:
            return super().estimate(panel)
        structure, loadings, _ = self.design(panel.ages)
        size = padded_ages(len(panel.ages))
        cells = pad_ages(panel.rates, size), pad_ages(panel.weights, size)
        fit = map_series(regress_logit_q, *cells, shared=(pad_ages(loadings, size),))
        return least_squares_estimate(strip_fit(fit, len(panel.ages)), panel, structure)


class M6(_LogitModel):
    """logit q = kappa1[t] + kappa2[t] (x - mean x) + gamma[t - x], with no line in gamma.

    Args:
        cohort_fit: `"joint"` or `"residual"`, as for `RenshawHaberman`.
        likelihood: As for `LeeCarter`.
        offset: As for `LeeCarter`.
        smooth: As for `LeeCarter`.
    """

    def design(self, ages: Ages) -> Design:
        return _polynomial_design(ages, 2, self.likelihood, 1, self.cohort_fit)


class M7(_LogitModel):
    """Three-factor CBD plus gamma[t - x], with no parabola in gamma.

    Args:
        cohort_fit: `"joint"` or `"residual"`, as for `RenshawHaberman`.
        likelihood: As for `LeeCarter`.
        offset: As for `LeeCarter`.
        smooth: As for `LeeCarter`.
    """

    def design(self, ages: Ages) -> Design:
        return _polynomial_design(ages, 3, self.likelihood, 2, self.cohort_fit)


class M8(_LogitModel):
    """Two-factor CBD plus (pivot_age - x) gamma[t - x], with sum gamma = 0.

    Args:
        pivot_age: Where the cohort effect fades to nothing; by default the top age.
        cohort_fit: `"joint"` or `"residual"`, as for `RenshawHaberman`.
        likelihood: As for `LeeCarter`.
        offset: As for `LeeCarter`.
        smooth: As for `LeeCarter`.
    """

    pivot_age: int | None = None

    def __check_init__(self) -> None:
        if self.pivot_age is not None:
            check_count("pivot_age", self.pivot_age, 0)

    def design(self, ages: Ages) -> Design:
        pivot = ages.starts[-1] if self.pivot_age is None else self.pivot_age
        fading = pivot - np.array(ages.starts, dtype=float)
        design = _polynomial_design(ages, 2, self.likelihood, 0, self.cohort_fit)
        return design._replace(cohort_loading=fading)


def _polynomial_design(
    ages: Ages,
    factors: int,
    likelihood: Likelihood,
    cohort_degree: int | None,
    cohort_fit: CohortFit = "joint",
) -> Design:
    centred = ages.midpoints - ages.midpoints.mean()
    loadings = [np.ones(len(ages)), centred, centred**2 - np.mean(centred**2)]
    structure = GapcStructure(
        static_age=False,
        free_loadings=(False,) * factors,
        cohort=None if cohort_degree is None else "fixed",
        cohort_degree=cohort_degree or 0,
        likelihood=likelihood,
        cohort_fit=cohort_fit,
    )
    return plain_design(ages, structure, *loadings[:factors])
