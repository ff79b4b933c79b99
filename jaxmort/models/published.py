"""A published table with a scale of improvement, as a model that has nothing to estimate."""

from typing import ClassVar

import numpy as np
from jaxtyping import Array

from jaxmort.data.panel import Panel
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.arrays import namespace, with_row
from jaxmort.kernels.life_tables import infant_a
from jaxmort.measures.surface import Surface
from jaxmort.models.base import Arrays, Estimate, IndexGroup, Model, Traits, Values

_INFANT_ROUNDS = 12  # each gains a digit or more, as `a` hardly depends on m
_ADVICE = (
    "Check the scale: 0.015 means that q falls by 1.5% a year, and a negative one that it rises."
)


class PublishedTable(Model):
    """q(x, t) = q(x, t - 1) (1 - f(x, t)). Its data are the base table, and `table` names it."""

    table: str
    scale: str
    runs_on_numpy: ClassVar[bool] = True

    def __repr__(self) -> str:
        return f"{self.table} with {self.scale}"

    def traits(self, ages: Ages) -> Traits:
        return Traits(needs_counts=False, likelihood=None, fills_ages=True, advice=_ADVICE)

    def estimate(self, panel: Panel) -> Estimate:
        raise ValueError("A published table is given, so there is no model to fit again.")

    def dynamics(self, ages: Ages) -> tuple[IndexGroup, ...]:
        return ()

    def surface(self, parameters: Values, indices: Values, ages: Ages, years: Array) -> Surface:
        xp, log_factors = namespace(years), parameters["_log_factors"]
        # Outside the scale's years, its first or its last improvement goes on.
        since = years - parameters["_first_year"]
        column = xp.clip(since, 0, log_factors.shape[1] - 2)
        before, after = (xp.take(log_factors, own, 1) for own in (column, column + 1))
        change = before + (after - before) * (since - column).astype(float)[None]
        base = parameters["_q"][:, None]
        q = xp.where(base < 1, xp.minimum(base * xp.exp(change), 1.0), 1.0)
        rates = q / (1 - q / 2)
        for _ in range(_INFANT_ROUNDS if ages.starts[0] == 0 else 0):
            lived = infant_a(rates[0], parameters["_male_share"])
            rates = with_row(rates, 0, q[0] / (1 - (1 - lived) * q[0]))
        return Surface(rates, closed=rates)


def table_parameters(
    q: np.ndarray, year: int, improvements: np.ndarray, first_year: int, male_share: float
) -> Arrays:
    """From the q of `year`, and improvements [age, year] from `first_year` to a later one."""
    log_factors = np.pad(np.log1p(-improvements).cumsum(1), ((0, 0), (1, 0)))
    return {
        "_q": q,
        "_log_factors": log_factors - log_factors[:, [year - first_year + 1]],
        "_first_year": np.array(first_year - 1),
        "_male_share": np.array(male_share),
    }
