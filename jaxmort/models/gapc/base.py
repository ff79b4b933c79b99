"""What the models of the generalised age-period-cohort (GAPC) family share."""

import abc
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.data.panel import Panel
from jaxmort.data.series import Series
from jaxmort.errors import DataError, Message, Remedy, check_choice
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.gapc.cells import Cells, cell_deviance
from jaxmort.kernels.gapc.fit import Constraints
from jaxmort.kernels.gapc.penalty import penalised_terms
from jaxmort.kernels.gapc.terms import CohortFit, GapcStructure, Likelihood
from jaxmort.models.base import (
    Columns,
    Estimate,
    IndexGroup,
    Traits,
    Values,
    require_years,
)
from jaxmort.models.gapc.estimate import (
    NOISE,
    gapc_estimate,
    kernel_parameters,
    named_arrays,
    term_names,
)
from jaxmort.models.gapc.fitting import Design, StackedCells, fit_stacked, stacked_errors
from jaxmort.models.gapc.offset import Offset
from jaxmort.models.gapc.padding import pad_ages, padded_ages
from jaxmort.models.gapc.smoothing import (
    SMOOTH,
    Smooth,
    Smoothing,
    lack_of_deaths,
    smooth_setting,
    smoothing_of,
)
from jaxmort.models.linear import LinearModel, Predictor
from jaxmort.models.processes.arima import ARIMA
from jaxmort.models.processes.random_walk import RandomWalk
from jaxmort.runtime.batching import map_series

_JOINT_ADVICE = Message(
    "The likely cause is the cohort index: fitted jointly, it holds a curve that the period "
    "indices cancel in the past but not in the future. Use ",
    Remedy("cohort_fit", "residual"),
    ".",
)
CLIPPING_ADVICE = Message(
    "Clipping leaves the last years without their infants, which can unsettle the period index, "
    "and this model does not need it. Use ",
    Remedy("clip_cohorts", 0, "data.clip_cohorts(0)"),
    ".",
)
SPARSE_ADVICE = Message(
    "With so few deaths the fit follows noise. Use ", Remedy("smooth", True), "."
)


class GapcModel(LinearModel):
    """eta = offset + alpha + sum_i beta_i kappa_i + beta0 gamma.

    Under the binomial likelihood eta is logit q, and otherwise log m.
    """

    offset: Offset | None = eqx.field(default=None, kw_only=True, converter=Offset.convert)
    likelihood: Likelihood = eqx.field(default="poisson", kw_only=True)
    smooth: Smooth = eqx.field(default=False, kw_only=True, converter=smooth_setting)

    def __check_init__(self) -> None:
        check_choice("likelihood", self.likelihood, ("poisson", "binomial", "negative_binomial"))
        if self.smooth and self.least_squares:
            raise ValueError("smooth penalises a likelihood. Leave out method=, which has none.")

    @abc.abstractmethod
    def design(self, ages: Ages) -> Design: ...

    @property
    def least_squares(self) -> bool:
        """True for a model that has its own `estimate`, without the Newton kernel."""
        return False

    def traits(self, ages: Ages) -> Traits:
        joint = getattr(self, "cohort_fit", None) == "joint" and self.design(ages).structure.cohort
        return Traits(
            advice=_JOINT_ADVICE if joint else "",
            advice_if_clipped="" if joint else CLIPPING_ADVICE,
            advice_if_sparse="" if self.smooth else SPARSE_ADVICE,
            needs_counts=not self.least_squares,
            likelihood=self._deaths_likelihood,
            last_year=None if self.offset is None else self.offset.last_year,
        )

    @property
    def _deaths_likelihood(self) -> Likelihood:
        return "poisson" if self.least_squares else self.likelihood

    @property
    def own_constraints(self) -> Constraints | None:
        return None

    def check(self, series: Series, ages: Ages) -> None:
        structure = self.design(ages).structure
        if structure.cohort or self._deaths_likelihood == "binomial":
            ages.require_single(repr(self))
        require_years(self, series, max(3, structure.per_age + 1))
        terms = len(structure.free_loadings)
        if len(ages) < terms + bool(structure.cohort):
            raise DataError(f"{self!r} needs more ages than {ages}. Select more.")
        if structure.cohort and not (series.listed[1:] & series.listed[:-1]).any():
            raise DataError(
                f"{self!r} follows cohorts from year to year, and {series.name} has no two years "
                "in a row. Use yearly data, or a model without cohorts."
            )
        if self.offset is not None:
            self.offset.check(ages, series.first_year, series.last_year)

    def estimate(self, panel: Panel) -> Estimate:
        return self._fit(panel, None)

    def refit(self, panel: Panel, start: Estimate) -> Estimate:
        """Penalties stay as they were chosen for `start`."""
        return self.estimate(panel) if self.least_squares else self._fit(panel, start)

    def _fit(self, panel: Panel, start: Estimate | None) -> Estimate:
        design = self.design(panel.ages)
        structure = design.structure
        fit, noise = fit_stacked(
            self._cells(panel),
            design,
            self._smoothing(panel, start),
            self.own_constraints,
            None if start is None else kernel_parameters(start, structure),
        )
        estimate = self.completed(gapc_estimate(fit, panel, structure, noise), panel)
        if self.smooth or start is not None or not any(penalised_terms(structure)):
            return estimate
        advice = lack_of_deaths(panel, fit.status, not structure.joint.linear, SMOOTH)
        return dataclasses.replace(estimate, convergence_notes=advice)

    def completed(self, estimate: Estimate, panel: Panel) -> Estimate:
        """With whatever else `surface` reads. A series may have a row for each of many draws."""
        return estimate

    def _smoothing(self, panel: Panel, fitted: Estimate | None) -> Smoothing | None:
        smoothing = smoothing_of(self.smooth, len(panel), panel.ages)
        if smoothing is None or fitted is None:
            return smoothing
        return smoothing._replace(
            penalties=fitted.parameters.get("_penalties", smoothing.penalties)
        )

    def _cells(self, panel: Panel) -> StackedCells:
        exposures = panel.exposures
        if self._deaths_likelihood == "binomial":
            exposures = exposures + panel.deaths / 2
        offset = None if self.offset is None else self.offset.on_panel(panel)
        return StackedCells(panel.deaths, exposures, panel.weights, offset)

    def dynamics(self, ages: Ages) -> tuple[IndexGroup, ...]:
        structure = self.design(ages).structure
        noise = NOISE if self.smooth else None
        period = IndexGroup("period", term_names("kappa", structure), RandomWalk(), noise=noise)
        process = ARIMA(1, 0, 0, drift=False) if structure.residual else ARIMA(1, 1, 0)
        cohort = IndexGroup("cohort", ("gamma",), process, "cohort")
        return (period, cohort) if structure.cohort else (period,)

    def predictor(self, parameters: Values, ages: Ages, years: Array) -> Predictor:
        structure = self.design(ages).structure
        alpha = parameters["_alpha"]
        return Predictor(
            level=alpha if self.offset is None else alpha[:, None] + self.offset.on(years),
            period=dict(zip(term_names("kappa", structure), parameters["_beta"], strict=True)),
            cohort={"gamma": parameters["_beta0"]} if structure.cohort else {},
            logit=structure.likelihood == "binomial",
        )

    def cell_deviances(self, panel: Panel, estimate: Estimate, rates: np.ndarray) -> np.ndarray:
        if self._deaths_likelihood == "poisson":
            return super().cell_deviances(panel, estimate, rates)
        dispersion = estimate.parameters.get("dispersion", np.zeros(len(panel)))
        ages = len(panel.ages)
        cells = (pad_ages(table, padded_ages(ages)) for table in (*self._cells(panel)[:3], rates))
        return map_series(_signed_deviances, *cells, dispersion, likelihood=self.likelihood)[
            :, :ages
        ]

    def tables(self) -> Mapping[str, Callable[..., Sequence[Columns]]]:
        return {} if self.least_squares else {"standard_errors": self._standard_errors}

    def _standard_errors(self, panel: Panel, estimate: Estimate) -> list[Columns]:
        structure = self.design(panel.ages).structure
        errors = stacked_errors(
            kernel_parameters(estimate, structure),
            estimate.parameters.get("dispersion", np.zeros(len(panel))),
            self._cells(panel),
            structure,
            self._smoothing(panel, estimate),
            self.own_constraints,
        )
        by_age, indices = named_arrays(errors, structure)
        labels = dict.fromkeys(by_age, np.tile(panel.ages.starts, (len(panel), 1)))
        labels |= {name: panel.cohorts if name == "gamma" else panel.years for name in indices}
        values = {**estimate.parameters, **estimate.indices}
        names = sorted(labels)
        columns = {
            "parameter": np.concatenate([np.full(labels[n].shape, n, object) for n in names], 1),
            "index": np.concatenate([labels[name] for name in names], 1),
            "value": np.concatenate([values[name] for name in names], 1),
            "standard_error": np.concatenate([(by_age | indices)[name] for name in names], 1),
        }
        known = np.isfinite(columns["value"])
        return [{n: c[row, known[row]] for n, c in columns.items()} for row in range(len(panel))]


class CohortModel(GapcModel):
    """A model of the family that has a cohort term."""

    cohort_fit: CohortFit = eqx.field(default="joint", kw_only=True)

    def __check_init__(self) -> None:
        check_choice("cohort_fit", self.cohort_fit, ("joint", "residual"))


def plain_design(ages: Ages, structure: GapcStructure, *loadings: np.ndarray) -> Design:
    """A design whose cohort loading, and every period loading not given, is 1."""
    rows = np.array(loadings) if loadings else np.ones((len(structure.free_loadings), len(ages)))
    return Design(structure, rows, np.full(len(ages), float(bool(structure.cohort))))


def _signed_deviances(
    deaths: Array,
    exposures: Array,
    weights: Array,
    rates: Array,
    dispersion: Array,
    likelihood: Any,
) -> Array:
    expected = exposures * (-jnp.expm1(-rates) if likelihood == "binomial" else rates)
    deviance = cell_deviance(
        expected, Cells(deaths, exposures, weights, rates), dispersion, likelihood
    )
    return jnp.sign(deaths - expected) * jnp.abs(deviance)
