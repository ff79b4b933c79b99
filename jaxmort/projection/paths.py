"""One series' parameters and index paths, and the rates that its model draws from them."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, cast

import numpy as np

from jaxmort.data.panel import Panel
from jaxmort.data.series import Series
from jaxmort.measures.ages import Ages
from jaxmort.measures.surface import Surface
from jaxmort.models.base import Arrays, Estimate, IndexGroup, Model, fill_gaps
from jaxmort.models.linear import LinearModel, linear_rates
from jaxmort.projection.dynamics import Projected
from jaxmort.projection.histories import follows_the_data
from jaxmort.projection.reference import project_group

_FEWEST_YEARS_DRAWN = 32


@dataclasses.dataclass(frozen=True, eq=False)
class SeriesPaths:
    """Arrays have a row for each replicate: only one, but for a bootstrap."""

    model: Model
    ages: Ages  # the data's
    series: Series
    width: int  # of the panel in which it was fitted
    parameters: Arrays
    indices: Arrays  # [row, year or cohort]
    future: Arrays  # [row, path, step], from each index's last estimate
    gaps: Arrays  # [row], steps from that estimate to the end of the data
    replicates: int

    def past(self, rows: Sequence[int]) -> Surface:
        """[age, row, year], over the series' own years."""
        years = self.series.last_year + np.arange(1 - self.width, 1)
        parts = [
            self._draw(row, {name: own[row][None] for name, own in self.indices.items()}, years)
            for row in rows
        ]
        return _cut(_side_by_side(parts), slice(-len(self.series.listed), None))

    def ahead(self, paths: slice, first: int, last: int, horizon: int) -> Surface:
        """[age, path, year], `first` to `last` years past the data. Path p takes row p mod R."""
        start, end = first, last
        if not self.model._draws_any_years:
            # One compiled size serves many horizons, and begins with the last fitted year.
            start, end = 0, max(_FEWEST_YEARS_DRAWN, 1 << (horizon - 1).bit_length())
        years = self.series.last_year + np.arange(start, end + 1)
        pieces = [(0, paths)]
        if self.replicates > 1:
            places = (divmod(path, self.replicates) for path in range(paths.start, paths.stop))
            stored = min(own.shape[1] for own in self.future.values())  # one, if it is central
            pieces = [(row, slice(own % stored, own % stored + 1)) for own, row in places]
        parts = [self._draw(row, self._joined(row, own, start, end), years) for row, own in pieces]
        return _cut(_side_by_side(parts), slice(first - start, last - start + 1))

    @property
    def linear(self) -> bool:
        """Whether all paths have one set of loadings, and their log rates are linear in them."""
        model = self.model
        return isinstance(model, LinearModel) and model._draws_any_years and self.replicates == 1

    def write_ahead(self, paths: slice, out: np.ndarray) -> None:
        """The rates of a `linear` model, straight into `out` [path, age, year]."""
        horizon, model = out.shape[2], cast(LinearModel, self.model)
        years: Any = self.series.last_year + np.arange(1, horizon + 1)
        parameters = {name: values[0] for name, values in self.parameters.items()}
        terms = model.predictor(parameters, self.ages, years)
        linear_rates(terms, self._joined(0, paths, 1, horizon), horizon, out)

    def _joined(self, row: int, paths: slice, start: int, end: int) -> Arrays:
        """Each index over those years: its estimates, then its paths, and then their last value."""
        joined = {}
        for name, history in self.indices.items():
            future, estimated = (
                self.future[name][row, paths],
                history.shape[1] - self.gaps[name][row],
            )
            first, stop = self.width - 1 + start, history.shape[1] + end
            known = history[row, first:estimated]
            steps = np.arange(max(first, estimated), stop) - estimated
            values = np.empty((len(future), stop - first))
            values[:, : len(known)] = known
            values[:, len(known) :] = future.take(steps, 1, mode="clip")
            joined[name] = values
        return joined

    def _draw(self, row: int, indices: Arrays, years: np.ndarray) -> Surface:
        parameters = {name: values[row] for name, values in self.parameters.items()}
        return self.model._draw(parameters, indices, self.ages, years)


def series_paths(
    model: Model, panel: Panel, estimate: Estimate, projected: Sequence[Projected]
) -> Iterator[SeriesPaths]:
    indices: dict[str, np.ndarray] = {}
    for group in model.dynamics(panel.ages):
        indices |= _carried(group, panel, estimate)
    future, gaps = {}, {}
    for own in projected:
        for number, name in enumerate(own.group.indices):
            future[name], gaps[name] = own.values[..., number], own.gaps
    replicates = len(estimate.statistics["status"]) // len(panel)
    for number, series in enumerate(panel.series):
        rows = slice(number * replicates, (number + 1) * replicates)
        own = [_rows(arrays, rows) for arrays in (estimate.parameters, indices, future, gaps)]
        yield SeriesPaths(model, panel.ages, series, panel.width, *own, replicates=replicates)


def _carried(group: IndexGroup, panel: Panel, estimate: Estimate) -> dict[str, np.ndarray]:
    """The indices as the fitted surface reads them.

    Cohorts without an estimate take their neighbours' values. Shock years take the line between
    their neighbours, or the forecast if they come last. Other years without an estimate stay NaN.
    """
    indices = {name: estimate.indices[name] for name in group.indices}
    if group.axis == "cohort":
        return {name: fill_gaps(values) for name, values in indices.items()}
    if not follows_the_data(group) or not any(series.shock_years for series in panel.series):
        return indices
    shocks = panel.shocks.repeat(len(estimate.statistics["status"]) // len(panel), 0)
    projected = project_group(group, panel, estimate, 1, None)
    steps = np.arange(panel.width)[None, :] - (panel.width - projected.gaps[:, None])
    for number, (name, values) in enumerate(indices.items()):
        forecast = np.take_along_axis(projected.values[:, 0, :, number], np.maximum(steps, 0), 1)
        usual = np.where(steps >= 0, forecast, fill_gaps(np.where(shocks, np.nan, values)))
        indices[name] = np.where(shocks, usual, values)
    return indices


def _rows(arrays: Mapping[str, np.ndarray], rows: slice) -> Arrays:
    return {name: values[rows] for name, values in arrays.items()}


def _side_by_side(parts: Sequence[Surface]) -> Surface:
    if len(parts) == 1:
        return parts[0]
    fields = zip(*parts, strict=True)
    return Surface(*(None if own[0] is None else np.concatenate(own, 1) for own in fields))


def _cut(surface: Surface, years: slice) -> Surface:
    return Surface(*(None if cells is None else cells[..., years] for cells in surface))
