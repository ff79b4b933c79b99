"""The excess of a reference's marked shock years, which its populations share."""

from typing import Any

import numpy as np

from jaxmort.data.series import Series
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.arrays import namespace
from jaxmort.models.base import Arrays, Values
from jaxmort.models.reference import Reference
from jaxmort.models.relative.ages import interpolated


def shock_parameters(reference: Reference, series: Series, ages: Ages) -> Arrays:
    """The log excess [age, shock] of each year that has one, and of the first projected one.

    Only that last excess lingers. Every series gets as many shocks, so that they can be stacked.
    """
    data = reference.fit.data
    most = max(len(one.excess_years) for one in data._series)
    if data._shocks is None or not most:
        return {}
    theirs, half_life = data._series[reference.position(series)], data._shocks.half_life
    unused = [0] * (most - len(theirs.excess_years))
    years = np.array([*unused, *theirs.excess_years, theirs.last_year + 1])
    excess = np.log(reference.shock_ratios(series, years))
    return {
        "_shock_years": years,
        "_shock_excess": interpolated(excess, reference.ages, ages),
        "_shock_remaining": np.append(np.zeros(most), 0.5 ** (1 / half_life) if half_life else 0.0),
    }


def log_excess(parameters: Values, years: Any) -> Any:
    """[age, year], or zero if the reference has no shocks."""
    if "_shock_years" not in parameters:
        return 0.0
    xp = namespace(years)
    since = (years[None, :] - parameters["_shock_years"][:, None]).astype(float)
    shares = parameters["_shock_remaining"][:, None] ** xp.maximum(since, 0.0)
    return parameters["_shock_excess"] @ xp.where(since >= 0, shares, 0.0)
