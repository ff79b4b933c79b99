"""A member of the age-period-cohort family with the user's own age functions."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import equinox as eqx
import numpy as np

from jaxmort.errors import DataError, check_choice
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.gapc.fit import Constraints
from jaxmort.kernels.gapc.terms import GapcStructure
from jaxmort.models.base import Columns
from jaxmort.models.gapc.base import CohortModel
from jaxmort.models.gapc.fitting import Design

AgeFunction = Literal["free"] | float | tuple[float, ...] | Callable[[np.ndarray], Any]
_NOT_SAVED = "not saved"
_HIGHEST_DEGREE = 6


def _age_function(value: Any) -> AgeFunction | None:
    if value is None or callable(value):
        return value
    if isinstance(value, str):
        check_choice("An age function given as text", value, ("free",))
        return "free"
    return float(value) if np.ndim(value) == 0 else tuple(map(float, value))


def _age_functions(values: Any) -> tuple[Any, ...]:
    listed = isinstance(values, list | tuple | np.ndarray)
    return tuple(map(_age_function, values if listed else [values]))


class GAPC(CohortModel):
    """eta[x, t] = alpha[x] + sum_i beta_i[x] kappa_i[t] + beta0[x] gamma[t - x].

    An age function is `"free"` to estimate it, a number, a value for each age, or a function of
    the array of ages. The default is Lee-Carter.

    Args:
        period: The age function beta_i of each period term.
        cohort: The age function beta0, or None for no cohort term.
        static_age: Whether there is an alpha.
        cohort_trend: `"zero"` forbids a linear trend in a jointly fitted gamma.
        constraints: A JAX function from `(parameters, support)` to other parameters with the same
            rates. The fit fails if it changes a rate.
        cohort_fit: `"joint"` or `"residual"`, as for `RenshawHaberman`.
        likelihood: As for `LeeCarter`.
        offset: As for `LeeCarter`.
        smooth: As for `LeeCarter`.
    """

    period: tuple[AgeFunction, ...] = eqx.field(default=("free",), converter=_age_functions)
    cohort: AgeFunction | None = eqx.field(default=None, converter=_age_function)
    static_age: bool = True
    cohort_trend: Literal["free", "zero"] = "free"
    constraints: Constraints | Literal["not saved"] | None = None

    def __check_init__(self) -> None:
        check_choice("cohort_trend", self.cohort_trend, ("free", "zero"))
        if not self.period or None in self.period:
            raise ValueError('period needs one or more age functions, such as ["free"] or [1].')
        if self.cohort_fit == "residual" and self.cohort is None:
            raise ValueError('cohort_fit="residual" needs a cohort term, such as cohort=1.')
        if self.cohort_fit == "residual" and self.constraints is not None:
            raise ValueError(
                'cohort_fit="residual" takes no constraints: the order of fitting already '
                "separates the cohort term from the others."
            )

    @property
    def own_constraints(self) -> Constraints | None:
        if isinstance(self.constraints, str):
            raise ValueError("This model's constraints were not saved: build the GAPC again.")
        return self.constraints

    def design(self, ages: Ages) -> Design:
        loadings = np.array([_values(function, ages) for function in self.period])
        free = np.array([function == "free" for function in self.period])
        if len(loadings[~free]) and np.linalg.matrix_rank(_unit(loadings[~free])) < (~free).sum():
            raise DataError(f"At ages {ages} one age function is a sum of multiples of the others.")
        cohort_loading = np.zeros(len(ages)) if self.cohort is None else _values(self.cohort, ages)
        structure = GapcStructure(
            static_age=self.static_age,
            free_loadings=tuple(free.tolist()),
            cohort=None if self.cohort is None else "free" if self.cohort == "free" else "fixed",
            cohort_degree=self._absorbed_degree(loadings[~free], cohort_loading),
            trend_free=self.cohort_trend == "zero",
            likelihood=self.likelihood,
            cohort_fit=self.cohort_fit,
        )
        return Design(structure, loadings, cohort_loading)

    def _absorbed_degree(self, fixed: np.ndarray, cohort_loading: np.ndarray) -> int:
        """(t - x)^k moves into the period terms if they span beta0 x^j for each j below k, and
        for j = k too unless alpha can take that."""
        spanned = 0
        age = np.linspace(-1, 1, len(cohort_loading))
        while len(fixed) and self.cohort not in (None, "free") and spanned < _HIGHEST_DEGREE:
            both = _unit(np.vstack([fixed, cohort_loading * age**spanned]))
            if np.linalg.matrix_rank(both, 1e-9) > len(fixed):
                break
            spanned += 1
        return spanned if self.static_age else spanned - 1

    def tables(self) -> Mapping[str, Callable[..., Sequence[Columns]]]:
        return {} if self.constraints == _NOT_SAVED else super().tables()

    def portable(self, ages: Ages) -> "GAPC":
        def plain(function: Any) -> Any:
            return _values(function, ages) if callable(function) else function

        return dataclasses.replace(
            self,
            period=[plain(function) for function in self.period],
            cohort=plain(self.cohort),
            constraints=None if self.constraints is None else _NOT_SAVED,
        )


def _values(function: AgeFunction, ages: Ages) -> np.ndarray:
    given = function(np.array(ages.starts, dtype=float)) if callable(function) else function
    values = np.asarray(1.0 if isinstance(given, str) else given, dtype=float)
    if values.shape not in ((), (len(ages),)) or not np.isfinite(values).all() or not values.any():
        raise DataError(
            f"An age function must give a finite value for each of the ages {ages}, not all zero."
        )
    return np.broadcast_to(values, len(ages)).copy()


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)
