"""A model that rests on a reference, carried down to ages below its data."""

import dataclasses

import numpy as np
from jaxtyping import Array

from jaxmort.data.mortality import MortalityData
from jaxmort.data.panel import Panel
from jaxmort.data.series import Series
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.arrays import by_cell, namespace
from jaxmort.measures.surface import Surface
from jaxmort.models.base import Estimate, IndexGroup, Model, Traits, Values, surface_ages


class YoungerAges(Model):
    """Below `ages`, the rates are the reference's, times the model's ratio to it at the lowest.

    Its data have empty rows for those ages, and its estimates are the model's own.
    """

    model: Model
    ages: Ages

    def __repr__(self) -> str:
        return repr(self.model)

    @property
    def runs_on_numpy(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.model.runs_on_numpy

    def traits(self, ages: Ages) -> Traits:
        own = surface_ages(self.model, self.ages)
        rows = _from_age(own, ages.starts[0])
        return dataclasses.replace(self.model.traits(self.ages), surface_ages=rows)

    def dynamics(self, ages: Ages) -> tuple[IndexGroup, ...]:
        return self.model.dynamics(self.ages)

    def estimate(self, panel: Panel) -> Estimate:
        return self.model.estimate(self._own_ages(panel))

    def refit(self, panel: Panel, start: Estimate) -> Estimate:
        return self.model.refit(self._own_ages(panel), start)

    def surface(self, parameters: Values, indices: Values, ages: Ages, years: Array) -> Surface:
        xp, reference = namespace(years), self.model.traits(self.ages).reference
        own = self.model.surface(parameters, indices, self.ages, years)
        borrowed = reference.restore(parameters, indices)
        theirs = reference.fit.model.surface(*borrowed, reference.fit.data._ages, years).rates
        first, lowest = (reference.ages.starts.index(axis.starts[0]) for axis in (ages, self.ages))
        shape = theirs[first:lowest] / theirs[lowest : lowest + 1]
        younger = own.rates[:1] * (shape if borrowed[1] else by_cell(shape, own.rates))
        rates, rows = (
            xp.concatenate([younger, own.rates]),
            np.arange(first - lowest, len(own.rates)),
        )
        forced, excess = (
            None if cells is None else cells[np.maximum(rows, 0)]
            for cells in (own.forced, own.excess)
        )
        return Surface(rates, None if own.closed is None else rates, None, forced, excess)

    def _own_ages(self, panel: Panel) -> Panel:
        rows = slice(len(panel.ages) - len(self.ages), None)
        series = (one.cut(rows, one.listed) for one in panel.series)
        cells = (own[:, rows] for own in (panel.deaths, panel.exposures, panel.weights))
        return dataclasses.replace(panel, ages=self.ages).with_counts(
            [*filter(None, series)], *cells
        )


def down_to(age: int, model: Model, data: MortalityData) -> tuple[Model, MortalityData]:
    """As far toward `age` as the model's reference goes. They are unchanged if it has none."""
    reference, ages = model.traits(data._ages).reference, data._ages
    if reference is None or not reference.ages.single:
        return model, data
    added = ages.starts[0] - max(age, reference.ages.starts[0])
    if added <= 0:
        return model, data

    def padded(cells: np.ndarray, empty: float = 0) -> np.ndarray:
        return np.pad(cells, ((added, 0), (0, 0)), constant_values=empty)

    def extended(one: Series) -> Series:
        cells = {name: padded(getattr(one, name)) for name in ("deaths", "exposures", "weights")}
        extras = {name: padded(own.astype(float), np.nan) for name, own in one.extras.items()}
        passing = None if one.passing is None else padded(one.passing, 1)
        return dataclasses.replace(one, **cells, extras=extras, passing=passing)

    series, rows = tuple(map(extended, data._series)), _from_age(ages, ages.starts[0] - added)
    return YoungerAges(model, ages), dataclasses.replace(data, _series=series, _ages=rows)


def _from_age(ages: Ages, first: int) -> Ages:
    return Ages((*range(first, ages.starts[0]), *ages.starts), ages.end)
