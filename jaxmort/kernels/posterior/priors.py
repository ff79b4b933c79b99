"""The priors that a user can set."""

from typing import NamedTuple


class Priors(NamedTuple):
    """The priors of `jm.posterior`. The defaults are weak.

    Indices are measured with their loadings scaled to a mean square of 1. So every setting is in
    units of log rates (or of logit q), whatever the ages and the constraints.

    Attributes:
        level: The standard deviation of each alpha, and of an index's mean, around zero.
        drift: That of each yearly drift, around `drift_mean` for the first period index and
            around zero for the others.
        drift_mean: Such as -0.02, for rates that fall by about 2% a year.
        volatility: The median of the log-normal standard deviation of a period index's shocks.
        cohort_volatility: The same for the cohort index.
        overdispersion: The same for the root of the negative binomial's dispersion.
        spread: The standard deviation of the logarithms of those three.
        dependence: The standard deviation, around zero, of the regression of one period index's
            shock on an earlier one's, and of artanh of the cohort index's autocorrelation.
    """

    level: float = 10.0
    drift: float = 0.1
    drift_mean: float = 0.0
    volatility: float = 0.015
    cohort_volatility: float = 0.01
    overdispersion: float = 0.02
    spread: float = 1.0
    dependence: float = 0.5
