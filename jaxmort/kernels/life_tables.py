"""Life tables by the Human Mortality Database's conventions, and what follows from them.

`ages` holds the lower bound of each row. `male_share` is 0 for women, 1 for men and 0.5 for
both; it matters only at age 0. The methods of `Intervals` run on NumPy's arrays or on JAX's.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxmort.kernels.arrays import by_row, look_ahead, namespace, overwriting, with_row
from jaxmort.kernels.precision import kernel

Table = Float[Array, "age year"]
RADIX = 100_000.0
_LOG_SLOPE = 0.09  # of mortality by age: up from age 10, and down before
_OLDEST_ROW = 110


class LifeTable(NamedTuple):
    """The columns of a life table, each by age and year."""

    mx: Table
    qx: Table
    ax: Table
    lx: Table
    dx: Table
    Lx: Table
    Tx: Table
    ex: Table


@kernel("ages")
def life_table(rates: Table, ages: tuple[int, ...], male_share: ArrayLike = 0.5) -> LifeTable:
    """The table with radix 100,000. The last row is open: q = 1 and a = 1/m.

    Args:
        rates: Central death rates, by age and year.
        ages: The lower bound of each row.
        male_share: 0 for women, 1 for men and 0.5 for both.

    Returns:
        The columns `mx qx ax lx dx Lx Tx ex`, each by age and year.
    """
    return Intervals(rates, ages, male_share).table()


@kernel("ages", "to_age")
def life_expectancy(
    rates: Table, ages: tuple[int, ...], male_share: ArrayLike = 0.5, to_age: int | None = None
) -> Float[Array, " year"]:
    """Years lived from `ages[0]`.

    Args:
        rates: Central death rates, by age and year.
        ages: The lower bound of each row.
        male_share: 0 for women, 1 for men and 0.5 for both.
        to_age: The age that ends the last row, or None if it is open.

    Returns:
        A value for each year.
    """
    return Intervals(rates, ages, male_share, to_age).remaining_years()[0]


@kernel("ages", "due")
def annuity(
    rates: Table,
    ages: tuple[int, ...],
    interest: ArrayLike,
    male_share: ArrayLike = 0.5,
    due: bool = True,
) -> Float[Array, " year"]:
    """The value at `ages[0]` of 1 a year for life. The last row keeps its rate for ever.

    Args:
        rates: Central death rates, by age and year.
        ages: The lower bound of each row.
        interest: The yearly rate, such as 0.03.
        male_share: 0 for women, 1 for men and 0.5 for both.
        due: Whether payments are in advance. Otherwise they are in arrears.

    Returns:
        A value for each year.
    """
    value = Intervals(rates, ages, male_share).annuities_due(interest)[0]
    return value if due else value - 1


@dataclasses.dataclass(frozen=True)
class Intervals:
    """The rows of a life table, from rates [age, ...]. Methods answer for every age, or `rows`."""

    rates: Any
    ages: tuple[int, ...]
    male_share: Any = 0.5
    to_age: int | None = None  # the end of the last row, unless it is open
    known_infant_a: Any = None  # in place of the rule's
    known_a: Any = None  # a published table's own, shaped as the rates; NaN where it has none

    def probabilities(self) -> Any:
        return self._deaths_and_years()[0]

    def remaining_years(self, rows: Any = None) -> Any:
        """By a recursion from the oldest age, which stays defined where nobody survives."""
        q, lived = self._deaths_and_years()
        staying = self._xp.subtract(1.0, q, **overwriting(q))
        return look_ahead(lived, staying, self._xp.zeros_like(q[0]), rows)

    def annuities_due(self, interest: Any, rows: Any = None) -> Any:
        xp, widths, last = self._xp, self._widths, self.rates[-1]
        q, discount = self.probabilities(), 1 / (1 + xp.asarray(interest))
        grouped = np.any(widths > 1)
        # An open row that holds many lives takes the table's q, so that at 0% it gives e + 1/2.
        crowded = grouped or self.ages[-1] < _OLDEST_ROW
        # A rate of 2 is a q of 1, with which a published table ends.
        staying = (2 - last) / (2 + last) if crowded else xp.exp(-last)
        onward = discount * xp.where(last >= 2, 0.0, staying)
        tail = xp.where(onward >= 1, np.inf, 1 / (1 - onward))
        paid = self._paid_within_groups(q, discount) if grouped else xp.broadcast_to(1.0, q.shape)
        carry = 1 - q
        carry *= discount**widths
        carry = with_row(carry, -1, tail - paid[-1])
        return look_ahead(paid, carry, xp.ones_like(tail), rows)

    def table(self) -> LifeTable:
        xp, (q, lived) = self._xp, self._deaths_and_years()
        closing = q >= 1
        a = xp.where(closing, 1 / xp.where(closing, self.rates, 1.0), self.a())
        alive = RADIX * xp.concatenate([xp.ones_like(q[:1]), xp.cumprod(1 - q[:-1], 0)])
        remaining = self.remaining_years()
        return LifeTable(
            self.rates, q, a, alive, alive * q, alive * lived, alive * remaining, remaining
        )

    @property
    def _xp(self) -> Any:
        return namespace(self.rates)

    @property
    def _widths(self) -> np.ndarray:
        end = self.ages[-1] + 1 if self.to_age is None else self.to_age
        return by_row(np.diff(np.array((*self.ages, end), dtype=float)), self.rates)

    def _infant_a(self) -> Any:
        """None unless the first row is the first year of life."""
        if self.ages[0] != 0 or self._widths.flat[0] != 1:
            return None
        known = self.known_infant_a
        return infant_a(self.rates[0], self.male_share) if known is None else known

    def a(self) -> Any:
        """The years lived in each row by those who die in it."""
        xp, widths = self._xp, self._widths
        a = xp.full_like(self.rates, 0.5)
        if np.any(widths > 1):
            starts = by_row(np.array(self.ages), self.rates)
            a = xp.where(widths > 1, _group_a(self.rates, starts, widths), a)
        first = self._infant_a()
        a = a if first is None else with_row(a, 0, first)
        return a if self.known_a is None else xp.where(xp.isnan(self.known_a), a, self.known_a)

    def _deaths_and_years(self) -> tuple[Any, Any]:
        """q, and the years lived in each row by one who enters it."""
        xp, rates, widths = self._xp, self.rates, self._widths
        if np.any(widths > 1) or self.known_a is not None:
            entrants = _entrants(rates, widths, self.a())
        else:
            # The case of a = 1/2 and a width of 1, in half the passes over the cells.
            entrants, first = rates / 2, self._infant_a()
            entrants += 1
            if first is not None:
                entrants = with_row(entrants, 0, _entrants(rates[0], 1, first))
        # No more can die than enter. Such a row closes the table, as an open one does.
        entrants = xp.maximum(entrants, rates, **overwriting(entrants))
        q = rates / entrants
        lived = xp.divide(1.0, entrants, **overwriting(entrants))
        if self.to_age is None:
            q, lived = with_row(q, -1, 1.0), with_row(lived, -1, 1 / rates[-1])
        return q, lived

    def _paid_within_groups(self, q: Any, discount: Any) -> Any:
        """The value of a row's own payments. Its deaths lie along the line whose mean is a."""
        xp, widths = self._xp, self._widths
        tilt = (self.a() - widths / 2) / np.maximum(widths * (widths**2 - 1) / 12, 0.5)
        paid = xp.ones_like(q)
        for year in range(1, int(widths.max())):
            dead = year / widths + tilt * year * (year - widths) / 2
            paid += xp.where(year < widths, discount**year * (1 - q * dead), 0.0)
        return paid


def infant_a(m: Any, male_share: Any) -> Any:
    """Andreev and Kingkade's rule."""
    xp = namespace(m)
    male = xp.where(m < 0.08307, 0.02832 + 3.26021 * m, 0.29915)
    male = xp.where(m < 0.0230, 0.14929 - 1.99545 * m, male)
    female = xp.where(m < 0.06891, 0.04667 + 3.88089 * m, 0.31411)
    female = xp.where(m < 0.01724, 0.14903 - 2.05527 * m, female)
    return female + (male - female) * male_share


def _entrants(rates: Any, widths: Any, a: Any) -> Any:
    """How many enter a row, for each year that is lived in it."""
    return (1 + (widths - a) * rates) / widths


def _group_a(rates: Any, starts: np.ndarray, widths: np.ndarray) -> Any:
    """Greville's rule, in a form that stays inside the group at high rates."""
    xp = namespace(rates)
    decay = widths * (rates - np.where(starts >= 10, 1.0, -1.0) * _LOG_SLOPE)
    flat = xp.abs(decay) < 1e-4
    safe = xp.where(flat, 1.0, decay)
    share = xp.where(flat, 0.5 - decay / 12, 1 / safe - 1 / xp.expm1(safe))
    # Childhood deaths crowd at the start of their group.
    return xp.where(starts == 0, 0.8, widths * xp.where(starts == 1, 0.39, share))
