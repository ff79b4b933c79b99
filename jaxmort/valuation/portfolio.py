"""Members and their spouses, matched to the series of a projection."""

import dataclasses
import datetime
import functools
import math
from typing import Any, Literal, TypeVar

import numpy as np
import pandas as pd

from jaxmort.data.dates import as_years, one_date
from jaxmort.data.mortality import MortalityData
from jaxmort.errors import DataError, Message, Remedy, check_choice, check_count, listing, warn
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.closure import USUAL_CLOSURE, Closure, require_closable, table_ages
from jaxmort.measures.surface import MALE_SHARE
from jaxmort.models.relative.younger import down_to
from jaxmort.results.fit import Fit
from jaxmort.results.projection import Projection
from jaxmort.valuation.members import Members
from jaxmort.valuation.payments import (
    MONTHS,
    MemberKeys,
    OwnPayments,
    Pensions,
    SpousePayments,
    Timetable,
)
from jaxmort.valuation.present_values import Probabilities, Valuation, padded_size

Mortality = TypeVar("Mortality", bound=Fit | Projection[Any])
Timing = Literal["due", "immediate"]
Date = datetime.date | np.datetime64 | str
_LOW_OPEN_AGE = 95
_OLDEST_IN_OPEN_GROUP = 122
# Years in the open group, whose rate holds for ever, after which nothing is left to pay.
_YEARS_AFTER_110, _YEARS_AFTER_EARLIER = 64, 512
# With more of both, multiples are interpolated, so that the cost does not grow with the members.
_EXACT_MULTIPLES, _EXACT_MEMBERS = 32, 500
_PATHS_FOR_SPOUSES = 64  # computed together; the matrix products are twice as slow with 8


@dataclasses.dataclass(frozen=True, eq=False)
class Lives:
    """The members of one population. Its series are valued together, since spouses join them."""

    positions: tuple[int, ...]  # of the series in the data
    male_shares: tuple[float, ...]
    table_ages: Ages  # closed
    date: datetime.date
    frequency: int
    timing: Timing
    pensions: Pensions
    interpolated: bool  # whether the multiples are

    @classmethod
    def match(
        cls,
        members: Members,
        mortality: Fit | Projection[Any],
        date: datetime.date,
        frequency: int,
        timing: Timing,
        group: np.ndarray | None = None,
        closure: Closure | None = None,
    ) -> list["Lives"]:
        """The members of each population that has any. A fit is to be projected with `closure`."""
        check_choice("frequency", frequency, (1, 2, 4, 12))
        check_choice("timing", timing, ("due", "immediate"))
        data = mortality.data
        closed = _closed_ages(mortality._surface_ages, closure or mortality._closure)
        pensions = _pensions(members.on(date), data, closed, int(frequency), group)
        used = np.flatnonzero(np.bincount(np.append(pensions.series, pensions.spouse_series)))
        by_population: dict[str, list[int]] = {}
        for position in used.tolist():
            by_population.setdefault(data.series[position][0], []).append(position)
        portfolio = []
        for positions in by_population.values():
            number = np.full(len(data), -1)
            number[positions] = range(len(positions))
            own = pensions._replace(
                series=number[pensions.series], spouse_series=number[pensions.spouse_series]
            )
            own = own.take(np.flatnonzero(own.series >= 0)) if len(by_population) > 1 else own
            shares = tuple(MALE_SHARE[data._series[position].sex] for position in positions)
            many = len(own.age) > _EXACT_MEMBERS and len(pd.unique(own.multiple)) > _EXACT_MULTIPLES
            terms = date, int(frequency), timing
            portfolio.append(cls(tuple(positions), shares, closed, *terms, own, many))
        return portfolio

    @property
    def year(self) -> int:
        return self.date.year

    @property
    def elapsed(self) -> float:
        """The share of the calendar year that has passed at the valuation."""
        return as_years(self.date) - self.year

    @functools.cached_property
    def youngest(self) -> list[int]:
        """The lowest whole age in each series."""
        pensions, lowest = (
            self.pensions,
            np.full(len(self.positions), self.table_ages.starts[-1], float),
        )
        np.minimum.at(lowest, pensions.series, pensions.age)
        np.minimum.at(lowest, pensions.spouse_series, pensions.spouse_age)
        return lowest.astype(int).tolist()

    @property
    def last_years(self) -> list[int]:
        """For each series, when its youngest life reaches the open group."""
        end = self.year + self.table_ages.starts[-1] + (self.elapsed > 0)
        return [end - age for age in self.youngest]

    @functools.cached_property
    def timetable(self) -> Timetable:
        starts, step = self.table_ages.starts, MONTHS // self.frequency
        more = _YEARS_AFTER_EARLIER if self.table_ages.open_early else _YEARS_AFTER_110
        # Rounded to a few shapes, so that other members seldom need another program.
        first = max(min(self.youngest) // 10 * 10, starts[0])
        years = 8 * math.ceil((starts[-1] - first + more) / 8)
        arrears = step if self.timing == "immediate" else 0
        return Timetable(step, arrears, years, range(first, starts[-1] + 1))

    @property
    def times(self) -> np.ndarray:
        """The years from the valuation to the start of each month."""
        return np.arange(self.timetable.years * MONTHS) / MONTHS

    def measure(self, groups: int = 1, by_year: bool = False) -> Valuation:
        first = self.timetable.ages.start
        probabilities = Probabilities(
            first - self.table_ages.starts[0],
            None if first else self.male_shares,
            self.table_ages.open_early,
            self.elapsed > 0,
        )
        together = _PATHS_FOR_SPOUSES if self.pensions.spouse_amount.any() else 0
        return Valuation(
            probabilities, 1 if groups == 1 else padded_size(groups), by_year, together
        )

    def arguments(self, discount: np.ndarray, mortality: float = 1.0) -> tuple[Any, ...]:
        """Those of `measure`, with a discount factor for each month, and a multiple of every q."""
        own, *spouses = (payments.weights(discount, mortality) for payments in self._payments)
        return np.array(self.elapsed), own, tuple(spouses)

    def in_groups(self, groups: range) -> "Lives | None":
        """The members of these groups, which are numbered anew from 0. None if there are none."""
        group = self.pensions.group
        inside = (group >= groups.start) & (group < groups.stop)
        if not groups.start and inside.all():
            return self
        own = self.pensions.take(np.flatnonzero(inside))
        own = own._replace(group=own.group - groups.start)
        return self.with_pensions(own) if len(own.age) else None

    def with_pensions(self, pensions: Pensions) -> "Lives":
        """Some of the same lives. They keep the years of all, and so the same program."""
        lives = dataclasses.replace(self, pensions=pensions)
        lives.__dict__["youngest"] = self.youngest
        return lives

    @functools.cached_property
    def _payments(self) -> list[OwnPayments | SpousePayments]:
        settings = self.pensions, self.timetable, MemberKeys.of(self.pensions, self.interpolated)
        return [OwnPayments.of(*settings), *SpousePayments.of(*settings)]


def valuation_date(
    members: Members, data: MortalityData, year: int | None, date: Date | None
) -> datetime.date:
    """By default, 1 January after the members' series end."""
    if date is not None:
        if year is not None:
            raise ValueError("Give the valuation's year or its date, and not both.")
        return one_date("date", date)
    if year is None:
        used = np.flatnonzero(np.bincount(_positions(members, data, members.sex, "")))
        year = max(data._series[position].last_year for position in used) + 1
    check_count("year", year, 1, 9999)
    return datetime.date(int(year), 1, 1)


def reaching(members: Members, mortality: Mortality) -> Mortality:
    """With its reference's ages, if it has one and some lives are younger than its own data."""
    youngest = members.spouse_age.min(initial=members.age.min(), where=members.with_spouse)
    model, data = down_to(int(youngest), mortality.model, mortality.data)
    if data is mortality.data:
        return mortality
    if isinstance(mortality, Fit):
        return dataclasses.replace(mortality, model=model, data=data)
    assert isinstance(mortality, Projection)
    plan = dataclasses.replace(mortality._plan, model=model, data=data)
    return dataclasses.replace(mortality, _plan=plan)


def positions_of(portfolio: list[Lives]) -> list[int]:
    return [position for lives in portfolio for position in lives.positions]


def needed_horizon(portfolio: list[Lives], data: MortalityData) -> int:
    ends = (pair for own in portfolio for pair in zip(own.positions, own.last_years, strict=True))
    return max(1, *(last - data._series[position].last_year for position, last in ends))


def require_years(portfolio: list[Lives], projection: Projection[Any]) -> None:
    """The projection must reach from the valuation to the end of the youngest life's table."""
    year = portfolio[0].year
    for position in positions_of(portfolio):
        series = projection.data._series[position]
        if year < series.first_year:
            raise DataError(f"The valuation in {year} is before the data of {series.name} begin.")
    needed = needed_horizon(portfolio, projection.data)
    if projection.horizon < needed:
        problem = (
            f"A horizon of {projection.horizon} years is too short to follow the youngest member "
            f"or spouse from {year} to the end of the life table. Project with "
        )
        raise DataError(Message(problem, Remedy("horizon", needed), " or more."))


def _closed_ages(ages: Ages, closure: Closure | None) -> Ages:
    if not ages.single:
        ages.require_single("Valuing a pension")
    require_closable(ages)
    closed = table_ages(ages, closure or USUAL_CLOSURE)
    if closed.open_early and ages.open_early and ages.starts[-1] < _LOW_OPEN_AGE:
        text = (
            f"The ages {ages} end in an open group, in which everyone has one death rate. "
            "Values can so be 1% low, and further off for members near that age. To carry the "
            "single ages on by the closure instead, use "
        )
        warn(Message(text, Remedy("ages", range(ages.starts[0], ages.starts[-1])), ".", topic=text))
    return closed


def _pensions(
    members: Members,
    data: MortalityData,
    ages: Ages,
    frequency: int,
    group: np.ndarray | None,
) -> Pensions:
    """With each series as its position in the data. One who has no spouse stands in for one."""
    position = spouse_position = _positions(members, data, members.sex, "")
    last = ages.starts[-1]
    oldest = max(_OLDEST_IN_OPEN_GROUP, last) if data._ages.end is None else last

    def on_table(age: np.ndarray, whose: str) -> np.ndarray:
        members.refuse(
            (age < ages.starts[0]) | (age >= oldest + 1),
            f"the {whose}age is outside {ages.starts[0]}-{oldest}, which is all that the mortality "
            "covers. Correct it, or use a fit or a table with more ages.",
        )
        return np.minimum(age, last)

    age = spouse_age = on_table(members.age, "")
    if (married := members.with_spouse).any():
        theirs = _positions(members, data, members.spouse_sex, "spouse's ", married)
        spouse_position = np.where(married, theirs, position)
        spouse_age = on_table(np.where(married, members.spouse_age, age), "spouse's ")
    waiting = np.fmax(members.start_age - members.age, 0.0)
    return Pensions(
        np.zeros(len(members), np.int64) if group is None else group,
        position,
        age,
        members.mortality_multiple,
        (waiting * MONTHS + 0.5).astype(np.int64),
        -(-(members.guarantee * MONTHS + 0.5).astype(np.int64) // (MONTHS // frequency)),
        members.escalation,
        members.amount,
        spouse_position,
        spouse_age,
        members.spouse_amount,
        members.spouse_probability,
    )


def _positions(
    members: Members, data: MortalityData, sex: pd.Categorical, whose: str, needed: Any = True
) -> np.ndarray:
    """The series of each member's population with this sex."""
    populations = list(dict.fromkeys(population for population, _ in data.series))
    if members.population is None:
        if len(populations) > 1:
            raise DataError(
                f"The data have the populations {listing(populations)}, so {members.table.name} "
                "needs a column `population`."
            )
        names, codes = populations, 0
    else:
        names, codes = list(members.population.categories), members.population.codes
    by_case = {name.casefold(): name for name in populations}
    names = [name if name in populations else by_case.get(name.casefold()) for name in names]
    known: dict[Any, int] = {key: number for number, key in enumerate(data.series)}
    if {own for _, own in data.series} == {"total"} and not data._has_counts:  # a unisex table
        known = {(name, own): n for (name, _), n in known.items() for own in MALE_SHARE}
    table = np.array([[known.get((name, own), -1) for own in sex.categories] for name in names])
    position = table[codes, sex.codes]
    series = listing([one.name for one in data._series])
    problem = f"the population and {whose}sex are not among the series: {series}."
    members.refuse((position < 0) & needed, problem)
    return position
