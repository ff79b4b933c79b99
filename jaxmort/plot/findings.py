"""The tables behind a report, computed once for the page, its figures and the CSV files."""

import dataclasses
import functools
import importlib.metadata
import platform
import re
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.data.mortality import MortalityData
from jaxmort.data.panel import clipped_weights
from jaxmort.errors import DataError, listing, quiet
from jaxmort.measures.surface import closable
from jaxmort.plot.sources import KEYS, column, expectancy_options, model_name
from jaxmort.version import __version__

_STEPS = ("horizon", "age")


@dataclasses.dataclass(frozen=True, eq=False)
class Findings:
    data: MortalityData | None = None
    fit: Any = None
    projection: Any = None
    scores: pd.DataFrame | None = None
    level: float = 0.95
    age: int | None = None  # of the life expectancy
    fits: pd.DataFrame | None = None  # of a sweep

    @property
    def has_paths(self) -> bool:
        return hasattr(self.projection, "paths")

    @functools.cached_property
    def expectancy_options(self) -> dict[str, Any]:
        return expectancy_options(self.projection.data, self.age)

    @functools.cached_property
    def expectancy(self) -> pd.DataFrame:
        return self.projection.life_expectancy(**self.expectancy_options, level=self.level)

    @functools.cached_property
    def observed_expectancy(self) -> pd.DataFrame | None:
        return history(self.data, "life_expectancy", self.expectancy_options)

    @functools.cached_property
    def rates(self) -> pd.DataFrame:
        return self.projection.rates(level=self.level)

    @functools.cached_property
    def diagnostics(self) -> pd.DataFrame:
        return self.fit.diagnostics()

    def headline(self) -> pd.DataFrame:
        """Life expectancy in each series' last observed and last projected years."""
        ahead = self.expectancy.drop_duplicates(KEYS, keep="last")
        if self.has_paths:
            ahead = ahead.loc[:, [*KEYS, "year", "median", "lower", "upper"]]
        ahead = ahead.rename(columns={"value": "projected"})
        if self.observed_expectancy is None:
            return ahead
        last = self.observed_expectancy.drop_duplicates(KEYS, keep="last")
        last = last.rename(columns={"year": "last year", "value": "observed"})
        return last.merge(ahead, how="right", on=KEYS)

    def statuses(self) -> pd.DataFrame:
        """How many of a sweep's fits ended in each way."""
        fits = pd.DataFrame(self.fits)
        window = fits["first_fit_year"].astype(str) + "-" + fits["last_fit_year"].astype(str)
        # A failure's reason names its series, and is in the sweep's own table.
        brief = fits.assign(window=window, status=fits["status"].str.partition(":")[0])
        return (
            brief.groupby(["model", "window", "status"]).agg(series=("sex", "size")).reset_index()
        )

    def settings(self) -> dict[str, object]:
        """What the results know of how they were made."""
        projection = self.projection
        found: dict[str, object] = {} if self.data is None else {"data": data_line(self.data)}
        if model := model_name(self.fit) or model_name(projection):
            found["model"] = model
        if projection is not None:
            for group in (own.group for block in projection._projected[:1] for own in block):
                if indices := [name for name in group.indices if not name.startswith("_")]:
                    found[f"dynamics of {listing(indices, 4)}"] = re.sub(
                        r"\n *", "", repr(group.process).replace(",\n", ", \n")
                    )
            names = ("horizon", "jump_off", "paths", "seed", "correlated")
            found |= {n: getattr(projection, n) for n in names if hasattr(projection, n)}
        return found


def data_line(data: MortalityData) -> str:
    return repr(data).splitlines()[0].removeprefix("MortalityData: ")


def history(data: Any, measure: str, options: dict[str, Any]) -> pd.DataFrame | None:
    """The observed measure, where the data can give it. Gaps show where it is drawn."""
    with quiet():
        try:
            return getattr(data, measure)(**options)
        except DataError:
            return None


def projected_tables(projection: Any, age: int | None = None) -> dict[str, pd.DataFrame]:
    options = expectancy_options(projection.data, age)
    expectancy = projection.life_expectancy(**options)
    # Without these columns a temporary expectancy would pass for a complete one.
    for place, (name, value) in enumerate(options.items(), len(KEYS)):
        expectancy.insert(place, "from_age" if name == "age" else name, value)
    tables = {
        "rates": projection.rates(),
        "death_probabilities": projection.death_probabilities(),
        "life_expectancy": expectancy,
    }
    closed = closable(projection.data._ages)
    return tables | ({"life_table": projection.life_table()} if closed else {})


def data_summary(data: MortalityData) -> pd.DataFrame:
    rows = []
    for one in data._series:
        used = clipped_weights(one, data._clipped)[:, one.listed] > 0
        row = {"population": one.population, "sex": one.sex}
        row |= {"years": f"{one.first_year}-{one.last_year}", "cells": used.size}
        row |= {"with zero weight": int((~used).sum())}
        if data._has_counts:
            row["deaths"] = round(np.nansum(one.deaths[:, one.listed]))
            row["person-years"] = round(np.nansum(one.exposures[:, one.listed]))
        rows.append(row)
    return pd.DataFrame(rows)


def comparable(scores: pd.DataFrame) -> pd.DataFrame:
    """The cases that every model scored, so that failing on hard ones earns nothing.

    A model with no score at all for a measure and metric takes no part in it.
    """
    scored = scores.loc[np.isfinite(column(scores, "value").astype(float))]
    known = (*KEYS, "last_fit_year", "first_fit_year", "measure", "metric", *_STEPS)
    case = [name for name in known if name in scored]
    present = scored.groupby(case, dropna=False, observed=True)["model"].transform("nunique")
    rivals = scored.groupby(["measure", "metric"], observed=True)["model"].transform("nunique")
    return scored.loc[present == rivals]


def mean_scores(scores: pd.DataFrame) -> pd.DataFrame:
    """A row for each measure and model, and a column for each metric."""
    means = comparable(scores).pivot_table(
        "value", ["measure", "model"], "metric", sort=False, observed=True
    )
    return means.reset_index().rename_axis(columns=None).sort_values("measure", kind="stable")


def versions() -> dict[str, str]:
    import jax

    libraries = ("jax", "jaxlib", "equinox", "numpy", "pandas", "scipy")
    return (
        {"jaxmort": __version__, "Python": platform.python_version()}
        | {name: importlib.metadata.version(name) for name in libraries}
        | {"platform": f"{platform.system()} {platform.machine()}, {jax.default_backend()}"}
    )
