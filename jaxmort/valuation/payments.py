"""Pensions as weights on survival, summed over members so that no path sees a single member.

Time runs in months from the valuation date. Survival is a straight line within each year, so a
payment weighs on the survival at both ends of its year. A member aged x + f counts as 1 - f of
a life aged x and f of one aged x + 1, with the same dates of payment.
"""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.valuation.present_values import (
    Lifetimes,
    PensionWeights,
    SpouseWeights,
    padded,
)

MONTHS = 12
_FOR_LIFE = 2**14  # more months, or years, than are ever counted
_MULTIPLE_STEP = 2**0.25  # between the multiples through which many others are interpolated
_LOWEST_STEP = -64

Keys = dict[str, np.ndarray]  # whole numbers from 0, each with a value for each term of a sum
Shares = Mapping[str, Sequence[np.ndarray]]  # the parts that go to a key's value, and the next ones


class Pensions(NamedTuple):
    """Members of one population. Each field has a value for each member."""

    group: np.ndarray  # the row of the result
    series: np.ndarray  # among those that are valued together
    age: np.ndarray
    multiple: np.ndarray  # of q
    waiting: np.ndarray  # months to the start
    guarantee: np.ndarray  # the number of payments that are certain once it has started
    escalation: np.ndarray
    amount: np.ndarray  # a year
    spouse_series: np.ndarray
    spouse_age: np.ndarray
    spouse_amount: np.ndarray
    spouse_probability: np.ndarray

    def take(self, members: np.ndarray) -> "Pensions":
        return Pensions(*(field[members] for field in self))

    def scaled(self, factor: np.ndarray) -> "Pensions":
        return self._replace(amount=self.amount * factor, spouse_amount=self.spouse_amount * factor)


@dataclasses.dataclass(frozen=True)
class Timetable:
    """When pensions are paid, and where each life is in the table."""

    step: int  # months between payments
    arrears: int  # months from a pension's start to its first payment
    years: int  # that are counted
    ages: range  # of the rows of each series' probabilities; the last is open

    def lifetimes(
        self, series: np.ndarray, age: np.ndarray, multiple: np.ndarray | float = 1.0
    ) -> Lifetimes:
        """As in `annuity()`, one who reaches the open group keeps the rate of that year."""
        lived = np.minimum(np.arange(self.years)[:, None], self.ages[-1] - age)
        row = series * len(self.ages) + age - self.ages.start + lived
        multiples = np.broadcast_to(multiple, lived.shape)
        own = lived.astype(np.int32), row.astype(np.int32), multiples
        return Lifetimes(*(padded(array, 1, "edge") for array in own))

    def due(self, first_month: np.ndarray) -> np.ndarray:
        """[pension, month]: the share of the yearly amount that is paid, from these months on."""
        since = np.arange(self.years * MONTHS) - first_month[:, None]
        return ((since >= 0) & (since % self.step == 0)) * (self.step / MONTHS)


class MemberKeys(NamedTuple):
    """What makes members alike, and the multiples and escalations that those keys stand for."""

    keys: Keys
    shares: Shares
    multiples: np.ndarray
    escalations: np.ndarray

    @classmethod
    def of(cls, pensions: Pensions, interpolate: bool) -> "MemberKeys":
        age, age_shares = _whole_ages(pensions.age)
        escalation, escalations = pd.factorize(pensions.escalation)
        shares = {"age": age_shares}
        if interpolate:
            multiple, shares["multiple"], multiples = _interpolated(pensions.multiple)
        else:
            multiple, multiples = pd.factorize(pensions.multiple)
        keys = {"group": pensions.group, "series": pensions.series, "age": age}
        keys |= {"multiple": multiple, "escalation": escalation}
        return cls(keys, shares, multiples, escalations)


@dataclasses.dataclass(frozen=True, eq=False)
class OwnPayments:
    """Members' own pensions, in a cell for each life and run of payments that some member has.

    Guaranteed payments go to a life that cannot die once the pension has started.
    """

    timetable: Timetable
    group: np.ndarray  # [life]
    lifetimes: Lifetimes
    life: np.ndarray  # [cell]
    first_month: np.ndarray  # [cell]
    end_month: np.ndarray  # [cell]
    amounts: np.ndarray  # [year, cell], with escalation

    @classmethod
    def of(cls, pensions: Pensions, timetable: Timetable, alike: MemberKeys) -> "OwnPayments":
        keys, shares, multiples, escalations = alike
        first = pensions.waiting + timetable.arrears
        after = first + pensions.guarantee * timetable.step
        terms, amount = _summed(keys | {"first": after}, shares, pensions.amount)
        terms |= dict.fromkeys(("end", "mortal"), np.full(len(amount), _FOR_LIFE))
        if len(sure := np.flatnonzero(pensions.guarantee)):
            years, months = np.divmod(pensions.waiting[sure], MONTHS)
            own = {name: key[sure] for name, key in keys.items()}
            own |= {"first": first[sure], "end": after[sure], "mortal": years}
            split = {name: [part[sure] for part in parts] for name, parts in shares.items()}
            split["mortal"] = [1 - months / MONTHS, months / MONTHS]
            certain, promised = _summed(own, split, pensions.amount[sure])
            terms = {name: np.concatenate([key, certain[name]]) for name, key in terms.items()}
            amount = np.concatenate([amount, promised])
        life, lives = distinct(_only(terms, "group", "series", "age", "multiple", "mortal"))
        cell, cells = distinct({"life": life} | _only(terms, "first", "end"))
        multiple = multiples[lives["multiple"]] * (
            np.arange(timetable.years)[:, None] < lives["mortal"]
        )
        return cls(
            timetable,
            padded(lives["group"], 0, "edge"),
            timetable.lifetimes(lives["series"], lives["age"], multiple),
            cells["life"],
            cells["first"],
            cells["end"],
            _escalated(cell, amount, escalations[terms["escalation"]], timetable.years),
        )

    def weights(self, discount: np.ndarray, mortality: float) -> PensionWeights:
        """With a discount factor for each month, and every q multiplied by `mortality`."""
        timetable, elapsed = self.timetable, np.arange(MONTHS) / MONTHS
        run, runs = distinct({"first": self.first_month, "end": self.end_month})
        year, phase = np.arange(timetable.years)[:, None], runs["first"] % timetable.step
        low, high = (np.clip(month - MONTHS * year, 0, MONTHS) for month in runs.values())
        present = timetable.due(np.arange(timetable.step)) * discount

        def paid(shares: np.ndarray) -> np.ndarray:
            """[year, run], for a pension of 1."""
            by_month = present.reshape(timetable.step, -1, MONTHS) * shares
            so_far = np.pad(by_month.cumsum(2), ((0, 0), (0, 0), (1, 0)))
            return so_far[phase, year, high] - so_far[phase, year, low]

        def by_life(by_run: np.ndarray) -> np.ndarray:
            cells = (amounts * own[run] for amounts, own in zip(self.amounts, by_run, strict=True))
            return np.array([np.bincount(self.life, own, len(self.group)) for own in cells])

        at_start, at_end = paid(1 - elapsed), paid(elapsed)
        # A guarantee needs survival to its start, which its life has reached by the year's end.
        moved = at_start * (runs["end"] < _FOR_LIFE)
        weights = by_life(at_start - moved), by_life(at_end + moved)
        return PensionWeights(self.group, self.lifetimes.scaled(mortality), *weights)


@dataclasses.dataclass(frozen=True, eq=False)
class SpousePayments:
    """Spouses' pensions for each pair of lives. They are due from the valuation on."""

    timetable: Timetable
    group: np.ndarray  # [member's life]
    members: Lifetimes
    spouses: Lifetimes
    amounts: np.ndarray  # [year, member's life, spouse's life], with escalation

    @classmethod
    def of(
        cls, pensions: Pensions, timetable: Timetable, alike: MemberKeys
    ) -> list["SpousePayments"]:
        """For each series apart, since most pairs of lives of one sex have no pension."""
        promised = pensions.spouse_amount * pensions.spouse_probability
        if not promised.any():
            return []
        keys, shares, multiples, escalations = alike
        age, age_shares = _whole_ages(pensions.spouse_age)
        keys = keys | {"spouse_series": pensions.spouse_series, "spouse_age": age}
        all_terms, amount = _summed(keys, {**shares, "spouse_age": age_shares}, promised)
        parts = []
        for series in np.unique(all_terms["series"]):
            own = all_terms["series"] == series
            terms = {name: key[own] for name, key in all_terms.items()}
            life, lives = distinct(_only(terms, "group", "series", "age", "multiple"))
            spouse, spouse_keys = distinct(_only(terms, "spouse_series", "spouse_age"))
            pair, pairs = distinct({"life": life, "spouse": spouse})
            members = timetable.lifetimes(
                lives["series"], lives["age"], multiples[lives["multiple"]]
            )
            spouses = timetable.lifetimes(*spouse_keys.values())
            amounts = np.zeros((timetable.years, members.row.shape[1], spouses.row.shape[1]))
            amounts[:, pairs["life"], pairs["spouse"]] = _escalated(
                pair, amount[own], escalations[terms["escalation"]], timetable.years
            )
            group = padded(lives["group"], 0, "edge")
            parts.append(cls(timetable, group, members, spouses, amounts))
        return parts

    def weights(self, discount: np.ndarray, mortality: float) -> SpouseWeights:
        present = (self.timetable.due(np.zeros(1, int)) * discount).reshape(-1, MONTHS)
        elapsed = np.arange(MONTHS) / MONTHS
        products = [(1 - elapsed) ** 2, (1 - elapsed) * elapsed, elapsed**2]
        factors = present @ np.transpose(
            products[:1] if self.timetable.step == MONTHS else products
        )
        members, spouses = self.members.scaled(mortality), self.spouses.scaled(mortality)
        return SpouseWeights(self.group, members, spouses, self.amounts, factors)


def distinct(keys: Keys) -> tuple[np.ndarray, Keys]:
    """A number for each combination of the keys, and each number's keys."""
    numbers, count = np.zeros(len(next(iter(keys.values()))), np.int64), 1
    for key in keys.values():
        size = int(key.max(initial=0)) + 1
        if count * size >= 2**63:
            numbers, count = pd.factorize(numbers)[0], len(numbers)
        if size > 1:
            numbers, count = numbers * size + key, count * size
    numbers, found = pd.factorize(numbers)
    example = np.empty(len(found), np.int64)
    example[numbers] = np.arange(len(numbers))
    return numbers, {name: key[example] for name, key in keys.items()}


def _whole_ages(ages: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    whole = ages.astype(np.int64)
    older = ages - whole
    return whole, [1 - older, older]


def _interpolated(multiples: np.ndarray) -> tuple[np.ndarray, list[np.ndarray], np.ndarray]:
    """Lagrange's cubic through the four nearest powers of `_MULTIPLE_STEP`."""
    steps, part = np.divmod(np.log(multiples) / np.log(_MULTIPLE_STEP), 1)
    nodes = (-1, 0, 1, 2)
    shares = [
        math.prod((part - other) / (node - other) for other in nodes if other != node)
        for node in nodes
    ]
    grid = _MULTIPLE_STEP ** np.arange(_LOWEST_STEP, steps.max() + 3)
    return steps.astype(np.int64) - 1 - _LOWEST_STEP, shares, grid  # pyright: ignore[reportReturnType]


def _summed(keys: Keys, shares: Shares, amount: np.ndarray) -> tuple[Keys, np.ndarray]:
    """The members' amounts as far fewer terms: one for each combination of keys and of shares."""
    kind, kinds = distinct(keys)
    terms, amounts = [], []
    for corner in itertools.product(*(range(len(parts)) for parts in shares.values())):
        offsets = dict(zip(shares, corner, strict=True))
        total = np.bincount(
            kind, math.prod((shares[n][at] for n, at in offsets.items()), start=amount)
        )
        used = np.flatnonzero(total)
        terms.append({name: key[used] + offsets.get(name, 0) for name, key in kinds.items()})
        amounts.append(total[used])
    if not any(map(len, amounts)):  # one empty pension keeps every array's shape valid
        return {name: key[:1] for name, key in kinds.items()}, np.zeros(1)
    joined = {name: np.concatenate([term[name] for term in terms]) for name in keys}
    return joined, np.concatenate(amounts)


def _only(keys: Keys, *names: str) -> Keys:
    return {name: keys[name] for name in names}


def _escalated(
    cell: np.ndarray, amount: np.ndarray, escalation: np.ndarray, years: int
) -> np.ndarray:
    """[year, cell]: the sums of the terms' amounts, as they rise."""
    amounts, growth = [], 1 + escalation
    for _ in range(years):
        amounts.append(np.bincount(cell, amount))
        amount = amount * growth
    return np.array(amounts)
