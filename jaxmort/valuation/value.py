"""The present value of members' pensions, and their expected cash flows."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.data.table.named_columns import Source
from jaxmort.errors import DataError, ForecastWarning, check_level, warn
from jaxmort.projection.quantiles import quantile_bounds
from jaxmort.projection.sampling import stream_key
from jaxmort.results.projection import Forecast, Projection
from jaxmort.results.simulation import Simulation
from jaxmort.valuation.interest import Interest, YieldCurve
from jaxmort.valuation.members import Members, load_members
from jaxmort.valuation.payments import Payments
from jaxmort.valuation.portfolio import Lives, Timing, require_years
from jaxmort.valuation.random_deaths import DRAWN_MEMBERS, RandomDeaths

By = str | Sequence[str] | None
INTEREST_SHIFT, MORTALITY_FALL = 0.01, 0.2
_HELD_VALUES, _HELD_GROUPS, _HELD_DRAWN = 20_000_000, 20_000, 4000  # at once, to bound memory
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
) -> Any:
    """The present value of members' pensions on 1 January of `year`.

    On a simulation, the members' series move together as they have in the past, whether or not
    it was made with `correlated=True`.

    Args:
        members: A DataFrame or a file, with a row a member: `sex`, the exact `age` at the
            valuation, and the yearly `amount`. It may have `population`, the `start_age` of a
            deferred pension, and `escalation`, by which the amount rises on each anniversary of
            the valuation.
        projection: A forecast or a simulation that follows the youngest member to age 110.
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
    curve = YieldCurve.of(interest)
    keys, portfolio = _prepare(members, projection, year, by, frequency, timing)
    paths = _paths(projection)
    if not isinstance(projection, Simulation):
        if draws or random_deaths:
            option = "draws" if draws else "random_deaths"
            raise ValueError(f"{option}=True needs paths: call simulate() on a fit first.")
    elif len(portfolio) > 1:
        projection = projection._correlated()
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
) -> pd.DataFrame:
    """The payments that members are expected to receive in each calendar year, not discounted.

    Args:
        members: As for `jm.value`.
        projection: A forecast, or a simulation, whose paths are averaged.
        year: The first year. By default it is the first after the data.
        by: One or more columns of `members`, for rows for each of their values.
        frequency: The payments in a year: 1, 2, 4 or 12.
        timing: `"due"` pays in advance, and `"immediate"` in arrears. A payment at the very end
            of a year counts in the next.

    Returns:
        The columns of `by`, then `year` and `value`, until all but a billionth has been paid.
    """
    keys, portfolio = _prepare(members, projection, year, by, frequency, timing)
    if isinstance(projection, Simulation) and len(portfolio) > 1:
        projection = projection._correlated()
    flows = np.zeros((len(keys), max(lives.years for lives in portfolio)))
    for groups in _batches(portfolio, len(keys), 1, False):
        for lives in filter(None, (own.in_groups(groups) for own in portfolio)):
            paid = lives.payments(len(groups)).by_year(
                _mean_survival(lives, projection), np.ones_like(lives.times)
            )
            flows[groups.start : groups.stop, : lives.years] += paid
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
            add = self._add_with_deaths if self.random_deaths else self._add_expected
            alive = add(lives, groups, values)
            if self.sensitivities:
                changed += self._changed(lives, len(groups), alive)
        if not self.sensitivities:
            return values, {}
        expected, slope, down, up, lighter = changed
        duration = slope / np.where(expected > 0, expected, np.nan)
        return values, dict(zip(_SENSITIVITIES, (duration, down, up, lighter), strict=True))

    def _add_expected(self, lives: Lives, groups: range, values: np.ndarray) -> np.ndarray:
        """Add the lives' values to `values`, and return their mean survival."""
        weights = lives.payments(len(groups)).weights(self.curve.discount(lives.times))

        def add(paths: slice, alive: np.ndarray) -> None:
            values[:, paths] += weights @ alive.reshape(-1, alive.shape[2])

        return _mean_survival(lives, self.projection, use=add)

    def _add_with_deaths(self, lives: Lives, groups: range, values: np.ndarray) -> np.ndarray:
        discount = self.curve.discount(lives.times)
        deaths = RandomDeaths.of(lives, len(groups), discount)
        weights = None
        if len(deaths.others.age):
            others = Payments.of(
                deaths.others, len(groups), lives.ages, lives.frequency, lives.years
            )
            weights = others.weights(discount)

        def generator(*stream: object) -> np.random.Generator:
            assert isinstance(self.projection, Simulation)
            key = self.projection.data.series[lives.position]
            return np.random.default_rng(
                stream_key(self.projection.seed, "members", key, groups.start, *stream)
            )

        def add(paths: slice, alive: np.ndarray) -> None:
            values[:, paths] += deaths.of_the_largest(alive, generator(paths.start))
            if weights is not None:
                values[:, paths] += weights @ alive.reshape(-1, alive.shape[2])

        alive = _mean_survival(lives, self.projection, use=add)
        if weights is not None:
            spread = np.sqrt(deaths.variance_of_the_others(alive))
            values += spread[:, None] * generator().standard_normal(values.shape)
        return alive

    def _changed(self, lives: Lives, groups: int, alive: np.ndarray) -> np.ndarray:
        """The expected value, less its slope in interest, and the value under each change."""
        payments, times = lives.payments(groups), lives.times
        discount = self.curve.discount(times)
        cases = (
            (alive, discount),
            (alive, discount * times / (1 + self.curve.spot(times))),
            (alive, self.curve.discount(times, -INTEREST_SHIFT)),
            (alive, self.curve.discount(times, INTEREST_SHIFT)),
            (_mean_survival(lives, self.projection, 1 - MORTALITY_FALL), discount),
        )
        return np.array([payments.by_year(*case).sum(1) for case in cases])


def _mean_survival(
    lives: Lives,
    projection: Projection[Any],
    scale: float = 1.0,
    use: Callable[[slice, np.ndarray], None] | None = None,
) -> np.ndarray:
    """Survival [age, time] over all paths. `use` sees each chunk of them on the way."""

    def total(paths: slice, rates: np.ndarray) -> np.ndarray:
        alive = lives.survival(rates, scale)
        if use is not None:
            use(paths, alive)
        return alive.sum(2)

    alive = np.sum(lives.over_paths(projection, total), axis=0) / _paths(projection)
    name = projection.data._series[lives.position].name
    if np.isnan(alive).any():
        warn(f"The values for {name} are NaN, as some rates from {lives.year} on were not fitted.")
    elif alive[:, -1].max() > 1e-4:
        warn(
            f"The oldest rates of {name} are so low that some members would outlive the "
            f"{lives.years} years that are counted. The value is not to be relied on.",
            ForecastWarning,
        )
    return alive


def _paths(projection: Projection[Any]) -> int:
    return projection.paths if isinstance(projection, Simulation) else 1


def _prepare(
    source: Source | Members,
    projection: Projection[Any],
    year: int | None,
    by: By,
    frequency: int,
    timing: Timing,
) -> tuple[pd.DataFrame, list[Lives]]:
    """The keys of the result's rows, and the members of each series."""
    if not isinstance(projection, Forecast | Simulation):
        raise TypeError(
            "projection must be the result of fit.forecast() or fit.simulate(); got "
            f"{type(projection).__name__}."
        )
    members = load_members(source)
    names = list(dict.fromkeys([by] if isinstance(by, str) else by or ()))
    taken = [name for name in names if name in _RESULT_COLUMNS]
    if taken:
        raise ValueError(f"by cannot be {taken[0]!r}, a column of the result. Rename it.")
    keys, group = pd.DataFrame(index=pd.RangeIndex(1)), None
    if names:
        frame = pd.DataFrame({name: members.column(name) for name in names})
        grouped = frame.groupby(names, dropna=False, observed=True)
        group, keys = grouped.ngroup().to_numpy(), grouped.size().index.to_frame(index=False)
    portfolio = Lives.match(
        members, projection.data, projection._surface_ages, year, frequency, timing, group
    )
    require_years(portfolio, projection)
    return keys, portfolio


def _batches(portfolio: list[Lives], groups: int, paths: int, drawn: bool) -> Iterator[range]:
    """Runs of groups whose values on all paths can be held at once."""
    cost = np.full(groups, max(paths / _HELD_VALUES, 1 / _HELD_GROUPS))
    if drawn:
        sizes = sum(np.bincount(lives.pensions.group, minlength=groups) for lives in portfolio)
        cost = np.maximum(cost, np.minimum(sizes, DRAWN_MEMBERS) / _HELD_DRAWN)
    starts = np.flatnonzero(np.diff(np.floor(cost.cumsum()), prepend=-1)).tolist()
    return itertools.starmap(range, itertools.pairwise([*starts, groups]))
