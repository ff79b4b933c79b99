"""The attributes that models had in 0.1.0, before `Model.traits` took their place."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any

from jaxmort.data.panel import Panel
from jaxmort.errors import DataError, quiet, warn
from jaxmort.kernels.ages import LAST_TABLE_AGE, Ages
from jaxmort.kernels.gapc.terms import Likelihood
from jaxmort.kernels.survival import Basis
from jaxmort.models.specification import Specification

# For each attribute, the fields of `Traits` that a subclass's version of it decides.
_TRAITS: dict[str, Callable[[Any, Ages], dict[str, Any]]] = {
    "needs_counts": lambda model, _: {"needs_counts": model.needs_counts},
    "death_law": lambda model, _: {"likelihood": model.death_law},
    "own_curves": lambda model, _: _basis(model),
    "completion_years": lambda model, _: _basis(model),
    "surface_ages": lambda model, ages: {"surface_ages": model.surface_ages(ages)},
    "warm_up": lambda model, ages: {"unfitted_years": model.warm_up(ages)},
    "check_horizon": lambda *_: {},
}
_ANY_AGES = Ages(tuple(range(60, 90)), 90)  # for the facts that did not depend on the ages


class DeprecatedAttributes(Specification):
    """Each still answers, with a warning, and a subclass that overrides one is still obeyed."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        fields = inspect.get_annotations(cls)
        overridden = [name for name in _TRAITS if name in vars(cls) and name not in fields]
        if overridden and "traits" not in vars(cls):
            warn(
                f"{cls.__name__} overrides {', '.join(overridden)}, which is deprecated. Override "
                "traits(ages) instead.",
                DeprecationWarning,
            )
            setattr(cls, "traits", _obeying(getattr(cls, "traits"), overridden))  # noqa: B009, B010

    @property
    def needs_counts(self) -> bool:
        """Deprecated: use `traits(ages).needs_counts`."""
        return _traits(self, "needs_counts", "needs_counts").needs_counts

    @property
    def death_law(self) -> Likelihood | None:
        """Deprecated: use `traits(ages).likelihood`."""
        return _traits(self, "death_law", "likelihood").likelihood

    @property
    def own_curves(self) -> Basis | None:
        """Deprecated: use `traits(ages).own_curves`."""
        return _traits(self, "own_curves", "own_curves").own_curves

    @property
    def completion_years(self) -> int:
        """Deprecated: use `traits(ages).survival_basis`."""
        basis = _traits(self, "completion_years", "survival_basis").survival_basis
        return LAST_TABLE_AGE if basis == "cohort" else 0

    def surface_ages(self, ages: Ages) -> Ages:
        """Deprecated: use `traits(ages).surface_ages`."""
        return _traits(self, "surface_ages", "surface_ages", ages).surface_ages or ages

    def warm_up(self, ages: Ages) -> int:
        """Deprecated: use `traits(ages).unfitted_years`."""
        return _traits(self, "warm_up", "unfitted_years", ages).unfitted_years

    def check_horizon(self, panel: Panel, horizon: int) -> None:
        """Deprecated: use `traits(ages).last_year`."""
        end = _traits(self, "check_horizon", "last_year", panel.ages).last_year
        if end is not None and int(panel.last_years.max()) + horizon > end:
            raise DataError(f"The offset or another input of {self!r} ends in {end}.")


class DeprecatedIndexCounts(Specification):
    """For `CohortSurvival`."""

    def index_counts(self: Any) -> tuple[int, int]:
        """Deprecated: count the indices of `dynamics(ages)`."""
        warn("index_counts is deprecated. Count the indices of dynamics(ages).", DeprecationWarning)
        return self._sizes.index_counts()


def overrides_check_horizon(model: DeprecatedAttributes) -> bool:
    return type(model).check_horizon is not DeprecatedAttributes.check_horizon


def _traits(model: Any, old: str, new: str, ages: Ages = _ANY_AGES) -> Any:
    """The traits without any overrides, which may well have come here through `super()`."""
    warn(f"{old} is deprecated. Use traits(ages).{new}.", DeprecationWarning)
    return inspect.unwrap(type(model).traits)(model, ages)


def _obeying(inherited: Callable[..., Any], overridden: list[str]) -> Callable[..., Any]:
    @functools.wraps(inherited)
    def traits(model: Any, ages: Ages) -> Any:
        found = inherited(model, ages)
        with quiet():
            for name in overridden:
                found = dataclasses.replace(found, **_TRAITS[name](model, ages))
        return found

    return traits


def _basis(model: Any) -> dict[str, Any]:
    return {"survival_basis": "cohort" if model.completion_years else model.own_curves}
