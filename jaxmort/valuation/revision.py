"""Mortality as it is seen a year on: the year that was lived, and a new forecast after it."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxmort.errors import quiet
from jaxmort.models.relative.model import Relative
from jaxmort.models.relative.reference import Reference
from jaxmort.projection.assumptions.base_table import BaseTable
from jaxmort.results.fit import Fit
from jaxmort.results.projection import Forecast, Projection
from jaxmort.results.simulation import Simulation
from jaxmort.valuation.next_year import Basis, NextYear, Refits, fitted_together, rates_between


@dataclasses.dataclass(frozen=True, eq=False)
class Revisions:
    """All that the paths share. Calling it with some paths refits those."""

    best: Forecast
    next_year: NextYear
    lived: Mapping[int, np.ndarray]  # next year's closed rates [age, path], by position
    reference: "Revisions | None"

    @classmethod
    def of(
        cls,
        fit: Fit,
        basis: Basis,
        positions: Collection[int],
        last_year: int,
        paths: int,
        seed: int,
    ) -> "Revisions":
        """For these series, up to `last_year`."""
        borrowed = any(group.reference for group in fit.model.dynamics(fit.data._ages))
        if borrowed and not isinstance(fit.model, Relative):
            raise ValueError(
                f"{fit.model!r} holds a Relative model, whose reference cannot be fitted again "
                "inside it, so the trend's risk would be missed. Use the Relative model alone."
            )
        ends = {n: fit.data._series[n].last_year for n in fitted_together(fit, positions)}
        horizon = max(last_year - min(ends[n] for n in positions), 2)
        best = fit.forecast(horizon, **basis._asdict())
        with quiet():
            # Deaths come from the model itself, whatever basis the valuation lays over it.
            own = fit.simulate(1, paths, seed, dynamics=basis.dynamics, correlated=True)
            assumed = own
            if basis.long_term is not None or basis.jump_off != "fitted":
                # A base table may be dated after the data, and the paths must reach its year.
                tables = basis.jump_off.tables if isinstance(basis.jump_off, BaseTable) else ()
                ahead = max([1, *(table.year - min(ends.values()) for table in tables)])
                assumed = fit.simulate(ahead, paths, seed, correlated=True, **basis._asdict())
            lived = {n: _in_year(assumed, n, ends[n] + 1) for n in positions}
            # A refit would take what is left of a shock for trend.
            usual = own._with_fading("never")
            rates = {n: _in_year(usual, n, end + 1) for n, end in ends.items()}
        reference = None
        if isinstance(fit.model, Relative) and isinstance(fit.model.reference, Fit):
            theirs = [_counterpart(fit, n) for n in positions]
            settings = _reference_basis(basis), theirs, last_year, paths, seed
            reference = cls.of(fit.model.reference, *settings)
            rates = {n: rates[n] / _shared_shock(fit, n, own, reference) for n in rates}
        return cls(best, NextYear.of(fit, basis, rates, seed), lived, reference)

    def __call__(self, paths: range) -> "Revised":
        refits = self.next_year.refit(paths, self.best.horizon - 1)
        return Revised(self, refits, None if self.reference is None else self.reference(paths))


class Revised(NamedTuple):
    source: Revisions
    refits: Refits
    reference: "Revised | None"

    @property
    def failed(self) -> np.ndarray:
        return self.refits.failed | (self.reference is not None and self.reference.failed)

    def rates(self, position: int, first_year: int, last_year: int) -> np.ndarray:
        """Closed rates [age, path, year] of a series of the original fit."""
        fit, years = self.source.next_year.fit, (first_year, last_year)
        row = self.source.next_year.positions.index(position)
        series, forecasts = fit.data._series[position], self.refits.forecasts
        if series.last_year in series.shock_years:
            forecasts = forecasts._with_fading("always")
        rates = rates_between(forecasts, row, *years)
        if self.reference is not None:
            # A relative model's trend is its reference's, so it moves as that one is revised.
            theirs, before = _counterpart(fit, position), self.reference.source.best
            change = self.reference.rates(theirs, *years) / rates_between(before, theirs, *years)
            rates *= change[_rows(self.source.best, before)]
        lived = series.last_year + 1 - first_year
        if 0 <= lived < rates.shape[2]:
            rates[:, :, lived] = self.source.lived[position][:, self.refits.paths]
        return rates


def _in_year(projection: Projection[Any], position: int, year: int) -> np.ndarray:
    return rates_between(projection, position, year, year)[:, :, 0]


def _counterpart(fit: Fit, position: int) -> int:
    assert isinstance(fit.model, Relative)
    return Reference(fit.model.reference).position(fit.data._series[position])


def _rows(own: Projection[Any], reference: Projection[Any]) -> np.ndarray:
    """The row of the reference's closed table for each of a relative model's."""
    starts = reference._surface_ages.closed().starts
    return np.searchsorted(starts, own._surface_ages.closed().starts, side="right") - 1


def _reference_basis(basis: Basis) -> Basis:
    dynamics = basis.dynamics
    if isinstance(dynamics, Mapping):
        names = [name for name in dynamics if name.startswith("reference.")]
        dynamics = {name.removeprefix("reference."): dynamics[name] for name in names}
    return Basis("fitted", dynamics, basis.long_term)


def _shared_shock(fit: Fit, position: int, own: Simulation, reference: Revisions) -> np.ndarray:
    """The factor [age, path] by which the reference's paths move a relative model's next year.

    A refit against the old reference would take it for a change in the difference.
    """
    theirs, year = _counterpart(fit, position), fit.data._series[position].last_year + 1
    source, dynamics = reference.next_year.fit, reference.next_year.basis.dynamics
    horizon = max(year - source.data._series[theirs].last_year, 1)
    with quiet():
        paths = source.simulate(horizon, own.paths, own.seed, dynamics=dynamics, correlated=True)
        central = source.forecast(horizon, dynamics=dynamics)
        shock = _in_year(paths, theirs, year) / _in_year(central, theirs, year)
    return shock[_rows(own, central)]
