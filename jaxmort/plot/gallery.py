"""The figures that a report shows."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from jaxmort.errors import DataError, warn
from jaxmort.plot import cells, estimates, fans, scores
from jaxmort.plot.canvas import MOST_PANELS, png
from jaxmort.plot.findings import Findings, history
from jaxmort.plot.sources import choose
from jaxmort.plot.wording import describe

_MOST_NESTED = 12  # series; a fan's inner band takes another pass over the paths


class Exhibit(NamedTuple):
    section: str
    name: str
    caption: str
    draw: Callable[[], Figure]


class Picture(NamedTuple):
    section: str
    name: str
    caption: str
    png: bytes
    inches: float


def render(exhibit: Exhibit) -> Iterator[Picture]:
    """The picture, or a warning: a report is most needed when the results are bad."""
    try:
        figure = exhibit.draw()
    except DataError as error:
        warn(f"The figure of {exhibit.name.replace('_', ' ')} is left out. {error}")
    else:
        yield Picture(*exhibit[:3], png(figure), figure.get_figwidth())


def exhibits(findings: Findings) -> list[Exhibit]:
    data, found = findings.data, []
    if data is not None:
        # A panel a series: past the limit, the first populations stand for the rest.
        shown = None
        if len(data) > MOST_PANELS:
            shown = {name for name, _ in data.series[:MOST_PANELS]} - {data.series[MOST_PANELS][0]}
        part = "" if shown is None else f" Only the first {len(shown)} populations are drawn."
        caption = f"Observed death rates. Grey cells have no deaths or no data.{part}"
        found.append(Exhibit("data", "data", caption, lambda: cells.lexis(data, populations=shown)))
        found += [] if findings.fit is None else _of_fit(findings, shown, part)
        found += [] if findings.projection is None else _of_projection(findings, shown, part)
    if findings.scores is not None and len(table := findings.scores):
        caption = "Scores on the years after each fit. Lower is better, but for coverage."
        found.append(Exhibit("scores", "scores", caption, lambda: scores.backtest(table)))
    return found


def _of_fit(findings: Findings, shown: Any, part: str) -> Iterator[Exhibit]:
    fit, ahead = findings.fit, findings.projection
    if len(fit.parameters()):
        caption = "Fitted parameters" + ("." if ahead is None else ", with the indices carried on.")
        caption += " Bands hold 95% of the paths." if findings.has_paths else ""
        yield Exhibit(
            "fit", "parameters", caption, lambda: estimates.parameters(fit, projection=ahead)
        )
    if "zeta_profile" in fit.model.tables():
        caption = "The search for ζ. A dot at the edge means that the best value may lie outside."
        yield Exhibit("fit", "zeta_profile", caption, lambda: estimates.zeta_profile(fit))
    fitted = set(fit.residuals()["population"].unique())
    fitted = fitted if shown is None else fitted & shown
    if fitted:
        caption = (
            "Red cells had more deaths than fitted, and blue cells fewer. A good fit leaves no "
            f"pattern; diagonal streaks are cohort effects.{part}"
        )
        yield Exhibit("fit", "residuals", caption, lambda: cells.residuals(fit, populations=fitted))
        caption = "The same residuals against age, year and year of birth."
        yield Exhibit("fit", "residual_scatter", caption, lambda: cells.residual_scatter(fit))


def _of_projection(findings: Findings, shown: Any, part: str) -> Iterator[Exhibit]:
    projection, options, level = findings.projection, findings.expectancy_options, findings.level

    def expectancy() -> Figure:
        bands = {level: findings.expectancy}
        if findings.has_paths and level > 0.5 and len(projection.data) <= _MOST_NESTED:
            bands[0.5] = projection.life_expectancy(**options, level=0.5)
        bands = {own: choose(table, shown, None) for own, table in bands.items()}
        past = findings.observed_expectancy
        return fans.draw_fan(bands, past, "life_expectancy", options, None, projection)

    def rates() -> Figure:
        bands, past = (
            {level: choose(findings.rates, shown, None)},
            history(findings.data, "rates", {}),
        )
        return fans.draw_fan(bands, past, "rates", {}, None, projection)

    caption = f"{describe('life_expectancy', options)}, on the period basis.{part}"
    yield Exhibit("forecast", "life_expectancy", caption, expectancy)
    yield Exhibit("forecast", "rates", f"Death rates at a few ages.{part}", rates)
