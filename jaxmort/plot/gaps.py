"""Each age's part of a gap in life expectancy."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxmort.errors import DataError
from jaxmort.findings.lines import COLOURS, INK
from jaxmort.plot.canvas import Canvas, Target


def decomposition(table: pd.DataFrame, *, ax: Target = None) -> Figure:
    """The years that each age adds to a gap in life expectancy, or takes from it.

    Args:
        table: The result of `jm.decompose`, or its sums by the lowest age of each group.
        ax: Your own axes to draw in.

    Returns:
        The figure.
    """
    columns = set(table) if isinstance(table, pd.DataFrame) else set()
    if not {"age", "value"} <= columns or table.empty or not table["age"].is_unique:
        raise DataError("Give the table of jm.decompose, with a value for each age.")
    ages, parts = table.sort_values("age")[["age", "value"]].to_numpy(float).T
    widths = np.diff(ages, append=2 * ages[-1] - ages[-2] if len(ages) > 1 else ages[-1] + 1)
    canvas = Canvas([""], ax)
    panel, legend = canvas.axes[0], {}
    sides = ("adds", parts > 0, COLOURS[0]), ("takes away", parts < 0, COLOURS[1])
    for label, rows, colour in sides:
        if rows.any():
            bars = ages[rows], parts[rows], 0.9 * widths[rows]
            panel.bar(*bars, align="edge", color=colour, linewidth=0)
            legend[f"{label} {abs(parts[rows].sum()):.2f} years"] = {
                "color": colour,
                "linewidth": 6,
            }
    panel.axhline(0, color=INK, linewidth=0.8)
    canvas.label("Age", "Years")
    canvas.legend(legend if len(legend) > 1 else {})
    return canvas.finish(f"A gap of {parts.sum():+.2f} years in life expectancy at {ages[0]:g}")
