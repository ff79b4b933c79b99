"""Margins reckoned from the length of each label.

matplotlib's constrained layout measures every label twice, which takes longer than drawing it.
"""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import PlaceHolderLayoutEngine

_LETTER, _LINE, _GAP, _COLOUR_BAR = 0.075, 0.2, 0.1, 1.0  # inches


class GridLayout(PlaceHolderLayoutEngine):
    """Panels of one size, between the title and the legend, with any colour bar on the right."""

    def __init__(self, panels: Sequence[Axes], columns: int) -> None:
        super().__init__(adjust_compatible=True, colorbar_gridspec=True)
        self._panels, self._columns = panels, columns
        self.colour_bar: Axes | None = None
        self.legend_rows = 0

    def execute(self, fig: Figure) -> None:
        width, height = fig.get_size_inches()
        columns, rows = self._columns, -(-len(self._panels) // self._columns)
        before, below = [0.0] * columns, [0.0] * rows
        for number, panel in enumerate(self._panels):
            row, column = divmod(number, columns)
            before[column] = max(before[column], _room_before(panel))
            lines = _has_tick_labels(panel, "x") + bool(panel.get_xlabel())
            below[row] = max(below[row], _GAP + _LINE * lines)
        above = _LINE * any(panel.get_title() for panel in self._panels)
        left = 1.5 * _LINE * bool(fig.get_supylabel())
        top = height - _GAP - _LINE * len(fig.get_suptitle().splitlines())
        bottom = _LINE * self.legend_rows
        right = width - (2.5 * _GAP if self.colour_bar is None else _COLOUR_BAR)
        across = max((right - left - sum(before)) / columns, _GAP)
        down = max((top - bottom - sum(below)) / rows - above, _GAP)
        for number, panel in enumerate(self._panels):
            row, column = divmod(number, columns)
            x = left + sum(before[: column + 1]) + column * across
            y = top - sum(below[:row]) - (row + 1) * (above + down)
            panel.set_position((x / width, y / height, across / width, down / height))
        if self.colour_bar is not None:
            low, high = bottom + below[-1], top - above
            size = min(high - low, 3.5)
            x, y = right + 1.6 * _GAP, (low + high - size) / 2
            self.colour_bar.set_position((x / width, y / height, _GAP / width, size / height))


def _room_before(panel: Axes) -> float:
    room = 2 * _GAP + _LINE * bool(panel.get_ylabel())
    if not _has_tick_labels(panel, "y"):
        return room + _GAP  # for the ends of the labels below
    labels = panel.yaxis.get_major_formatter().format_ticks(list(panel.get_yticks()))
    return room + _LETTER * max(map(len, labels), default=0)


def _has_tick_labels(panel: Axes, axis: str) -> bool:
    return getattr(panel, f"{axis}axis").majorTicks[0].label1.get_visible()
