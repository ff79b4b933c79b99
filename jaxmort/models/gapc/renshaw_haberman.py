"""Renshaw and Haberman (2006): Lee-Carter with a cohort effect."""

from typing import Literal

from jaxmort.errors import check_choice
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.gapc.terms import GapcStructure
from jaxmort.models.gapc.base import CohortModel, plain_design
from jaxmort.models.gapc.fitting import Design


class RenshawHaberman(CohortModel):
    """log m[x, t] = alpha[x] + beta[x] kappa[t] + beta0[x] gamma[t - x], with sum gamma = 0.

    Args:
        cohort_trend: `"zero"` forbids a linear trend in a jointly fitted gamma. With `"free"` the
            likelihood often has a ridge and no maximum.
        cohort_loading: `"unit"` sets beta0 = 1, and `"free"` estimates it with sum beta0 = 1.
        cohort_fit: `"joint"` fits all terms together. `"residual"` fits gamma to what the others
            leave, and shrinks it toward zero, which keeps forecasts from running away.
        likelihood: As for `LeeCarter`.
        offset: As for `LeeCarter`.
        smooth: As for `LeeCarter`.
    """

    cohort_trend: Literal["zero", "free"] = "zero"
    cohort_loading: Literal["unit", "free"] = "unit"

    def __check_init__(self) -> None:
        check_choice("cohort_trend", self.cohort_trend, ("zero", "free"))
        check_choice("cohort_loading", self.cohort_loading, ("unit", "free"))

    def design(self, ages: Ages) -> Design:
        structure = GapcStructure(
            cohort="fixed" if self.cohort_loading == "unit" else "free",
            trend_free=self.cohort_trend == "zero",
            likelihood=self.likelihood,
            cohort_fit=self.cohort_fit,
        )
        return plain_design(ages, structure)
