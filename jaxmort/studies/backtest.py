"""Comparing models out of sample."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Literal

import numpy as np
import pandas as pd

from jaxmort.data.mortality import MortalityData
from jaxmort.errors import DataError, Message, Remedy, check_count, listing, warn, whole_numbers
from jaxmort.kernels.closure import Closure
from jaxmort.measures.tables import series_frame
from jaxmort.models.base import Model
from jaxmort.models.processes.base import Process
from jaxmort.notebook.progress import progress
from jaxmort.projection.assumptions.long_term import LongTermRate
from jaxmort.projection.dynamics import Dynamics
from jaxmort.projection.plan import MOST_YEARS_AHEAD
from jaxmort.results.fit import check_inputs, fit
from jaxmort.results.projection import JumpOff
from jaxmort.results.simulation import simulate
from jaxmort.studies.scoring import MEASURES, PATH_METRICS, POINT_METRICS, Scoring, score
from jaxmort.studies.uncertainty import Method, Uncertainty

Models = Model | Iterable[Model] | Mapping[str, Model]


def backtest(
    models: Models,
    data: MortalityData,
    last_fit_years: int | Iterable[int],
    horizon: int | None = None,
    *,
    measures: str | Iterable[str] = MEASURES,
    metrics: str | Iterable[str] | None = None,
    by: Literal["age", "horizon"] | None = None,
    paths: int | None = None,
    seed: int = 0,
    level: float = 0.95,
    expectancy: Literal["life_table", "survival_sum"] = "life_table",
    jump_off: JumpOff = "fitted",
    dynamics: Process | Mapping[str, Dynamics] | None = None,
    long_term: LongTermRate | None = None,
    closure: Closure | None = None,
    uncertainty: Method | None = None,
    draws: int | None = None,
) -> pd.DataFrame:
    """Fit each model up to some years, and score it on the years that follow.

    Args:
        models: One model, a list, or a mapping from names to models.
        data: The data, both to fit and to score against.
        last_fit_years: The origins: the last year that each fit may see.
        horizon: The most years to score after each origin. By default, all.
        measures: Of `"life_expectancy"`, `"rates"` and `"survival"`. Life expectancy runs over
            the data's ages, unless there is a `closure`.
        metrics: `"mape"`, `"smape"` (both in percent) and `"rmse"` score the central forecast,
            and `"coverage"` and `"crps"` the paths. By default, all that can be had.
        by: Break the scores down by `"age"` or `"horizon"`.
        paths: How many to simulate, if any.
        seed: Their seed.
        level: The interval whose coverage is scored.
        expectancy: `"survival_sum"` takes life expectancy as the plain sum of survival.
        jump_off: As for `Fit.forecast`.
        dynamics: One process for all models, or a mapping from model names to theirs.
        long_term: As for `Fit.forecast`.
        closure: As for `Fit.forecast`. Life expectancy is then complete, and is scored against
            that of the observed life tables.
        uncertainty: `"posterior"` or `"bootstrap"`, to draw each path's parameters from that.
        draws: The posterior's for each chain, or the bootstrap's replicates. By default 1,000,
            but no more replicates than paths.

    Returns:
        `population, sex, model, last_fit_year, measure, metric, value`, with `age` or `horizon`
        if `by` asks.

    Examples:
        >>> data = jm.synthetic(1, ages=range(60, 90), years=range(1990, 2020))
        >>> scores = jm.backtest({"lc": jm.LeeCarter()}, data, 2009, measures="life_expectancy")
        >>> sorted(set(scores.metric))
        ['mape', 'rmse', 'smape']
    """
    named = named_models(models, data)
    origins = whole_numbers("last_fit_years", last_fit_years, "[1999, 2009]")
    if paths is not None:
        check_count("paths", paths)
    if horizon is not None:
        check_count("horizon", horizon)
    chosen = _names(POINT_METRICS + (PATH_METRICS if paths else ()) if metrics is None else metrics)
    if paths is None and set(chosen) & set(PATH_METRICS):
        raise ValueError(
            Message("coverage and crps need simulated paths: give ", Remedy("paths", 1000), ".")
        )
    doubt = Uncertainty.of(uncertainty, draws, paths)
    if doubt is not None:
        doubt.check(named.values(), data)
    scoring = Scoring(data._ages, _names(measures), chosen, by, expectancy, level, closure)
    own_dynamics = dynamics_by_model(dynamics, named)
    training = {origin: _training_data(data, origin) for origin in origins}
    observed = scoring.observe(data.select(years=data.years[data.years > origins[0]]))
    longest = min(int(data.years[-1]) - origins[0], horizon or MOST_YEARS_AHEAD)
    tables, zeros = [], 0
    with progress("Backtesting", len(training) * len(named)) as advance:
        for (origin, past), (name, model) in itertools.product(training.items(), named.items()):
            steps, earlier = min(int(data.years[-1]) - origin, longest), model.up_to(origin)
            fitted = fit(earlier, accepted_series(earlier, past, f"{name} up to {origin}"))
            # The scores say how good these forecasts are, so they are not checked.
            plan = fitted._plan(steps, jump_off, own_dynamics.get(name), long_term, closure)
            simulation = None
            if paths is not None and set(chosen) & set(PATH_METRICS):
                drawn = plan if doubt is None else doubt.around(fitted, seed)._in(plan, paths)
                simulation = simulate(drawn, paths, seed, correlated=False)
            parts, skipped = score(scoring, observed, fitted._forecast(plan), simulation, steps)
            keys = {"model": np.array(name, object), "last_fit_year": origin}
            tables.append(series_frame(fitted.data.series, [keys | part for part in parts]))
            zeros += skipped
            advance(1)
    if zeros:
        warn(
            f"The MAPE leaves out {zeros:,} comparisons with an observed zero; the sMAPE does not."
        )
    table = pd.concat(tables)
    scored = {origin: min(int(data.years[-1]) - origin, longest) for origin in origins}
    table.attrs = {"years_scored": scored, "level": level}  # for `paired_test` and the report
    return table.sort_values(list(table.columns[:-1]), ignore_index=True)


def named_models(models: Models, data: MortalityData) -> dict[str, Model]:
    """Models given without names are named as they print."""
    if not isinstance(models, Mapping):
        listed = list(models) if isinstance(models, Iterable) else [models]
        models = {repr(model).removesuffix("()"): model for model in listed}
        if len(models) < len(listed):
            raise ValueError("Two models print alike. Name them, in a dict.")
    if not models:
        raise ValueError('Give at least one model, as in {"lc": jm.LeeCarter()}.')
    for model in models.values():
        check_inputs(model, data)
    return {str(name): model for name, model in models.items()}


def _names(names: str | Iterable[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(dict.fromkeys(names))


def dynamics_by_model(
    dynamics: Process | Mapping[str, Dynamics] | None, models: Mapping[str, Model]
) -> Mapping[str, Dynamics]:
    if not isinstance(dynamics, Mapping):
        return dict.fromkeys(models, dynamics)
    if dynamics.keys() - models.keys():
        raise ValueError(f"The keys of dynamics must be model names: {listing(list(models))}.")
    return dynamics


def _training_data(data: MortalityData, origin: int) -> MortalityData:
    """A copy that ends at `origin`, of the series that have that year and a later one."""
    testable = [s for s in data._series if s.last_year > origin and origin in s.years[s.listed]]
    if not testable:
        raise DataError(
            Message(
                f"No series has both {origin} and a later year: the data cover "
                f"{data.years[0]}-{data.years[-1]}. Choose other ",
                Remedy("last_fit_years", python="last_fit_years"),
                ".",
            )
        )
    absent = [series.name for series in data._series if series not in testable]
    if absent:
        warn(f"Not tested from {origin}, lacking that year or any later: {listing(absent)}.")
    return data._with_series(testable).select(years=range(data.years[0], origin + 1))


def accepted_series(model: Model, data: MortalityData, subject: str) -> MortalityData:
    """The series that the model can take; an error only if there are none."""
    accepted, refusals = [], {}
    for series in data._series:
        try:
            model.check(series, data._ages)
            accepted.append(series)
        except DataError as error:
            refusals[series.name] = error
    reason = next(iter(refusals.values()), None)
    if not accepted:
        raise DataError(Message(f"{subject}: ", reason))
    if refusals:
        warn(Message(f"{subject} leaves out {listing(list(refusals))}. ", reason))
    return data._with_series(accepted)
