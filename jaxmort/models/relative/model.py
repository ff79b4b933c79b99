"""A population's mortality as that of a fitted reference, and a difference."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import equinox as eqx
import numpy as np
from jaxtyping import Array

from jaxmort.data.panel import Panel
from jaxmort.data.series import Series
from jaxmort.errors import DataError, Message, Remedy, check_choice, listing
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.arrays import by_cell, namespace
from jaxmort.kernels.status import Status
from jaxmort.measures.surface import Surface
from jaxmort.models.base import (
    Columns,
    Estimate,
    IndexGroup,
    Model,
    Traits,
    Values,
    require_years,
)
from jaxmort.models.linear import Predictor, linear_rates
from jaxmort.models.reference import Reference, ReferenceFit
from jaxmort.models.relative import experience
from jaxmort.models.relative.ages import interpolated, matched_ages, on_own_ages
from jaxmort.models.relative.difference import constant_difference, lee_carter_difference
from jaxmort.models.relative.processes import Autoregression, SamplingError
from jaxmort.models.relative.ratio import age_terms
from jaxmort.models.relative.shocks import log_excess, shock_parameters

_FEWEST_INDEX_YEARS = 6
_NO_RATES = (
    "The reference has no rates for some cells, such as those before its first year. They were "
    "given zero weight, and have no fitted rates."
)
_PROJECTED = (
    "The data go on after the reference's last year, so the later years are compared with its "
    "central forecast. What that forecast misses, such as a pandemic, counts as a difference."
)
_ADVICE = (
    "Its trend is the reference's, so check the reference's own projection. Then look for a ratio "
    "that moves, or rests on few deaths, in the table of actual against expected deaths."
)
_UNCONVERGED = "The fit of the reference did not converge, so nothing that rests on it is sound."


def _as_fit(reference: Any) -> ReferenceFit:
    """A forecast of a published table stands for that table, to any horizon."""
    return getattr(reference, "_reference_fit", reference)


class Relative(Model):
    """log m[x, t] = log of the reference's m[x, t] + difference[x, t].

    For a town or a pension fund, whose deaths can show a level but not a trend. One year of data
    will do. Projections follow the reference's own paths, and add the error in the difference.
    `fit.details("actual_expected")` compares the deaths with those at the reference's rates.

    Args:
        reference: The result of `jm.fit`, with any model, for a larger population, or that of
            `jm.project_table`. Each series takes the reference's series of its sex, and among
            several, that of its own name.
        shape: `"level"` is one ratio for all ages. `"smooth"` is a curve in age, which shrinks to
            that ratio when deaths are few. `"lee_carter"` is alpha[x] + beta[x] kappa[t], with a
            stationary AR(1) for kappa; it needs the deaths of a country.
    """

    reference: ReferenceFit = eqx.field(converter=_as_fit)
    shape: Literal["smooth", "level", "lee_carter"] = "smooth"

    def __check_init__(self) -> None:
        if not isinstance(self.reference, ReferenceFit):
            raise TypeError(
                "reference must be a fit, such as jm.fit(jm.LeeCarter(), national_data) or a saved "
                "one (.jaxmort), or come from jm.project_table; got "
                f"{type(self.reference).__name__}."
            )
        check_choice("shape", self.shape, ("smooth", "level", "lee_carter"))

    def __repr__(self) -> str:
        populations = listing(
            list(dict.fromkeys(name for name, _ in self.reference.data.series)), 3
        )
        shape = "" if self.shape == "smooth" else f", shape={self.shape!r}"
        whose = "" if self._reference.is_given else f" of {populations}"
        return f"Relative({self.reference.model!r}{whose}{shape})"

    @property
    def _reference(self) -> Reference:
        return Reference(self.reference)

    def traits(self, ages: Ages) -> Traits:
        theirs = self.reference.model.traits(self.reference.data._ages)
        return Traits(
            surface_ages=self._surface_ages(ages),
            last_year=theirs.last_year,
            fills_ages=True,
            reference=self._reference,
            advice=_ADVICE,
        )

    def _surface_ages(self, ages: Ages) -> Ages:
        return matched_ages(ages, self._reference.ages)[0]

    def check(self, series: Series, ages: Ages) -> None:
        self._reference.position(series)
        if series.last_year < (first_year := self._reference.first_year(series)):
            raise DataError(
                f"{series.name} ends in {series.last_year}, and its reference starts in "
                f"{first_year}. Fit the reference to earlier years too."
            )
        end = self.traits(ages).last_year
        if end is not None and series.last_year > end:
            raise DataError(
                Message(
                    f"The reference cannot be projected past {end}, where its offset or another "
                    f"input ends, and {series.name} goes on to {series.last_year}. Use ",
                    Remedy("years", range(series.first_year, end + 1)),
                    ".",
                )
            )
        if self.shape == "lee_carter":
            require_years(self, series, _FEWEST_INDEX_YEARS)

    def up_to(self, year: int) -> "Relative":
        if year >= self.reference.data.years[-1]:
            return self
        return dataclasses.replace(self, reference=self._reference.up_to(year))

    def estimate(self, panel: Panel) -> Estimate:
        positions = np.array([self._reference.position(series) for series in panel.series])
        borrowed = self._borrow(panel, positions)
        rates = borrowed.details["rates"]
        expected = panel.exposures * rates
        weights = np.where(expected > 0, panel.weights, 0.0)
        rows = len(self._surface_ages(panel.ages))
        if self.shape == "lee_carter":
            own = lee_carter_difference(panel, rates, weights, rows)
        else:
            own = constant_difference(panel, expected, weights, rows, self.shape == "smooth")
        no_error = {name: np.zeros(panel.years.shape) for name in self._error_names(panel.ages)}
        last_years = np.array([self.reference.data._series[n].last_year for n in positions])
        notes = {
            _NO_RATES: (weights != panel.weights).any((1, 2)),
            _PROJECTED: (panel.last_years > last_years) & (not self._reference.is_given),
        }
        return Estimate(
            {**own.parameters, **borrowed.parameters},
            {**own.indices, **no_error, **borrowed.indices},
            own.statistics,
            {**own.details, "expected": expected},
            {**own.notes, **notes},
            {
                **own.convergence_notes,
                _UNCONVERGED: borrowed.statistics["status"] != Status.CONVERGED,
            },
        )

    def _borrow(self, panel: Panel, positions: np.ndarray) -> Estimate:
        """The reference's terms and `rates` for each series, worked out once for those alike."""
        pairs = np.stack([positions, panel.last_years], 1)
        _, firsts, alike = np.unique(pairs, axis=0, return_index=True, return_inverse=True)
        parts = [self._borrow_one(panel.series[n], panel.ages, panel.years[n]) for n in firsts]
        return Estimate.join(parts).take(alike.ravel())

    def _borrow_one(self, series: Series, ages: Ages, years: np.ndarray) -> Estimate:
        reference = self._reference
        terms = reference.terms(series, years)
        parameters, indices = reference.borrow(terms)
        parameters |= shock_parameters(reference, series, self._surface_ages(ages))
        parameters["_first_year"] = np.array(reference.first_year(series))
        indices = _one_row(indices)
        with np.errstate(all="ignore"):  # years in which it has no rates
            rates = on_own_ages(terms.surface, ages, reference.ages).rates[:, 0]
        rates = rates * np.exp(_by_year(parameters, years))
        statistics, details = {"status": terms.status}, {"rates": rates[: len(ages)]}
        return Estimate(_one_row(parameters), indices, _one_row(statistics), _one_row(details))

    def refit(self, panel: Panel, start: Estimate) -> Estimate:
        """A bootstrap's replicates differ by the sampling error, so their paths must not add it."""
        estimate = self.estimate(panel)
        errors = {"_errors": np.zeros_like(estimate.parameters["_errors"])}
        return dataclasses.replace(estimate, parameters={**estimate.parameters, **errors})

    def _error_names(self, ages: Ages) -> tuple[str, ...]:
        count = age_terms(ages, self.shape == "smooth").shape[1]
        return tuple(f"_error{number + 1}" for number in range(count))

    def dynamics(self, ages: Ages) -> tuple[IndexGroup, ...]:
        groups = self._reference.borrowed_groups()
        if self.shape == "lee_carter":
            groups.append(IndexGroup("period", ("kappa",), Autoregression()))
        errors = IndexGroup("_errors", self._error_names(ages), SamplingError(), exogenous=True)
        return (*groups, errors)

    @property
    def runs_on_numpy(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.reference.model.runs_on_numpy

    def surface(self, parameters: Values, indices: Values, ages: Ages, years: Array) -> Surface:
        reference, xp = self._reference, namespace(years)
        borrowed = reference.restore(parameters, indices)
        theirs = self.reference.model.surface(*borrowed, self.reference.data._ages, years)
        loadings = dict(zip(self._error_names(ages), parameters["_errors"], strict=True))
        if self.shape == "lee_carter":
            loadings["kappa"] = parameters["_beta"]
        level = parameters["_log_ratio"][:, None] + _by_year(parameters, years)
        ratios = linear_rates(Predictor(level, loadings), indices, years)
        matched = on_own_ages(theirs, ages, reference.ages)
        # A reference with no indices knows of no axis of paths.
        rates = ratios * (matched.rates if borrowed[1] else by_cell(matched.rates, ratios))
        excess = None
        if "_shock_years" in parameters:
            excess = xp.broadcast_to(
                by_cell(xp.exp(log_excess(parameters, years)), rates), rates.shape
            )
        if theirs.excess is not None:
            weights = interpolated(
                np.eye(len(reference.ages)), reference.ages, self._surface_ages(ages)
            )
            excess = xp.tensordot(weights, theirs.excess, 1) * (1.0 if excess is None else excess)
        return Surface(
            rates, None if matched.closed is None else rates, None, matched.forced, excess
        )

    def tables(self) -> Mapping[str, Callable[..., Sequence[Columns]]]:
        ratio = {} if self.shape == "lee_carter" else {"ratio": experience.fitted_ratio}
        return {"actual_expected": experience.actual_expected} | ratio


def _by_year(parameters: Any, years: Any) -> Any:
    """What the reference's log rates hold besides its model's: shocks, and NaN before it starts."""
    started = namespace(years).where(years >= parameters["_first_year"], 0.0, np.nan)
    return started[None, :] + log_excess(parameters, years)


def _one_row(arrays: Mapping[str, Any]) -> dict[str, np.ndarray]:
    return {name: np.asarray(value)[None] for name, value in arrays.items()}
