"""A whole valuation: the projection that it needs, the value, the cash flows and the risk."""

import contextlib
import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from jaxmort.errors import quiet
from jaxmort.results.fit import Fit
from jaxmort.results.projection import Forecast
from jaxmort.results.simulation import Simulation
from jaxmort.studies.replicates import Replicates
from jaxmort.valuation.interest import Compounding, Interest, YieldCurve
from jaxmort.valuation.members import Members, load_members
from jaxmort.valuation.one_year import OneYearRisk, one_year_risk
from jaxmort.valuation.portfolio import (
    Date,
    Lives,
    Timing,
    needed_horizon,
    reaching,
    valuation_date,
)
from jaxmort.valuation.value import cash_flows, value

_BOUNDS = ["lower", "median", "upper"]


@dataclasses.dataclass(eq=False)
class Appraisal:
    """What the valuation report shows, and what the command `value` writes."""

    members: Members
    fit: Fit | None  # None if the projection or a table was given
    central: Forecast | Simulation  # gives the value; a simulation gives the mean of its paths
    simulation: Simulation | None  # gives the interval
    curve: YieldCurve
    terms: Mapping[str, Any]  # when and how pensions are paid, as `jm.value` takes it
    assumptions: Mapping[str, Any]  # the arguments of `Fit.forecast`
    level: float
    random_deaths: bool
    risk: OneYearRisk | None = None

    @property
    def projection(self) -> Forecast | Simulation:
        return self.simulation or self.central

    @functools.cached_property
    def total(self) -> pd.DataFrame:
        return self.values_by(())

    @functools.cached_property
    def cash_flows(self) -> pd.DataFrame:
        return cash_flows(self.members, self.central, by="sex", **self.terms)

    def values_by(self, by: Sequence[str]) -> pd.DataFrame:
        """The value and its sensitivities, with any simulation's bounds beside it."""
        value_on = functools.partial(value, self.members, interest=self.curve, by=by, **self.terms)
        spread = {"random_deaths": self.random_deaths, "level": self.level}
        if self.simulation is None or self.simulation is self.central:
            return value_on(self.central, sensitivities=True, **spread)
        table, leading = value_on(self.central, sensitivities=True), [*by, "value"]
        bounds = value_on(self.simulation, **spread)[_BOUNDS]
        return table[leading].join([bounds, table.drop(columns=leading)])

    def add_one_year_risk(self, paths: int, level: float, seed: int) -> dict[str, pd.DataFrame]:
        """Find the risk, keep it for the report, and return its tables."""
        if self.fit is None:
            raise ValueError("The one-year risk fits the model again, so it needs a fit.")
        options = {**self.terms, **self.assumptions}
        self.risk = one_year_risk(self.fit, self.members, self.curve, paths, level, seed, **options)
        draws = pd.DataFrame({"path": range(paths), "value": self.risk.draws})
        return {"one_year_risk": self.risk, "one_year_paths": draws}

    def tables(self, by: Sequence[str] = ()) -> dict[str, pd.DataFrame]:
        tables = {"value": self.total, "cash_flows": self.cash_flows}
        if by:
            tables["value_by_group"] = self.values_by(by)
        if self.fit is not None:
            tables["summary"] = self.fit.summary()
        return tables | {"checks": self.projection.checks()}


def appraise(
    members: Any,
    mortality: Fit | Replicates | Forecast | Simulation,
    interest: Interest | YieldCurve,
    year: int | None = None,
    *,
    frequency: int = 1,
    timing: Timing = "due",
    paths: int = 5000,
    seed: int = 0,
    level: float = 0.95,
    random_deaths: bool = False,
    date: Date | None = None,
    compounding: Compounding | None = None,
    **assumptions: Any,
) -> Appraisal:
    """A fit is projected as far as the members need. A projection is used as it is."""
    replicates = None
    if isinstance(mortality, Replicates):
        replicates, mortality = mortality, mortality.fit
    if not isinstance(mortality, Fit | Forecast | Simulation):
        raise TypeError(
            f"mortality must be a fit, a forecast or a simulation; got {type(mortality).__name__}."
        )
    members, curve = load_members(members), YieldCurve.of(interest, compounding)
    data, day = mortality.data, valuation_date(members, mortality.data, year, date)
    members = members.on(day)
    covering, closure = reaching(members, mortality), assumptions.get("closure")
    portfolio = Lives.match(members, covering, day, frequency, timing, closure=closure)
    terms = {"date": day, "frequency": frequency, "timing": timing}
    if isinstance(mortality, Fit):
        fit, horizon, simulation = mortality, needed_horizon(portfolio, data), None
        # The simulation gives the same warnings, and those of its intervals too.
        with quiet() if paths else contextlib.nullcontext():
            central = fit.forecast(horizon, **assumptions)
        if paths:
            drawn = fit if replicates is None else replicates
            simulation = drawn.simulate(horizon, paths, seed, correlated=True, **assumptions)
        if not fit.model.dynamics(data._ages):
            fit = None  # a published table has no residuals or parameters to show
    elif assumptions:
        raise TypeError(f"{next(iter(assumptions))}= is for a fit, and this is projected already.")
    else:
        fit, central = None, mortality
        simulation = mortality if isinstance(mortality, Simulation) else None
    return Appraisal(
        members, fit, central, simulation, curve, terms, assumptions, level, random_deaths
    )
