"""One chunk of a sweep: a model, a window and a few series, to rows of the tables."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.data.mortality import MortalityData
from jaxmort.data.series import Series
from jaxmort.errors import DataError, quiet, year_spans
from jaxmort.kernels.status import Status
from jaxmort.measures.tables import series_frame, tabulate
from jaxmort.models.base import Model
from jaxmort.projection.assumptions.long_term import LongTermRate
from jaxmort.projection.dynamics import Dynamics
from jaxmort.results.fit import Fit, fit
from jaxmort.results.projection import Forecast
from jaxmort.results.simulation import Simulation, simulate
from jaxmort.runtime.compiling import repeatable
from jaxmort.studies.scoring import Scoring, score
from jaxmort.studies.sweep.tables import TABLES, Rows
from jaxmort.studies.uncertainty import Uncertainty


@dataclasses.dataclass(frozen=True)
class Chunk:
    name: str
    model: Model
    window: tuple[int, int]
    data: MortalityData
    horizon: int
    paths: int
    seed: int
    scoring: Scoring
    forecasts: tuple[str, ...]
    jump_off: Any  # as `read_jump_off` gives it, so that no worker needs the file
    dynamics: Dynamics
    long_term: LongTermRate | None = None
    uncertainty: Uncertainty | None = None
    refused: tuple[Rows, ...] = ()  # the rows of series that `trimmed` left out

    def trimmed(self, model: Model) -> "Chunk":
        """Ready to send: with `model`, and with only the years that are fitted or scored."""
        first, last = self.window
        last_scored = last + self.horizon
        kept, refused = [], []
        for series in self.data._series:
            years = series.years
            if (series.listed & (years >= first) & (years <= last)).any():
                kept.append(series.cut(slice(None), (years >= first) & (years <= last_scored)))
            else:
                cover = f"they cover {series.first_year}-{series.last_year}"
                error = DataError(f"The data have none of the window's years: {cover}.")
                refused.append(self.failure(series, error))
        data = dataclasses.replace(self.data, _series=tuple(kept), _reconciliation=None)
        return dataclasses.replace(self, model=model, data=data, refused=tuple(refused))

    def label(self, table: pd.DataFrame) -> dict[str, list[Any]]:
        keys = {
            "model": self.name,
            "first_fit_year": self.window[0],
            "last_fit_year": self.window[1],
        }
        columns = {str(name): table[name].tolist() for name in table}
        series = {name: columns.pop(name) for name in ("population", "sex")}
        return series | {name: [value] * len(table) for name, value in keys.items()} | columns

    def failure(self, series: Series, error: BaseException) -> Rows:
        status = f"failed: {error}" if isinstance(error, ValueError) else f"failed: {error!r}"
        return {"fits": [self.label(series_frame([series.key], [{"status": status}]))]}

    def failures(self, error: BaseException) -> Rows:
        return _merged([self.failure(series, error) for series in self.data._series])


def coupled_units(model: Model, series: Sequence[Series]) -> list[list[int]]:
    """The positions of each set of series that no chunk may split."""
    return model.coupled(series) or [[position] for position in range(len(series))]


def run_chunk(chunk: Chunk) -> Rows:
    """Each series ends as rows of results, or as a row of `fits` with the reason."""
    with repeatable(), quiet():  # what warnings would say is in each series' row
        parts, accepted = list(chunk.refused), []
        for series in chunk.data._series:
            try:
                window = range(chunk.window[0], chunk.window[1] + 1)
                past = chunk.data._with_series([series]).select(years=window)._series[0]
                chunk.model.check(past, chunk.data._ages)
                accepted.append(past)
            except ValueError as error:
                parts.append(chunk.failure(series, error))
        parts += _isolating(chunk, accepted) if accepted else []
    return _merged(parts)


def _merged(parts: Sequence[Rows]) -> Rows:
    return {table: [piece for part in parts for piece in part.get(table, [])] for table in TABLES}


def _isolating(chunk: Chunk, series: list[Series]) -> list[Rows]:
    """On an error, try the halves apart, so that one series cannot take others with it."""
    try:
        return [_results(chunk, fit(chunk.model, chunk.data._with_series(series)))]
    except (ValueError, ArithmeticError) as error:
        units = coupled_units(chunk.model, series)
        if len(units) == 1:
            return [chunk.failure(one, error) for one in series]
        halves = units[: len(units) // 2], units[len(units) // 2 :]
        own = ([series[position] for unit in half for position in unit] for half in halves)
        return [rows for half in own for rows in _isolating(chunk, half)]


def _results(chunk: Chunk, fitted: Fit) -> Rows:
    assumptions = chunk.jump_off, chunk.dynamics, chunk.long_term, chunk.scoring.closure
    plan = fitted._plan(chunk.horizon, *assumptions)
    forecast = fitted._forecast(plan)
    summary = fitted.summary()
    if chunk.uncertainty is not None:
        replicates = chunk.uncertainty.around(fitted, chunk.seed)
        plan = replicates._in(plan, chunk.paths)
        summary["status"] = [
            f"{chunk.uncertainty.method}: {trouble}"
            if trouble and status == "converged"
            else status
            for status, trouble in zip(summary["status"], replicates._troubles(), strict=True)
        ]
    simulation = simulate(plan, chunk.paths, chunk.seed, correlated=False) if chunk.paths else None
    first_years, last_years = zip(*map(_fitted_years, fitted.data._series), strict=True)
    summary = summary.assign(
        notes=_notes(fitted, forecast),
        first_year_fitted=list(first_years),
        last_year_fitted=list(last_years),
        failed_checks=_failed_checks(forecast, simulation),
    )
    forecasts = [_forecast(chunk, measure, forecast, simulation) for measure in chunk.forecasts]
    rows = {"fits": [summary], "forecasts": forecasts, "scores": []}
    tested = [series for series in chunk.data._series if series.last_year > chunk.window[1]]
    if tested:
        later = chunk.data._with_series(tested)
        observed = chunk.scoring.observe(
            later.select(years=later.years[later.years > chunk.window[1]])
        )
        parts, _ = score(chunk.scoring, observed, forecast, simulation, chunk.horizon)
        rows["scores"] = [series_frame(fitted.data.series, parts)]
    return {name: [chunk.label(table) for table in tables] for name, tables in rows.items()}


def _forecast(
    chunk: Chunk, measure: str, forecast: Forecast, simulation: Simulation | None
) -> pd.DataFrame:
    query = chunk.scoring.query(measure, forecast._surface_ages, forecast._own_curves)
    table = tabulate(query, forecast.data.series, forecast._answers(query))
    if simulation is not None:
        bounds = simulation._answer(query, chunk.scoring.level)
        table = table.assign(**{name: bounds[name] for name in ("lower", "median", "upper")})
    if "age" not in table:
        table.insert(2, "age", chunk.scoring.ages.starts[0])
    table.insert(2, "measure", measure)
    return table


def _fitted_years(series: Series) -> tuple[float, float]:
    years = series.years[(series.weights > 0).any(0)].tolist()
    return (years[0], years[-1]) if years else (np.nan, np.nan)


def _failed_checks(forecast: Forecast, simulation: Simulation | None) -> list[str]:
    """Each series' failed checks by name, of the central forecast or of the paths."""
    found = [own._checks for own in (forecast, simulation) if own is not None]
    return [
        ", ".join(dict.fromkeys(check.name for own in checks for check in own if not check.passed))
        for checks in zip(*found, strict=True)
    ]


def _notes(fitted: Fit, forecast: Forecast) -> list[str]:
    notes = [
        [f"Shocks are marked in {year_spans(series.shock_years)}."] if series.shock_years else []
        for series in fitted.data._series
    ]
    for block in fitted._blocks:
        for text, flags in (
            *block.estimate.notes.items(),
            *block.estimate.convergence_notes.items(),
        ):
            for row in np.flatnonzero(flags):
                notes[block.positions[row]].append(text)
    for series_notes, groups in zip(notes, forecast._projected, strict=True):
        for projected in groups:
            if status := projected.calibration.status[0]:
                series_notes.append(
                    f"The process for {projected.group.name}: {Status(status).reason}."
                )
    return [" ".join(own) for own in notes]
