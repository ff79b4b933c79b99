"""Rates that were projected elsewhere, as a model whose replicates are the paths."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxmort.data.mortality import MortalityData
from jaxmort.data.panel import Panel
from jaxmort.errors import DataError, listing
from jaxmort.kernels.ages import LAST_TABLE_AGE, Ages
from jaxmort.kernels.arrays import namespace
from jaxmort.kernels.closure import Closure
from jaxmort.measures.surface import Surface
from jaxmort.models.base import Estimate, IndexGroup, Model, Traits, Values
from jaxmort.projection.blocks import Block
from jaxmort.projection.plan import Plan

_HIGHEST_RATE = 20.0
_Given = dict[tuple[str, str], tuple[np.ndarray, np.ndarray]]  # years, and rates [path, age, year]


class GivenRates(Model):
    """Its data are one empty year, before the first that was given."""

    runs_on_numpy: ClassVar[bool] = True

    def traits(self, ages: Ages) -> Traits:
        advice = "The rates were given as they are, so look at how they were made."
        return Traits(
            needs_counts=False, likelihood=None, unfitted_years=1, fills_ages=True, advice=advice
        )

    def estimate(self, panel: Panel) -> Estimate:
        raise ValueError("These rates were given, so there is no model to fit.")

    def dynamics(self, ages: Ages) -> tuple[IndexGroup, ...]:
        return ()

    def surface(self, parameters: Values, indices: Values, ages: Ages, years: Array) -> Surface:
        xp, columns = namespace(years), years - parameters["_first_year"]
        rates = xp.take(parameters["_rates"], columns, 1, mode="clip")
        rates = xp.where(columns[None] >= 0, rates, np.nan)
        return Surface(rates, closed=rates if ages.end is None else None)


def plan_from_rates(
    rates: Any,
    ages: Any,
    years: Any,
    sex: Any,
    population: Any,
    closure: Closure | None,
    with_paths: bool,
) -> Plan:
    if not isinstance(rates, pd.DataFrame):
        given = _from_array(np.asarray(rates, float), ages, years, sex, population, with_paths)
    elif ages is None and years is None:
        ages, given = _from_table(rates, sex, population, with_paths)
    else:
        raise ValueError(
            "A table has its own ages and years. Give ages= and years= only with an array."
        )
    ages = list(np.asarray(ages).tolist())
    if isinstance(ages[-1], int) and ages[-1] >= LAST_TABLE_AGE:
        ages[-1] = f"{ages[-1]}+"
    if len({cells.shape for _, cells in given.values()}) > 1:
        raise DataError("Every series needs the same number of years, and of paths.")
    parts = [_empty_year(key, ages, *given[key]) for key in sorted(given)]
    data = parts[0]._with_series(part._series[0] for part in parts)
    data = dataclasses.replace(data, _has_counts=False)
    stacked = np.concatenate([given[key][1] for key in sorted(given)])
    first_years = np.repeat(
        [series.last_year + 1 for series in data._series], len(stacked) // len(data)
    )
    parameters = {"_rates": stacked, "_first_year": first_years}
    estimate = Estimate(parameters, {}, {"status": np.zeros(len(stacked), int)})
    block = Block(tuple(range(len(data))), 1, estimate)
    return Plan.checked(GivenRates(), data, [block], stacked.shape[2], closure=closure)


def _empty_year(
    key: tuple[str, str], ages: list[Any], years: np.ndarray, rates: np.ndarray
) -> MortalityData:
    name = " ".join(key)
    if not np.issubdtype(years.dtype, np.integer) or (np.diff(years) != 1).any():
        raise DataError(f"The years of {name} must be whole numbers in a row.")
    wrong = np.argwhere(~((rates > 0) & (rates < _HIGHEST_RATE)))
    if len(wrong):
        _, age, year = wrong[0]
        raise DataError(
            f"{name} has {rates[*wrong[0]]:g} at age {ages[age]} in {years[year]}. Every cell "
            "needs a central death rate above zero, and not per thousand."
        )
    first = rates[0, :, :1]
    data = MortalityData.from_arrays(
        first, np.ones_like(first), ages, years[:1] - 1, population=key[0], sex=key[1]
    )
    (series,) = data._series
    unknown = np.full(first.shape, np.nan)
    return data._with_series([dataclasses.replace(series, deaths=unknown, weights=unknown > 0)])


def _from_array(
    rates: np.ndarray, ages: Any, years: Any, sex: Any, population: Any, with_paths: bool
) -> _Given:
    axes = ["series", *["path"] * with_paths, "age", "year"]
    if ages is None or years is None:
        raise ValueError("An array of rates needs ages= and years=.")
    rates = rates[None] if rates.ndim == len(axes) - 1 else rates
    years = np.asarray(years)
    expected = len(ages), *years.shape[-1:]
    if rates.ndim != len(axes) or rates.shape[-2:] != expected or not rates.size:
        raise DataError(
            f"rates must have the axes [{', '.join(axes)}], of which the first may be left out. "
            f"ages= and years= give the shape {expected}, and they have {rates.shape}."
        )
    sexes = _for_each("sex", sex, len(rates))
    numbered = [f"population {n + 1}" for n in range(len(rates))]
    default = "population" if len(set(sexes)) == len(sexes) else numbered
    keys = list(
        zip(
            _for_each("population", default if population is None else population, len(rates)),
            sexes,
            strict=True,
        )
    )
    if len(set(keys)) < len(keys):
        raise DataError("Two series have the same population and sex. Give each its own.")
    by_series = _for_each("years", list(np.atleast_2d(years)), len(rates))
    cells = rates if with_paths else rates[:, None]
    return dict(zip(keys, zip(by_series, cells, strict=True), strict=True))


def _for_each(name: str, values: Any, count: int) -> Sequence[Any]:
    values = [values] if isinstance(values, str) else list(values)
    if len(values) not in (1, count):
        raise DataError(f"{name} must be given once, or for each of the {count} series.")
    return values * (count // len(values))


def _from_table(
    table: pd.DataFrame, sex: Any, population: Any, with_paths: bool
) -> tuple[Any, _Given]:
    keys = [*["path"] * with_paths, "age", "year"]
    if lacking := [name for name in (*keys, "value") if name not in table]:
        raise DataError(f"The table of rates lacks the columns {listing(lacking)}.")
    if "path" in table and not with_paths:
        raise DataError("The table has paths, so use jm.Simulation.from_rates.")
    labels = {"population": population or "population", "sex": sex}
    table = table.assign(**{name: label for name, label in labels.items() if name not in table})
    ages, given = np.unique(table["age"]), {}
    if not len(table) or not np.issubdtype(ages.dtype, np.integer):
        raise DataError("The table needs rows, and whole numbers as ages: each group's first.")
    for key, rows in table.groupby(["population", "sex"], observed=True, dropna=False):
        levels = [ages if name == "age" else np.unique(rows[name]) for name in keys]
        shape = tuple(map(len, levels))
        places = np.ravel_multi_index(
            [np.searchsorted(known, rows[name]) for name, known in zip(keys, levels, strict=True)],
            shape,
        )
        if (np.bincount(places, minlength=np.prod(shape)) != 1).any():
            raise DataError(
                f"{' '.join(map(str, key))} needs exactly one row for each {listing(keys)}."
            )
        cells = np.empty(len(places))
        cells[places] = rows["value"].to_numpy(float)
        given[tuple(map(str, key))] = levels[-1], cells.reshape(-1, *shape[-2:])
    return ages, given
