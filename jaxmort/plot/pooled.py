"""What PooledTrend learned, and what each part adds to a forecast."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxmort.data.selection import Names
from jaxmort.findings.lines import INK, MUTED, categories
from jaxmort.findings.sources import KEYS, choose, column, heading, names_of, split
from jaxmort.plot.canvas import Canvas, Target, name_axes
from jaxmort.results.fit import Fit

_PARTS = {
    "common trend": ("common_trend", "long_run_trend"),
    "pool's other trends": ("sex_trend", "leaders_trend", "pool_recent"),
    "own trends": ("own_",),
    "catching up": ("catch_up",),
    "cohorts": ("cohort_", "roughness"),
    "coherence": ("coherence",),
}
_LEVEL_TERMS = _PARTS["catching up"] + _PARTS["cohorts"]
_TOTAL = {"color": INK, "linewidth": 2.0}


def pooled_rule(
    fit: Fit, *, horizon: int = 20, populations: Names = None, sex: Names = None, ax: Target = None
) -> Figure:
    """The learned weights by age, and what each part adds to each series' log rates.

    Args:
        fit: A fit of `jm.PooledTrend`.
        horizon: The years ahead at which the parts are drawn.
        populations: The populations to draw; all by default.
        sex: The sexes to draw; all by default.
        ax: Axes to draw in: two for the weights, and one for each series.

    Returns:
        The figure. Its weights are those of the first series drawn.
    """
    if not isinstance(fit, Fit) or "contributions" not in fit.model.tables():
        raise TypeError("This figure needs a fit of jm.PooledTrend.")
    parts = split(choose(fit.details("contributions", horizon=horizon), populations, sex), KEYS)
    weights = split(fit.details("rule"), KEYS)[next(iter(parts))]
    years = [int(column(rows, "year")[0]) for rows in parts.values()]
    titles = [
        f"Weights of trends in {years[0] - horizon}",
        f"Weights of gaps and cohorts in {years[0] - horizon}",
        *(f"{name}, {y - horizon} to {y}" for name, y in zip(names_of(parts), years, strict=True)),
    ]
    canvas = Canvas(titles, ax, columns=2 if len(titles) <= 6 else None)
    of_levels = weights["term"].str.startswith(_LEVEL_TERMS)
    _draw_weights(canvas.axes[0], weights.loc[~of_levels])
    _draw_weights(canvas.axes[1], weights.loc[of_levels])
    looks = dict(zip(_PARTS, categories(len(_PARTS)), strict=True))
    for panel, rows in zip(canvas.axes[2:], parts.values(), strict=True):
        panel.axhline(0.0, color=MUTED, linewidth=0.6)
        for name, prefixes in _PARTS.items():
            panel.plot(_summed(rows, prefixes), linewidth=1.3, **looks[name])
        panel.plot(_summed(rows, ("",)), **_TOTAL)
        name_axes(panel, "Age", "Change in log m")
    canvas.legend(looks | {"forecast": _TOTAL})
    return canvas.finish(heading("What was learned, and what each part adds", fit))


def _draw_weights(panel: Axes, weights: pd.DataFrame) -> None:
    terms = split(weights, "term")
    for (term, rows), look in zip(terms.items(), categories(len(terms)), strict=True):
        panel.plot(rows["age"], rows["weight"], linewidth=1.2, label=term, **look)
    low, high = panel.get_ylim()
    panel.set_ylim(low, high + 0.45 * (high - low))  # room for the legend
    panel.legend(frameon=False, fontsize=6, ncols=2, loc="upper center")
    name_axes(panel, "Age", "Weight")


def _summed(parts: pd.DataFrame, prefixes: Sequence[str]) -> pd.Series:
    chosen = parts.loc[parts["term"].str.startswith(tuple(prefixes))]
    return chosen.groupby("age")["value"].sum()
