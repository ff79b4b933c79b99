"""The tables behind a report, computed once for the page, its figures and the CSV files."""

import dataclasses
import functools
import importlib.metadata
import platform
import re
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxmort.data.amounts import amount_unit
from jaxmort.data.mortality import MortalityData
from jaxmort.data.panel import clipped_weights
from jaxmort.errors import DataError, listing, quiet, year_spans
from jaxmort.findings.sources import (
    KEYS,
    Options,
    expectancy_options,
    model_name,
    observed_data,
    rows_in,
)
from jaxmort.kernels.closure import closable
from jaxmort.results.fit import Fit
from jaxmort.results.projection import Projection
from jaxmort.results.simulation import Simulation
from jaxmort.studies.paired import whole_cases
from jaxmort.valuation.appraisal import Appraisal
from jaxmort.version import __version__


@dataclasses.dataclass(frozen=True, eq=False)
class Findings:
    data: MortalityData | None = None
    fit: Fit | None = None
    projection: Projection[Any] | None = None
    scores: pd.DataFrame | None = None
    level: float = 0.95
    ages: Sequence[int] = ()  # of life expectancy; the first one leads
    fits: pd.DataFrame | None = None  # of a sweep
    title: str | None = None
    fitted_from: Mapping[str, int] | None = None  # each backtested model's first year
    comparison: pd.DataFrame | None = None  # the table of `jm.compare`
    appraisal: Appraisal | None = None

    @classmethod
    def of_appraisal(cls, appraisal: Appraisal, title: str | None = None) -> "Findings":
        projection, level = appraisal.projection, appraisal.level
        return cls(
            observed_data(projection),
            appraisal.fit,
            projection,
            level=level,
            title=title,
            appraisal=appraisal,
        )

    @property
    def modelled_data(self) -> MortalityData | None:
        """The data that were fitted. `data` may be others, to show beside the results."""
        result = self.fit or self.projection
        return self.data if result is None else observed_data(result)

    @property
    def has_paths(self) -> bool:
        return isinstance(self.projection, Simulation)

    @property
    def projected(self) -> Projection[Any]:
        """The projection, for what cannot be asked without one."""
        assert self.projection is not None
        return self.projection

    @property
    def fitted(self) -> Fit:
        """The fit, for what cannot be asked without one."""
        assert self.fit is not None
        return self.fit

    @functools.cached_property
    def checks(self) -> pd.DataFrame | None:
        return None if self.projection is None else self.projection.checks()

    @functools.cached_property
    def expectancy_ages(self) -> list[int]:
        return list(self.ages) or [self.projected._surface_ages.starts[0]]

    def expectancy_options(self, age: int | None = None) -> Options:
        """Those of life expectancy at the leading age, or at another."""
        return expectancy_options(self.projected, self.expectancy_ages[0] if age is None else age)

    @functools.cached_property
    def expectancy(self) -> pd.DataFrame:
        """By `age` and `year`."""
        options = expectancy_options(self.projected, self.expectancy_ages)
        return self.projected.life_expectancy(**options, level=self.level)

    @functools.cached_property
    def observed_expectancy(self) -> pd.DataFrame | None:
        options = expectancy_options(self.projected, self.expectancy_ages)
        return None if self.data is None else history(self.data, "life_expectancy", options)

    @functools.cached_property
    def rates(self) -> pd.DataFrame:
        """A simulation's have its medians and bounds, and no `value`."""
        if isinstance(self.projection, Simulation):
            return self.projection._bounds_of_rates(self.level)
        return self.projected.rates()

    @functools.cached_property
    def observed_rates(self) -> pd.DataFrame | None:
        return None if self.data is None else history(self.data, "rates", {})

    @functools.cached_property
    def indices(self) -> pd.DataFrame:
        return self.projected.indices(level=self.level)

    @functools.cached_property
    def summary(self) -> pd.DataFrame:
        return self.fitted.summary()

    @functools.cached_property
    def parameters(self) -> pd.DataFrame:
        return self.fitted.parameters()

    @functools.cached_property
    def residuals(self) -> pd.DataFrame:
        return self.fitted.residuals()

    @functools.cached_property
    def diagnostics(self) -> pd.DataFrame:
        return self.fitted._diagnostics(normality=False)  # that test is slow to import

    def headline(self, age: int | None = None) -> pd.DataFrame:
        """Life expectancy in each series' last fitted and last projected years."""
        wanted = [self.expectancy_ages[0] if age is None else age]

        def last_rows(table: pd.DataFrame) -> pd.DataFrame:
            rows = rows_in(table, "age", wanted).drop(columns="age")
            return rows.drop_duplicates(KEYS, keep="last")

        ahead = last_rows(self.expectancy)
        if self.has_paths:
            ahead = ahead.loc[:, [*KEYS, "year", "median", "lower", "upper"]]
        ahead = ahead.rename(columns={"value": "projected"})
        observed = self.observed_expectancy
        if self.data is not self.projected.data:  # other data may go on past the forecast's start
            options = expectancy_options(self.projected, self.expectancy_ages)
            observed = history(self.projected.data, "life_expectancy", options)
        if observed is None:
            return ahead
        last = last_rows(observed).rename(columns={"year": "last year", "value": "observed"})
        return last.merge(ahead, how="right", on=KEYS)

    def statuses(self) -> pd.DataFrame:
        """How many of a sweep's fits ended in each way, and how many forecasts failed a check."""
        fits = pd.DataFrame(self.fits)
        window = fits["first_fit_year"].astype(str) + "-" + fits["last_fit_year"].astype(str)
        # A failure's reason names its series, and is in the sweep's own table.
        brief = fits.assign(window=window, status=fits["status"].str.partition(":")[0])
        brief["failed"] = fits["failed_checks"] != ""
        counts = {"series": ("sex", "size"), "failed a check": ("failed", "sum")}
        return brief.groupby(["model", "window", "status"]).agg(**counts).reset_index()

    def settings(self) -> dict[str, object]:
        """What the results know of how they were made."""
        projection, data = self.projection, self.modelled_data
        found: dict[str, object] = {} if data is None else {"data": data_line(data)}
        if self.data is not None and self.data is not data:
            found["data shown"] = data_line(self.data)
        if model := model_name(self.fit) or model_name(projection):
            found["model"] = model
        if projection is None:
            return found
        for group in (part.group for part in projection._projected[0]):
            if indices := [name for name in group.indices if not name.startswith("_")]:
                one_line = re.sub(r"\n *", "", repr(group.process).replace(",\n", ", \n"))
                found[f"dynamics of {listing(indices, 4)}"] = one_line
        found |= {"horizon": projection.horizon, "jump_off": str(projection.jump_off)}
        if projection.long_term is not None:
            found["long_term"] = repr(projection.long_term)
        if projection.closure is not None:
            found["closure"] = repr(projection.closure)
        if isinstance(projection, Simulation):
            found |= {"paths": projection.paths, "seed": projection.seed}
            found["correlated"] = projection.correlated
        return found


def data_line(data: MortalityData) -> str:
    return repr(data).splitlines()[0].removeprefix("MortalityData: ")


def history(data: MortalityData, measure: str, options: Options) -> pd.DataFrame | None:
    """The observed measure, where the data can give it. Gaps show where it is drawn."""
    with quiet():
        try:
            return None if observed_data(data) is None else getattr(data, measure)(**options)
        except DataError:
            return None


def projected_tables(
    projection: Projection[Any], ages: Sequence[int] = ()
) -> dict[str, pd.DataFrame]:
    """Rates, probabilities, life expectancy at `ages` or the lowest, and any life table."""
    findings = Findings(projection.data, projection=projection, ages=ages)
    tables = {
        "rates": projection.rates(),
        "death_probabilities": projection.death_probabilities(),
        "life_expectancy": with_age_limits(findings),
    }
    closed = closable(projection._surface_ages)
    return tables | ({"life_table": projection.life_table()} if closed else {})


def with_age_limits(findings: Findings) -> pd.DataFrame:
    """Life expectancy with `from_age` and any `to_age`, lest a temporary one pass for complete."""
    table = findings.expectancy.rename(columns={"age": "from_age"})
    if (end := findings.expectancy_options().get("to_age")) is not None:
        table.insert(len(KEYS) + 1, "to_age", end)
    return table


def data_summary(data: MortalityData) -> pd.DataFrame:
    rows = []
    for one in data._series:
        used = clipped_weights(one, data._clipped)[:, one.listed] > 0
        row = {"population": one.population, "sex": one.sex}
        row |= {"years": f"{one.first_year}-{one.last_year}", "cells": used.size}
        row |= {"with zero weight": int((~used).sum())}
        if one.shock_years:
            row["shocks"] = year_spans(one.shock_years)
        if data._has_counts:
            unit = amount_unit(one)
            row["deaths"] = round(unit * np.nansum(one.deaths[:, one.listed]))
            exposure = "person-years" if unit == 1 else "amount-years"
            row[exposure] = round(unit * np.nansum(one.exposures[:, one.listed]))
        rows.append(row)
    return pd.DataFrame(rows)


def mean_scores(scores: pd.DataFrame, by: Sequence[str] = ()) -> pd.DataFrame:
    """A row for each measure and model, in each group of `by`, and a column for each metric."""
    means = whole_cases(scores).pivot_table(
        "value", [*by, "measure", "model"], "metric", sort=False, observed=True
    )
    return means.reset_index().rename_axis(columns=None).sort_values("measure", kind="stable")


def versions() -> dict[str, str]:
    libraries = ("jax", "jaxlib", "equinox", "numpy", "pandas", "scipy")
    return (
        {"jaxmort": __version__, "Python": platform.python_version()}
        | {name: importlib.metadata.version(name) for name in libraries}
        | {"platform": f"{platform.system()} {platform.machine()}, {jax.default_backend()}"}
    )
