"""One series' parameters and indices, cut to the years that a job reads."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from jaxmort.data.panel import Panel
from jaxmort.data.series import Series
from jaxmort.kernels.closure import Closure
from jaxmort.measures.surface import Surface
from jaxmort.models.base import Arrays, Estimate, IndexGroup, Model, fill_gaps
from jaxmort.projection.dynamics import Projected, calibrate
from jaxmort.projection.end_ages import KnownAges
from jaxmort.projection.histories import follows_the_data
from jaxmort.projection.route import Joined, Route, Terms, in_years

FIRST_ROW = np.zeros(1, int)
_FEWEST_YEARS_COMPILED = 32


@dataclasses.dataclass(frozen=True, eq=False)
class SeriesPaths:
    """Arrays have a row for each replicate: only one, but for a bootstrap or a posterior."""

    route: Route
    series: Series
    width: int  # of the panel in which it was fitted
    replicates: int
    parameters: Arrays
    histories: tuple[np.ndarray, ...]  # each group's [row, year or cohort, index]
    projected: Sequence[Projected]  # each group's; none without a horizon
    horizon: int

    def years(self, first: int, last: int) -> np.ndarray:
        """Calendar years, from steps after the data."""
        return self.series.last_year + np.arange(first, last + 1)

    def steps_to_draw(self, first: int, last: int, traced: bool) -> tuple[int, int]:
        """The steps that the model must draw, for its rates in `first` to `last`."""
        if self.route.model.runs_on_numpy:
            return first - (not self.route.linear), last
        # Any other surface begins with the last fitted year, and one size serves many horizons.
        padded = max(_FEWEST_YEARS_COMPILED, 1 << (self.horizon - 1).bit_length())
        return 0, last if traced else max(padded, last)

    def terms(self, rows: np.ndarray, first: int, last: int, central: bool = True) -> Terms:
        """For those steps after the data, with no paths drawn yet.

        Without `central`, values that drawn paths will replace are left as they are.
        """
        known, first_drawn = [], []
        for history, projected in zip(self.histories, self.projected, strict=True):
            places = np.arange(self.width - 1 + first, history.shape[1] + last)
            values = history[rows[:, None], places.clip(0, history.shape[1] - 1)]
            estimated = history.shape[1] - projected.gaps[rows]
            if central or projected.delay > 0 or not projected.random:
                steps = (places[None, :] - estimated[:, None])[..., None]
                future = projected.central()[
                    rows[:, None], steps[..., 0].clip(0, projected.steps - 1)
                ]
                values = np.where(steps >= 0, future, values)
            known.append(values)
            first_drawn.append(estimated + projected.delay - places[0])
        return Terms(self._parameters(rows), tuple(known), (None,) * len(known), tuple(first_drawn))

    def fitted(self, rows: np.ndarray) -> Surface:
        """[age, row, year], over the series' own years."""
        indices = {
            name: history[rows, :, number]
            for names, history in zip(self.route.groups, self.histories, strict=True)
            for number, name in enumerate(names)
        }
        terms = Joined(self._parameters(rows), indices)
        surface = self.route.host_surface(terms, self.years(1 - self.width, 0))
        return in_years(surface, slice(-len(self.series.listed), None))

    def central(self, rows: np.ndarray) -> Surface:
        """[age, row, year], over the projected years."""
        steps = self.steps_to_draw(1, self.horizon, traced=False)
        surface = self.route.host_surface(
            self.route.join(self.terms(rows, *steps)), self.years(*steps)
        )
        return in_years(surface, slice(1 - steps[0], self.horizon + 1 - steps[0]))

    def as_reference_fitted(self, rows: np.ndarray, step: int) -> Surface:
        """[age, row, 1], for a projected year that a reference has fitted.

        There, cohorts without an estimate take the last one's value, and not the forecast.
        """
        first, last = self.steps_to_draw(step, step, traced=False)
        terms = self.terms(rows, first, last)
        drawn = [
            known[:, [start[0] - 1]] if one.followed and one.group.axis == "cohort" else None
            for one, known, start in zip(
                self.projected, terms.known, terms.first_drawn, strict=True
            )
        ]
        surface = self.route.host_surface(
            self.route.join(terms._replace(drawn=tuple(drawn))), self.years(first, last)
        )
        return in_years(surface, [step - first])

    def _parameters(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        if self.replicates == 1:
            return dict(self.parameters)
        return {name: values[rows] for name, values in self.parameters.items()}


def series_paths(
    model: Model,
    panel: Panel,
    estimate: Estimate,
    projected: Sequence[Sequence[Projected]],
    horizon: int,
    closure: Closure,
    defaults: Sequence[IndexGroup],
) -> Iterator[SeriesPaths]:
    """For each series of a panel. `projected` is by series, and then by group."""
    indices: dict[str, np.ndarray] = {}
    for group in defaults:
        indices |= _as_fitted(group, panel, estimate)
    groups = [one.group for one in projected[0]] or defaults
    names = tuple(group.indices for group in groups)
    histories = [np.stack([indices[name] for name in group], -1) for group in names]
    replicates = len(estimate.statistics["status"]) // len(panel)
    for number, series in enumerate(panel.series):
        rows = slice(number * replicates, (number + 1) * replicates)
        yield SeriesPaths(
            Route(model, panel.ages, KnownAges.of(model, series, panel.ages), closure, names),
            series,
            panel.width,
            replicates,
            {name: values[rows] for name, values in estimate.parameters.items()},
            tuple(history[rows] for history in histories),
            projected[number],
            horizon,
        )


def _as_fitted(group: IndexGroup, panel: Panel, estimate: Estimate) -> dict[str, np.ndarray]:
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
    values = np.stack(list(indices.values()))
    usual = fill_gaps(np.where(shocks, np.nan, values))
    each = [
        (path, gap)
        for one in calibrate(group, panel, estimate, 1)
        for path, gap in zip(one.central(), one.gaps, strict=True)
    ]
    for row, (path, gap) in enumerate(each):
        usual[:, row, panel.width - gap :] = path[:gap].T
    return dict(zip(indices, np.where(shocks, usual, values), strict=True))
