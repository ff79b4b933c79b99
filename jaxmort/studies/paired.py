"""Whether one model's backtest errors are lower than another's by more than chance."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.errors import DataError, check_count, check_level, listing

_SCORE = ["measure", "metric"]
_CASE = ("population", "sex", "first_fit_year", "last_fit_year")
_STEPS = ("horizon", "age")
# The sMAPE of rates comes first, as every age counts alike in it and an observed zero does no harm.
_PREFERRED = ("rates", "life_expectancy", "survival", "smape", "mape", "rmse", "crps")


def paired_test(
    scores: pd.DataFrame,
    measure: str | None = None,
    metric: str | None = None,
    *,
    horizon: int | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Test whether each pair of models differs in its mean backtest error.

    It uses only the cases that every model scored. Errors from one origin may be related across
    all series, those of one population across all origins, and those of origins whose scored years
    overlap. As a result it needs two origins, and has little power with only a few.

    Args:
        scores: The table of `jm.backtest`, or a sweep's `scores`.
        measure: By default the first of rates, life expectancy and survival that the table has.
        metric: By default the first of sMAPE, MAPE, RMSE and CRPS that it has.
        horizon: The years scored after each origin. The table of `jm.backtest` knows them; a
            sweep's, or one read from a file, does not.
        level: The confidence of the interval.

    Returns:
        A row for each pair, with the better `model` before its `rival`: `measure, metric, cases`,
        the `difference` of their mean errors, its `lower` and `upper` bounds, and the two-sided
        `p_value`. With one origin the last three are NaN.

    Examples:
        >>> data = jm.synthetic(1, ages=range(60, 90), years=range(1990, 2020))
        >>> models = {"lc": jm.LeeCarter(), "svd": jm.LeeCarter("svd")}
        >>> scores = jm.backtest(models, data, [2009, 2012, 2015], 3, measures="rates")
        >>> jm.paired_test(scores)[["metric", "cases"]].values.tolist()
        [['smape', 6]]
    """
    needed = ("population", "sex", "model", "last_fit_year", *_SCORE, "value")
    if not isinstance(scores, pd.DataFrame) or any(name not in scores for name in needed):
        raise DataError(f"scores must be jm.backtest's table, with columns {listing(needed, 7)}.")
    check_level(level)
    if horizon is not None:
        check_count("horizon", horizon)
    judged = judged_score(scores, measure, metric)
    if judged is None or (errors := case_errors(scores, *judged)).shape[1] < 2:
        raise DataError(
            f"No case has {metric or 'an error'} of {measure or 'any measure'} from two or more "
            "models and from all of them. Coverage is no error, and cannot be tested."
        )
    origin_of, origins = pd.factorize(errors.index.get_level_values("last_fit_year"))
    population_of, populations = pd.factorize(errors.index.get_level_values("population"))
    steps = years_scored(scores) if horizon is None else dict.fromkeys(origins, horizon)
    if not steps:
        raise DataError("This table does not say how many years were scored. Give horizon=.")
    overlaps = _overlaps(np.array(origins), np.array([steps[origin] for origin in origins]))
    rows = []
    for model, rival in itertools.combinations(errors.columns, 2):
        differences = (errors[model] - errors[rival]).to_numpy()
        parts = [_variance(differences, origin_of, overlaps)]
        if len(populations) > 1:
            parts.append(_variance(differences, population_of, np.eye(len(populations))))
        mean, margin = differences.mean(), _margin(parts, 1 - level)
        bounds = mean - margin, mean + margin
        rows.append((model, rival, *judged, len(errors), mean, *bounds, _p_value(mean, parts)))
    columns = ["model", "rival", *_SCORE, "cases", "difference", "lower", "upper", "p_value"]
    return pd.DataFrame(rows, columns=columns)


def comparable(scores: pd.DataFrame) -> pd.DataFrame:
    """The rows that every model scored, so that failing on hard cases earns nothing.

    A model with no score at all for a measure and metric takes no part in it.
    """
    scored = scores.loc[np.isfinite(np.asarray(scores["value"], float))]
    keys = [name for name in (*_CASE, *_SCORE, *_STEPS) if name in scored]
    present = scored.groupby(keys, dropna=False, observed=True)["model"].transform("nunique")
    rivals = scored.groupby(_SCORE, observed=True)["model"].transform("nunique")
    return scored.loc[present == rivals]


def whole_cases(scores: pd.DataFrame) -> pd.DataFrame:
    """The comparable scores, with any breakdown by age or horizon put back together."""
    rows = comparable(scores)
    keys = [name for name in (*_CASE, "model", *_SCORE) if name in rows]
    squared = rows["value"].astype(float) ** np.where(rows["metric"] == "rmse", 2, 1)
    means = squared.groupby([rows[key] for key in keys], sort=False, observed=True).mean()
    means = means.rename("value").reset_index()
    return means.assign(value=means["value"] ** np.where(means["metric"] == "rmse", 0.5, 1))


def judged_score(
    scores: pd.DataFrame, measure: str | None = None, metric: str | None = None
) -> tuple[str, str] | None:
    """The measure and metric on which to judge, of those that the most models have."""
    models = comparable(scores).groupby(_SCORE, observed=True)["model"].nunique().reset_index()
    ranks = {name: rank for rank, name in enumerate(_PREFERRED)}
    found = [
        (-count, [ranks.get(name, len(ranks)) for name in names], (names[0], names[1]))
        for *names, count in models.to_numpy()
        if measure in (None, names[0]) and metric in (None, names[1]) and names[1] != "coverage"
    ]
    return min(found)[2] if found else None


def case_errors(scores: pd.DataFrame, measure: str, metric: str) -> pd.DataFrame:
    """A row for each case that all models have, and a column for each model, the best first."""
    cases = whole_cases(scores.loc[(scores["measure"] == measure) & (scores["metric"] == metric)])
    keys = [name for name in _CASE if name in cases]
    errors = cases.pivot(index=keys, columns="model", values="value")
    return errors.loc[:, errors.mean().sort_values(kind="stable").index]


def years_scored(scores: pd.DataFrame) -> Mapping[int, int]:
    """How many years were scored after each origin; empty if the table does not say."""
    if "last_fit_year" not in scores:
        return {}
    if "horizon" in scores:
        longest = scores.groupby("last_fit_year")["horizon"].max()
        return dict(zip(longest.index, longest, strict=True))
    known = scores.attrs.get("years_scored", {})
    return known if set(scores["last_fit_year"].unique()) <= set(known) else {}


def _overlaps(origins: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The correlation between origins' mean errors, if each year added its own noise to them."""
    ends = origins + steps
    shared = np.minimum.outer(ends, ends) - np.maximum.outer(origins, origins)
    return shared.clip(0) / np.sqrt(np.outer(steps, steps))


class _Variance(NamedTuple):
    value: float
    degrees_of_freedom: float


def _variance(values: np.ndarray, cluster_of: np.ndarray, correlation: np.ndarray) -> _Variance:
    """The variance of the mean, from the spread between clusters whose means are correlated.

    Correlated clusters lie closer together than independent ones would. So the usual sum of
    squared cluster totals is scaled to be unbiased under `correlation`, and its degrees of freedom
    are those of the chi-squared with the same mean and variance (Satterthwaite's method).
    """
    if len(correlation) < 2:
        return _Variance(np.nan, 1.0)
    weights = np.bincount(cluster_of) / len(values)
    totals = np.bincount(cluster_of, values - values.mean()) / len(values)
    centring = np.diag(weights) - np.outer(weights, weights)  # from the clusters' means to `totals`
    covariance = centring @ correlation @ centring
    expected = np.trace(covariance)
    variance = totals @ totals * (weights @ correlation @ weights) / expected
    return _Variance(variance, expected**2 / np.sum(covariance**2))


def _margin(parts: list[_Variance], significance: float) -> float:
    """Half an interval's width. Each part gets its own t quantile, as in Banerjee's interval."""
    from scipy.special import stdtrit

    squares = (stdtrit(freedom, significance / 2) ** 2 * value for value, freedom in parts)
    return float(np.sqrt(sum(squares)))


def _p_value(mean: float, parts: list[_Variance]) -> float:
    """The significance at which the interval just reaches zero, by bisection on its logarithm."""
    if np.isnan(parts[0].value):
        return np.nan
    low, high = -36.0, 0.0
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (low, middle) if _margin(parts, np.exp(middle)) < abs(mean) else (middle, high)
    return float(np.exp(high))
