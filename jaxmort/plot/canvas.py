"""A grid of panels, in a new figure or in the user's own axes."""

import io
import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from jaxmort.findings.lines import BAND_OPACITY, INK, Look, Mark
from jaxmort.plot.layout import GridLayout
from jaxmort.plot.style import PLAIN, dress, shorten

Target = Axes | Sequence[Axes] | np.ndarray | None
MOST_PANELS = 120


class _Figure(Figure):
    """Unknown to pyplot, so it is freed like any object. Notebooks still show it."""

    def _repr_png_(self) -> bytes:
        return png(self)


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    # savefig would lay the figure out twice.
    FigureCanvasAgg(figure).print_png(buffer, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()


class Canvas:
    """With `shared`, the panels show the same things on the same scales."""

    def __init__(
        self,
        titles: Sequence[str],
        ax: Target,
        *,
        shared: bool = False,
        columns: int | None = None,
        grid: bool = True,
    ) -> None:
        count = len(titles)
        if count > MOST_PANELS:
            raise ValueError(
                f"This figure would have {count:,} panels, and the limit is {MOST_PANELS}. "
                "Choose some with populations= and sex=."
            )
        self._new_figure, self._shared = ax is None, shared
        self._columns = columns or _columns(count)
        self.figure, self.axes = self._new(count) if ax is None else _given(ax, titles)
        self._layout = GridLayout(self.axes, self._columns)
        if self._new_figure:
            self.figure.set_layout_engine(self._layout)
        small = count > 16
        for panel, title in zip(self.axes, titles, strict=True):
            dress(panel, grid, 3 if small else 5 if count > 2 else 8)
            text = shorten(title, 20 if small else 36 if count > 1 else 60)
            # A given height saves matplotlib from measuring every tick to find one.
            panel.set_title(text, y=1.0, pad=4, size=8 if small else 10, color=INK, **PLAIN)

    def _new(self, count: int) -> tuple[Figure, list[Axes]]:
        rows = math.ceil(count / self._columns)
        width = {1: 6.0, 2: 4.2, 3: 3.3, 4: 2.7, 5: 2.4}.get(self._columns, 1.5)
        height = min(0.76 * width, 3.6 if rows < 3 else 2.4)
        size = self._columns * width + 0.8, rows * height + 0.9
        figure = _Figure(size, dpi=130, facecolor="white")
        FigureCanvasAgg(figure)
        cells = figure.add_gridspec(rows, self._columns)
        return figure, [figure.add_subplot(cells[number]) for number in range(count)]

    def log_scale(self) -> None:
        for panel in self.axes:
            if not 0 < panel.dataLim.y1 < np.inf:  # a series whose fit failed
                panel.set_ylim(0.001, 1.0)
            panel.set_yscale("log", nonpositive="mask")
            plain_log_ticks(panel.yaxis, *panel.get_ylim())

    def label(self, x: str, y: str) -> None:
        """Name the axes once, and give shared panels the same limits."""
        if self._shared and len(self.axes) > 1:
            self._align()
        if self._new_figure and len(self.axes) > 1:
            for number, panel in enumerate(self.axes):
                lowest = number + self._columns >= len(self.axes)
                panel.set_xlabel(x if lowest else "", size=9, color=INK, **PLAIN)
                if self._shared:
                    panel.tick_params(labelbottom=lowest, labelleft=number % self._columns == 0)
            self.figure.supylabel(
                y, x=0.08 / self.figure.get_figwidth(), size=9, color=INK, **PLAIN
            )
        else:
            for panel in self.axes:
                name_axes(panel, x, y)

    def _align(self) -> None:
        # matplotlib's own sharing takes time that grows with the square of the panels.
        drawn = [panel for panel in self.axes if np.isfinite(panel.dataLim.y1)] or self.axes
        limits = np.array([(*panel.get_xlim(), *panel.get_ylim()) for panel in drawn])
        low, high = limits.min(0), limits.max(0)
        for panel in self.axes:
            panel.set(xlim=(low[0], high[1]), ylim=(low[2], high[3]))
            if panel.get_yscale() == "log":
                plain_log_ticks(panel.yaxis, low[2], high[3])

    def legend(self, entries: Mapping[str, Look]) -> None:
        if not entries:
            return
        labels = [shorten(label) for label in entries]
        handles = [Line2D([], [], **look) for look in entries.values()]
        # Set afterwards, because matplotlib hides labels that start with an underscore.
        blanks = ["-"] * len(labels)
        if self._new_figure:
            room = self.figure.get_figwidth() / (0.75 + 0.07 * max(map(len, labels)))
            rows = math.ceil(len(labels) / max(int(room), 1))
            self._layout.legend_rows = rows
            place = {
                "loc": "lower center",
                "borderaxespad": 0.2,
                "ncols": math.ceil(len(labels) / rows),
            }
            legend = self.figure.legend(handles, blanks, frameon=False, fontsize=8, **place)
        else:
            legend = self.axes[0].legend(handles, blanks, frameon=False, fontsize=8)
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(text=label, color=INK, **PLAIN)

    def colour_bar(self, mesh: ScalarMappable, label: str, **options: Any) -> Colorbar:
        if self._new_figure:
            options["cax"] = self._layout.colour_bar = self.figure.add_axes((0.9, 0.1, 0.02, 0.8))
        else:
            options |= {"ax": self.axes, "aspect": 25, "fraction": 0.04, "pad": 0.02}
        bar = self.figure.colorbar(mesh, **options)
        bar.set_label(label, size=9, color=INK, **PLAIN)
        bar.ax.tick_params(labelsize=8, labelcolor=INK)
        bar.ax.spines["outline"].set_visible(False)
        return bar

    def finish(self, title: str) -> Figure:
        """The user's own figure keeps its own title."""
        if self._new_figure:
            lines = textwrap.fill(shorten(title, 160), int(11 * self.figure.get_figwidth()))
            set_title(self.figure, lines)
        return self.figure


def draw_marks(panel: Axes, marks: Iterable[Mark], opacity: float = BAND_OPACITY) -> None:
    for mark in marks:
        single = len(mark.x) == 1  # a line through one point would not show, nor would its band
        for band in mark.bands:
            x = mark.x + np.array([-0.5, 0.5]) if single else mark.x
            lower, upper = (np.resize(edge, len(x)) for edge in band)
            panel.fill_between(x, lower, upper, color=mark.look["color"], alpha=opacity, lw=0)
        panel.plot(mark.x, mark.y, **{"linewidth": 1.3, "marker": "o" * single} | mark.look)


def set_title(figure: Figure, text: str) -> None:
    figure.suptitle(text, y=1 - 0.08 / figure.get_figheight(), size=11, color=INK, **PLAIN)


def name_axes(panel: Axes, x: str, y: str = "") -> None:
    panel.set_xlabel(x, size=9, color=INK, **PLAIN)
    panel.set_ylabel(y, size=9, color=INK, **PLAIN)


def plain_log_ticks(axis: Axis, low: float, high: float) -> None:
    """Labels such as 0.002, at enough places even when the range is under a decade."""
    ratio = high / low if low > 0 else np.inf
    steps = (1.0,) if ratio > 300 else (1.0, 2.0, 5.0) if ratio > 6 else np.arange(1.0, 10.0)
    axis.set_major_locator(LogLocator(subs=tuple(steps)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.8f}".rstrip("0").rstrip(".")))
    axis.set_minor_locator(NullLocator())


def _columns(count: int) -> int:
    """Mostly even, so that a population's two sexes stand side by side."""
    few = {1: 1, 2: 2, 3: 3, 4: 2, 5: 3, 6: 2, 9: 3}
    return few.get(count, 4 if count <= 16 else 6 if count <= 36 else 8)


def _given(ax: Target, titles: Sequence[str]) -> tuple[Figure, list[Axes]]:
    axes = list(np.ravel(np.array(ax, dtype=object)))
    if not all(isinstance(panel, Axes) for panel in axes):
        raise TypeError(f"ax must be a matplotlib Axes or a sequence of them; got {ax!r}.")
    if len(axes) < len(titles):
        raise ValueError(
            f"This figure has {len(titles)} panels ({', '.join(titles[:4])}"
            f"{', ...' if len(titles) > 4 else ''}), and ax holds {len(axes)}. Pass one Axes "
            "for each, or choose less to draw."
        )
    return axes[0].figure.figure, axes[: len(titles)]
