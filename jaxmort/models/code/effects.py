"""What each of CoDe's four indices does to life expectancy: over time, and in forecast errors."""

import math
from typing import Any, Protocol, runtime_checkable

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxmort.data.mortality import MortalityData
from jaxmort.data.panel import Panel, padded_width
from jaxmort.errors import DataError, check_count
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.code.curve import CodeParameters, code_probabilities
from jaxmort.kernels.life_tables import life_expectancy
from jaxmort.kernels.status import Status
from jaxmort.models.base import Columns, Estimate
from jaxmort.models.code.estimate import fit_panel, fitted_cells
from jaxmort.models.code.settings import INDICES, Limits, as_tables, unshifted
from jaxmort.runtime.batching import map_series

OPEN_AGE = 130
SURFACE_AGES = Ages(tuple(range(OPEN_AGE + 1)), None)
_COMPONENTS = np.array(["infant", "background", "delay", "compression"], object)
# [index, mixture]: which indices have changed, in each of the 16 mixtures of two years.
_CHANGED = (np.arange(16)[None] >> np.arange(4)[:, None]) % 2 == 1
# Shapley's weights: an index's effect, averaged over every order in which the four can change.
_SHARES = np.array([1 / (4 * math.comb(3, others)) for others in range(4)])
_SHAPLEY = np.where(_CHANGED, 1, -1) * _SHARES[_CHANGED.sum(0) - _CHANGED]


@runtime_checkable
class _Projection(Protocol):
    """A forecast or simulation, whose classes lie in a layer above this one."""

    data: MortalityData

    def indices(self) -> pd.DataFrame: ...


def code_rates(parameters: CodeParameters) -> Array:
    return -jnp.log1p(-code_probabilities(parameters, jnp.arange(OPEN_AGE + 1.0)))


def decomposition(
    panel: Panel,
    estimate: Estimate,
    start: int | None = None,
    end: int | None = None,
    age: int = 0,
    forecast: Any = None,
) -> list[Columns]:
    """`start, end, component, value`: four parts that sum to the change in life expectancy.

    The years default to each series' first and last. With a `forecast`, they may lie in it.
    """
    check_count("age", age, 0, OPEN_AGE - 1)
    for name, year in (("start", start), ("end", end)):
        check_count(name, 0 if year is None else year, 0)
    futures = None if forecast is None else _projected(panel, forecast)
    years, values = [], []
    for row, series in enumerate(panel.series):
        own = {name: estimate.indices[name][row] for name in INDICES}
        known = pd.DataFrame(own, panel.years[row]).dropna()
        if known.empty:  # its fit failed, and said so
            years.append((start or series.first_year, end or series.last_year))
            values.append(np.full((2, len(INDICES)), np.nan))
            continue
        if futures is not None:
            known = pd.concat([known, futures[row]["value"]])
        first, last = known.index.to_numpy()[[0, -1]]
        years.append((first if start is None else start, last if end is None else end))
        absent = [year for year in years[-1] if year not in known.index]
        if absent:
            raise DataError(
                f"{series.name} has no parameters for {absent[0]}. Choose among its years in "
                f"{first}-{last}, or for later ones pass forecast=fit.forecast(horizon)."
            )
        values.append(known.loc[list(years[-1])].to_numpy())
    before, after = np.array(values).transpose(1, 0, 2)[..., None]
    effects = _effects(panel, estimate, before, after, age)
    return [
        {"start": own[0], "end": own[1], "component": _COMPONENTS, "value": effect[:, 0]}
        for own, effect in zip(years, effects, strict=True)
    ]


def projection_errors(
    limits: Limits,
    last_age: int,
    panel: Panel,
    estimate: Estimate,
    forecast: Any = None,
    data: Any = None,
) -> list[Columns]:
    """Each index as projected and as later fitted, and its part in the error of e0.

    The later years of `data` are fitted with this fit's shared parameters and h1, for indices
    under other constants would not be comparable.
    """
    if forecast is None or not isinstance(data, MortalityData):
        raise ValueError(
            "projection_errors needs forecast=, made from this fit, and data=, which holds the "
            "later years."
        )
    futures = _projected(panel, forecast)
    later = _later_panel(panel, data, futures, last_age)
    # NaN starts the indices from the data.
    unknown = dict.fromkeys(INDICES, np.full((len(panel), later.width), np.nan))
    start = as_tables(unshifted({**estimate.parameters, **unknown}))
    held = start[..., :1]
    bounds = [np.where(np.isnan(held), ends, held) for ends in limits.tables(len(panel))]
    fit = fit_panel(fitted_cells(later, last_age), bounds, start)
    values = limits.shifted(fit.parameters, estimate.parameters["h1"])
    fitted = np.stack([values[name] for name in INDICES], 1)
    futures = [future.reindex(years) for future, years in zip(futures, later.years, strict=True)]
    projected = np.stack([future["value"].to_numpy().T for future in futures])
    effects = _effects(panel, estimate, fitted, projected, 0)
    order, parts = np.argsort(INDICES), []
    for row, (future, listed) in enumerate(zip(futures, later.listed, strict=True)):
        columns = {"projected": projected[row]}
        columns |= {end: future[end].to_numpy().T for end in ("lower", "upper") if end in future}
        columns |= {"fitted": fitted[row], "error": projected[row] - fitted[row]}
        columns |= {"life_expectancy_error": effects[row]}
        parts.append(
            {"parameter": np.array(INDICES, object)[order, None], "year": later.years[row, listed]}
            | {name: cells[order][:, listed] for name, cells in columns.items()}
            | {"status": np.array(Status(fit.status[row]).reason, object)}
        )
    return parts


def _projected(panel: Panel, forecast: Any) -> list[Any]:
    """For each series, a table of years by (`value` and any bounds, index)."""
    table: Any = forecast.indices() if isinstance(forecast, _Projection) else None
    if table is None or set(table["parameter"]) != set(INDICES):
        raise ValueError(
            f"forecast must be a forecast or simulation of this fit; got {forecast!r}."
        )
    groups = dict(list(table.groupby(["population", "sex"])))
    ends = {one.key: one.last_year for one in forecast.data._series}
    futures = []
    for series in panel.series:
        if ends.get(series.key) != series.last_year:
            raise ValueError(
                f"forecast does not go on from {series.name} in {series.last_year}. Make it from "
                "this fit."
            )
        columns = [name for name in ("value", "lower", "upper") if name in table]
        wide = groups[series.key].pivot(index="index", columns="parameter", values=columns)
        futures.append(wide[[(column, name) for column in columns for name in INDICES]])
    return futures


def _later_panel(panel: Panel, data: MortalityData, futures: list[Any], last_age: int) -> Panel:
    ages = range(fitted_cells(panel, last_age)[0].shape[1])
    if data._ages.starts[: len(ages)] != tuple(ages):
        raise DataError(f"data must have the fit's ages, 0-{ages[-1]}, and has {data._ages}.")
    data = data.select(ages=ages)
    by_key, later = {series.key: series for series in data._series}, []
    for series, future in zip(panel.series, futures, strict=True):
        own = by_key.get(series.key)
        if own is not None:
            wanted = (own.years > series.last_year) & (own.years <= future.index.max())
            own = own.cut(slice(None), wanted)
        if own is None:
            raise DataError(
                f"data has none of the forecast's years for {series.name}, whose fit ends in "
                f"{series.last_year}. Fit to earlier years, and pass all of the data here."
            )
        later.append(own)
    width = padded_width(max(len(series.listed) for series in later))
    return Panel(tuple(later), data._ages, width, data._has_counts)


def _effects(
    panel: Panel, estimate: Estimate, before: np.ndarray, after: np.ndarray, age: int
) -> np.ndarray:
    """[series, index, pair], for indices of that shape."""
    mixed = np.where(_CHANGED[:, :, None], after[:, :, None], before[:, :, None])
    indices = dict(zip(INDICES, mixed.reshape(*before.shape[:2], -1).swapaxes(0, 1), strict=True))
    parameters = unshifted({**estimate.parameters, **indices})
    lived = map_series(_life_expectancy, parameters, panel.male_shares, age=age)
    return _SHAPLEY @ lived.reshape(len(panel), _CHANGED.shape[1], -1)


def _life_expectancy(parameters: CodeParameters, male_share: Array, *, age: int) -> Array:
    return life_expectancy(code_rates(parameters)[age:], SURFACE_AGES.starts[age:], male_share)
