"""The matplotlib figures of a report, and those that a command leaves in `figures/`."""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from jaxmort import plot
from jaxmort.errors import DataError, warn
from jaxmort.findings.sources import choose
from jaxmort.findings.tables import Exhibit, Findings
from jaxmort.measures.tables import SeriesKey
from jaxmort.plot.table_figures import TABLE_FIGURES

_MOST_POPULATIONS = 6  # in a figure with a panel for each series; more could not be read


class Picture(NamedTuple):
    name: str
    caption: str
    png: bytes
    inches: float


class Shown(NamedTuple):
    """The populations that are drawn, and a remark if that is not all of them."""

    populations: list[str]
    remark: str

    @classmethod
    def first_of(cls, ranked: Sequence[SeriesKey]) -> "Shown":
        populations = list(dict.fromkeys(population for population, _ in ranked))
        remark = f"the report's first {_MOST_POPULATIONS} of {len(populations):,} populations"
        return cls(populations[:_MOST_POPULATIONS], remark * (len(populations) > _MOST_POPULATIONS))


def render(exhibits: Sequence[Exhibit], remark: str = "") -> list[Picture]:
    """One that cannot be drawn gives a warning: a report is most needed when results are bad."""
    pictures = []
    for exhibit in exhibits:
        from jaxmort.plot.canvas import png, set_title  # a page without figures needs no matplotlib

        try:
            figure = exhibit.draw()
        except DataError as error:
            warn(f"The figure of {exhibit.name.replace('_', ' ')} is left out. {error}")
            continue
        if remark:
            set_title(figure, f"{figure.get_suptitle()}\n(only {remark})")
        pictures.append(Picture(exhibit.name, exhibit.caption, png(figure), figure.get_figwidth()))
    return pictures


def model_exhibits(findings: Findings, shown: Shown) -> list[Exhibit]:
    """The figures of the model's own tables."""
    if findings.fit is None:
        return []
    tables = findings.fit.model.tables()
    return [
        Exhibit(
            name,
            caption,
            functools.partial(getattr(plot, name), findings.fit, populations=shown.populations),
        )
        for table, (name, caption) in TABLE_FIGURES.items()
        if table in tables
    ]


def score_exhibits(findings: Findings) -> list[Exhibit]:
    scores = findings.scores
    if scores is None or scores.empty:
        return []
    caption = "Scores on the years after each fit. Lower is better, but for coverage."
    return [Exhibit("scores", caption, lambda: plot.backtest(scores))]


def series_exhibits(findings: Findings, shown: Shown) -> Iterator[Exhibit]:
    """Files to put in documents. The page draws the same things itself, a series at a time."""
    populations = shown.populations
    if findings.data is not None:
        data = findings.data.select(populations)
        yield Exhibit("data", "", lambda: plot.lexis(data))
    if findings.fit is not None:
        yield from _of_fit(findings, populations)
    if findings.projection is not None:
        yield from _of_projection(findings, populations)


def _of_fit(findings: Findings, populations: list[str]) -> Iterator[Exhibit]:
    fit, ahead = findings.fitted, None if findings.projection is None else findings.indices
    estimated = set(findings.parameters["population"].unique()) & set(populations)
    if estimated:
        draw = functools.partial(plot.parameters, fit, projection=ahead, populations=estimated)
        yield Exhibit("parameters", "", draw)
    fitted = set(findings.residuals["population"].unique()) & set(populations)
    if fitted:
        yield Exhibit("residuals", "", lambda: plot.residuals(fit, populations=fitted))
        yield Exhibit(
            "residual_scatter", "", lambda: plot.residual_scatter(fit, populations=fitted)
        )


def _of_projection(findings: Findings, populations: list[str]) -> Iterator[Exhibit]:
    from jaxmort.plot.fans import draw_fan

    ages = findings.expectancy_ages
    expectancy = {**findings.expectancy_options(), **({"age": ages} if len(ages) > 1 else {})}
    for measure, table, past, options in (
        ("life_expectancy", findings.expectancy, findings.observed_expectancy, expectancy),
        ("rates", findings.rates, findings.observed_rates, {}),
    ):
        bands = {findings.level: choose(table, populations, None)}
        draw = functools.partial(draw_fan, bands, past, measure, options, None, findings.projected)
        yield Exhibit(measure, "", draw)
