"""The matplotlib figures of a report, and those that a command leaves in `figures/`.

matplotlib is slow to import, so it loads only when there is something to draw.
"""

import functools
import importlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from jaxmort.errors import DataError, warn
from jaxmort.findings.sources import choose
from jaxmort.findings.tables import Findings
from jaxmort.measures.tables import SeriesKey
from jaxmort.plot.table_figures import TABLE_FIGURES
from jaxmort.report.page import Picture

_MOST_POPULATIONS = 6  # in a figure with a panel for each series; more could not be read


class _Exhibit(NamedTuple):
    """A figure that is yet to be drawn."""

    name: str
    draw: functools.partial[Any]
    section: str = ""
    caption: str = ""


def page_pictures(findings: Findings, ranked: Sequence[SeriesKey]) -> list[Picture]:
    populations, remark = _first_populations(ranked)
    of_model = _model_exhibits(findings, populations)
    return [*_render(_result_exhibits(findings)), *_render(of_model, remark)]


def series_pictures(findings: Findings, ranked: Sequence[SeriesKey]) -> list[Picture]:
    """Files to put in documents. The page draws the same charts itself, a series at a time."""
    populations, remark = _first_populations(ranked)
    return list(_render(_series_exhibits(findings, populations), remark))


def _first_populations(ranked: Sequence[SeriesKey]) -> tuple[list[str], str]:
    """The populations that are drawn, and a remark if that is not all of them."""
    populations = list(dict.fromkeys(population for population, _ in ranked))
    if len(populations) <= _MOST_POPULATIONS:
        return populations, ""
    remark = f"the report's first {_MOST_POPULATIONS} of {len(populations):,} populations"
    return populations[:_MOST_POPULATIONS], remark


def _render(exhibits: Iterator[_Exhibit], remark: str = "") -> Iterator[Picture]:
    """One that cannot be drawn gives a warning: a report is most needed when results are bad."""
    for name, draw, section, caption in exhibits:
        from jaxmort.plot.canvas import png, set_title

        try:
            figure = draw()
        except DataError as error:
            warn(f"The figure of {name.replace('_', ' ')} is left out. {error}")
            continue
        if remark:
            set_title(figure, f"{figure.get_suptitle()}\n(only {remark})")
        yield Picture(name, section, caption, png(figure), figure.get_figwidth())


def _figure(function: str, *arguments: Any, **options: Any) -> functools.partial[Any]:
    """`function` is a module of this package and a name in it, such as `cells.lexis`."""
    module, name = function.split(".")
    draw = getattr(importlib.import_module(f"jaxmort.plot.{module}"), name)
    return functools.partial(draw, *arguments, **options)


def _result_exhibits(findings: Findings) -> Iterator[_Exhibit]:
    if findings.scores is not None and len(findings.scores):
        caption = "Scores on the years after each fit. Lower is better, but for coverage."
        yield _Exhibit("scores", _figure("scores.backtest", findings.scores), "Scores", caption)
    if findings.appraisal is not None:
        draw = _figure("risk.cash_flows", findings.appraisal.cash_flows)
        yield _Exhibit("cash_flows", draw, "Cash flows", "The payments expected in each year.")
        if findings.appraisal.risk is not None:
            draw = _figure("risk.one_year_risk", findings.appraisal.risk)
            caption = "On each path, the model was fitted again to one more year of data."
            yield _Exhibit("one_year_risk", draw, "One-year risk", caption)


def _model_exhibits(findings: Findings, populations: list[str]) -> Iterator[_Exhibit]:
    tables = {} if findings.fit is None else findings.fit.model.tables()
    for table, (function, caption) in TABLE_FIGURES.items():
        if table in tables:
            draw = _figure(function, findings.fit, populations=populations)
            yield _Exhibit(function.partition(".")[2], draw, "Fit", caption)


def _series_exhibits(findings: Findings, populations: list[str]) -> Iterator[_Exhibit]:
    if findings.data is not None:
        yield _Exhibit("data", _figure("cells.lexis", findings.data.select(populations)))
    if findings.fit is not None:
        fit, ahead = findings.fit, None if findings.projection is None else findings.indices
        if estimated := set(findings.parameters["population"].unique()) & set(populations):
            draw = _figure("estimates.parameters", fit, projection=ahead, populations=estimated)
            yield _Exhibit("parameters", draw)
        if fitted := set(findings.residuals["population"].unique()) & set(populations):
            for name in ("residuals", "residual_scatter"):
                yield _Exhibit(name, _figure(f"cells.{name}", fit, populations=fitted))
    if findings.projection is not None:
        ages = findings.expectancy_ages
        expectancy = {**findings.expectancy_options(), **({"age": ages} if len(ages) > 1 else {})}
        for measure, table, past, options in (
            ("life_expectancy", findings.expectancy, findings.observed_expectancy, expectancy),
            ("rates", findings.rates, findings.observed_rates, {}),
        ):
            bands = {findings.level: choose(table, populations, None)}
            arguments = bands, past, measure, options, None, findings.projected
            yield _Exhibit(measure, _figure("fans.draw_fan", *arguments))
