"""Each stage's own results. As in the paper, `age` is an exact age and `year` is birth + age."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jaxmort.data.panel import Panel
from jaxmort.errors import DataError, check_count
from jaxmort.kernels.cohort_survival.basis import AGES, legendre_basis
from jaxmort.kernels.cohort_survival.graduate import FEWEST_COEFFICIENTS, deviance_profile
from jaxmort.kernels.cohort_survival.slopes import LAGS, NOISE_RATIO, Slopes, improvement_slopes
from jaxmort.models.base import Columns, Estimate
from jaxmort.models.cohort_survival.data import SOURCES
from jaxmort.models.cohort_survival.fit import females
from jaxmort.runtime.batching import map_series

_EXACT_AGES = np.arange(1, AGES + 1)
_FEWEST_SMOOTHED = 10
_SIZES = {"cohort": "coefficients", "period": "period_coefficients"}


def cohort_tables(with_periods: bool) -> Mapping[str, Callable[..., Sequence[Columns]]]:
    def listed(table: Callable[..., Iterator[Columns]], *fixed: Any) -> Callable[..., Any]:
        return lambda panel, estimate, **options: list(table(panel, estimate, *fixed, **options))

    stems = ("cohort", "period") if with_periods else ("cohort",)
    plain = [sources, curves, cohorts, coefficients, coefficient_profile, slopes, slope_tests]
    plain += [period_profile] if with_periods else []
    by_component = variance_explained, unexplained_variance, loadings, scores
    found = {table.__name__: listed(table) for table in plain}
    return found | {table.__name__: listed(table, stems) for table in by_component}


def sources(panel: Panel, estimate: Estimate) -> Iterator[Columns]:
    for codes, years in zip(estimate.details["sources"], panel.years, strict=True):
        used = np.unique(codes[codes >= 0])
        columns = [years[(codes == code).any(0)] for code in used]
        yield {
            "source": np.array(SOURCES, object)[used],
            "cells": np.bincount(codes[codes >= 0])[used],
            "first_year": np.array([own[0] for own in columns]),
            "last_year": np.array([own[-1] + 1 for own in columns]),
        }


def curves(panel: Panel, estimate: Estimate) -> Iterator[Columns]:
    for births, own in _followed(panel, estimate):
        values = {name: own[name] for name in ("crude", "completed", "graduated")}
        yield {"age": _EXACT_AGES[:, None], "cohort": births} | values


def cohorts(panel: Panel, estimate: Estimate) -> Iterator[Columns]:
    for births, own in _followed(panel, estimate):
        yield {
            "cohort": births,
            "observed_to": np.isfinite(own["crude"]).sum(0),
            "deviance": own["deviance"],
            **{
                f"{name}_e": 0.5 + own[name].sum(0) - own[name][-1] / 2
                for name in ("crude", "completed", "graduated")
            },
        }


def coefficients(panel: Panel, estimate: Estimate) -> Iterator[Columns]:
    for births, own in _followed(panel, estimate):
        betas = own["coefficients"]
        yield {"cohort": births[:, None], "degree": np.arange(betas.shape[1]), "value": betas}


def coefficient_profile(panel: Panel, estimate: Estimate) -> Iterator[Columns]:
    for totals in map_series(deviance_profile, estimate.details["crude"], females(panel)):
        sizes = FEWEST_COEFFICIENTS + np.arange(len(totals))
        yield {"coefficients": sizes, "deviance": totals, "fall": -np.diff(totals, prepend=np.nan)}


def period_profile(panel: Panel, estimate: Estimate) -> Iterator[Columns]:
    for ratios in estimate.details["likelihood_ratios"]:
        yield {"coefficients": 1 + np.arange(len(ratios)), "likelihood_ratio": ratios}


def variance_explained(panel: Panel, estimate: Estimate, stems: Any) -> Iterator[Columns]:
    return _by_component(estimate, stems, "variance_explained", lambda row, stem: {}, 100.0)


def unexplained_variance(panel: Panel, estimate: Estimate, stems: Any) -> Iterator[Columns]:
    return _by_component(estimate, stems, "unexplained", lambda row, stem: {"age": _EXACT_AGES})


def loadings(panel: Panel, estimate: Estimate, stems: Any) -> Iterator[Columns]:
    return _by_component(estimate, stems, "loadings", lambda row, stem: {"age": _EXACT_AGES})


def scores(panel: Panel, estimate: Estimate, stems: Any) -> Iterator[Columns]:
    def years(row: int, stem: str) -> Columns:
        return {"year": panel.years[row] + (stem == "period")}

    for columns in _by_component(estimate, stems, "scores", years):
        yield {name: own[np.isfinite(columns["value"])] for name, own in columns.items()}


def slopes(
    panel: Panel, estimate: Estimate, since: int = 1900, noise_ratio: float = NOISE_RATIO
) -> Iterator[Columns]:
    found = _smooth(panel, estimate, since, noise_ratio, LAGS)
    for births, values, residuals in zip(panel.years, found.slopes, found.residuals, strict=True):
        known = np.isfinite(values)
        yield {"cohort": births[known], "value": values[known], "residual": residuals[known]}


def slope_tests(
    panel: Panel,
    estimate: Estimate,
    since: int = 1900,
    noise_ratio: float = NOISE_RATIO,
    lags: int = LAGS,
) -> Iterator[Columns]:
    found = _smooth(panel, estimate, since, noise_ratio, lags)
    for row in range(len(panel)):
        yield {name: getattr(found, name)[row] for name in Slopes._fields[2:]}


def _smooth(panel: Panel, estimate: Estimate, since: int, noise_ratio: float, lags: int) -> Slopes:
    check_count("since", since, 0)
    check_count("lags", lags, 1, AGES)
    if not 0 <= noise_ratio < math.inf:
        raise ValueError(f"noise_ratio must be a number of at least 0; got {noise_ratio!r}.")
    latest = int(panel.last_years.min()) + 1 - _FEWEST_SMOOTHED
    if since > latest:
        raise DataError(
            f"Slopes need at least {_FEWEST_SMOOTHED} cohorts, and since={since} leaves fewer. "
            f"Give since={latest} or earlier."
        )
    trend = np.where(panel.years >= since, estimate.details["cohort_scores"][..., 0], np.nan)
    shared = (np.float64(noise_ratio),)
    return map_series(improvement_slopes, trend, panel.years, shared=shared, lags=lags)


def _followed(panel: Panel, estimate: Estimate) -> Iterator[tuple[np.ndarray, dict[str, Any]]]:
    """Each series' years of birth, and its graduation without the padding."""
    for row, series in enumerate(panel.series):
        own, kept = estimate.take(row), slice(panel.width - len(series.listed), None)
        betas = own.details["coefficients"][kept, : own.statistics["coefficients"]]
        found = {
            "crude": own.details["crude"][:, kept],
            "completed": own.details["joined"][:, kept],
            "graduated": np.exp(-np.exp(legendre_basis(betas.shape[1]) @ betas.T)),
        }
        yield (
            series.years,
            found | {"coefficients": betas, "deviance": own.details["deviance"][kept]},
        )


def _by_component(
    estimate: Estimate,
    stems: Sequence[str],
    field: str,
    keys: Callable[[int, str], Columns],
    scale: float = 1.0,
) -> Iterator[dict[str, np.ndarray]]:
    """One of the components' arrays, led by `effect`, `component` and whether it was `kept`."""
    for row in range(len(estimate.statistics["status"])):
        own, parts = estimate.take(row), []
        for stem in stems:
            size = int(own.statistics[_SIZES[stem]])
            values = own.details[f"{stem}_{field}"]
            values = values.T if field in ("loadings", "scores") else values
            number = np.arange(1, size + 1)[:, None]
            columns = {"effect": np.array(stem, object), "component": number, **keys(row, stem)}
            columns["kept"] = number <= own.statistics[f"{stem}_components"]
            columns["value"] = scale * values[:size].reshape(size, -1)
            parts.append(dict(zip(columns, np.broadcast_arrays(*columns.values()), strict=True)))
        yield {name: np.concatenate([part[name].ravel() for part in parts]) for name in parts[0]}
