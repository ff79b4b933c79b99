"""The age-period-cohort model, and Plat's extension of it."""

from typing import Literal

import numpy as np

from jaxmort.errors import check_choice
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.gapc.terms import GapcStructure
from jaxmort.models.gapc.base import CohortModel, plain_design
from jaxmort.models.gapc.fitting import Design


class APC(CohortModel):
    """log m[x, t] = alpha[x] + kappa[t] + gamma[t - x], with sum kappa = 0 and no line in gamma.

    Args:
        cohort_fit: `"joint"` or `"residual"`, as for `RenshawHaberman`.
        likelihood: As for `LeeCarter`.
        offset: As for `LeeCarter`.
        smooth: As for `LeeCarter`.
    """

    def design(self, ages: Ages) -> Design:
        structure = GapcStructure(
            free_loadings=(False,),
            cohort="fixed",
            cohort_degree=1,
            likelihood=self.likelihood,
            cohort_fit=self.cohort_fit,
        )
        return plain_design(ages, structure)


class Plat(CohortModel):
    """APC plus kappa2[t] (mean x - x) and kappa3[t] max(mean x - x, 0), with no parabola in gamma.

    Args:
        terms: 2 leaves the last term out, as suits data on old ages alone.
        cohort_fit: `"joint"` or `"residual"`, as for `RenshawHaberman`.
        likelihood: As for `LeeCarter`.
        offset: As for `LeeCarter`.
        smooth: As for `LeeCarter`.
    """

    terms: Literal[2, 3] = 3

    def __check_init__(self) -> None:
        check_choice("terms", self.terms, (2, 3))

    def design(self, ages: Ages) -> Design:
        below = ages.midpoints.mean() - ages.midpoints
        loadings = [np.ones(len(ages)), below, np.maximum(below, 0)][: self.terms]
        structure = GapcStructure(
            free_loadings=(False,) * self.terms,
            cohort="fixed",
            cohort_degree=2,
            likelihood=self.likelihood,
            cohort_fit=self.cohort_fit,
        )
        return plain_design(ages, structure, *loadings)
