"""Comparing models by how well they fit."""

import hashlib
from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxmort.data.mortality import MortalityData
from jaxmort.data.panel import Panel
from jaxmort.errors import listing, warn
from jaxmort.models.base import Estimate, Model
from jaxmort.notebook.progress import progress
from jaxmort.results.fit import Fit, fit
from jaxmort.studies.backtest import Models, accepted_series, named_models

_SERIES = ["population", "sex"]


def compare(models: Models, data: MortalityData) -> pd.DataFrame:
    """Fit several models, and rank by BIC those that can be compared.

    A BIC is comparable only with those of the same likelihood on the same cells. It judges the
    fit to the past; to judge forecasts, use `jm.backtest`.

    Args:
        models: A list of models, or a mapping from names to models.
        data: The data to fit each of them to.

    Returns:
        A row for each series and model, best first: `model`, `likelihood`, and the columns of
        `Fit.summary`. Fits of one series with the same likelihood and cells share a `group`,
        within which they have a `rank` and a `delta_bic` above the best. Those are missing for a
        fit that has no likelihood or did not converge.

    Examples:
        >>> data = jm.synthetic(1, ages=range(60, 90), years=range(1990, 2020))
        >>> table = jm.compare([jm.LeeCarter(), jm.CBD()], data.select(sex="male"))
        >>> table[["model", "likelihood", "rank"]].values.tolist()
        [['LeeCarter', 'poisson', 1], ['CBD', 'binomial', 1]]
    """
    named = named_models(models, data)
    return compare_on(named, dict.fromkeys(named, data))


def compare_on(models: Mapping[str, Model], data: Mapping[str, MortalityData]) -> pd.DataFrame:
    """`compare`, with each model on its own data."""
    parts = []
    with progress("Comparing", len(models)) as advance:
        for name, model in models.items():
            parts.append(_statistics(name, fit(model, accepted_series(model, data[name], name))))
            advance(1)
    table = pd.concat(parts, ignore_index=True)
    ranked = table.loc[(table["status"] == "converged") & table["loglik"].notna()]
    kinds = ranked["likelihood"] + " " + ranked["cells"]
    by_series = [ranked[name] for name in _SERIES]
    groups = kinds.groupby(by_series).transform(lambda kind: pd.factorize(kind)[0] + 1)
    rivals = ranked["bic"].groupby([*by_series, groups])
    table["group"] = groups.astype("Int64")
    table["rank"] = rivals.rank(method="min").astype("Int64")
    table["delta_bic"] = ranked["bic"] - rivals.transform("min")
    if (groups > 1).any():
        apart = listing(list(dict.fromkeys(ranked["model"][groups > 1])))
        warn(
            f"{apart}: the likelihood or the fitted cells differ from the first model's, so the "
            "BIC is ranked in a group of its own. Models with one likelihood= are ranked together."
        )
    return table.drop(columns="cells").sort_values([*_SERIES, "group", "rank"], ignore_index=True)


def _statistics(name: str, fitted: Fit) -> pd.DataFrame:
    table = fitted.summary()
    table = table.iloc[:, : list(table.columns).index("bic") + 1].copy()
    likelihood = fitted.model.traits(fitted.data._ages).likelihood or "other"
    table.insert(2, "model", name)
    table.insert(3, "likelihood", np.where(table["loglik"].notna(), likelihood, "none"))
    table["cells"] = fitted._by_series(_fitted_cells)
    return table


def _fitted_cells(panel: Panel, estimate: Estimate) -> list[str]:
    """A digest of each series' weights in the fit."""
    weights = np.where(estimate.details.get("used", True), panel.weights, 0.0)
    listed = (cells[:, -len(s.listed) :] for s, cells in zip(panel.series, weights, strict=True))
    return [hashlib.blake2b(cells.tobytes(), digest_size=8).hexdigest() for cells in listed]
