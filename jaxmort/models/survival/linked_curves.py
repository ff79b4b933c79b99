"""What `SurvivalLink` and `HybridSurvival` share: a link, and a structure fitted through it."""

import abc
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.data.panel import Panel
from jaxmort.data.series import Series
from jaxmort.errors import DataError
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.arrays import by_row, namespace
from jaxmort.kernels.curve_fit import fit_survival_link, linked_curves
from jaxmort.kernels.curve_regression import INDEX_COUNTS, CurveTerms, Structure, polynomials
from jaxmort.kernels.links import SHAPED_LINKS, Link
from jaxmort.kernels.status import Status
from jaxmort.kernels.survival import survival_curves
from jaxmort.measures.surface import Surface
from jaxmort.models.base import Estimate, IndexGroup, Model, Traits, Values
from jaxmort.models.processes.arima import ARIMA
from jaxmort.models.processes.random_walk import RandomWalk
from jaxmort.models.survival.covariates import Covariate
from jaxmort.models.survival.curves import (
    CurveBasis,
    Observed,
    check_curves,
    curve_surface,
    empty_top_ages,
    hazards,
    ignored_years,
    spans,
    weight_notes,
)
from jaxmort.runtime.batching import map_series

_LEFT_OUT = (
    "Points of the survival curve that are exactly 0 or 1, or that lie beyond a missing cell, "
    "have no link value and were left out of the fit."
)
_NOT_FITTED = (
    "Years with under two thirds of their curve, or ages that too few curves reach, could not be "
    "fitted and have no rates. Select fewer ages or other years to avoid that."
)


class CurveDesign(NamedTuple):
    link: Link
    structure: Structure
    annualised: bool
    basis: CurveBasis
    stem: str  # of the names of the indices
    covariates: tuple[Covariate, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        count = INDEX_COUNTS[self.structure]
        return (self.stem,) if count == 1 else tuple(f"{self.stem}{n + 1}" for n in range(count))

    def unfitted_years(self, ages: Ages) -> int:
        return len(ages) - 1 if self.basis == "hybrid" else 0


class LinkedCurveModel(Model):
    """link(S[n, t], or its n-th root) = structure[n, t] + sum of effect[n] * log covariate[t]."""

    runs_on_numpy: ClassVar[bool] = True

    @property
    @abc.abstractmethod
    def design(self) -> CurveDesign: ...

    def traits(self, ages: Ages) -> Traits:
        design = self.design
        return Traits(
            needs_counts=False,
            survival_basis=design.basis,
            unfitted_years=design.unfitted_years(ages),
        )

    def check(self, series: Series, ages: Ages) -> None:
        design = self.design
        by_age = design.structure == "bilinear" or design.covariates
        check_curves(self, series, ages, design.basis, 3 + len(design.covariates) if by_age else 1)
        if len(ages) <= len(design.names):
            raise DataError(f"{self!r} needs more ages than {ages}. Select more.")
        fitted = slice(design.unfitted_years(ages), None)
        years = series.years[fitted][series.listed[fitted]]
        for covariate in design.covariates:
            covariate.check(series, years)
        if len(design.covariates) > 1:
            logs = np.log([own.on(series.population, years) for own in design.covariates])
            if np.linalg.matrix_rank(np.corrcoef(logs), tol=1e-10) < len(logs):
                raise DataError(
                    f"The covariates of {series.population} move in step, so their effects cannot "
                    "be told apart. Leave one out."
                )

    def dynamics(self, ages: Ages) -> tuple[IndexGroup, ...]:
        growth, positive = ARIMA(1, 1, 0, box_cox=0), (1e-300, np.inf)
        exogenous = [
            IndexGroup(c.name, (c.name,), growth, exogenous=True, limits=((c.name, *positive),))
            for c in self.design.covariates
        ]
        return IndexGroup("period", self.design.names, RandomWalk()), *exogenous

    def surface(self, parameters: Values, indices: Values, ages: Ages, years: Array) -> Surface:
        xp = namespace(years)
        design, n = self.design, xp.asarray(spans(ages))
        if design.structure == "bilinear":
            level, loadings = parameters["alpha"], parameters["beta"][:, None]
        else:
            level, loadings = xp.zeros_like(n), polynomials(n, len(design.names))
        names = [covariate.name for covariate in design.covariates]
        effects = xp.array([parameters[f"{name}_effect"] for name in names]).T
        logs = xp.array([xp.log(indices[x].ravel()) - parameters[f"{x}_mean_log"] for x in names])
        kappa = xp.stack([indices[name].ravel() for name in design.names])
        predictor = CurveTerms(level, loadings, kappa, effects, logs).predictor
        powers = n if design.annualised else xp.ones_like(n)
        curves = linked_curves(predictor, powers, design.link, parameters.get("zeta", 0.0))
        curves = curves.reshape(len(n), *indices[design.names[0]].shape)
        if design.basis == "period":
            return curve_surface(curves, None, ages)
        earlier = xp.concatenate([xp.full_like(curves[..., :1], np.nan), curves[..., :-1]], -1)
        first = xp.broadcast_to(years.astype(float) == parameters["_first_year"], curves.shape)
        earlier = xp.where(first, by_row(parameters["_before"], curves), earlier)
        return curve_surface(curves, earlier, ages)


def observe(design: CurveDesign, panel: Panel) -> Observed:
    """Only the series' own years are looked up, so no later covariate can reach a fit."""
    live = panel.years >= panel.first_years[:, None] + design.unfitted_years(panel.ages)
    levels = np.full((len(panel), len(design.covariates), panel.width), np.nan)
    for own, series, years, kept in zip(levels, panel.series, panel.years, live, strict=True):
        for row, covariate in zip(own, design.covariates, strict=True):
            row[kept] = covariate.on(series.population, years[kept])
    return Observed(hazards(panel, design.basis), live, np.where(levels > 0, levels, np.nan))


def estimate_curves(
    design: CurveDesign, panel: Panel, observed: Observed, zetas: np.ndarray
) -> Estimate:
    fit, before, mean_logs = map_series(
        _fit_series,
        observed,
        zetas,
        shared=(np.bool_(design.annualised), spans(panel.ages)),
        link=design.link,
        structure=design.structure,
        basis=design.basis,
    )
    failed = np.isin(fit.status, (Status.TOO_FEW_DATA, Status.NOT_FINITE))
    terms, years, ages = fit.terms, fit.used.any(1), fit.used.any(2)
    indices = {name: terms.indices[:, number] for number, name in enumerate(design.names)}
    parameters: dict[str, Any] = {"zeta": zetas} if design.link in SHAPED_LINKS else {}
    count = len(design.names) * years.sum(1) + len(design.covariates) * ages.sum(1)
    if design.structure == "bilinear":
        parameters |= {"alpha": terms.level, "beta": terms.loadings[..., 0]}
        count += 2 * ages.sum(1) - 2
    for number, covariate in enumerate(design.covariates):
        indices[covariate.name] = observed.covariates[:, number]
        parameters[f"{covariate.name}_effect"] = terms.effects[..., number]
        parameters[f"{covariate.name}_mean_log"] = mean_logs[:, number]
    if design.basis == "hybrid":
        first = panel.years[:, 0] + years.argmax(1)
        parameters |= {"_before": before, "_first_year": first.astype(float)}
    parameters, indices = _blanked(parameters, failed), _blanked(indices, failed)
    ignored, empty = ignored_years(panel), empty_top_ages(panel)
    used = fit.used & ~ignored[:, None, :]
    statistics = {"status": fit.status, "iterations": fit.iterations, "objective": fit.mape}
    statistics |= {"n_params": count, "n_obs": used.sum((1, 2))}
    by_age = design.structure == "bilinear" or bool(design.covariates)
    unfitted = (observed.live & panel.listed & ~years & ~ignored).any(1)
    unfitted |= by_age & (~ages & ~empty).any(1)
    notes = weight_notes(panel) | {_NOT_FITTED: unfitted & ~failed}
    notes[_LEFT_OUT] = (years[:, None] & ~fit.used & ~empty[:, :, None]).any((1, 2))
    details = {"used": used, "squares": np.where(ignored, np.nan, fit.squares)}
    return Estimate(parameters, indices, statistics, details, notes)


def _blanked(arrays: dict[str, Any], failed: np.ndarray) -> dict[str, np.ndarray]:
    """The arrays, with NaN for the series that failed."""
    return {name: np.where(failed, np.nan, own.T).T for name, own in arrays.items()}


def _fit_series(
    observed: Observed,
    zeta: Array,
    annualised: Array,
    spans: Array,
    *,
    link: Link,
    structure: Structure,
    basis: CurveBasis,
) -> tuple[Any, Any, Any]:
    """The fit, the observed curve of the year before its first, and each mean log covariate."""
    logs = jnp.log(observed.covariates)
    fit = fit_survival_link(observed.curves(basis), link, structure, zeta, annualised, spans, logs)
    first = jnp.argmax(fit.used.any(0))
    before = survival_curves(observed.hazards, basis)[:, first - 1]
    return fit, before, (logs - fit.terms.covariates)[:, first]
