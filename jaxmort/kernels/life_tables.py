"""Life tables by the Human Mortality Database's conventions, and what follows from them.

`ages` holds the lower bound of each row. `male_share` is 0 for women, 1 for men and 0.5 for
both; it matters only at age 0.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxmort.kernels.precision import kernel

Table = Float[Array, "age year"]
RADIX = 100_000.0
_LOG_SLOPE = 0.09  # of mortality by age: up from age 10, and down before


class LifeTable(NamedTuple):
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
    """The table with radix 100,000. The last row is open: q = 1 and a = 1/m."""
    q, a, lived = _intervals(rates, ages, male_share, None)
    _, alive = lax.scan(lambda lx, qx: (lx * (1 - qx), lx), jnp.full_like(q[0], RADIX), q)
    remaining = _look_ahead(lived, 1 - q, jnp.zeros_like(q[0]))[1]
    return LifeTable(rates, q, a, alive, alive * q, alive * lived, alive * remaining, remaining)


@kernel("ages", "to_age")
def life_expectancy(
    rates: Table, ages: tuple[int, ...], male_share: ArrayLike = 0.5, to_age: int | None = None
) -> Float[Array, " year"]:
    """Years lived from `ages[0]`. The last row ends at `to_age`, or is open if that is None."""
    q, _, lived = _intervals(rates, ages, male_share, to_age)
    return _look_ahead(lived, 1 - q, jnp.zeros_like(q[0]))[0]


@kernel("ages", "due")
def annuity(
    rates: Table,
    ages: tuple[int, ...],
    interest: ArrayLike,
    male_share: ArrayLike = 0.5,
    due: bool = True,
) -> Float[Array, " year"]:
    """The value at `ages[0]` of 1 a year for life, paid in advance if `due`, else in arrears.

    The last row is open, and keeps its rate for ever.
    """
    widths = np.diff(ages)
    staying = 1 - _intervals(rates, ages, male_share, None)[0][:-1]
    if np.any(widths > 1):
        staying = jnp.repeat(staying ** (1 / widths[:, None]), widths, axis=0)
    discount = 1 / (1 + jnp.asarray(interest))
    onward = discount * jnp.exp(-rates[-1])
    tail = jnp.where(onward >= 1, jnp.inf, 1 / (1 - onward))
    value = _look_ahead(jnp.ones_like(staying), discount * staying, tail)[0]
    return value if due else value - 1


def _look_ahead(gain: Table, carry: Table, tail: Array) -> tuple[Array, Table]:
    """v[x] = gain[x] + carry[x] v[x + 1], which stays defined where nobody survives."""

    def step(later: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        value = row[0] + row[1] * later
        return value, value

    return lax.scan(step, tail, (gain, carry), reverse=True)


def _intervals(
    rates: Table, ages: tuple[int, ...], male_share: ArrayLike, to_age: int | None
) -> tuple[Table, Table, Table]:
    """q, a, and the years lived in each row by one who enters it."""
    widths = np.diff([*ages, ages[-1] + 1 if to_age is None else to_age]).astype(float)[:, None]
    starts = np.array(ages)[:, None]
    a = jnp.full_like(rates, 0.5)
    if np.any(widths > 1):
        a = jnp.where(widths > 1, _group_a(rates, starts, widths), a)
    if ages[0] == 0 and widths[0, 0] == 1:
        a = jnp.where(starts == 0, _infant_a(rates[:1], male_share), a)
    q = widths * rates / (1 + (widths - a) * rates)
    closing = q >= 1
    if to_age is None:
        closing = closing | (starts == ages[-1])
    a = jnp.where(closing, 1 / jnp.where(closing, rates, 1.0), a)
    q = jnp.where(closing, 1.0, q)
    return q, a, (a - widths) * q + widths


def _infant_a(m: Array, male_share: ArrayLike) -> Array:
    """Andreev and Kingkade's rule."""
    male = jnp.where(m < 0.08307, 0.02832 + 3.26021 * m, 0.29915)
    male = jnp.where(m < 0.0230, 0.14929 - 1.99545 * m, male)
    female = jnp.where(m < 0.06891, 0.04667 + 3.88089 * m, 0.31411)
    female = jnp.where(m < 0.01724, 0.14903 - 2.05527 * m, female)
    return female + (male - female) * male_share


def _group_a(rates: Table, starts: np.ndarray, widths: np.ndarray) -> Table:
    """Greville's rule, in a form that stays inside the group at high rates."""
    decay = widths * (rates - np.where(starts >= 10, 1.0, -1.0) * _LOG_SLOPE)
    flat = jnp.abs(decay) < 1e-4
    safe = jnp.where(flat, 1.0, decay)
    share = jnp.where(flat, 0.5 - decay / 12, 1 / safe - 1 / jnp.expm1(safe))
    # Childhood deaths crowd at the start of their group.
    return jnp.where(starts == 0, 0.8, widths * jnp.where(starts == 1, 0.39, share))
