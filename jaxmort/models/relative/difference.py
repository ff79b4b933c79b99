"""Estimating how a panel's log rates differ from its reference's, in each of the three shapes."""

import dataclasses

import numpy as np
from scipy.special import gammaln, xlogy

from jaxmort.data.amounts import LIKE_AMOUNTS, looks_like_amounts
from jaxmort.data.panel import Panel
from jaxmort.errors import Message, Remedy
from jaxmort.kernels.gapc.terms import GapcStructure
from jaxmort.models.base import Estimate
from jaxmort.models.gapc.estimate import fit_on_offset, gapc_estimate
from jaxmort.models.relative.experience import dispersions
from jaxmort.models.relative.ratio import age_terms, fit_ratio

_OLDEST_YEARS = 5  # of age, whose mean Lee-Carter terms hold above the data
_FEW_DEATHS = 5  # in the median cell
# A trend in the ratio is reported if it is beyond chance, and large enough to matter.
_TREND_SCORE, _TREND_GAP = 3.5, 0.03

_TREND_NOTE = Message(
    "The ratio to the reference has moved over the years, and the fit holds it at its mean, "
    "which is more than 3% off by the last year. Select only recent years or, with many deaths, "
    "use ",
    Remedy("model", "relative:shape=lee_carter", 'shape="lee_carter"'),
    ".",
)
_SPARSE_NOTE = Message(
    f"Most cells have fewer than {_FEW_DEATHS} deaths, so a Lee-Carter term is mostly noise. Use ",
    Remedy("model", "relative:shape=smooth", 'shape="smooth"'),
    ".",
)


def constant_difference(
    panel: Panel, expected: np.ndarray, weights: np.ndarray, rows: int, smooth: bool
) -> Estimate:
    """A ratio that is the same in every year. What `surface` reads goes on to `rows` ages."""
    used = weights > 0
    deaths, expected = (np.where(used, cells, 0.0) for cells in (panel.deaths, expected))
    terms = age_terms(panel.ages, smooth)
    variances = expected * dispersions(panel)
    totals = zip(
        *((weights * cells).sum(2) for cells in (deaths, expected, variances)), strict=True
    )
    fits = [
        fit_ratio(actual, due, terms, np.divide(variance, due, np.ones_like(due), where=due > 0))
        for actual, due, variance in totals
    ]
    log_ratio, errors, n_params, iterations, status = map(np.array, zip(*fits, strict=True))

    fitted = expected * np.exp(log_ratio)[:, :, None]
    logs = xlogy(deaths, fitted) - fitted
    deviance = 2 * (weights * (xlogy(deaths, deaths) - deaths - logs)).sum((1, 2))
    statistics = {
        "status": status,
        "iterations": iterations,
        "objective": deviance,
        "deviance": deviance,
        "loglik": (weights * (logs - gammaln(deaths + 1))).sum((1, 2)),
        "n_params": n_params,
        "n_obs": used.sum((1, 2)),
    }
    parameters = {
        "ratio": np.exp(log_ratio if smooth else log_ratio[:, 0]),
        "_log_ratio": _held(log_ratio, rows),
        "_errors": _held(errors, rows),
    }
    notes = {
        _TREND_NOTE: _trending(weights * deaths, weights * fitted),
        LIKE_AMOUNTS: np.array([looks_like_amounts(one, panel.ages) for one in panel.series]),
    }
    return Estimate(parameters, {}, statistics, {"used": used}, notes)


def lee_carter_difference(
    panel: Panel, rates: np.ndarray, weights: np.ndarray, rows: int
) -> Estimate:
    """Poisson Lee-Carter, with the reference's log `rates` as an offset."""
    offset = np.log(np.where(weights > 0, rates, 1.0))
    fit = fit_on_offset(panel.deaths, panel.exposures, weights, offset)
    counted = panel.with_counts(panel.series, panel.deaths, panel.exposures, weights)
    estimate = gapc_estimate(fit, counted, GapcStructure())
    terms = estimate.parameters
    oldest = int((panel.ages.midpoints > panel.ages.edges[-1] - _OLDEST_YEARS).sum()) or 1
    deaths = np.where(fit.used, weights * panel.deaths, 0.0).sum((1, 2))
    parameters = {
        "alpha": terms["alpha"],
        "beta": terms["beta"],
        "_log_ratio": _held(terms["_alpha"], rows, oldest),
        "_beta": _held(terms["_beta"][:, 0], rows, oldest),
        "_errors": np.ones((1, 1, rows)) / np.sqrt(np.maximum(deaths, 1.0))[:, None, None],
    }
    cells = weights > 0
    sparse = 2 * (cells & (panel.deaths < _FEW_DEATHS)).sum((1, 2)) > cells.sum((1, 2))
    return dataclasses.replace(
        estimate, parameters=parameters, convergence_notes={_SPARSE_NOTE: sparse}
    )


def _held(by_age: np.ndarray, rows: int, oldest: int = 1) -> np.ndarray:
    """Carry the last axis on to `rows`, at the mean of its `oldest` values."""
    last = by_age[..., -oldest:].mean(-1, keepdims=True)
    return np.concatenate([by_age, np.repeat(last, rows - by_age.shape[-1], -1)], -1)


def _trending(deaths: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """The score test for a line in time in the log ratio, given its level at each age."""
    time = np.arange(1.0 - deaths.shape[2], 1.0)
    with np.errstate(invalid="ignore", divide="ignore"):
        centres = np.nan_to_num((fitted * time).sum(2) / fitted.sum(2))
        centred = time - centres[:, :, None]
        score = ((deaths - fitted) * centred).sum((1, 2))
        information = (fitted * centred**2).sum((1, 2))
        since = -(fitted * time).sum((1, 2)) / fitted.sum((1, 2))
        significant = np.abs(score) > _TREND_SCORE * np.sqrt(information)
        return (
            significant & (information > 1e-6) & (np.abs(score / information) * since > _TREND_GAP)
        )
