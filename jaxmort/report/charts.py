"""Each series' charts and tables, as the numbers that report.js draws when the series is picked."""

import base64
import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.errors import DataError
from jaxmort.findings.heat_maps import Grid, Kind, colour_scale, grids, on_calendar
from jaxmort.findings.lines import COLOURS, DOTS, INK, Mark, carried_on, fans, line
from jaxmort.findings.parameter_axes import parameter_axes
from jaxmort.findings.sources import KEYS, column, columns_by, split, telling_ages
from jaxmort.findings.tables import Findings
from jaxmort.findings.wording import TextTable, check_meaning, describe, text_table
from jaxmort.measures.tables import SeriesKey
from jaxmort.report.problems import MILD_CHECK
from jaxmort.report.scores import score_table

Chart = dict[str, Any]  # its `kind` names the function of the script that draws it
Charts = Iterator[tuple[SeriesKey, Chart]]
_MOST_PARAMETERS = 24
_MOST_PAST_YEARS = 75  # centuries of history would squeeze the forecast into a corner
_SHADES = 254  # a heat map's cell takes one byte, and 255 means that it has no value
_OBSERVED, _FORECAST = {"color": INK}, {"color": COLOURS[0]}


def series_charts(findings: Findings, keys: Sequence[SeriesKey]) -> list[list[Chart]]:
    """The charts of each of these series, with the answer first."""
    makers = []
    if findings.projection is not None:
        makers += [_expectancy, _forecast_table, _checks, _rates_by_year, _rates_by_age]
    if findings.scores is not None:
        makers += [_scores]
    if findings.observed_rates is not None:
        makers += [_improvements, _observed_rates]
    if findings.fit is not None:
        makers += [_residuals, _parameters]
    charts: dict[SeriesKey, list[Chart]] = {key: [] for key in keys}
    for make in makers:
        for key, chart in make(findings):
            charts.get(key, []).append(chart)
    return list(charts.values())


def _expectancy(findings: Findings) -> Charts:
    for age in findings.expectancy_ages:
        title = describe("life_expectancy", findings.expectancy_options(age))
        for key, marks in fans([findings.expectancy], findings.observed_expectancy, [age]).items():
            marks[0] = marks[0]._replace(label="forecast")
            yield key, _lines(title, _band_note(findings), "Year", marks)


def _forecast_table(findings: Findings) -> Charts:
    table = findings.expectancy.rename(columns={"value": "forecast"})
    if findings.has_paths:
        table = table.loc[:, [*KEYS, "age", "year", "median", "lower", "upper"]]
    title = "Forecast life expectancy"
    note = f"The interval holds {100 * findings.level:g}% of the paths." * findings.has_paths
    for key, rows in columns_by(table, KEYS).items():
        yield key, _table(title, note, text_table(pd.DataFrame(rows)))


def _checks(findings: Findings) -> Charts:
    checks = pd.DataFrame(findings.checks)
    failure = np.where(checks["check"] == MILD_CHECK, "caution", "FAILED")
    table = checks.assign(check=checks["check"].map(check_meaning))
    table["result"] = np.where(table.pop("passed"), "passed", failure)
    note = "A check fails when its value is above its limit."
    for key, rows in split(table.sort_values("result", kind="stable"), KEYS).items():
        yield key, _table("Checks", note, text_table(rows.iloc[:, len(KEYS) :]))


def _rates_by_year(findings: Findings) -> Charts:
    ages = telling_ages(np.unique(column(findings.rates, "age")), findings.projected.data)
    note = f"Dots are observed. {_band_note(findings)}"
    for key, marks in fans([findings.rates], findings.observed_rates, ages).items():
        yield key, _lines("Death rates at a few ages", note, "Year", marks, log=True)


def _rates_by_age(findings: Findings) -> Charts:
    def last_year(table: pd.DataFrame) -> dict[SeriesKey, dict[str, np.ndarray]]:
        latest = table.groupby(KEYS, sort=False, observed=True)["year"].transform("max")
        return columns_by(table.loc[table["year"] == latest], KEYS)

    past = {} if findings.observed_rates is None else last_year(findings.observed_rates)
    centre = "median" if findings.has_paths else "value"
    for key, rows in last_year(findings.rates).items():
        marks = [line(f"forecast for {rows['year'][0]}", _FORECAST, "age", rows, y=centre)]
        if key in past:
            label = f"observed in {past[key]['year'][0]}"
            marks.append(line(label, _OBSERVED | DOTS, "age", past[key]))
        yield key, _lines("Death rates by age", _band_note(findings), "Age", marks, log=True)


def _scores(findings: Findings) -> Charts:
    note = "Means over the cases that every model scored. ★ marks the best."
    for key, table in score_table(pd.DataFrame(findings.scores), findings.level, KEYS).items():
        yield key, _table("Scores", note, table)


def _improvements(findings: Findings) -> Charts:
    assert findings.data is not None
    past = grids(pd.DataFrame(findings.observed_rates), findings.data, "improvements")
    note = (
        "The yearly fall in the death rate, in percent: blue where it fell, and red where it rose. "
        "Values are averaged over five years and five ages, or age groups."
    )
    ahead = {}
    if findings.projection is not None and findings.data is findings.projection.data:
        centre = findings.rates["median" if findings.has_paths else "value"]
        ahead = grids(findings.rates.assign(value=centre), findings.projection, "improvements")
        note += " The forecast follows the grey line."
    for key, grid in past.items():
        years, cells = grid.year_edges[:-1], _smoothed(grid.cells)
        if key in ahead and grid.year_edges[1] - grid.year_edges[0] == 1:
            future, recent = ahead[key], slice(-_MOST_PAST_YEARS, None)
            years = np.append(years[recent], future.year_edges[:-1])
            cells = np.hstack([cells[:, recent], _smoothed(future.cells[: len(cells)])])
        joined = on_calendar(years, grid.age_edges, cells)
        yield from _heat_map(key, "improvements", "Improvements", note, joined)


def _smoothed(falls: np.ndarray) -> np.ndarray:
    """Over five cells each way, of those that have a value. A cell without one stays so."""
    logs = np.log1p(-falls / 100)  # a mean of the percentages would turn noise into a rise
    known = np.isfinite(logs)
    sums = np.pad([np.where(known, logs, 0.0), known], ((0, 0), (3, 2), (3, 2)))
    sums = sums.cumsum(1).cumsum(2)
    total, count = sums[:, 5:, 5:] - sums[:, :-5, 5:] - sums[:, 5:, :-5] + sums[:, :-5, :-5]
    return np.where(known, -100 * np.expm1(total / np.maximum(count, 1)), np.nan)


def _observed_rates(findings: Findings) -> Charts:
    assert findings.data is not None
    note = "Grey cells have no deaths or no data."
    for key, grid in grids(pd.DataFrame(findings.observed_rates), findings.data, "rates").items():
        yield from _heat_map(key, "rates", "Observed death rates", note, grid)


def _residuals(findings: Findings) -> Charts:
    note = (
        "Red cells had more deaths than fitted, and blue cells fewer. A good fit leaves no "
        "pattern; diagonal streaks are cohort effects. Grey cells were not fitted."
    )
    if len(findings.residuals):
        for key, grid in grids(findings.residuals, findings.fitted, "residuals").items():
            yield from _heat_map(key, "residuals", "Standardised residuals", note, grid)


def _parameters(findings: Findings) -> Charts:
    axes = parameter_axes(findings.parameters, [findings.fitted])
    names = [name for name in axes if axes[name]][:_MOST_PARAMETERS]
    keys = ["parameter", *KEYS]
    past = columns_by(findings.parameters, keys)
    ahead = {} if findings.projection is None else columns_by(findings.indices, keys)
    for name in names:
        for key in findings.fitted.data.series:
            if (name, *key) in past:
                rows = past[name, *key], ahead.get((name, *key))
                marks = carried_on(*rows, (_OBSERVED, _FORECAST))
                yield key, _lines(f"Parameter {name}", "", axes[name], marks) | {"folded": True}


def _band_note(findings: Findings) -> str:
    if not findings.has_paths:
        return "The line is the central forecast."
    return f"The line is the median of the paths, and the band holds {100 * findings.level:g}%."


def _table(title: str, note: str, table: TextTable) -> Chart:
    return {"kind": "table", "title": title, "note": note, **table}


def _lines(title: str, note: str, x: str, marks: Sequence[Mark], log: bool = False) -> Chart:
    drawn = []
    for mark in marks:
        dots = mark.look.get("linestyle") == ""
        shown = mark.x > (mark.x.max() - _MOST_PAST_YEARS if dots and x == "Year" else -np.inf)
        arrays = zip(
            ("x", "y", "lower", "upper"), (mark.x, mark.y, *sum(mark.bands, ())), strict=False
        )
        numbers = {name: _rounded(values[shown]) for name, values in arrays}
        drawn.append({"label": mark.label, "colour": mark.look["color"], "dots": dots, **numbers})
    return {"kind": "lines", "title": title, "note": note, "x": x, "log": log, "marks": drawn}


def _rounded(values: np.ndarray) -> list[float | None]:
    """To five digits, which keeps the page small. JSON has no NaN."""
    if values.dtype.kind == "i":
        return values.tolist()
    return [float(f"{value:.5g}") if math.isfinite(value) else None for value in values.tolist()]


def _heat_map(key: SeriesKey, kind: Kind, title: str, note: str, grid: Grid) -> Charts:
    """`shades` has a byte a cell, by age and then year. A grid with no value gives no chart."""
    with contextlib.suppress(DataError):
        scale = colour_scale(kind, [grid])
        place = np.log if scale.log else np.asarray
        low, high = place([scale.low, scale.high])
        shades = np.round(_SHADES * np.clip((place(grid.cells) - low) / (high - low), 0, 1))
        codes = np.where(np.isnan(shades), _SHADES + 1, shades).astype(np.uint8)
        chart = {"kind": "heatMap", "title": title, "note": note, **scale._asdict()}
        edges = {"years": grid.year_edges.tolist(), "ages": grid.age_edges.tolist()}
        yield key, chart | edges | {"shades": base64.b64encode(codes.tobytes()).decode()}
