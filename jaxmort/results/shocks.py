"""The shock marks with which a model is fitted, and the notice of those that it detects."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxmort.data.mortality import MortalityData
from jaxmort.data.series import Series
from jaxmort.errors import Message, Remedy, listing, warn, year_spans
from jaxmort.models.base import Model


def with_shocks_for(model: Model, data: MortalityData) -> MortalityData:
    """A model that rests on a reference learns what lasts from that, and not a second time."""
    if model.traits(data._ages).detects_shocks and data._shocks is None:
        data = data.mark_shocks(lasting=not _has_reference(model, data))
        _report(type(model).__name__, data)
    if data._shocks is not None and data._shocks.lasting and _has_reference(model, data):
        series = tuple(dataclasses.replace(one, passing=None) for one in data._series)
        rule = dataclasses.replace(data._shocks, lasting=False)
        return dataclasses.replace(data, _series=series, _shocks=rule)
    return data


def _has_reference(model: Model, data: MortalityData) -> bool:
    ages = data._ages
    return any(own.reference for own in (model.traits(ages), *model.dynamics(ages)))


def _report(name: str, data: MortalityData) -> None:
    found = [f"{s.name} ({year_spans(s.shock_years)})" for s in data._series if s.shock_years]
    if not found or data._shocks is None:
        return
    start = f"{name} detected shock years, and kept their passing excess out of its trend"
    ending = [one for one in data._series if one.last_year in one.shock_years]
    effect = _effect(ending, data._shocks.half_life) if ending else "No series ends in one. "
    choose = Remedy("shocks", "YEARS", "data.mark_shocks(years)")
    text = f"{start}: {listing(found)}. {effect}To choose the years, use "
    warn(Message(text, choose, ".", topic=start))


def _effect(ending: Sequence[Series], half_life: float) -> str:
    """On the forecasts of the series that end in a shock."""
    counts = [int(np.argmin(np.append(one.shocks[::-1], False))) for one in ending]
    years = "year" if max(counts) == 1 else f"{_between(counts, 'd')} years"
    whose = ending[0].name if len(ending) == 1 else f"{len(ending)} series"
    aside = f"The last {years} of {whose} {'is' if max(counts) == 1 else 'are'} set aside"
    if ending[0].passing is None:
        return f"{aside}, so the forecast returns to the earlier trend. "
    excess = _between([_last_excess(one) for one in ending], "+.0%")
    return (
        f"{aside}, but for the part that seems to last, which the forecast keeps. The rest was "
        f"{excess} of deaths in the last year, and from there it halves every {half_life:g} years. "
    )


def _last_excess(series: Series) -> float:
    assert series.passing is not None
    deaths = np.nan_to_num(series.deaths[:, -1])
    return deaths.sum() / (deaths / series.passing[:, -1]).sum() - 1 if deaths.any() else 0.0


def _between(values: Sequence[float], form: str) -> str:
    return " to ".join(dict.fromkeys(format(end(values), form) for end in (min, max)))
