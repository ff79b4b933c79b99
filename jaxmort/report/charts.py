"""The numbers of each series' charts, which report.js draws when the reader picks the series."""

import base64
import math
from collections.abc import Iterator, Sequence
from typing import Literal, NotRequired, TypedDict

import numpy as np
import pandas as pd

from jaxmort.findings.grids import Grid, age_edges, grid
from jaxmort.findings.parameter_axes import parameter_axes
from jaxmort.findings.sources import KEYS, column, split, telling_ages
from jaxmort.findings.tables import Findings, mean_scores
from jaxmort.findings.wording import TextTable, check_meaning, describe, text_table
from jaxmort.measures.tables import SeriesKey

Numbers = list[float | None]
_MOST_PARAMETERS, _MOST_PAST_YEARS = 24, 75
_LARGEST_RESIDUAL = 3.0
_SHADES = 254  # a heat map's cell takes one byte, and 255 means that it has no value


class Mark(TypedDict):
    """A line or dots. A line may have a band from `lower` to `upper`."""

    kind: Literal["line", "dots"]
    label: str
    colour: int
    x: Numbers
    y: Numbers
    lower: NotRequired[Numbers]
    upper: NotRequired[Numbers]


class Lines(TypedDict):
    kind: Literal["lines"]
    title: str
    note: str
    x: str
    log: bool
    marks: list[Mark]


class HeatMap(TypedDict):
    """`shades` has a byte a cell, in base 64, by age and then year, from `low` to `high`."""

    kind: Literal["rates", "residuals"]
    title: str
    note: str
    years: list[int]
    ages: list[int]
    low: float
    high: float
    shades: str


class Table(TypedDict):
    kind: Literal["table"]
    title: str
    note: str
    table: TextTable


Chart = Lines | HeatMap | Table
Charts = Iterator[tuple[SeriesKey, Chart]]


def series_charts(findings: Findings, keys: Sequence[SeriesKey]) -> list[list[Chart]]:
    """The charts of each of these series, with the answer first and the data last."""
    makers = []
    if findings.projection is not None:
        makers += [_expectancy, _checks, _rates_by_year, _rates_by_age]
    if findings.scores is not None:
        makers += [_scores]
    if findings.fit is not None:
        makers += [_parameters, _residuals]
    if findings.data is not None:
        makers += [_observed_rates]
    charts: dict[SeriesKey, list[Chart]] = {key: [] for key in keys}
    for make in makers:
        for key, chart in make(findings, keys):
            charts[key].append(chart)
    return list(charts.values())


def _expectancy(findings: Findings, keys: Sequence[SeriesKey]) -> Charts:
    ahead = split(findings.expectancy, [*KEYS, "age"])
    observed = findings.observed_expectancy
    past = {} if observed is None else split(observed, [*KEYS, "age"])
    for key in keys:
        for age in findings.expectancy_ages:
            marks = _dots(_recent(past.get((*key, age))), "year", "observed", 6)
            marks += _line(ahead.get((*key, age)), "year", "forecast", 0)
            title = describe("life_expectancy", findings.expectancy_options(age))
            yield key, _lines(title, _band_note(findings), "Year", marks)


def _checks(findings: Findings, keys: Sequence[SeriesKey]) -> Charts:
    note = "A check fails when its value is above its limit."
    for key, rows in _each(findings.checks, keys):
        table = rows.drop(columns=KEYS).sort_values("passed", kind="stable")
        table["check"] = table["check"].map(check_meaning)
        table["result"] = np.where(table.pop("passed"), "passed", "FAILED")
        yield key, Table(kind="table", title="Checks", note=note, table=text_table(table))


def _rates_by_year(findings: Findings, keys: Sequence[SeriesKey]) -> Charts:
    ages = telling_ages(np.unique(column(findings.rates, "age")), findings.projected.data)

    def at_ages(table: pd.DataFrame | None) -> dict[tuple[str, str, int], pd.DataFrame]:
        return {} if table is None else split(table.loc[table["age"].isin(ages)], [*KEYS, "age"])

    past, ahead = at_ages(findings.observed_rates), at_ages(findings.rates)
    note = f"Dots are observed. {_band_note(findings)}"
    for key in keys:
        marks = []
        for colour, age in enumerate(ages):
            marks += _dots(_recent(past.get((*key, age))), "year", f"age {age}", colour)
            marks += _line(ahead.get((*key, age)), "year", f"age {age}", colour)
        yield key, _lines("Death rates at a few ages", note, "Year", marks, log=True)


def _rates_by_age(findings: Findings, keys: Sequence[SeriesKey]) -> Charts:
    past = dict(_each(findings.observed_rates, keys))
    note = _band_note(findings)
    for key, ahead in _each(findings.rates, keys):
        marks = []
        if key in past:
            year, rows = _last_year(past[key])
            marks += _dots(rows, "age", f"observed in {year}", 6)
        year, rows = _last_year(ahead)
        marks += _line(rows, "age", f"forecast for {year}", 0)
        yield key, _lines("Death rates by age", note, "Age", marks, log=True)


def _scores(findings: Findings, keys: Sequence[SeriesKey]) -> Charts:
    note = "Means over the cases that every model scored."
    for key, rows in _each(findings.scores, keys):
        table = text_table(mean_scores(rows))
        yield key, Table(kind="table", title="Scores", note=note, table=table)


def _parameters(findings: Findings, keys: Sequence[SeriesKey]) -> Charts:
    axes = parameter_axes(findings.parameters, [findings.fitted])
    names = [name for name in axes if axes[name]][:_MOST_PARAMETERS]
    past = split(findings.parameters, [*KEYS, "parameter"])
    ahead = {} if findings.projection is None else split(findings.indices, [*KEYS, "parameter"])
    for key in keys:
        for name in names:
            marks = _line(past.get((*key, name)), "index", "fitted", 6)
            marks += _line(ahead.get((*key, name)), "index", "forecast", 0)
            if marks:
                yield key, _lines(f"Parameter {name}", "", axes[name], marks)


def _residuals(findings: Findings, keys: Sequence[SeriesKey]) -> Charts:
    note = (
        "Red cells had more deaths than fitted, and blue cells fewer. A good fit leaves no "
        "pattern; diagonal streaks are cohort effects. Grey cells were not fitted."
    )
    for key, rows in _each(findings.residuals, keys):
        own = grid(rows, age_edges(rows, findings.fitted))
        limits = -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL
        yield key, _heat_map("residuals", "Standardised residuals", note, own, *limits)


def _observed_rates(findings: Findings, keys: Sequence[SeriesKey]) -> Charts:
    assert findings.data is not None
    note = "Grey cells have no deaths or no data."
    for key, rows in _each(findings.observed_rates, keys):
        own = grid(rows, age_edges(rows, findings.data))
        logs = np.log10(np.where(np.isfinite(own.cells) & (own.cells > 0), own.cells, np.nan))
        if not np.isnan(logs).all():
            low = float(np.nanmin(logs))
            high = max(float(np.nanmax(logs)), low + 0.1)
            title = "Observed death rates"
            yield key, _heat_map("rates", title, note, own._replace(cells=logs), low, high)


def _each(
    table: pd.DataFrame | None, keys: Sequence[SeriesKey]
) -> Iterator[tuple[SeriesKey, pd.DataFrame]]:
    """The rows of those series that have any."""
    parts = {} if table is None else split(table, KEYS)
    return ((key, parts[key]) for key in keys if key in parts)


def _recent(rows: pd.DataFrame | None) -> pd.DataFrame | None:
    """Centuries of history would squeeze the forecast into a corner."""
    if rows is None:
        return None
    years = column(rows, "year")
    return rows.loc[years > years.max() - _MOST_PAST_YEARS]


def _last_year(rows: pd.DataFrame) -> tuple[int, pd.DataFrame]:
    years = column(rows, "year")
    return int(years.max()), rows.loc[years == years.max()]


def _band_note(findings: Findings) -> str:
    if not findings.has_paths:
        return "The line is the central forecast."
    return f"The line is the median of the paths, and the band holds {100 * findings.level:g}%."


def _lines(title: str, note: str, x: str, marks: list[Mark], log: bool = False) -> Lines:
    return Lines(kind="lines", title=title, note=note, x=x, log=log, marks=marks)


def _dots(rows: pd.DataFrame | None, x: str, label: str, colour: int) -> list[Mark]:
    if rows is None:
        return []
    xs, ys = _numbers(rows, x), _numbers(rows, "value")
    return [Mark(kind="dots", label=label, colour=colour, x=xs, y=ys)]


def _line(rows: pd.DataFrame | None, x: str, label: str, colour: int) -> list[Mark]:
    if rows is None:
        return []
    centre = _numbers(rows, "median" if "median" in rows else "value")
    mark = Mark(kind="line", label=label, colour=colour, x=_numbers(rows, x), y=centre)
    if "lower" in rows:
        mark["lower"], mark["upper"] = _numbers(rows, "lower"), _numbers(rows, "upper")
    return [mark]


def _numbers(rows: pd.DataFrame, name: str) -> Numbers:
    """To five digits, which keeps the page small. JSON has no NaN."""
    values = column(rows, name).tolist()
    return [float(f"{value:.5g}") if math.isfinite(value) else None for value in values]


def _heat_map(
    kind: Literal["rates", "residuals"], title: str, note: str, own: Grid, low: float, high: float
) -> HeatMap:
    shades = np.round(_SHADES * np.clip((own.cells - low) / (high - low), 0, 1))
    codes = np.where(np.isnan(shades), _SHADES + 1, shades).astype(np.uint8)
    return HeatMap(
        kind=kind,
        title=title,
        note=note,
        years=own.year_edges.tolist(),
        ages=own.age_edges.tolist(),
        low=low,
        high=high,
        shades=base64.b64encode(codes.tobytes()).decode(),
    )
