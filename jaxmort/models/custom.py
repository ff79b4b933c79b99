"""A user's own model of log rates."""

import dataclasses
import importlib
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from jaxmort.data.panel import Panel
from jaxmort.data.series import Series
from jaxmort.errors import check_count, listing
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.descent import descend, lbfgs
from jaxmort.kernels.gapc.cells import Cells, saturated_loglik, usable_cells
from jaxmort.kernels.gapc.terms import GapcStructure
from jaxmort.kernels.status import Status
from jaxmort.measures.surface import Surface
from jaxmort.models.base import Estimate, IndexGroup, Model, Values, fill_gaps, require_years
from jaxmort.models.gapc.estimate import SPARSE_NOTE
from jaxmort.models.processes.arima import ARIMA
from jaxmort.models.processes.random_walk import RandomWalk
from jaxmort.runtime.batching import map_series


def _names(names: Any) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def _limits(bounds: Any) -> tuple[tuple[str, float, float], ...]:
    rows = [(n, *pair) for n, pair in bounds.items()] if isinstance(bounds, Mapping) else bounds
    return tuple(
        (name, -np.inf if low is None else float(low), np.inf if high is None else float(high))
        for name, low, high in rows or ()
    )


class Custom(Model):
    """Poisson maximum likelihood for an `eqx.Module` that gives log rates.

    Args:
        module: Builds a starting module from crude log rates [age, year], so a class with such an
            `__init__` will do. The module, called with the arrays `(ages, years)`, returns log
            rates [age, year]. All its floating-point arrays are fitted.
        period: The fields with a value for each year. A projection replaces them, so a year's
            rates may read only that year's values.
        cohort: The fields with a value for each cohort.
        optimiser: Any optax optimiser; the default is L-BFGS.
        bounds: Maps fields to `(lowest, highest)`, and selects jaxopt's L-BFGS-B.
        max_steps: The most steps that the optimiser takes, whichever it is.
    """

    module: Callable[[Array], Any]
    period: tuple[str, ...] = eqx.field(default=("kappa",), converter=_names)
    cohort: tuple[str, ...] = eqx.field(default=(), converter=_names)
    optimiser: Any = None
    bounds: tuple[tuple[str, float, float], ...] = eqx.field(default=(), converter=_limits)
    max_steps: int = 10_000

    def __check_init__(self) -> None:
        check_count("max_steps", self.max_steps)
        if isinstance(self.module, eqx.Module) or not callable(self.module):
            raise TypeError(
                "module must build a starting module from log rates, so that each series gets "
                "its own: pass the class or a function, not an instance."
            )
        if self.bounds and self.optimiser is not None:
            raise ValueError("bounds select L-BFGS-B, so they cannot go with an optimiser.")
        if not self.period + self.cohort or any(not low <= high for _, low, high in self.bounds):
            raise ValueError("Name a period or cohort field, and give bounds as (lowest, highest).")

    def check(self, series: Series, ages: Ages) -> None:
        require_years(self, series, 3)
        if self.cohort:
            ages.require_single(repr(self))

    def estimate(self, panel: Panel) -> Estimate:
        return self._fit(panel, None)

    def refit(self, panel: Panel, start: Estimate) -> Estimate:
        known = {name.removeprefix("_:"): value for name, value in start.parameters.items()}
        known |= {name: fill_gaps(index) for name, index in start.indices.items()}
        return self._fit(panel, {name: np.nan_to_num(value) for name, value in known.items()})

    def _fit(self, panel: Panel, start: Mapping[str, np.ndarray] | None) -> Estimate:
        dying = (panel.weights > 0) & (panel.deaths > 0)
        crude = fill_gaps(np.log(np.where(dying, panel.rates, np.nan)))
        crude = np.nan_to_num(fill_gaps(crude.swapaxes(1, 2)).swapaxes(1, 2))
        counts = panel.deaths, panel.exposures, panel.weights
        limits = {name: np.array(ends) for name, *ends in self.bounds}
        fields, support, used, statistics, leakage = map_series(
            _fit_series,
            counts,
            crude,
            panel.years,
            start,
            shared=(limits, np.int64(self.max_steps)),
            model=self._without_limits(),
            ages=panel.ages,
        )
        if np.nanmax(leakage, initial=0.0) > 1e-9:
            raise ValueError(
                "The module's rates for a year depend on other years' indices (by centring kappa, "
                "say), so a projection would be wrong. Read only each year's own values."
            )
        live: dict[str, Any] = dict.fromkeys(self.period, support.years)
        live |= dict.fromkeys(self.cohort, support.cohorts)
        indices = {name: np.where(known, fields.pop(name), np.nan) for name, known in live.items()}
        shown = ((), (len(panel.ages),))
        parameters = {(n if v.shape[1:] in shown else f"_:{n}"): v for n, v in fields.items()}
        notes = {SPARSE_NOTE: ((panel.weights > 0) & ~used).any((1, 2))}
        return Estimate(parameters, indices, statistics, {"used": used}, notes)

    def _without_limits(self) -> "Custom":
        """The bounds' values and `max_steps` are passed apart, so that new ones compile nothing."""
        return dataclasses.replace(
            self, bounds={name: (None, None) for name, *_ in self.bounds}, max_steps=1
        )

    def dynamics(self, ages: Ages) -> tuple[IndexGroup, ...]:
        groups = (
            IndexGroup("period", self.period, RandomWalk(), limits=self.bounds),
            IndexGroup("cohort", self.cohort, ARIMA(1, 1, 0), "cohort", limits=self.bounds),
        )
        return tuple(group for group in groups if group.indices)

    def surface(self, parameters: Values, indices: Values, ages: Ages, years: Array) -> Surface:
        fields = {name.removeprefix("_:"): value for name, value in parameters.items()}
        return Surface(jnp.exp(self._log_rates({**fields, **indices}, ages, years)))

    def _log_rates(self, fields: Values, ages: Ages, years: Array) -> Array:
        shape = len(ages), len(years)
        with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
            module = jax.tree.map_with_path(
                lambda path, leaf: fields.get(_field_name(path), leaf),
                self.module(jnp.zeros(shape)),
            )
            log_rates = module(jnp.array(ages.starts, dtype=float), years.astype(float))
        if jnp.shape(log_rates) != shape:
            raise ValueError(
                f"The module must return log rates of shape {shape}, ages by years; it returned "
                f"{jnp.shape(log_rates)}."
            )
        return log_rates

    def _fields(self, crude: Array) -> dict[str, Array]:
        leaves = jax.tree.leaves_with_path(self.module(crude))
        fields = {_field_name(path): leaf for path, leaf in leaves if eqx.is_inexact_array(leaf)}
        for name in (*self.period, *self.cohort, *(name for name, *_ in self.bounds)):
            if name not in fields:
                raise ValueError(f"The module has no array {name!r}: only {listing(list(fields))}.")
        ages, years = crude.shape
        for names, size in ((self.period, years), (self.cohort, ages + years - 1)):
            for name in names:
                if fields[name].shape != (size,):
                    raise ValueError(
                        f"For log rates of shape {crude.shape}, {name} must have shape ({size},); "
                        f"it has {fields[name].shape}."
                    )
        return {name: value.astype(float) for name, value in fields.items()}


def _field_name(path: Any) -> str:
    return jax.tree_util.keystr(path).removeprefix(".")


def _bound_vectors(limits: Values, fields: Values) -> tuple[Array, Array]:
    """The lowest and highest value of each parameter, in the order of `ravel_pytree`."""
    lowest = {name: jnp.full(value.shape, -np.inf) for name, value in fields.items()}
    highest = {name: jnp.full(value.shape, np.inf) for name, value in fields.items()}
    for name, (low, high) in limits.items():
        lowest[name], highest[name] = (
            jnp.full_like(lowest[name], low),
            jnp.full_like(lowest[name], high),
        )
    return ravel_pytree(lowest)[0], ravel_pytree(highest)[0]


def _fit_series(
    counts: tuple[Array, Array, Array],
    crude: Array,
    years: Array,
    start: Values | None,
    limits: Values,
    max_steps: Array,
    *,
    model: Custom,
    ages: Ages,
) -> tuple[Any, ...]:
    """The fields, the support, the used cells, the statistics, and how far the last years' rates
    depend on earlier indices."""
    # Years and cohorts with no deaths would send their indices to infinity.
    terms = GapcStructure(
        static_age=False,
        free_loadings=(False,) * len(model.period),
        cohort="fixed" if model.cohort else None,
    )
    cells, support = usable_cells(Cells(*counts, jnp.zeros_like(crude)), jnp.ones(len(ages)), terms)
    # Neither a user's module nor the optimisers can be expected to keep JAX's strict modes.
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        fields = model._fields(crude) if start is None else start
        flat, restore = ravel_pytree(fields)
        bounds = _bound_vectors(limits, fields)
        search = model.optimiser or lbfgs
        if model.bounds:
            search = importlib.import_module("jaxmort.kernels.bounded_descent").lbfgsb

        def log_rates(point: Array) -> Array:
            return model._log_rates(restore(point), ages, years)

        found = descend(log_rates, flat, cells, bounds, search, max_steps)
    fields = restore(found.parameters)
    later = {name: fields[name][len(years) - 2 :] for name in model.period + model.cohort}
    alone = model._log_rates(fields | later, ages, years[-2:])
    leakage = alone - log_rates(found.parameters)[:, -2:]
    used = cells.weights > 0
    statistics = {
        "status": jnp.where(used.any(), found.status, int(Status.TOO_FEW_DATA)),
        "iterations": found.steps,
        "objective": found.deviance,
        "deviance": found.deviance,
        "loglik": saturated_loglik(cells, jnp.zeros(()), "poisson") - found.deviance / 2,
        "n_params": found.rank,
        "n_obs": used.sum(),
    }
    return fields, support, used, statistics, jnp.abs(leakage).max()
