"""The reference's rates on a population's own ages."""

import functools
from typing import Any

import numpy as np

from jaxmort.errors import DataError, Message, Remedy
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.arrays import namespace
from jaxmort.kernels.closure import closable, close_table
from jaxmort.measures.surface import Surface


@functools.lru_cache(maxsize=256)
def matched_ages(own: Ages, reference: Ages) -> tuple[Ages, Ages]:
    """The rows of the population's surface, and those of the reference that they are made from.

    The surface goes on to the reference's last age, which is a better guide to the oldest ages
    than a curve through a few deaths. The reference is closed where the population outlives it.
    """
    outlives = reference.end is not None and (own.end is None or own.end > reference.end)
    source = reference.closed() if outlives and closable(reference) else reference
    bounds = {*source.starts, source.end}
    if {*own.starts, own.end} <= bounds:
        older = () if own.end is None else (age for age in source.starts if age >= own.end)
        return Ages((*own.starts, *older), source.end), source
    problem = f"The data have ages {own}, and the reference has {reference}. "
    shared = [age for age in (*own.starts, own.end) if age is not None and age in bounds]
    between = [age for age in own.starts if shared and shared[0] <= age <= shared[-1]]
    if len(shared) > 1 and set(between) <= bounds:
        end = own.starts[-1] + 1 if own.end is None and None in bounds else shared[-1]
        remedy = Remedy("ages", range(shared[0], end))
        raise DataError(Message(problem, "Fit the reference to more ages, or use ", remedy, "."))
    raise DataError(
        problem + "Each age of the data must be one or more whole ages of the reference. Fit the "
        "reference to a wider range of single ages, or group the data's ages to match it."
    )


def on_own_ages(surface: Surface, own: Ages, reference: Ages) -> Surface:
    """The reference's surface [age, ...] on the rows of the population's surface."""
    target, source = matched_ages(own, reference)
    first = source.starts.index(target.starts[0])
    grouped = target.starts != source.starts[first:]
    rates: Any = surface.rates
    if surface.closed is None and (source != reference or (grouped and target.end is None)):
        rates = close_table(rates, reference, surface.forced).rates
    if grouped:
        return Surface(_group(rates[first:], Ages(source.starts[first:], source.end), target))
    rates = rates[first:]
    forced = surface.forced[first:] if surface.forced is not None and source == reference else None
    return Surface(rates, closed=None if surface.closed is None else rates, forced=forced)


def interpolated(values: np.ndarray, source: Ages, target: Ages) -> np.ndarray:
    """Smooth values [age, column] on other rows, and level beyond the ends."""
    return np.stack([np.interp(target.midpoints, source.midpoints, own) for own in values.T], 1)


def _group(rates: Any, ages: Ages, groups: Ages) -> Any:
    """Deaths over person-years in each group of the life table that the rates imply."""
    xp = namespace(rates)
    columns = rates.reshape(len(ages), -1)
    hazards = columns * ages.widths[:, None].astype(float)
    alive = xp.exp(hazards - xp.cumsum(hazards, 0))
    deaths = alive * -xp.expm1(-hazards)
    if ages.end is None:
        deaths = xp.concatenate([deaths[:-1], alive[-1:]])
    group_of_row = np.searchsorted(groups.starts, ages.starts, side="right") - 1
    members = (np.arange(len(groups))[:, None] == group_of_row).astype(float)
    grouped = xp.matmul(members, deaths) / xp.matmul(members, deaths / columns)
    return grouped.reshape(len(groups), *rates.shape[1:])
