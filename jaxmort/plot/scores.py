"""Models compared by their backtest scores."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxmort.data.selection import Names, chosen_names
from jaxmort.errors import DataError, listing
from jaxmort.findings.lines import INK, MUTED, Look, categories
from jaxmort.findings.sources import KEYS, choose, column, rows_in, split
from jaxmort.findings.wording import METRICS
from jaxmort.plot.canvas import Canvas, Target, name_axes
from jaxmort.plot.style import PLAIN, shorten
from jaxmort.studies.paired import comparable

_STEPS = {"horizon": "Years ahead", "age": "Age"}
_MEAN: Look = {"marker": "D", "markersize": 6, "markeredgecolor": INK, "linestyle": ""}
_CASE: Look = {"marker": "o", "markersize": 3.5, "markeredgewidth": 0, "linestyle": ""}


def backtest(
    scores: pd.DataFrame,
    measure: Names = None,
    metric: Names = None,
    *,
    populations: Names = None,
    sex: Names = None,
    ax: Target = None,
) -> Figure:
    """The table of `jm.backtest`, with a panel for each measure and metric.

    Each model gets a dot for each series and origin, and a diamond for their mean. Scores by
    age or horizon become a line of means. Means cover only the cases that every model scored.

    Args:
        scores: The table of `jm.backtest`, or a sweep's `scores`.
        measure: The measures to draw. The default is all.
        metric: The metrics to draw. The default is all.
        populations: The populations to draw. The default is all.
        sex: The sexes to draw. The default is all.
        ax: Axes to draw into, one for each panel. The default is a new figure.

    Returns:
        The matplotlib figure.
    """
    needed = (*KEYS, "model", "measure", "metric", "value")
    if not isinstance(scores, pd.DataFrame) or any(name not in scores for name in needed):
        raise DataError(f"scores must be jm.backtest's table, with columns {listing(needed)}.")
    table = choose(scores, populations, sex)
    for name, wanted in (("measure", measure), ("metric", metric)):
        table = rows_in(table, name, chosen_names(name, wanted, table[name].unique()))
    models = list(table["model"].unique())
    looks = dict(zip(models, categories(len(models)), strict=True))
    step = next((name for name in _STEPS if name in table), None)
    panels = split(table, ["measure", "metric"])
    metrics = len(table["metric"].unique())
    titles = [str(name).replace("_", " ").capitalize() for name, _ in panels]
    canvas = Canvas(titles, ax, columns=metrics if metrics > 1 else None)
    for ((_, name), rows), panel in zip(panels.items(), canvas.axes, strict=True):
        label = METRICS.get(name, str(name))
        if step is None:
            _dots(panel, rows, looks)
            name_axes(panel, label)
        else:
            for model, of_model in split(comparable(rows), "model").items():
                means = of_model.groupby(step)["value"].mean()
                marker = "o" if len(means) == 1 else ""
                panel.plot(means.index, np.asarray(means), marker=marker, **looks[model])
            name_axes(panel, _STEPS[step], label)
    if step is None:
        for panel in canvas.axes[1:] if ax is None else ():
            place = panel.get_subplotspec()
            panel.tick_params(labelleft=place is None or place.is_first_col())
        marks = {"a series and origin": _CASE, "mean": _MEAN}
        canvas.legend({name: look | {"color": MUTED} for name, look in marks.items()})
    else:
        canvas.legend({str(model): look for model, look in looks.items()})
    made_up = all(str(name).startswith("synthetic-") for name in table["population"].unique())
    series = f"{len(split(table, KEYS))} {'synthetic ' * made_up}series"
    return canvas.finish(f"Out-of-sample scores of {series}")


def _dots(panel: Axes, rows: pd.DataFrame, looks: dict[str, Look]) -> None:
    means = comparable(rows).groupby("model", observed=True)["value"].mean()
    by_model = split(rows, "model")
    for place, (model, look) in enumerate(looks.items()):
        values = column(by_model[model], "value") if model in by_model else np.array([])
        offsets = np.linspace(-0.25, 0.25, len(values) + 2)[1:-1]
        opacity = float(np.clip(4 / np.sqrt(len(values) + 1), 0.15, 0.6))
        panel.plot(values, place + offsets, color=look["color"], alpha=opacity, **_CASE)
        panel.plot([means.get(model, np.nan)], [place], color=look["color"], **_MEAN)
    panel.set_yticks(range(len(looks)), [shorten(model, 28) for model in looks], **PLAIN)
    panel.set_ylim(len(looks) - 0.5, -0.5)
    panel.set_xlim(left=0.0)
    panel.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
