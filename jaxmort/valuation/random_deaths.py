"""The chance in the members' own deaths, at a cost that does not grow with their number.

The largest pensions of each group get a drawn date of death on each path. The others are many
and small beside those, so their sum is drawn from a normal distribution with its own variance.
"""

import dataclasses

import numpy as np
import pandas as pd

from jaxmort.valuation.payments import MONTHS, Pensions, distinct, instalments
from jaxmort.valuation.portfolio import Lives

DRAWN_MEMBERS = 200  # of each group and series
_ESCALATION_STEP = 0.001  # to which the variance rounds escalation, so that members can be grouped


@dataclasses.dataclass(frozen=True, eq=False)
class RandomDeaths:
    lives: Lives
    groups: int
    discount: np.ndarray  # [month]
    drawn: Pensions
    others: Pensions
    received: np.ndarray  # [drawn member, months lived], the present value of 1 a year

    @classmethod
    def of(cls, lives: Lives, groups: int, discount: np.ndarray) -> "RandomDeaths":
        largest = _largest(lives.pensions)
        drawn, others = lives.pensions.take(largest), lives.pensions.take(~largest)
        received = _received(lives, drawn.first_month, drawn.escalation, discount)
        return cls(lives, groups, discount, drawn, others, received)

    def of_the_largest(self, alive: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        """Their present values [group, path], with survival [age, time, path]."""
        drawn, path = self.drawn, np.arange(alive.shape[2])
        older, chance = generator.random((2, len(drawn.age), len(path)))
        row = drawn.age.astype(np.int64)[:, None] + (older < drawn.age[:, None] % 1)
        row -= self.lives.ages.start
        # Bisect for the last whole year at which survival is above the member's draw.
        year = np.zeros_like(row)
        for power in reversed(range(self.lives.years.bit_length())):
            later = np.minimum(year + 2**power, self.lives.years - 1)
            year = np.where(alive[row, later, path] > chance, later, year)
        start, end = alive[row, year, path], alive[row, year + 1, path]
        share = (start - chance) / np.maximum(start - end, start - chance)
        months = year * MONTHS + np.ceil(np.nan_to_num(share) * MONTHS).astype(np.int64)
        values = np.take_along_axis(self.received, months, 1) * drawn.amount[:, None]
        totals = np.zeros((self.groups, len(path)))
        np.add.at(totals, drawn.group, np.where(np.isnan(alive[row, -1, path]), np.nan, values))
        return totals

    def variance_of_the_others(self, alive: np.ndarray) -> np.ndarray:
        """For each group, with the mean survival [age, time]."""
        others, ages = self.others, self.lives.ages
        level, steps = pd.factorize(np.round(others.escalation / _ESCALATION_STEP))
        kind, (first_month, level) = distinct(others.first_month, level)
        escalation = steps[level] * _ESCALATION_STEP
        received = _received(self.lives, first_month, escalation, self.discount)[:, 1:]
        dying = np.repeat(-np.diff(alive, axis=1) / MONTHS, MONTHS, axis=1)
        row, older = others.age.astype(np.int64) - ages.start, others.age % 1

        def moment(power: int) -> np.ndarray:
            table = received**power @ dying.T
            above = table[kind, np.minimum(row + 1, len(ages) - 1)]
            return (1 - older) * table[kind, row] + older * above

        variances = others.amount**2 * np.maximum(moment(2) - moment(1) ** 2, 0.0)
        return np.bincount(others.group, variances, self.groups)


def _largest(pensions: Pensions) -> np.ndarray:
    """Marks the largest amounts of each group."""
    sizes = np.bincount(pensions.group)
    marked = sizes[pensions.group] <= DRAWN_MEMBERS
    for group in np.flatnonzero(sizes > DRAWN_MEMBERS):
        own = np.flatnonzero(pensions.group == group)
        marked[own[np.argpartition(-pensions.amount[own], DRAWN_MEMBERS)[:DRAWN_MEMBERS]]] = True
    return marked


def _received(
    lives: Lives, first_month: np.ndarray, escalation: np.ndarray, discount: np.ndarray
) -> np.ndarray:
    """The present value of 1 a year to one who lives to see 0, 1, 2, ... months begin."""
    growth = np.repeat((1 + escalation[:, None]) ** np.arange(lives.years), MONTHS, axis=1)
    paid = instalments(first_month, lives.frequency, lives.years) * growth * discount
    return np.pad(paid.cumsum(1), ((0, 0), (1, 0)))
