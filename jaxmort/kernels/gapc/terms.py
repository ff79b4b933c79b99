"""The predictor: eta[x, t] = alpha[x] + sum_i beta[i, x] kappa[i, t] + beta0[x] gamma[t - x]."""

import dataclasses
from typing import Literal, NamedTuple

from jaxtyping import Array, Bool, Float

from jaxmort.kernels.arrays import namespace
from jaxmort.kernels.lexis import spread_cohorts

Likelihood = Literal["poisson", "binomial", "negative_binomial"]
CohortFit = Literal["joint", "residual"]


@dataclasses.dataclass(frozen=True, kw_only=True)
class GapcStructure:
    """Which terms a model has. The default is Lee-Carter.

    Args:
        static_age: Whether there is an alpha.
        free_loadings: For each period term, whether its beta is estimated or given.
        cohort: Whether beta0 is given or estimated; None for no cohort term.
        cohort_degree: The highest degree of polynomial in gamma that the other terms can take
            over, or -1 if none.
        trend_free: Whether a linear trend in gamma is forbidden, as a real restriction.
        likelihood: The distribution of deaths.
        cohort_fit: `"residual"` fits the cohort term after the others, with no constraint.
    """

    static_age: bool = True
    free_loadings: tuple[bool, ...] = (True,)
    cohort: Literal["fixed", "free"] | None = None
    cohort_degree: int = 0
    trend_free: bool = False
    likelihood: Likelihood = "poisson"
    cohort_fit: CohortFit = "joint"

    @property
    def residual(self) -> bool:
        return bool(self.cohort) and self.cohort_fit == "residual"

    @property
    def joint(self) -> "GapcStructure":
        """The terms that are fitted together."""
        if not self.residual:
            return self
        return dataclasses.replace(
            self, cohort=None, cohort_degree=0, trend_free=False, cohort_fit="joint"
        )

    @property
    def free_terms(self) -> list[int]:
        return [term for term, free in enumerate(self.free_loadings) if free]

    @property
    def fixed_terms(self) -> list[int]:
        return [term for term, free in enumerate(self.free_loadings) if not free]

    @property
    def per_age(self) -> int:
        """The number of parameters that each age has."""
        return self.static_age + len(self.free_terms) + (self.cohort == "free")

    @property
    def linear(self) -> bool:
        return self.per_age == self.static_age


class GapcParameters(NamedTuple):
    """Terms that a model lacks are zero. Cohorts run from the oldest to the youngest."""

    alpha: Float[Array, " age"]
    beta: Float[Array, "term age"]
    kappa: Float[Array, "term year"]
    beta0: Float[Array, " age"]
    gamma: Float[Array, " age+year-1"]


def predictor(parameters: GapcParameters, cohort: bool = True) -> Float[Array, "age year"]:
    """eta: the log rate, or logit q under the binomial likelihood."""
    alpha, beta, kappa, beta0, gamma = parameters
    eta = namespace(*parameters).broadcast_to(alpha[:, None], (alpha.shape[0], kappa.shape[1]))
    for term in range(beta.shape[0]):
        eta = eta + beta[term][:, None] * kappa[term][None, :]
    return eta + beta0[:, None] * spread_cohorts(gamma, alpha.shape[0]) if cohort else eta


def known_predictor(
    parameters: GapcParameters,
) -> tuple[Float[Array, "age year"], Bool[Array, "age year"]]:
    """eta with zero in place of each NaN parameter, and the cells that need none of those.

    Multiplying by a NaN would spoil the other factor's gradient, even in a cell that is not read.
    """
    xp = namespace(*parameters)
    alpha, beta, kappa, beta0, gamma = (~xp.isnan(values) for values in parameters)
    cohorts = spread_cohorts(gamma, len(alpha)) | (parameters.beta0 == 0)[:, None]
    known = (alpha & beta.all(0) & beta0)[:, None] & kappa.all(0)[None, :] & cohorts
    return predictor(zero_for_nan(parameters)), known


def zero_for_nan(parameters: GapcParameters) -> GapcParameters:
    xp = namespace(*parameters)
    return GapcParameters(*(xp.where(xp.isnan(values), 0.0, values) for values in parameters))
