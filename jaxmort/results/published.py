"""A forecast from a published table and a scale of improvement, with no fit."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.data.labels import parse_sex
from jaxmort.data.limits import YEAR_LIMITS
from jaxmort.data.mortality import MortalityData
from jaxmort.data.notices import each_notice_once
from jaxmort.data.published.scale import Scale, read_scales
from jaxmort.data.series import Series
from jaxmort.errors import DataError, as_list, check_choice, check_count, listing, warn
from jaxmort.kernels.ages import Ages
from jaxmort.measures.probabilities import to_probabilities, to_rates
from jaxmort.measures.surface import MALE_SHARE
from jaxmort.models.base import Estimate
from jaxmort.models.published import PublishedTable, table_parameters
from jaxmort.projection.assumptions.published_table import Table, read_tables
from jaxmort.projection.blocks import Block
from jaxmort.results.fit import Fit
from jaxmort.results.projection import Forecast

_YEARS_BACK = 40  # of a scale that are kept before the base year, for earlier experience


def project_table(
    base: Any,
    improvements: Any,
    horizon: int,
    *,
    year: int | None = None,
    sex: str | Sequence[str] | None = None,
    population: str = "table",
    ultimate: bool = False,
    part: int | None = None,
) -> Forecast:
    """Project a published table by a scale of improvement: q(x, t) = q(x, t - 1) (1 - f(x, t)).

    The forecast serves `jm.value`, and as the reference of `jm.Relative`.

    Args:
        base: A table of q or m by single ages in one year: a DataFrame, or a CSV, Excel or XTbML
            file. For a file for each sex, give a list, or `{"female": ..., "male": ...}`.
        improvements: The yearly fall in q: a number such as 0.015, a mapping by age, or a
            DataFrame or file by age, or by age and year. It may be given by sex, as `base` may.
        horizon: The years to project, after the table's own.
        year: The base year, if the table does not state it.
        sex: The sexes to project. By default they are those of the table, or else of the scale.
        population: The name of the result's population.
        ultimate: Take the ultimate part of a select table, which is otherwise refused.
        part: The number of the table, from 1, in an XTbML file that holds several.

    Returns:
        The forecast, with the table's own q at all of its ages.

    Examples:
        >>> import pandas as pd
        >>> ages = range(60, 121)
        >>> base = pd.DataFrame({"age": ages, "q": [min(0.005 * 1.1 ** (x - 60), 1) for x in ages]})
        >>> forecast = jm.project_table(base, 0.02, horizon=60, year=2020)
        >>> round(float(forecast.life_table().qx.iloc[0]), 6)
        0.0049
    """
    check_count("horizon", horizon)
    table = table_fit(base, improvements, year, sex, population, ultimate, part)
    forecast = table.forecast(horizon)
    return TableForecast(forecast._plan, forecast._projected)


def table_fit(
    base: Any,
    improvements: Any,
    year: int | None = None,
    sex: str | Sequence[str] | None = None,
    population: str = "table",
    ultimate: bool = False,
    part: int | None = None,
) -> Fit:
    """The table and its scale in the form of a fit, which can be projected to any horizon."""
    check_choice("ultimate", ultimate, (True, False))
    if year is not None:
        check_count("year", year, *YEAR_LIMITS)
    with each_notice_once():
        all_tables, all_scales = read_tables(base, year, ultimate, part), read_scales(improvements)
    sexes = _sexes(sex, all_tables, all_scales)
    tables = [_for_sex(all_tables, own, "base") for own in sexes]
    scales = [_for_sex(all_scales, own, "improvements") for own in sexes]
    ages, probabilities = _on_shared_ages(tables)
    first = min(table.year for table in tables) - _YEARS_BACK
    last = max(*(table.year + 1 for table in tables), *(scale.last_year for scale in scales))
    series, parameters = [], []
    for own, table, scale, q in zip(sexes, tables, scales, probabilities, strict=True):
        falls = scale.on(np.array(ages.starts), range(first, last + 1), table.year)
        parameters.append(table_parameters(q, table.year, falls, first, MALE_SHARE[own]))
        rates = to_rates(q[:, None], ages, MALE_SHARE[own])
        cells = rates, np.ones_like(rates), rates > 0
        series.append(Series(str(population), own, table.year, np.ones(1, bool), *cells))
    stacked = {name: np.stack([own[name] for own in parameters]) for name in parameters[0]}
    estimate = Estimate(stacked, {}, {"status": np.zeros(len(series), int)})
    model = PublishedTable(_names(tables), _names(scales))
    data = MortalityData(tuple(series), ages, _has_counts=False)
    return Fit(model, data, (Block(tuple(range(len(series))), 1, estimate),))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class TableForecast(Forecast):
    """What `project_table` returns."""

    @property
    def _reference_fit(self) -> Fit:
        return Fit(self.model, self.data, self._plan.blocks)

    def death_probabilities(self, *, level: float = 0.95, draws: Any = False) -> pd.DataFrame:
        """The table's own q, by `age` and `year`, in place of 1 - exp(-m)."""
        table, ages = self.rates(level=level, draws=draws), self.data._ages
        rates = table["value"].to_numpy().reshape(len(self.data), len(ages), -1)
        shares = (MALE_SHARE[sex] for _, sex in self.data.series)
        q = [to_probabilities(own, ages, share) for own, share in zip(rates, shares, strict=True)]
        return table.assign(value=np.minimum(np.ravel(q), 1.0))


def _sexes(sex: Any, tables: dict[str, Table], scales: dict[str, Scale]) -> list[str]:
    if sex is None:
        stated = ([own for own in given if own not in ("", "total")] for given in (tables, scales))
        sexes = next((own for own in stated if own), ["total"])
        return sorted({*sexes, *({"total"} & tables.keys() if len(tables) > 1 else ())})
    sexes = [parse_sex(label) or label for label in as_list("sex", sex)]
    for own in sexes or [sex]:
        check_choice("sex", own, tuple(MALE_SHARE))
    return sorted(set(sexes))


def _for_sex(given: dict[str, Any], sex: str, name: str) -> Any:
    for key in (sex, "", "total"):
        if key in given:
            return given[key]
    raise DataError(
        f"{name} has nothing for the sex {sex!r}, only for {listing(list(given))}. Add it, or to "
        f'use what there is, give {name}={{"{sex}": ...}}.'
    )


def _on_shared_ages(tables: list[Table]) -> tuple[Ages, list[np.ndarray]]:
    first = max(table.first_age for table in tables)
    if any(table.first_age < first for table in tables):
        warn(f"The tables start at different ages, so those below {first} are left out.")
    own = [table.q[first - table.first_age :] for table in tables]
    count = max(map(len, own))
    padded = [np.pad(q, (0, count - len(q)), "edge") for q in own]
    return Ages(tuple(range(first, first + count)), None), padded


def _names(sources: Iterable[Table | Scale]) -> str:
    return " and ".join(dict.fromkeys(source.name for source in sources))
