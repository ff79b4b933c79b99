"""The chance in the members' own deaths, at a cost that does not grow with their number.

A few hundred members of each group get a drawn date of death on each path: all of a small group,
and of a large one the largest pensions and a sample of the rest. A member who was sampled with
probability p adds the gap between the drawn and the expected value, over the root of p. The sum
then has the mean of all the members' and, to within a few percent, their variance.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxmort.kernels.arrays import namespace
from jaxmort.valuation.payments import MONTHS, Pensions, Timetable, distinct
from jaxmort.valuation.present_values import Lifetimes, padded, scan_years

DRAWN_MEMBERS = 400  # of each group and population
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class DrawnMembers(NamedTuple):
    """Arrays with a first axis of 2 are for the members and their spouses; of 1, for no spouses."""

    key: Any  # of the random stream
    group: Any  # [member]
    lives: Lifetimes
    younger: Any  # [2, member]: the life of the whole age below
    older: Any  # [2, member]: and above
    older_share: Any  # [2, member]
    spouse_probability: Any  # [member]
    received: Any  # [2, member, months]: the value to one who lives to see 0, 1, 2, ... begin

    @classmethod
    def of(
        cls, pensions: Pensions, timetable: Timetable, discount: np.ndarray, key: np.ndarray
    ) -> "DrawnMembers":
        pensions = Pensions(*(padded(field, 0, "edge") for field in pensions))._replace(
            amount=padded(pensions.amount, 0, "constant"),
            spouse_amount=padded(pensions.spouse_amount, 0, "constant"),
        )
        people = 2 if pensions.spouse_amount.any() else 1
        age = np.array([pensions.age, pensions.spouse_age][:people])
        series = np.array([pensions.series, pensions.spouse_series][:people])
        multiple = np.array([pensions.multiple, np.ones(age.shape[1])][:people])
        multiples, level = np.unique(multiple.ravel(), return_inverse=True)
        whole = np.array([np.floor(age), np.ceil(age)], np.int64)
        life, lives = distinct(
            {"series": np.tile(series.ravel(), 2), "age": whole.ravel(), "level": np.tile(level, 2)}
        )
        younger, older = life.reshape(whole.shape)
        return cls(
            key.view(np.uint64),
            pensions.group,
            timetable.lifetimes(lives["series"], lives["age"], multiples[lives["level"]]),
            younger,
            older,
            age % 1,
            pensions.spouse_probability,
            _received(pensions, timetable, discount)[:people],
        )

    def values(self, table: Any, numbers: Any) -> Any:
        """The present values [member, path], from the probabilities of `Valuation`."""
        xp = namespace(table)
        uniform = _uniform(self.key, numbers, 2 * len(self.received) + 1, len(self.group))

        def one_year(alive: Any, year: Lifetimes) -> tuple[Any, Any]:
            return alive * year.staying(table), alive

        everyone = xp.ones((self.lives.row.shape[1], table.shape[2]))
        last, alive = scan_years(one_year, everyone, self.lives)
        life = xp.where(
            uniform[1::2] < self.older_share[..., None],
            self.older[..., None],
            self.younger[..., None],
        )
        months = _months_begun(alive, life, uniform[2::2])
        values = xp.take_along_axis(self.received[0], months[0], 1)
        if len(self.received) > 1:
            until, since = (xp.take_along_axis(self.received[1], own, 1) for own in months[::-1])
            widowed = (months[1] > months[0]) & (uniform[0] < self.spouse_probability[:, None])
            values = values + xp.where(widowed, until - since, 0.0)
        return values + 0 * last[self.older].sum(0)  # NaN where rates are missing


def sampling_factors(pensions: Pensions) -> np.ndarray:
    """One over the root of each sampled member's chance of being sampled, and 0 for the others."""
    counts = np.bincount(pensions.group)
    factors = (counts[pensions.group] <= DRAWN_MEMBERS).astype(float)
    for group in np.flatnonzero(counts > DRAWN_MEMBERS):
        own = np.flatnonzero(pensions.group == group)
        # Even steps along the members in order of sex and age make the sample like the whole.
        own = own[np.argsort(1000 * pensions.series[own] + pensions.age[own])]
        chances = _chances(np.maximum(pensions.amount[own], pensions.spouse_amount[own]) ** 2)
        sampled = np.diff(np.floor(chances.cumsum() + 0.5), prepend=0) > 0
        factors[own[sampled]] = chances[sampled] ** -0.5
    return factors


def _chances(sizes: np.ndarray) -> np.ndarray:
    """In proportion to the sizes, but at most 1, with a sum of `DRAWN_MEMBERS`."""
    if np.count_nonzero(sizes) <= DRAWN_MEMBERS:
        return (sizes > 0).astype(float)
    ordered = np.sort(sizes)
    rest = ordered.cumsum()[: -DRAWN_MEMBERS - 1 : -1]  # without the 0, 1, 2, ... largest
    return np.minimum(sizes * (np.arange(DRAWN_MEMBERS, 0, -1) / rest).max(), 1.0)


def _received(pensions: Pensions, timetable: Timetable, discount: np.ndarray) -> np.ndarray:
    growth = (1 + pensions.escalation[:, None]) ** np.arange(timetable.years)
    present = np.repeat(growth, MONTHS, axis=1) * discount
    first, member = pensions.waiting + timetable.arrears, np.arange(len(present))
    own = timetable.due(first) * present * pensions.amount[:, None]
    # One who lives to the start has earned all the guaranteed payments.
    certain = np.arange(len(discount)) < (first + pensions.guarantee * timetable.step)[:, None]
    guaranteed, own = own.sum(1, where=certain), own * ~certain
    own[member, pensions.waiting] += guaranteed
    spouse = timetable.due(np.zeros(1, int)) * present * pensions.spouse_amount[:, None]
    return np.pad(np.cumsum([own, spouse], 2), ((0, 0), (0, 0), (1, 0)))


def _months_begun(alive: Any, life: Any, chance: Any) -> Any:
    """By each life, which ends when its survival [year, life, path] falls to its `chance`."""
    xp, (years, lives, paths) = namespace(alive), alive.shape
    flat, place = alive.ravel(), life * paths + xp.arange(paths)[None, None]
    year = xp.zeros_like(life)
    for power in reversed(range(years.bit_length())):  # bisection
        later = xp.minimum(year + 2**power, years - 2)
        year = xp.where(flat[later * (lives * paths) + place] > chance, later, year)
    start, end = (flat[own * (lives * paths) + place] for own in (year, year + 1))
    share = (start - chance) / xp.maximum(start - end, start - chance)
    return year * MONTHS + xp.ceil(xp.nan_to_num(share) * MONTHS).astype(year.dtype)


def _uniform(key: Any, numbers: Any, draws: int, members: int) -> Any:
    """[draw, member, path] by SplitMix64, which gives the same numbers in NumPy and compiled."""
    xp = namespace(numbers, key)

    def mixed(bits: Any) -> Any:
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        return bits ^ (bits >> np.uint64(31))

    streams = mixed(key + _GOLDEN * numbers.astype(np.uint64))
    counts = xp.arange(1, draws * members + 1, dtype=np.uint64).reshape(draws, members, 1)
    bits = mixed(streams[None, None, :] + _GOLDEN * counts)
    return (bits >> np.uint64(11)).astype(float) * 2.0**-53
