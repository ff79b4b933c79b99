"""The all-ages protocol: errors in years lived and in log rates, from origins in the past.

39 populations that do not overlap, at ages 0-100 and from 1950. A series is scored if it has the
20 years up to the origin and every test year. Means are over years, series and then origins.
"""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

import jaxmort as jm
from bench.harness import hmd_folder
from jaxmort.errors import quiet
from jaxmort.extend import Model, as_panel
from jaxmort.studies.scoring import crps

ORIGINS = tuple(range(1979, 2010, 5))
OVERLAPPING = ("GBR_NP", "FRACNP", "GBRCENW", "NZL_MA", "NZL_NM", "DEUTNP")
FIRST_YEAR, HORIZON, AGES = 1950, 20, range(101)
KEYS = ["population", "sex"]


def populations(
    data: jm.MortalityData | None = None, ages: range | None = AGES
) -> jm.MortalityData:
    data = jm.read_hmd(hmd_folder()) if data is None else data
    names = {name for name, _ in data.series} - set(OVERLAPPING)
    return data.select(populations=names, ages=ages, years=range(FIRST_YEAR, 2100))


def years_lived(rates: np.ndarray, age: int) -> np.ndarray:
    """From `age` to the end of rates [..., age, year], each constant within its year of age."""
    rates = rates[..., age:, :]
    alive = np.exp(rates - rates.cumsum(-2))
    return (alive * np.where(rates > 0, -np.expm1(-rates) / np.maximum(rates, 1e-300), 1)).sum(-2)


@functools.cache
def outcomes(data: jm.MortalityData, origin: int, last_year: int) -> dict[Any, np.ndarray]:
    """The observed rates [age, year] of each series that is scored, with NaN for no exposure."""
    cells = data.select(years=range(origin - 19, last_year + 1)).to_frame()
    observed = {}
    for key, own in cells.dropna().groupby(KEYS):
        if own.year.nunique() == last_year - origin + 20:
            later = own[own.year > origin]
            rates = later.deaths / later.exposure.where(later.exposure > 0)
            observed[key] = rates.to_numpy().reshape(len(AGES), -1)
    return observed


def errors(key: Any, observed: np.ndarray, forecast: np.ndarray) -> dict[str, Any]:
    """A cell with no exposure takes the forecast's rate, and so adds no error."""
    filled = np.where(np.isnan(observed), forecast, observed)
    misses = {a: years_lived(forecast, a) - years_lived(filled, a) for a in (0, 65)}
    logs = np.abs(np.log(forecast / np.where(observed > 0, observed, np.nan)))
    row = {f"e{age}": np.abs(miss).mean() for age, miss in misses.items()}
    row |= {"log m": np.nanmean(logs, 0).mean(), "bias": misses[0].mean()}
    return dict(zip(KEYS, key, strict=True)) | row


def interval_scores(observed: np.ndarray, draws: np.ndarray, age: int) -> dict[str, float]:
    """Of `draws` [path, year] of the years lived from `age`."""
    actual, ordered = years_lived(np.nan_to_num(observed, nan=0.5), age), np.sort(draws.T)
    lower, upper = np.quantile(ordered, [0.025, 0.975], axis=1)
    inside = (lower <= actual) & (actual <= upper)
    return {f"coverage e{age}": inside.mean(), f"CRPS e{age}": crps(ordered, actual).mean()}


def score(
    model: Model,
    data: jm.MortalityData,
    origins: Iterable[int] = ORIGINS,
    span: int | None = 40,
    paths: int = 0,
    last_year: int = 2019,
    drawn: Callable[[jm.Fit], Any] = lambda fit: fit,
) -> pd.DataFrame:
    """A row for each origin and series. A `span` of None fits every series on all its years.

    `drawn` gives what is simulated, such as the fit's posterior.
    """
    rows = []
    for origin in origins:
        horizon = min(HORIZON, last_year - origin)
        observed = outcomes(data, origin, origin + horizon)
        with quiet():  # poor forecasts are scored, so they need not check themselves
            past = data.select(years=range(origin - span + 1 if span else FIRST_YEAR, origin + 1))
            names = {name for name, _ in observed} if span else _with_five_years(past)
            fit = jm.fit(model.up_to(origin), past.select(populations=names))
            central = fit.forecast(horizon).rates().query("age <= 100").value.to_numpy()
            central = central.reshape(len(fit.data), len(AGES), horizon)
            draws = None
            if paths:
                simulation = drawn(fit).simulate(horizon, paths)
                draws = simulation.life_expectancy([0, 65], to_age=AGES.stop, draws=True)
        for key, rates in observed.items():
            position = fit.data.series.index(key)
            row = errors(key, rates, central[position])
            if draws is not None:
                for number, age in enumerate((0, 65)):
                    row |= interval_scores(rates, draws[position, :, number], age)
            rows.append({"origin": origin} | row)
    return pd.DataFrame(rows)


def _with_five_years(data: jm.MortalityData) -> set[str]:
    return {one.population for one in as_panel(data).series if one.listed.sum() >= 5}
