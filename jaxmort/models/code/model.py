"""Bardoutsos, de Beer and Janssen (2018): the compression and delay model, CoDe 2.1."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import equinox as eqx
from jaxtyping import Array

from jaxmort.data.panel import Panel
from jaxmort.data.series import Series
from jaxmort.errors import DataError, Message, Remedy, check_choice, check_count
from jaxmort.kernels.ages import Ages
from jaxmort.measures.surface import Surface
from jaxmort.models.base import Columns, Estimate, IndexGroup, Model, Traits, Values
from jaxmort.models.code import effects, tables
from jaxmort.models.code.estimate import estimate_code
from jaxmort.models.code.settings import (
    INDICES,
    Limits,
    as_tables,
    checked_bounds,
    checked_values,
    unshifted,
)
from jaxmort.models.processes.auto_arima import AutoARIMA
from jaxmort.models.processes.recent_trend import TREND_DEVIATION, WHOLE_LIFE_DAMPING, recent_trend

_LOWEST_LAST_AGE = 79
# With beta3 at 0 nobody would die of old age.
_LEAST_COMPRESSION = 0.01
_LOOKBACKS = (15, 20)  # in ten years, one leap of a noisy index would set its drift
_USUAL_SLOPE = 0.11  # of log mortality at old ages, which turns a change in it into one of M
_ADVICE = Message(
    "The likely cause is the paper's projection: it may difference a noisy index twice, and then "
    "carries that noise on as a trend. Use ",
    Remedy("model", "code:projection=local_level", 'CoDe(projection="local_level")'),
    ".",
)


class CoDe(Model):
    """q[x, t] = A[t] / (x/B + 1) + exp(a[t]) logistic(x - z) + y / (1 + y/g), where
    y = b exp(b (x - M[t] + h1)) and b = beta1 + (beta3[t] - beta1) logistic(beta2 (x - M[t] + h2)).

    M is the modal age at death, so its rise is delay, and a rise in beta3 is compression.

    Args:
        bounds: Replaces bounds of the paper's Table 3, as in `{"M": (60, 100)}`.
        fixed: Holds parameters at a value, as in `{"g": 0.5}`.
        last_age: Older ages are not fitted.
        extra_starts: Random starts, beyond the usual five.
        projection: "auto_arima" is the paper's, for each index alone; it often gives intervals
            tens of years wide. "local_level" separates the indices' noise from their recent trend,
            and moves them together.
    """

    bounds: Any = eqx.field(default=None, converter=checked_bounds)
    fixed: Any = eqx.field(default=None, converter=checked_values)
    last_age: int = eqx.field(default=100, kw_only=True)
    extra_starts: int = eqx.field(default=0, kw_only=True)
    projection: Literal["auto_arima", "local_level"] = eqx.field(default="auto_arima", kw_only=True)

    def __check_init__(self) -> None:
        check_choice("projection", self.projection, ("auto_arima", "local_level"))
        check_count("last_age", self.last_age, _LOWEST_LAST_AGE, effects.OPEN_AGE - 1)
        check_count("extra_starts", self.extra_starts, 0, 1000)
        both = sorted(dict(self.bounds or ()).keys() & dict(self.fixed or ()).keys())
        if both:
            raise ValueError(f"{', '.join(both)} cannot be both bounded and fixed. Give one.")

    def traits(self, ages: Ages) -> Traits:
        return Traits(
            needs_counts=False,
            surface_ages=effects.SURFACE_AGES,
            fills_ages=True,
            advice=_ADVICE if self.projection == "auto_arima" else "",
        )

    @property
    def _limits(self) -> Limits:
        return Limits.of(self.bounds, self.fixed)

    def check(self, series: Series, ages: Ages) -> None:
        if ages.starts[0] != 0 or ages.starts[-1] < _LOWEST_LAST_AGE:
            raise DataError(
                Message(
                    "CoDe describes the whole of life, so it needs ages from 0 to "
                    f"{_LOWEST_LAST_AGE} at least, and these are {ages}. Use ",
                    Remedy("ages", range(101)),
                    ", or for adults alone a model such as LeeCarter or CBD.",
                )
            )
        ages.require_single("CoDe")
        if ages.starts[-1] > effects.OPEN_AGE:
            raise DataError(
                Message(
                    f"CoDe ends at age {effects.OPEN_AGE}. Use ", Remedy("ages", range(101)), "."
                )
            )

    def estimate(self, panel: Panel) -> Estimate:
        return estimate_code(panel, self._limits, self.last_age, self.extra_starts, None)

    def refit(self, panel: Panel, start: Estimate) -> Estimate:
        known = as_tables(unshifted({**start.parameters, **start.indices}))
        return estimate_code(panel, self._limits, self.last_age, 0, known)

    def dynamics(self, ages: Ages) -> tuple[IndexGroup, ...]:
        least = min(_LEAST_COMPRESSION, self._limits.own.get("beta3", (0, math.inf))[1])
        below_one = [(name, -math.inf, -1e-3) for name in ("log_A", "a")]
        limits = *below_one, ("M", 1.0, math.inf), ("beta3", least, math.inf)
        process = AutoARIMA()
        if self.projection == "local_level":
            delay = 0.0 if "M" in self._limits.fixed else TREND_DEVIATION / _USUAL_SLOPE
            process = recent_trend(_LOOKBACKS, WHOLE_LIFE_DAMPING, {"M": delay})
        return (IndexGroup("period", INDICES, process, limits=limits),)

    def surface(self, parameters: Values, indices: Values, ages: Ages, years: Array) -> Surface:
        rates = effects.code_rates(unshifted({**parameters, **indices}))
        return Surface(rates, closed=rates)

    def tables(self) -> Mapping[str, Callable[..., Sequence[Columns]]]:
        return {
            "bounds": tables.active_bounds,
            "starts": tables.starts,
            "rmse": tables.rmse,
            "first_stage": functools.partial(tables.first_stage, self._limits, self.last_age),
            "decomposition": effects.decomposition,
            "projection_errors": functools.partial(
                effects.projection_errors, self._limits, self.last_age
            ),
        }

    def __repr__(self) -> str:
        text = super().__repr__()
        for setting in filter(None, (self.bounds, self.fixed)):
            text = text.replace(repr(setting), repr(dict(setting)))
        return text
