"""From closed rates to the value of pensions on each path, as a pure function.

It runs on NumPy's arrays for a small job, and is compiled with the projector for a large one. The
members are summed into weights beforehand, so a path follows a few dozen lives through the years.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
import numpy as np
from jax import lax
from scipy import sparse

from jaxmort.kernels.arrays import namespace, with_row
from jaxmort.kernels.life_tables import infant_a


class Lifetimes(NamedTuple):
    """Where each life finds its q in each year from the valuation. All are [year, life]."""

    column: Any
    row: Any
    multiple: Any

    def scaled(self, mortality: float) -> "Lifetimes":
        return self if mortality == 1 else self._replace(multiple=mortality * self.multiple)

    def staying(self, table: Any) -> Any:
        """For one year's lifetimes, the chance [life, path] of living through it."""
        dying = self.multiple[:, None] * table[self.column, self.row]
        return namespace(table).maximum(1 - dying, 0.0)


class PensionWeights(NamedTuple):
    group: Any  # [life]
    lives: Lifetimes
    at_start: Any  # [year, life]: on survival to the year's start
    at_end: Any


class SpouseWeights(NamedTuple):
    group: Any  # [member's life]
    members: Lifetimes
    spouses: Lifetimes
    amounts: Any  # [year, member's life, spouse's life]
    # [year, 3]: on both lives' states at the year's start, on one at each end, and on both at the
    # end. Yearly payments need only the first.
    factors: Any


@dataclasses.dataclass(frozen=True)
class Probabilities:
    """Turns each series' closed rates [age, path, year] into one table of q [year, row, path]."""

    skipped: int  # of the youngest ages, which no one has
    infants: tuple[float, ...] | None  # each series' male share, if the rows start at age 0
    crowded: bool  # the open group holds many ages, and takes the life table's q
    mid_year: bool  # each year from the valuation lies in two calendar years

    def __call__(self, rates: tuple[Any, ...], elapsed: Any) -> Any:
        xp, tables = namespace(*rates), []
        for number, series in enumerate(rates):
            m = series[self.skipped :]
            q = m / (1 + m / 2)
            if self.infants is not None:
                q = with_row(q, 0, m[0] / (1 + (1 - infant_a(m[0], self.infants[number])) * m[0]))
            if not self.crowded:
                q = with_row(q, -1, xp.where(q[-1] >= 1, 1.0, -xp.expm1(-m[-1])))
            tables.append(xp.minimum(q, 1.0).transpose(2, 0, 1))
        table = xp.concatenate(tables, axis=1)
        return table[:-1] + elapsed * (table[1:] - table[:-1]) if self.mid_year else table


@dataclasses.dataclass(frozen=True)
class Valuation:
    """The measure that a projection is reduced by.

    It returns the values [group, path]. To be summed over paths, it returns the payments
    [year, group, path] if they are asked for `by_year`, and the lives left at the very end.
    """

    probabilities: Probabilities
    groups: int
    by_year: bool = False
    fewest_paths: int = 0  # that compiled code should compute together

    def __call__(
        self,
        rates: tuple[Any, ...],
        numbers: Any,
        elapsed: Any,
        own: PensionWeights,
        spouses: tuple[SpouseWeights, ...],
        drawn: Any = None,
    ) -> tuple[Any, tuple[Any, Any]]:
        table = self.probabilities(rates, elapsed)
        paid, (alive,) = self._follow(_own_payments, table, own, own.lives)
        left = alive * (own.lives.multiple[-1] > 0).astype(float)[:, None]
        for pairs in spouses:
            paid += self._follow(_spouse_payments, table, pairs, pairs.members, pairs.spouses)[0]
        if drawn is not None:
            paid += sum_by_group(drawn.values(table, numbers), drawn.group, self.groups)
        return (None, (paid, left)) if self.by_year else (paid, (None, left))

    def _follow(
        self, payments: Callable[..., Any], table: Any, weights: Any, *lives: Lifetimes
    ) -> tuple[Any, tuple[Any, ...]]:
        """Each group's payments, and the survival of each set of `lives` to the end."""
        xp = namespace(table)
        by_group = functools.partial(sum_by_group, group=weights.group, groups=self.groups)

        def one_year(state: Any, year: Any) -> Any:
            before, total = state
            paid, after = payments(table, year, *before)
            return (
                ((after, total), by_group(paid)) if self.by_year else ((after, total + paid), None)
            )

        alive = tuple(xp.ones((own.row.shape[1], table.shape[2])) for own in lives)
        start = alive, xp.zeros_like(alive[0])
        (alive, total), yearly = scan_years(one_year, start, weights._replace(group=None))
        return (yearly if self.by_year else by_group(total)), alive


def _own_payments(table: Any, year: PensionWeights, alive: Any) -> tuple[Any, tuple[Any]]:
    later = alive * year.lives.staying(table)
    return year.at_start[:, None] * alive + year.at_end[:, None] * later, (later,)


def _spouse_payments(
    table: Any, year: SpouseWeights, member: Any, spouse: Any
) -> tuple[Any, tuple[Any, Any]]:
    """A pension is paid if the spouse lives and the member does not. The two die independently."""
    member_later = member * year.members.staying(table)
    spouse_later = spouse * year.spouses.staying(table)
    owed = year.amounts @ spouse
    if len(year.factors) == 1:
        return year.factors[0] * (1 - member) * owed, (member_later, spouse_later)
    start, mixed, end = year.factors
    owed_later = year.amounts @ spouse_later
    paid = (1 - member) * (start * owed + mixed * owed_later)
    paid += (1 - member_later) * (mixed * owed + end * owed_later)
    return paid, (member_later, spouse_later)


def scan_years(step: Callable[[Any, Any], Any], state: Any, years: Any) -> tuple[Any, Any]:
    """`lax.scan`, or the same loop on NumPy's arrays."""
    if namespace(*jax.tree.leaves(state)) is not np:
        return lax.scan(step, state, years)
    leaves, structure = jax.tree.flatten(years)
    outputs = []
    for year in zip(*leaves, strict=True):
        state, output = step(state, structure.unflatten(year))
        outputs.append(output)
    return state, None if outputs[0] is None else np.array(outputs)


def sum_by_group(values: Any, group: Any, groups: int) -> Any:
    """The sums of the rows of `values` that belong to each group."""
    if groups == 1:
        return values.sum(0, keepdims=True)
    if namespace(values) is not np:
        return jax.ops.segment_sum(values, group, groups)
    count = len(group)
    return sparse.csc_array((np.ones(count), group, np.arange(count + 1)), (groups, count)) @ values


def padded_size(count: int) -> int:
    """One of a few sizes, so that other members seldom need another program."""
    step = max(8, 2 ** (count.bit_length() - 3))
    return -(-count // step) * step


def padded(array: np.ndarray, axis: int, mode: Literal["edge", "constant"]) -> np.ndarray:
    widths = [(0, 0)] * array.ndim
    widths[axis] = 0, padded_size(array.shape[axis]) - array.shape[axis]
    return np.pad(array, widths, mode)
