"""What the models of the generalised age-period-cohort (GAPC) family share."""

import abc
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.data.panel import Panel
from jaxmort.data.series import Series
from jaxmort.errors import DataError, check_choice
from jaxmort.kernels.gapc.cells import Cells, Support, cell_deviance
from jaxmort.kernels.gapc.fit import Constraints, GapcFit, fit_gapc, gapc_standard_errors
from jaxmort.kernels.gapc.terms import CohortFit, GapcParameters, GapcStructure, Likelihood
from jaxmort.measures.ages import Ages
from jaxmort.models.base import (
    Columns,
    Estimate,
    IndexGroup,
    Traits,
    Values,
    require_years,
)
from jaxmort.models.gapc.estimate import (
    gapc_estimate,
    kernel_parameters,
    named_arrays,
    term_names,
)
from jaxmort.models.gapc.offset import Offset
from jaxmort.models.gapc.padding import pad_ages, pad_parameters, padded_ages, strip_fit
from jaxmort.models.linear import LinearModel, Predictor
from jaxmort.models.processes.arima import ARIMA
from jaxmort.models.processes.random_walk import RandomWalk
from jaxmort.runtime.batching import map_series

NEW_IN_0_2 = {"since": "0.2.0"}  # at its default, such a field leaves a sweep's fingerprint alone


class Design(NamedTuple):
    structure: GapcStructure
    loadings: np.ndarray  # [term, age]; rows of free terms are not read
    cohort_loading: np.ndarray  # [age]


class GapcModel(LinearModel):
    """eta = offset + alpha + sum_i beta_i kappa_i + beta0 gamma.

    `offset` is known: a vector by age, or a DataFrame of ages by years that reaches as far as
    any forecast. Under the binomial likelihood eta is logit q, and otherwise log m.
    """

    offset: Offset | None = eqx.field(default=None, kw_only=True, converter=Offset.convert)
    likelihood: Likelihood = eqx.field(default="poisson", kw_only=True)

    def __check_init__(self) -> None:
        check_choice("likelihood", self.likelihood, ("poisson", "binomial", "negative_binomial"))

    @abc.abstractmethod
    def design(self, ages: Ages) -> Design: ...

    @property
    def least_squares(self) -> bool:
        """True for a model that has its own `estimate`, without the Newton kernel."""
        return False

    def traits(self, ages: Ages) -> Traits:
        return Traits(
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
        if self.least_squares:
            return self.estimate(panel)
        return self._fit(panel, kernel_parameters(start, self.design(panel.ages).structure))

    def _fit(self, panel: Panel, start: GapcParameters | None) -> Estimate:
        design = self.design(panel.ages)
        ages = len(panel.ages)
        # A user's constraints are written for the true number of ages.
        size = ages if self.own_constraints else padded_ages(ages)
        fit, shift = map_series(
            _fit_series,
            *(pad_ages(cells, size) for cells in self._cells(panel)),
            None if start is None else pad_parameters(start, size),
            shared=(pad_ages(design.loadings, size), pad_ages(design.cohort_loading, size, 0)),
            structure=design.structure,
            constraints=self.own_constraints,
        )
        if shift is not None and np.nanmax(shift, initial=0.0) > 1e-7:
            raise ValueError(
                f"The constraints changed a fitted predictor by {np.nanmax(shift):.3g}. They may "
                "only choose among parameters that give the same rates."
            )
        return gapc_estimate(strip_fit(fit, ages), panel, design.structure)

    def _cells(self, panel: Panel) -> tuple[Any, ...]:
        """Deaths, the likelihood's own kind of exposure, weights and offset."""
        exposures = panel.exposures
        if self._deaths_likelihood == "binomial":
            exposures = exposures + panel.deaths / 2
        offset = None if self.offset is None else self.offset.on_panel(panel)
        return panel.deaths, exposures, panel.weights, offset

    def dynamics(self, ages: Ages) -> tuple[IndexGroup, ...]:
        structure = self.design(ages).structure
        period = IndexGroup("period", term_names("kappa", structure), RandomWalk())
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
        cells = self._cells(panel)[:3]
        return map_series(_signed_deviances, *cells, rates, dispersion, likelihood=self.likelihood)

    def tables(self) -> Mapping[str, Callable[..., Sequence[Columns]]]:
        return {} if self.least_squares else {"standard_errors": self._standard_errors}

    def _standard_errors(self, panel: Panel, estimate: Estimate) -> list[Columns]:
        structure = self.design(panel.ages).structure
        errors = map_series(
            _series_errors,
            kernel_parameters(estimate, structure),
            *self._cells(panel),
            estimate.parameters.get("dispersion", np.zeros(len(panel))),
            structure=structure,
            constraints=self.own_constraints,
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

    cohort_fit: CohortFit = eqx.field(default="joint", kw_only=True, metadata=NEW_IN_0_2)

    def __check_init__(self) -> None:
        check_choice("cohort_fit", self.cohort_fit, ("joint", "residual"))


def plain_design(ages: Ages, structure: GapcStructure, *loadings: np.ndarray) -> Design:
    """A design whose cohort loading, and every period loading not given, is 1."""
    rows = np.array(loadings) if loadings else np.ones((len(structure.free_loadings), len(ages)))
    return Design(structure, rows, np.full(len(ages), float(bool(structure.cohort))))


def _fit_series(
    deaths: Array,
    exposures: Array,
    weights: Array,
    offset: Array | None,
    start: GapcParameters | None,
    loadings: Array,
    cohort_loading: Array,
    *,
    structure: GapcStructure,
    constraints: Constraints | None,
) -> tuple[GapcFit, Array | None]:
    """The fit, and how far the user's constraints moved its predictor."""
    fit = fit_gapc(deaths, exposures, weights, structure, loadings, cohort_loading, offset, start)
    if constraints is None:
        return fit, None
    moved = fit._replace(parameters=constraints(fit.parameters, Support(*fit.support)))
    shift = jnp.where(fit.used, moved.predictor - fit.predictor, 0.0)
    broken = jnp.isfinite(fit.predictor).all() & ~jnp.isfinite(shift).all()
    return moved, jnp.where(broken, jnp.inf, jnp.abs(shift).max())


def _series_errors(
    parameters: GapcParameters, *arrays: Array, structure: GapcStructure, constraints: Any
) -> GapcParameters:
    deaths, exposures, weights, offset, dispersion = arrays
    return gapc_standard_errors(
        parameters, deaths, exposures, weights, structure, offset, dispersion, constraints
    )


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
