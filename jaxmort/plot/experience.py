"""A relative fit's experience: its deaths against those at the reference's rates."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxmort.data.selection import Names
from jaxmort.findings.lines import COLOURS, MUTED
from jaxmort.findings.sources import KEYS, choose, column, heading, names_of, split
from jaxmort.plot.canvas import Canvas, Target, name_axes
from jaxmort.results.fit import Fit

_POINTS = {"color": COLOURS[0], "marker": "o", "markersize": 3.5, "linestyle": ""}
_FITTED = {"color": COLOURS[1], "linewidth": 1.4}
_REFERENCE = {"color": MUTED, "linewidth": 0.8, "linestyle": "--"}
_WIDEST = 1.3  # as with 10 expected deaths; a wider interval does not set the scale


def actual_expected(
    fit: Fit, *, band: int = 5, populations: Names = None, sex: Names = None, ax: Target = None
) -> Figure:
    """Actual over expected deaths by age band and by year, with 95% intervals and the fitted ratio.

    Args:
        fit: A fit of `jm.Relative`.
        band: The years of age in a band.
        populations: The populations to draw; all by default.
        sex: The sexes to draw; all by default.
        ax: Axes to draw in, two for each series.

    Returns:
        The figure, with a row of two panels for each series.
    """
    if not isinstance(fit, Fit) or "actual_expected" not in fit.model.tables():
        raise TypeError("This figure needs a fit of jm.Relative, which has the expected deaths.")

    def rows(name: str, **options: Any) -> dict[Any, pd.DataFrame]:
        return split(choose(fit.details(name, **options), populations, sex), KEYS)

    by_age, by_year = (
        rows("actual_expected", by="age", band=band),
        rows("actual_expected", by="year"),
    )
    fitted = rows("ratio") if "ratio" in fit.model.tables() else {}
    titles = [f"{name}, by {key}" for name in names_of(by_age) for key in ("age", "year")]
    canvas = Canvas(titles, ax, columns=2 if len(by_age) < 5 else 4)
    for series, left, right in zip(by_age, canvas.axes[::2], canvas.axes[1::2], strict=True):
        bands, years = by_age[series], by_year[series]
        widths = column(bands, "age_width")
        _points(left, column(bands, "age") + np.where(np.isinf(widths), band, widths) / 2, bands)
        _points(right, column(years, "year"), years)
        if series in fitted:
            curve, ages = fitted[series], fit.data._ages.midpoints
            left.plot(ages, curve["value"], **_FITTED)
            bounds = column(curve, "lower"), column(curve, "upper")
            left.fill_between(ages, *bounds, color=_FITTED["color"], alpha=0.15, linewidth=0)
        first, last = column(years, "year")[[0, -1]]
        right.set_xlim(first - 1, last + 1)
        for panel in (left, right):
            panel.set_ylim(*_limits(bands, years))
        name_axes(left, "Age", "Actual / expected deaths")
        name_axes(right, "Year")
    legend = {"observed, with 95% interval": _POINTS} | (
        {"fitted ratio": _FITTED} if fitted else {}
    )
    canvas.legend(legend | {"reference": _REFERENCE})
    return canvas.finish(heading("Actual against expected deaths", fit))


def _points(panel: Axes, places: np.ndarray, table: pd.DataFrame) -> None:
    panel.axhline(1.0, **_REFERENCE)
    bounds = column(table, "lower"), column(table, "upper")
    panel.vlines(places, *bounds, color=_POINTS["color"], linewidth=1.0)
    panel.plot(places, table["value"], **_POINTS)


def _limits(*tables: pd.DataFrame) -> tuple[float, float]:
    """Room for 1, and for the intervals that say something; the others may run off the panel."""
    table = pd.concat(tables)
    widths = column(table, "upper") - column(table, "lower")
    telling = widths <= max(_WIDEST, np.median(widths))
    low = min(column(table, "lower")[telling].min(), 1.0)
    high = max(column(table, "upper")[telling].max(), 1.0)
    margin = 0.1 * (high - low)
    return max(low - margin, 0.0), high + margin
