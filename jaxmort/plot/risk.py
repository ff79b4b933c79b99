"""The value of pensions: its cash flows, and its distribution a year on."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from jaxmort.errors import DataError
from jaxmort.findings.lines import COLOURS, INK, Look
from jaxmort.plot.canvas import Canvas, Target
from jaxmort.valuation.one_year import OneYearRisk

_SHOWN = 0.9995  # of all payments; the rest would be decades of bars too low to see
_BEST: Look = {"color": INK, "linewidth": 1.2}
_QUANTILE: Look = {"color": COLOURS[1], "linewidth": 1.4, "linestyle": "--"}


def cash_flows(table: pd.DataFrame, *, ax: Target = None) -> Figure:
    """The expected payments of each year.

    Args:
        table: The result of `jm.cash_flows`. Groups are stacked if there are up to seven, and
            otherwise summed.
        ax: Your own axes to draw in.

    Returns:
        The figure.
    """
    if not isinstance(table, pd.DataFrame) or not {"year", "value"} <= set(table):
        raise DataError("Give the table of jm.cash_flows, with the columns year and value.")
    keys = [name for name in table if name not in ("year", "value")]
    total = table.groupby("year")["value"].sum()
    years = total.index[~(total.cumsum() - total > _SHOWN * total.sum())]
    parts = {"": total}
    if keys and table.groupby(keys, dropna=False, observed=True).ngroups <= len(COLOURS):
        parts = {
            " ".join(map(str, key)): rows.groupby("year")["value"].sum()
            for key, rows in table.groupby(keys, dropna=False, observed=True)
        }
    canvas = Canvas([""], ax)
    panel, below, legend = canvas.axes[0], np.zeros(len(years)), {}
    for (label, rows), colour in zip(parts.items(), COLOURS, strict=False):
        heights = rows.reindex(years, fill_value=0.0).to_numpy()
        panel.bar(years, heights, 0.85, below, color=colour, linewidth=0)
        below = below + heights
        legend[label] = {"color": colour, "linewidth": 6}
    panel.yaxis.set_major_formatter(FuncFormatter(lambda amount, _: f"{amount:,.12g}"))
    canvas.label("Year", "Expected payments, not discounted")
    canvas.legend(legend if len(legend) > 1 else {})
    return canvas.finish("Expected cash flows")


def one_year_risk(risk: OneYearRisk, *, ax: Target = None) -> Figure:
    """The distribution of the value after one more year of data, against the best estimate.

    Args:
        risk: The result of `jm.one_year_risk`, as it was returned.
        ax: Your own axes to draw in.

    Returns:
        The figure.
    """
    if not isinstance(risk, OneYearRisk):
        raise DataError("Give the result of jm.one_year_risk itself: a copy has lost its paths.")
    row = risk.iloc[0]
    changes = 100 * (risk.draws[np.isfinite(risk.draws)] / row["best_estimate"] - 1)
    if not np.isfinite(row["capital"]):
        raise DataError("There is no distribution to draw, as too few paths have a value.")
    canvas = Canvas([""], ax)
    panel = canvas.axes[0]
    bins = int(np.clip(np.sqrt(len(changes)), 8, 70))
    panel.hist(changes, bins, color=COLOURS[0], alpha=0.7, linewidth=0)
    panel.axvline(0, **_BEST)
    panel.axvline(100 * row["capital"], **_QUANTILE)
    panel.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10]))
    canvas.label("Change from the best estimate, %", "Paths")
    quantile = f"{100 * row['level']:g}% quantile: {row['capital']:+.2%}"
    canvas.legend({"best estimate": _BEST, f"{quantile} ± {row['standard_error']:.2%}": _QUANTILE})
    return canvas.finish(f"The value after one more year of data, on {len(changes):,} paths")
