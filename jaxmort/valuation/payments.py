"""Pensions as weights on survival, summed over members so that no path sees a single member.

Time runs in months from the valuation date. Survival is a straight line within each year, so a
payment weighs on the survival at both ends of its year. A member aged x + f counts as 1 - f of
a member aged x and f of one aged x + 1, with the same dates of payment.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

MONTHS = 12


class Pensions(NamedTuple):
    """Members of one series. Each field has a value for each member."""

    group: np.ndarray  # the row of the result
    age: np.ndarray
    first_month: np.ndarray  # of payment
    escalation: np.ndarray
    amount: np.ndarray  # a year

    def take(self, members: np.ndarray) -> "Pensions":
        return Pensions(*(field[members] for field in self))


@dataclasses.dataclass(frozen=True, eq=False)
class Payments:
    """A cell for each group, whole age and first month that some member has."""

    groups: int
    ages: range  # the rows of the survival that these weights are for
    frequency: int
    group: np.ndarray  # [cell]
    age: np.ndarray  # [cell]
    first_month: np.ndarray  # [cell]
    amounts: np.ndarray  # [cell, year], with escalation

    @classmethod
    def of(
        cls, pensions: Pensions, groups: int, ages: range, frequency: int, years: int
    ) -> "Payments":
        whole = pensions.age.astype(np.int64)
        older = (pensions.age - whole) * pensions.amount
        level, escalations = pd.factorize(pensions.escalation)
        kind, (group, age, first, level) = distinct(
            pensions.group, whole, pensions.first_month, level
        )
        amount = np.concatenate(
            [np.bincount(kind, own) for own in (pensions.amount - older, older)]
        )
        age = np.concatenate([age, np.minimum(age + 1, ages[-1])])
        cell, (group, age, first) = distinct(np.tile(group, 2), age, np.tile(first, 2))
        growth = 1 + np.tile(escalations[level], 2)
        amounts = np.empty((len(group), years))
        for year in range(years):
            amounts[:, year] = np.bincount(cell, amount)
            amount *= growth
        return cls(groups, ages, frequency, group, age, first, amounts)

    def weights(self, discount: np.ndarray) -> Any:
        """The matrix that takes survival [age x time, path] to present values [group, path]."""
        at_start, at_end = self._at_year_ends(discount)
        cells = np.pad(at_start, ((0, 0), (0, 1))) + np.pad(at_end, ((0, 0), (1, 0)))
        row, (group, age) = distinct(self.group, self.age - self.ages.start)
        times = cells.shape[1]
        columns = age[:, None] * times + np.arange(times)
        return sparse.csr_array(
            (_sums(row, len(group), cells).ravel(), (group.repeat(times), columns.ravel())),
            shape=(self.groups, len(self.ages) * times),
        )

    def by_year(self, alive: np.ndarray, discount: np.ndarray) -> np.ndarray:
        """The discounted payments [group, year] that are expected with survival [age, time]."""
        at_start, at_end = self._at_year_ends(discount)
        own = alive[self.age - self.ages.start]
        return _sums(self.group, self.groups, at_start * own[:, :-1] + at_end * own[:, 1:])

    @functools.cached_property
    def _schedules(self) -> tuple[np.ndarray, np.ndarray]:
        schedule, (first_months,) = distinct(self.first_month)
        return schedule, instalments(first_months, self.frequency, self.amounts.shape[1])

    def _at_year_ends(self, discount: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weights [cell, year] on survival to the start of each year, and to its end."""
        schedule, paid = self._schedules
        present = (paid * discount).reshape(len(paid), -1, MONTHS)
        elapsed = np.arange(MONTHS) / MONTHS
        at_start, at_end = present @ (1 - elapsed), present @ elapsed
        return self.amounts * at_start[schedule], self.amounts * at_end[schedule]


def instalments(first_months: np.ndarray, frequency: int, years: int) -> np.ndarray:
    """The share of the yearly amount that is paid in each month: [schedule, month]."""
    since = np.arange(years * MONTHS) - first_months[:, None]
    return ((since >= 0) & (since % (MONTHS // frequency) == 0)) / frequency


def distinct(*keys: np.ndarray) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    """A number for each combination of whole, non-negative keys, and each number's keys."""
    shape = tuple(int(key.max()) + 1 for key in keys)
    numbers, found = pd.factorize(np.ravel_multi_index(keys, shape))
    return numbers, np.unravel_index(found, shape)


def _sums(owner: np.ndarray, owners: int, rows: np.ndarray) -> np.ndarray:
    count = len(owner)
    return sparse.csr_array((np.ones(count), (owner, np.arange(count))), (owners, count)) @ rows
