"""Mortality as it is seen a year on: the year that was lived, and a new forecast after it."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxmort.errors import quiet
from jaxmort.models.reference import Reference
from jaxmort.projection.assumptions.base_table import BaseTable
from jaxmort.projection.assumptions.choices import Anchoring
from jaxmort.projection.driver import for_each_series
from jaxmort.results.fit import Fit
from jaxmort.results.projection import Forecast, Projection
from jaxmort.results.simulation import Simulation
from jaxmort.valuation.next_year import Basis, NextYear, Refits, fitted_together


@dataclasses.dataclass(frozen=True, eq=False)
class Revisions:
    """All that the paths share. Calling it with some paths refits those."""

    best: Forecast
    next_year: NextYear
    lived: Mapping[int, np.ndarray]  # next year's closed rates [age, path], by position
    held: Mapping[tuple[str, str], Anchoring]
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
        rests_on = _reference(fit)
        if borrowed and rests_on is None:
            raise ValueError(
                f"Only a part of {fit.model!r} rests on a reference, which cannot be fitted again "
                "inside it, so the trend's risk would be missed. Use the Relative model alone."
            )
        ends = {n: fit.data._series[n].last_year for n in fitted_together(fit, positions)}
        # A base table may be dated after the data, and the paths must reach its year.
        tables = basis.jump_off.tables if isinstance(basis.jump_off, BaseTable) else ()
        ahead = max([2, *(table.year + 1 - min(ends.values()) for table in tables)])
        horizon = max(last_year - min(ends[n] for n in positions), ahead)
        best = fit.forecast(horizon, **basis._asdict())
        with quiet():
            # Deaths come from the model itself, whatever basis the valuation lays over it.
            own = fit.simulate(1, paths, seed, dynamics=basis.dynamics, correlated=True)
            assumed = own
            if basis._replace(dynamics=None) != Basis():
                assumed = fit.simulate(ahead, paths, seed, correlated=True, **basis._asdict())
            series = [best._series[n] for n in ends]
            held = dict(
                for_each_series(lambda s: (s.series.key, s.factors.anchoring()), series, False)
            )
            lived = {n: _in_year(assumed, n, ends[n] + 1) for n in positions}
            # A refit would take what is left of a shock for trend.
            usual = own._assuming(fading="never")
            rates = {n: _in_year(usual, n, end + 1) for n, end in ends.items()}
        reference = None
        if rests_on is not None and isinstance(rests_on.fit, Fit) and not rests_on.is_given:
            theirs = [_counterpart(fit, n) for n in positions]
            settings = _reference_basis(basis), theirs, last_year, paths, seed
            reference = cls.of(rests_on.fit, *settings)
            rates = {n: rates[n] / _shared_shock(fit, n, own, reference) for n in rates}
        return cls(best, NextYear.of(fit, basis, rates, seed), lived, held, reference)

    def __call__(self, paths: range) -> "Revised":
        refits = self.next_year.refit(paths, self.best.horizon - 1, self.held)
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
        if series.last_year in series.excess_years:
            forecasts = forecasts._assuming(fading="always")
        rates = forecasts._closed_rates(row, *years)
        if self.reference is not None:
            # A relative model's trend is its reference's, so it moves as that one is revised.
            theirs, before = _counterpart(fit, position), self.reference.source.best
            change = self.reference.rates(theirs, *years) / before._closed_rates(theirs, *years)
            rates *= change[_rows(self.source.best, before)]
        lived = series.last_year + 1 - first_year
        if 0 <= lived < rates.shape[2]:
            rates[:, :, lived] = self.source.lived[position][:, self.refits.paths]
        return rates


def _in_year(projection: Projection[Any], position: int, year: int) -> np.ndarray:
    return projection._closed_rates(position, year, year)[:, :, 0]


def _reference(fit: Fit) -> Reference | None:
    return fit.model.traits(fit.data._ages).reference


def _counterpart(fit: Fit, position: int) -> int:
    return fit.model.traits(fit.data._ages).reference.position(fit.data._series[position])


def _rows(own: Projection[Any], reference: Projection[Any]) -> np.ndarray:
    """The row of the reference's closed table for each of a relative model's."""
    starts = reference._table_ages.starts
    return np.searchsorted(starts, own._table_ages.starts, side="right") - 1


def _reference_basis(basis: Basis) -> Basis:
    dynamics = basis.dynamics
    if isinstance(dynamics, Mapping):
        names = {name: name.partition("reference.")[2] for name in dynamics}
        dynamics = {theirs: dynamics[name] for name, theirs in names.items() if theirs}
    return Basis("fitted", dynamics, basis.long_term, basis.closure)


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
