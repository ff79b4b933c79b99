"""Survival curves from rates, and rates from survival curves."""

from typing import Literal

from jaxtyping import Array, Float

from jaxmort.kernels.arrays import namespace, running_sum
from jaxmort.kernels.lexis import follow_cohorts, return_to_years
from jaxmort.kernels.precision import kernel

Basis = Literal["period", "cohort", "hybrid"]
Table = Float[Array, "age year"]


@kernel("basis")
def survival_curves(hazards: Table, basis: Basis = "period") -> Table:
    """Survival from the first age to the end of each row, exp(-sum of hazards).

    Args:
        hazards: Over each row of ages, by year.
        basis: Column t is the year t (period), those at the first age in year t (cohort), or,
            for each row, the cohort that ends the row in year t (hybrid).

    Returns:
        A curve in each column, with NaN where the years do not reach.
    """
    along = hazards if basis == "period" else follow_cohorts(hazards)
    curves = namespace(hazards).exp(-running_sum(along))
    return return_to_years(curves) if basis == "hybrid" else curves
