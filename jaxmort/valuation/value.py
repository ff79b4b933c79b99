"""The present value of members' pensions, and their expected cash flows."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.data.table.named_columns import Source
from jaxmort.errors import DataError, ForecastWarning, check_level, listing, quiet, warn
from jaxmort.projection.quantiles import quantile_bounds
from jaxmort.projection.sampling import stream_key
from jaxmort.results.projection import Forecast, Projection
from jaxmort.results.simulation import Simulation
from jaxmort.valuation.interest import Compounding, Interest, YieldCurve
from jaxmort.valuation.members import Members, load_members
from jaxmort.valuation.payments import MONTHS
from jaxmort.valuation.portfolio import (
    Date,
    Lives,
    Timing,
    positions_of,
    reaching,
    require_years,
    valuation_date,
)
from jaxmort.valuation.random_deaths import DRAWN_MEMBERS, DrawnMembers, sampling_factors

By = str | Sequence[str] | None
INTEREST_SHIFT, MORTALITY_FALL = 0.01, 0.2
# The values on all paths, and the lives, that are held at once. They bound memory.
_HELD_VALUES, _HELD_LIVES, _FEW_HELD_LIVES = 20_000_000, 20_000, 2000
_MOST_DRAWN_VALUES = 1_000_000_000
_SENSITIVITIES = ("duration", "interest_down", "interest_up", "mortality_down")
_RESULT_COLUMNS = ("year", "value", "lower", "median", "upper", *_SENSITIVITIES)
_NEGLIGIBLE = 1e-9  # as a share of all payments


def value(
    members: Source | Members,
    projection: Forecast | Simulation,
    interest: Interest | YieldCurve,
    year: int | None = None,
    by: By = None,
    *,
    frequency: int = 1,
    timing: Timing = "due",
    sensitivities: bool = False,
    random_deaths: bool = False,
    level: float = 0.95,
    draws: bool = False,
    date: Date | None = None,
    compounding: Compounding | None = None,
) -> Any:
    """The present value of members' pensions, on 1 January of `year` or on any `date`.

    On a simulation, the members' series move together as they have in the past, whether or not
    it was made with `correlated=True`.

    Args:
        members: A DataFrame or a file, with a row a member: `sex`, the exact `age` at the
            valuation or the `birth_date`, and the yearly `amount`. It may have `population`; the
            `start_age` of a deferred pension; `escalation`, by which amounts rise on each
            anniversary of the valuation; `guarantee`, the years still certain;
            `mortality_multiple`, of the member's q; and `spouse_amount`, with `spouse_age` or
            `spouse_birth_date`, and perhaps `spouse_sex` and `spouse_probability`.
        projection: A forecast or a simulation that follows the youngest life to the table's end.
        interest: A yearly rate such as 0.03, or a yield curve of spot rates: a mapping by term,
            a list for the terms 1, 2, ..., or a DataFrame or file of `term` and `rate`.
        year: The year of the valuation. By default it is the first after the data.
        by: One or more columns of `members`, for a row for each of their values.
        frequency: The payments in a year: 1, 2, 4 or 12.
        timing: `"due"` pays in advance, and `"immediate"` in arrears.
        sensitivities: Add the modified `duration`, the values with interest one point lower and
            higher (`interest_down`, `interest_up`), and the value with every q 20% lower
            (`mortality_down`).
        random_deaths: On a simulation, also draw when the members die.
        level: The share of a simulation's paths between `lower` and `upper`.
        draws: Return a simulation's values on each path, in place of the table.
        date: The date of the valuation, such as `"2024-06-30"`, in place of `year`.
        compounding: `"annual"`, `"semiannual"` or `"continuous"`. By default it is what a
            curve's file says, and otherwise annual.

    Returns:
        One row, or one for each `by`, with `value`. On a simulation that is the mean, beside
        `lower`, `median` and `upper`. With `draws`, an array with axes (row, path).

    Examples:
        >>> import pandas as pd
        >>> data = jm.synthetic(1, ages=range(60, 90), years=range(1990, 2020))
        >>> forecast = jm.fit(jm.LeeCarter(), data).forecast(50)
        >>> members = pd.DataFrame({"sex": ["F", "M"], "age": [71.5, 66], "amount": [900, 1200]})
        >>> jm.value(members, forecast, interest=0.03, by="sex").columns.tolist()
        ['sex', 'value']
    """
    check_level(level)
    curve = YieldCurve.of(interest, compounding)
    keys, portfolio, projection = _prepare(members, projection, year, date, by, frequency, timing)
    paths = _paths(projection)
    if (draws or random_deaths) and not isinstance(projection, Simulation):
        option = "draws" if draws else "random_deaths"
        raise ValueError(f"{option}=True needs paths: call simulate() on a fit first.")
    if draws and len(keys) * paths > _MOST_DRAWN_VALUES:
        raise DataError("These draws would take over 8 GB. Use fewer paths or groups.")
    valuer = _Valuer(projection, curve, sensitivities and not draws, random_deaths)
    parts = []
    for groups in _batches(portfolio, len(keys), paths, random_deaths):
        values, changes = valuer.of_groups(portfolio, groups)
        if draws:
            parts.append(values)
            continue
        columns = {"value": values.mean(1)}
        if isinstance(projection, Simulation):
            columns |= quantile_bounds(np.sort(values), level)
        parts.append(pd.DataFrame(columns | changes))
    return np.concatenate(parts) if draws else keys.join(pd.concat(parts, ignore_index=True))


def cash_flows(
    members: Source | Members,
    projection: Forecast | Simulation,
    year: int | None = None,
    by: By = None,
    *,
    frequency: int = 1,
    timing: Timing = "due",
    date: Date | None = None,
) -> pd.DataFrame:
    """The payments that members and spouses are expected to receive in each calendar year.

    Args:
        members: As for `jm.value`.
        projection: A forecast, or a simulation, whose paths are averaged.
        year: The first year. By default it is the first after the data.
        by: One or more columns of `members`, for rows for each of their values.
        frequency: The payments in a year: 1, 2, 4 or 12.
        timing: `"due"` pays in advance, and `"immediate"` in arrears. A payment at the very end
            of a year counts in the next.
        date: The date from which payments count, in place of `year`.

    Returns:
        The columns of `by`, then `year` and `value`, which is not discounted. The years go on
        until all but a billionth has been paid.
    """
    keys, portfolio, projection = _prepare(members, projection, year, date, by, frequency, timing)
    flows = np.zeros((len(keys), max(lives.timetable.years for lives in portfolio) + 1))
    for groups in _batches(portfolio, len(keys), _paths(projection), False):
        for lives in filter(None, (own.in_groups(groups) for own in portfolio)):
            # A year from the valuation ends in the next calendar year, unless it is in January.
            turned = (np.arange(len(lives.times)) % MONTHS + lives.date.month - 1) // MONTHS
            for later in range(turned.max() + 1):
                months = (turned == later).astype(float)
                paid = _reduce(
                    lives, projection, len(groups), lives.arguments(months), by_year=True
                )
                flows[groups.start : groups.stop, later : later + paid.shape[1]] += paid
    remaining = flows[:, ::-1].cumsum(1)[:, ::-1]
    years = max(int((~(remaining <= _NEGLIGIBLE * remaining[:, :1])).any(0).sum()), 1)
    table = keys.iloc[np.arange(len(keys)).repeat(years)].reset_index(drop=True)
    calendar = np.tile(portfolio[0].year + np.arange(years), len(keys))
    return table.assign(year=calendar, value=flows[:, :years].ravel())


@dataclasses.dataclass(frozen=True)
class _Valuer:
    projection: Projection[Any]
    curve: YieldCurve
    sensitivities: bool
    random_deaths: bool

    def of_groups(
        self, portfolio: list[Lives], groups: range
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The values [group, path], and the columns of any sensitivities."""
        values = np.zeros((len(groups), _paths(self.projection)))
        changed = np.zeros((5, len(groups)))
        for lives in filter(None, (own.in_groups(groups) for own in portfolio)):
            discount = self.curve.discount(lives.times)
            if self.random_deaths:
                own = self._with_random_deaths(lives, groups, discount)
            else:
                own = _reduce(lives, self.projection, len(groups), lives.arguments(discount))
            values += own
            if self.sensitivities:
                changed += self._changed(lives, len(groups), None if self.random_deaths else own)
        if not self.sensitivities:
            return values, {}
        expected, slope, down, up, lighter = changed
        duration = slope / np.where(expected > 0, expected, np.nan)
        return values, dict(zip(_SENSITIVITIES, (duration, down, up, lighter), strict=True))

    def _with_random_deaths(self, lives: Lives, groups: range, discount: np.ndarray) -> np.ndarray:
        assert isinstance(self.projection, Simulation)
        factors = sampling_factors(lives.pensions)
        expected = lives.with_pensions(lives.pensions.scaled(1 - factors)).arguments(discount)
        drawn = None
        if len(sampled := np.flatnonzero(factors)):
            names = [self.projection.data.series[position] for position in lives.positions]
            key = stream_key(self.projection.seed, "members", names, groups.start)
            pensions = lives.pensions.take(sampled).scaled(factors[sampled])
            drawn = DrawnMembers.of(pensions, lives.timetable, discount, key)
        return _reduce(lives, self.projection, len(groups), (*expected, drawn))

    def _changed(self, lives: Lives, groups: int, expected: np.ndarray | None) -> np.ndarray:
        """The mean value, less its slope in interest, and the mean value under each change."""
        curve, times = self.curve, lives.times
        discount = curve.discount(times)

        def on_paths(discount: np.ndarray, mortality: float = 1.0) -> np.ndarray:
            return _reduce(lives, self.projection, groups, lives.arguments(discount, mortality))

        with quiet():  # what the value warned of
            cases = (
                on_paths(discount) if expected is None else expected,
                on_paths(discount * curve.durations(times)),
                on_paths(curve.discount(times, -INTEREST_SHIFT)),
                on_paths(curve.discount(times, INTEREST_SHIFT)),
                on_paths(discount, 1 - MORTALITY_FALL),
            )
        return np.array([values.mean(1) for values in cases])


def _reduce(
    lives: Lives,
    projection: Projection[Any],
    groups: int,
    arguments: tuple[Any, ...],
    by_year: bool = False,
) -> np.ndarray:
    """The values [group, path], or the mean payments [group, year]."""
    measure, years = lives.measure(groups, by_year), (lives.year, max(lives.last_years))
    values, (flows, left) = projection._reduce(lives.positions, *years, measure, *arguments)
    found = flows.T / _paths(projection) if by_year else values
    names = listing([projection.data._series[position].name for position in lives.positions])
    if np.isnan(found).any():
        warn(f"The values for {names} are NaN, as some rates from {lives.year} on were not fitted.")
    elif left.max() > 1e-4 * _paths(projection):
        warn(
            f"The oldest rates of {names} are so low that some members would outlive the "
            f"{lives.timetable.years} years that are counted. The value is not to be relied on.",
            ForecastWarning,
        )
    return found[:groups]


def _paths(projection: Projection[Any]) -> int:
    return projection.paths if isinstance(projection, Simulation) else 1


def _prepare(
    source: Source | Members,
    projection: Projection[Any],
    year: int | None,
    date: Date | None,
    by: By,
    frequency: int,
    timing: Timing,
) -> tuple[pd.DataFrame, list[Lives], Forecast | Simulation]:
    """The keys of the result's rows, each population's members, and what to value them on."""
    if not isinstance(projection, Forecast | Simulation):
        raise TypeError(
            "projection must be the result of fit.forecast() or fit.simulate(); got "
            f"{type(projection).__name__}."
        )
    members = load_members(source)
    day = valuation_date(members, projection.data, year, date)
    members = members.on(day)
    projection = reaching(members, projection)
    names = list(dict.fromkeys([by] if isinstance(by, str) else by or ()))
    taken = [name for name in names if name in _RESULT_COLUMNS]
    if taken:
        raise ValueError(f"by cannot be {taken[0]!r}, a column of the result. Rename it.")
    keys, group = pd.DataFrame(index=pd.RangeIndex(1)), None
    if names:
        frame = pd.DataFrame({name: members.column(name) for name in names})
        grouped = frame.groupby(names, dropna=False, observed=True)
        group, keys = grouped.ngroup().to_numpy(), grouped.size().index.to_frame(index=False)
    portfolio = Lives.match(members, projection, day, frequency, timing, group)
    require_years(portfolio, projection)
    if isinstance(projection, Simulation) and len(positions_of(portfolio)) > 1:
        projection = projection._correlated()
    return keys, portfolio, projection


def _batches(portfolio: list[Lives], groups: int, paths: int, drawn: bool) -> Iterator[range]:
    """Runs of groups whose values on all paths can be held at once."""
    if groups == 1:
        return iter([range(1)])
    cost = np.full(groups, paths / _HELD_VALUES)
    for lives in portfolio:
        pensions = lives.pensions
        # A member has two whole ages, and a large group has every age with every multiple.
        most = len(lives.positions) * len(lives.timetable.ages) * len(pd.unique(pensions.multiple))
        most = max(most, drawn * DRAWN_MEMBERS)
        count = np.minimum(2 * np.bincount(pensions.group, minlength=groups), most)
        few = paths > 1 or pensions.spouse_amount.any()
        cost = np.maximum(cost, count / (_FEW_HELD_LIVES if few else _HELD_LIVES))
    starts = np.flatnonzero(np.diff(np.floor(cost.cumsum()), prepend=-1)).tolist()
    return itertools.starmap(range, itertools.pairwise([*starts, groups]))
