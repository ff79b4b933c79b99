"""Members matched to the series of a projection, and their survival on its paths."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, Literal, TypeVar

import numpy as np

from jaxmort.data.mortality import MortalityData
from jaxmort.errors import DataError, Message, Remedy, check_choice, check_count, listing, warn
from jaxmort.measures.ages import Ages
from jaxmort.measures.closure import require_closable
from jaxmort.measures.probabilities import to_probabilities
from jaxmort.measures.surface import MALE_SHARE
from jaxmort.results.projection import Projection
from jaxmort.valuation.members import Members
from jaxmort.valuation.payments import MONTHS, Payments, Pensions

T = TypeVar("T")
Timing = Literal["due", "immediate"]
_LOW_OPEN_AGE = 95
_OLDEST_IN_OPEN_GROUP = 122
# Years in the open group, whose rate holds for ever, after which nothing is left to pay.
_YEARS_AFTER_110, _YEARS_AFTER_EARLIER = 64, 512


@dataclasses.dataclass(frozen=True, eq=False)
class Lives:
    """The members of one series."""

    position: int  # of the series in the data
    male_share: float
    table_ages: Ages  # closed
    year: int  # of the valuation
    frequency: int
    pensions: Pensions

    @classmethod
    def match(
        cls,
        members: Members,
        data: MortalityData,
        ages: Ages,
        year: int | None,
        frequency: int,
        timing: Timing,
        group: np.ndarray | None = None,
    ) -> list["Lives"]:
        """The members of each series that has any. `ages` are those of the model's rates."""
        check_choice("frequency", frequency, (1, 2, 4, 12))
        check_choice("timing", timing, ("due", "immediate"))
        if not ages.single:
            ages.require_single("Valuing a pension")
        require_closable(ages)
        if ages.open_early and ages.starts[-1] < _LOW_OPEN_AGE:
            text = (
                f"The ages {ages} end in an open group, in which everyone has one death rate. "
                "Values can so be 1% low, and further off for members near that age. To carry the "
                "single ages on by the closure instead, use "
            )
            warn(
                Message(
                    text, Remedy("ages", range(ages.starts[0], ages.starts[-1])), ".", topic=text
                )
            )
        position = _positions(members, data)
        oldest = _OLDEST_IN_OPEN_GROUP if data._ages.end is None else ages.closed().starts[-1]
        members.refuse(
            (members.age < ages.starts[0]) | (members.age >= oldest + 1),
            f"the age is outside {ages.starts[0]}-{oldest}, which is all that data for the ages "
            f"{data._ages} can give. Correct it, or fit the model to more ages.",
        )
        used = np.flatnonzero(np.bincount(position)).tolist()
        if year is None:
            year = max(data._series[own].last_year for own in used) + 1
        check_count("year", year, 0, 9999)
        waiting = np.floor((members.start_age - members.age) * MONTHS + 0.5).astype(np.int64)
        pensions = Pensions(
            np.zeros(len(members), np.int64) if group is None else group,
            np.minimum(members.age, ages.closed().starts[-1]),
            waiting + (MONTHS // int(frequency) if timing == "immediate" else 0),
            members.escalation,
            members.amount,
        )
        return [
            cls(
                own,
                MALE_SHARE[data._series[own].sex],
                ages.closed(),
                int(year),
                int(frequency),
                pensions.take(np.flatnonzero(position == own)),
            )
            for own in used
        ]

    @functools.cached_property
    def ages(self) -> range:
        """The whole ages on either side of every member's."""
        return range(int(self.pensions.age.min()), math.ceil(self.pensions.age.max()) + 1)

    @property
    def last_year(self) -> int:
        """When the youngest member reaches the open group."""
        return self.year + self.table_ages.starts[-1] - self.ages.start

    @property
    def years(self) -> int:
        """How many years' payments are counted."""
        more = _YEARS_AFTER_EARLIER if self.table_ages.open_early else _YEARS_AFTER_110
        return self.last_year - self.year + more

    @property
    def times(self) -> np.ndarray:
        """The years from the valuation to the start of each month."""
        return np.arange(self.years * MONTHS) / MONTHS

    def payments(self, groups: int = 1) -> Payments:
        return Payments.of(self.pensions, groups, self.ages, self.frequency, self.years)

    def in_groups(self, groups: range) -> "Lives | None":
        """The members of these groups, which are numbered anew from 0. None if there are none."""
        group = self.pensions.group
        inside = (group >= groups.start) & (group < groups.stop)
        if not groups.start and inside.all():
            return self
        own = self.pensions._replace(group=group - groups.start).take(np.flatnonzero(inside))
        return dataclasses.replace(self, pensions=own) if len(own.age) else None

    def survival(self, rates: np.ndarray, scale: float = 1.0) -> np.ndarray:
        """Survival [age, time, path] of each of `ages`, with every q multiplied by `scale`.

        `rates` are [table age, path, year] from `year` to `last_year`. As in `annuity()`, one who
        reaches the open group keeps the rate of that year.
        """
        rates = rates[self.ages.start - self.table_ages.starts[0] :]
        q = np.minimum(rates / (1 + rates / 2), 1.0)
        if self.ages.start == 0:
            infants = to_probabilities(rates[:1, :, 0], Ages((0,), 1), self.male_share)
            q[:1, :, 0] = np.minimum(infants, 1.0)
        if not self.table_ages.open_early:
            q[-1] = -np.expm1(-rates[-1])
        staying = 1 - scale * q
        row, last = np.arange(len(self.ages)), len(rates) - 1
        alive = np.ones((len(row), self.years + 1, rates.shape[1]))
        lived = np.minimum(np.arange(self.years), last - row[:, None])
        np.cumprod(staying[row[:, None] + lived, :, lived], axis=1, out=alive[:, 1:])
        return alive

    def over_paths(
        self, projection: Projection[Any], use: Callable[[slice, np.ndarray], T]
    ) -> list[T]:
        """Hand `use` the rates that `survival` needs, for each chunk of paths."""
        return projection._map_paths(self.position, self.year, self.last_year, use)


def needed_horizon(portfolio: list[Lives], data: MortalityData) -> int:
    return max(1, *(own.last_year - data._series[own.position].last_year for own in portfolio))


def require_years(portfolio: list[Lives], projection: Projection[Any]) -> None:
    """The projection must reach from the valuation to the end of the youngest member's table."""
    for lives in portfolio:
        series = projection.data._series[lives.position]
        if lives.year < series.first_year:
            raise DataError(f"year={lives.year} is before the data of {series.name} begin.")
    needed = needed_horizon(portfolio, projection.data)
    if projection.horizon < needed:
        problem = (
            f"A horizon of {projection.horizon} years is too short to follow the youngest member "
            f"from {portfolio[0].year} to the end of the life table. Project with "
        )
        raise DataError(Message(problem, Remedy("horizon", needed), " or more."))


def _positions(members: Members, data: MortalityData) -> np.ndarray:
    """Each member's series."""
    populations = list(dict.fromkeys(population for population, _ in data.series))
    if members.population is None:
        if len(populations) > 1:
            raise DataError(
                f"The data have the populations {listing(populations)}, so {members.table.name} "
                "needs a column `population`."
            )
        names, codes = populations, np.zeros(len(members), np.int64)
    else:
        names, codes = list(members.population.categories), members.population.codes
    by_case = {name.casefold(): name for name in populations}
    names = [name if name in populations else by_case.get(name.casefold()) for name in names]
    known: dict[Any, int] = {key: number for number, key in enumerate(data.series)}
    sexes = members.sex.categories
    table = np.array([[known.get((name, sex), -1) for sex in sexes] for name in names])
    position = table[codes, members.sex.codes]
    series = listing([one.name for one in data._series])
    members.refuse(position < 0, f"the population and sex are not among the series: {series}.")
    return position
