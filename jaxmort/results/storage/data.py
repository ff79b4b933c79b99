"""Mortality data in a saved fit. The series lie side by side along the year axis."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxmort.data.limits import OLDEST_AGE
from jaxmort.data.mortality import MortalityData
from jaxmort.data.reconciliation import Account, Reconciliation
from jaxmort.data.series import SEXES, Series
from jaxmort.data.shocks import ShockRule
from jaxmort.kernels.ages import Ages
from jaxmort.results.storage.archive import ArchiveReader, ArchiveWriter, require, typed, whole

# The kinds of dtype that each may have.
_CELLS = {"listed": "b", "deaths": "f", "exposures": "f", "weights": "bf"}
_LAST_YEAR = 9999


def describe_data(data: MortalityData, archive: ArchiveWriter) -> dict[str, Any]:
    def joined(arrays: list[np.ndarray]) -> str:
        return archive.store(np.concatenate(arrays, -1))

    series = data._series
    passing = [one.passing for one in series if one.passing is not None]
    extras = sorted({name for one in series for name in one.extras})
    return {
        "ages": [int(age) for age in data._ages.starts],
        "end_age": data._ages.end and int(data._ages.end),
        "has_counts": bool(data._has_counts),
        "clipped_cohorts": data._clipped,
        "shocks": _describe_rule(data._shocks),
        "source": data._source,
        "reconciliation": data._reconciliation and dataclasses.asdict(data._reconciliation),
        "series": [
            {
                "population": one.population,
                "sex": one.sex,
                "first_year": int(one.first_year),
                "years": len(one.listed),
                "extras": sorted(one.extras),
                "shock_years": [int(year) for year in one.shock_years],
            }
            for one in series
        ],
        "cells": {name: joined([getattr(one, name) for one in series]) for name in _CELLS},
        "extras": {n: joined([one.extras[n] for one in series if n in one.extras]) for n in extras},
    } | ({"passing": joined(passing)} if passing else {})


def rebuild_data(saved: Any, archive: ArchiveReader) -> MortalityData:
    ages, entries = _rebuild_ages(saved), typed(saved["series"], list, "the list of series")
    _check_series(entries)

    def pieces(name: str, member: str, owners: Sequence[Any]) -> Iterator[np.ndarray]:
        edges = np.cumsum([own["years"] for own in owners]).tolist()
        shape = (edges[-1],) if name == "listed" else (len(ages), edges[-1])
        array = archive.fetch(member, name, shape)
        require(array.dtype.kind in _CELLS.get(name, "bif"), f"{name} holds {array.dtype}")
        return iter(np.split(array, edges[:-1], -1))

    cells = {name: pieces(name, saved["cells"][name], entries) for name in _CELLS}
    extras = {
        name: pieces(name, member, [own for own in entries if name in own["extras"]])
        for name, member in saved["extras"].items()
    }
    rule = _rebuild_rule(saved.get("shocks"))
    lasting = [own for own in entries if rule and rule.lasting and own["shock_years"]]
    passing = pieces("passing", saved["passing"], lasting) if lasting else iter(())
    series = tuple(
        Series(
            own["population"],
            own["sex"],
            own["first_year"],
            **{name: next(cells[name]) for name in _CELLS},
            extras={name: next(extras[name]) for name in own["extras"]},
            shock_years=_years(own.get("shock_years", [])),
            passing=next(passing) if own in lasting else None,
        )
        for own in entries
    )
    for one in series:
        _check_cells(one)
    return MortalityData(
        series,
        ages,
        _has_counts=typed(saved["has_counts"], bool, "has_counts"),
        _clipped=whole(saved["clipped_cohorts"], "clipped_cohorts", 0, _LAST_YEAR),
        _source=typed(saved["source"], str, "source"),
        _shocks=rule,
        _reconciliation=_rebuild_reconciliation(saved.get("reconciliation")),
    )


def _describe_rule(rule: ShockRule | None) -> dict[str, Any] | None:
    if rule is None:
        return None
    years = None if rule.years is None else [int(year) for year in rule.years]
    return {"years": years, "half_life": float(rule.half_life), "lasting": rule.lasting}


def _rebuild_rule(saved: Any) -> ShockRule | None:
    if saved is None:
        return None
    require(typed(saved["half_life"], float, "half_life") >= 0, "half_life is negative")
    years = None if saved["years"] is None else _years(saved["years"])
    return ShockRule(years, saved["half_life"], typed(saved.get("lasting", False), bool, "lasting"))


def _rebuild_reconciliation(saved: Any) -> Reconciliation | None:
    if saved is None:
        return None
    return Reconciliation({name: Account(**own) for name, own in saved["accounts"].items()})


def _years(saved: Any) -> tuple[int, ...]:
    return tuple(typed(year, int, "a shock year") for year in typed(saved, list, "shock years"))


def _rebuild_ages(saved: Any) -> Ages:
    starts, end = typed(saved["ages"], list, "ages"), saved["end_age"]
    edges = [whole(age, "an age", 0, OLDEST_AGE) for age in starts]
    edges += [] if end is None else [whole(end, "end_age", 1, 2 * OLDEST_AGE)]
    require(starts and all(a < b for a, b in itertools.pairwise(edges)), "ages are out of order")
    return Ages(tuple(starts), end)


def _check_series(entries: list[Any]) -> None:
    for own in entries:
        typed(own["population"], str, "a population")
        require(own["sex"] in SEXES, f"a sex is {own['sex']!r:.40}")
        whole(own["first_year"], "a first year", 0, _LAST_YEAR)
        whole(own["years"], "a number of years", 1, _LAST_YEAR)
        typed(own["extras"], list, "a list of extras")
    keys = {(own["population"], own["sex"]) for own in entries}
    require(entries and len(keys) == len(entries), "it has no series, or has one twice")


def _check_cells(series: Series) -> None:
    counts = series.deaths, series.exposures, series.weights
    require(
        series.listed.any() and not any((cells < 0).any() for cells in counts),
        f"{series.name} has no years, or negative counts",
    )
    require(series.passing is None or (series.passing > 0).all(), "a shock's ratio is not positive")
    outside = [y for y in series.shock_years if not series.first_year <= y <= series.last_year]
    require(not outside, f"{series.name} has a shock outside its years")
