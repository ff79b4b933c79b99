"""The `smooth=` setting, and the advice to use it."""

import math
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxmort.data.panel import Panel
from jaxmort.errors import Message, Remedy, check_choice
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.gapc.penalty import PENALISED
from jaxmort.models.gapc.padding import count_cells

Smooth = bool | tuple[tuple[str, float], ...]
SMOOTH = Remedy("smooth", True)
_MOST_PENALTY = 1e12  # beyond it, rounding in the Hessian outweighs a small population's data
_SOME_EMPTY, _MANY_EMPTY = 0.05, 1 / 3  # shares of cells with no deaths


class Smoothing(NamedTuple):
    penalties: np.ndarray  # [series, 3], NaN where one is to be chosen
    ages: Ages


def smooth_setting(value: Any) -> Smooth:
    """True, False, or the given penalties as pairs, so that the model stays hashable."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, numbers.Real):
        value = dict.fromkeys(PENALISED, value)
    if isinstance(value, tuple) and all(isinstance(pair, tuple) for pair in value):
        value = dict(value)
    if not isinstance(value, Mapping) or not value:
        raise ValueError(
            'smooth must be True, False, a penalty, or penalties by term such as {"alpha": 1e4}; '
            f"got {value!r}."
        )
    for name, penalty in value.items():
        check_choice("Each key of smooth", name, PENALISED)
        number = isinstance(penalty, numbers.Real) and not isinstance(penalty, bool)
        if not (number and 0 < float(penalty) <= _MOST_PENALTY):
            raise ValueError(
                f"A penalty must be above 0 and at most {_MOST_PENALTY:g}; got {penalty!r}. "
                "smooth=True chooses the penalties, and smooth=False has none."
            )
    return tuple((name, float(value[name])) for name in PENALISED if name in value)


def smoothing_of(smooth: Smooth, series: int, ages: Ages) -> Smoothing | None:
    if not smooth:
        return None
    given = {} if smooth is True else dict(smooth)
    return Smoothing(np.tile([given.get(name, math.nan) for name in PENALISED], (series, 1)), ages)


def lack_of_deaths(
    panel: Panel, status: np.ndarray, fragile: bool, remedy: Remedy
) -> dict[str, Any]:
    """The note on sparse fits that failed, and if they are `fragile`, on those that did not."""
    no_deaths = panel.deaths == 0
    if not no_deaths.any():
        return {}
    weighted = panel.weights > 0
    cells, empty = count_cells(weighted), count_cells(weighted & no_deaths)
    most = np.where(status != 0, _SOME_EMPTY, _MANY_EMPTY if fragile else 1.0)
    concerned = (empty > most * cells) & (empty < cells) & panel.has_counts
    if not concerned.any():
        return {}
    note = Message(
        "Too many cells have no deaths for an unsmoothed fit, whose rates and forecasts can then "
        "be far off. Use ",
        remedy,
        ", or fit the population against a larger one with the Relative model.",
    )
    return {note: concerned}
