"""One look for every figure. It is set on each artist, and never in rcParams."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from matplotlib.typing import ColorType

from jaxmort.findings.lines import COLOURS, DASHES, FAINT, INK, MUTED, Look, categories

# Users' labels may hold dollar signs, which matplotlib would read as mathematics.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
_SEXES = {"female": 0, "male": 1, "total": 2}


def dress(ax: Axes, grid: bool, ticks: int) -> None:
    for side, spine in ax.spines.items():
        spine.set(visible=side in ("left", "bottom"), color=MUTED, linewidth=0.6)
    ax.tick_params(which="both", color=MUTED, labelcolor=INK, labelsize=8, width=0.6)
    ax.set_axisbelow(True)
    ax.xaxis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10], integer=True))
    if grid:
        ax.grid(True, color=FAINT, linewidth=0.6)


def shorten(label: object, most: int = 40) -> str:
    """One line that cannot crowd out its panel. Both ends stay, as either may tell it apart."""
    text = " ".join("".join(c if c.isprintable() else " " for c in str(label)).split())
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}"


def ordered_colours(count: int) -> list[ColorType]:
    if count == 1:
        return [COLOURS[0]]
    return [tuple(row) for row in mpl.colormaps["viridis"](np.linspace(0.0, 0.8, count))]


def overlay(
    labels: Sequence[str], series: Sequence[tuple[str, str]]
) -> tuple[Mapping[tuple[str, str, str], Look], dict[str, Look]]:
    """The look of each (label, population, sex) drawn in one panel, and the legend.

    Too many series to tell apart become thin lines, coloured by label or else by sex.
    """
    populations = list(dict.fromkeys(population for population, _ in series))
    compared = len(labels) > 1
    crowded = len(series) > len(DASHES) if compared else len(populations) > len(COLOURS)
    by_label = dict(zip(labels, categories(len(labels)), strict=True))
    looks, legend = {}, dict(by_label) if compared else {}
    for number, (population, sex) in enumerate(series):
        name, kind = f"{population} {sex}", _SEXES.get(sex, 2)
        if compared:
            look = {} if crowded or len(series) == 1 else {"linestyle": DASHES[number]}
            legend |= {name: {"color": MUTED, **look}} if look else {}
        elif crowded or len(populations) == 1:
            look = {"color": COLOURS[kind], "linestyle": "-" if crowded else DASHES[kind]}
            count = sum(other == sex for _, other in series)
            legend[f"{sex} ({count} series)" if crowded else name] = look
        else:
            look = {"color": COLOURS[populations.index(population)], "linestyle": DASHES[kind]}
            legend[name] = look
        weight = {"linewidth": 0.6, "alpha": 0.45} if crowded else {"linewidth": 1.4}
        looks |= {(label, population, sex): by_label[label] | look | weight for label in labels}
    return looks, legend
