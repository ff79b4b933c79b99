"""A new estimate from new deaths in the last year, which keeps what the pool has learned."""

import collections
from collections.abc import Hashable, Sequence

import numpy as np

from jaxmort.extend import Estimate, Panel
from jaxmort.kernels.pooled.local import LAGS
from jaxmort.kernels.pooled.states import Own, Shared, free_trends, own_trends, patterns
from jaxmort.models.pooled import central, running
from jaxmort.models.pooled.age_tables import smoothers
from jaxmort.models.pooled.counts import on_calendar, origin_years
from jaxmort.models.pooled.estimate import statuses
from jaxmort.models.pooled.pools import middle_half
from jaxmort.models.pooled.states import Membership, smoothed_levels
from jaxmort.models.pooled.tables import states_of

_WHOLE_POOL = 0.999  # of its votes


def can_refit(panel: Panel, start: Estimate) -> bool:
    """Not if a series has gained a year, nor from a fit that was saved without its membership."""
    known = "_trust" in start.parameters
    return known and np.array_equal(origin_years(panel), start.parameters["_origin"])


def refit(panel: Panel, start: Estimate) -> Estimate:
    """The rule's weights, the long-run trend and the sizes of the errors stay as they were.

    Each series goes through the stages again, for its origin alone. Its pool moves with it:
    exactly if the whole pool is refitted, and otherwise by each series' influence at the start. A
    series may come many times, and its n-th copy is pooled with the n-th copy of each other one.
    """
    saved, tables = start.parameters, (smoothers(panel.ages),)
    before = Membership(*(saved[f"_{name}"] for name in Membership._fields))
    (old, pool), origins = states_of(start), saved["_origin"]
    keys = [one.key for one in panel.series]
    copies = _copy_numbers(keys)
    labels = np.stack(np.broadcast_arrays(copies[:, None], origins[:, None], before.pools), 2)
    groups = np.unique(labels.reshape(-1, 3), axis=0, return_inverse=True)[1].reshape(-1, 2)

    own_pool, other_pool = groups.T

    def summed(values: np.ndarray) -> np.ndarray:
        totals = np.zeros((groups.max() + 1, *values.shape[1:]))
        np.add.at(totals, own_pool, values)
        return totals

    def typical_change(free: np.ndarray, kinds: slice) -> np.ndarray:
        """[pool, kind, age], as these of the values that were smoothed alone become `free`."""
        earlier = before.free[:, kinds]
        changes = summed(before.influence[:, kinds] * (free - earlier))
        for whole in np.flatnonzero(summed(before.share) > _WHOLE_POOL):
            rows = np.flatnonzero(own_pool == whole)
            both = np.moveaxis(np.stack([free[rows], earlier[rows]]), 1, -1)
            now, then = middle_half(both, before.share[rows])[0]
            changes[whole] = now - then
        return changes

    run = running.for_refit(len(panel), len(panel.ages))
    counts = on_calendar(panel, origins - LAGS + 1, LAGS)
    slopes, free = run(free_trends, counts, shared=tables, years=1)
    trust = np.zeros(groups.max() + 1)
    trust[own_pool] = before.trust
    by_pool = trust[:, None, None] * typical_change(free[..., 0], slice(2))
    turns = by_pool[own_pool]
    trends = np.stack([pool.trend, pool.recent_trend], 1) + turns

    own, recent = run(own_trends, counts, slopes, trends[..., None], shared=tables)
    alone = smoothed_levels(run, recent, panel.ages)
    level = pool.level + typical_change(alone[:, None, :, 0], slice(2, 3))[own_pool, 0]

    own_level = smoothed_levels(run, recent, panel.ages, level[..., None])
    given = counts, recent.deaths, own_level, level[..., None], before.cohort_sums
    found, _ = run(patterns, *given, np.zeros_like(origins), shared=tables)
    new = Own(*(state[..., 0] for state in (own_level, own[:, 0], own[:, 1], *found)))

    leading = summed(before.lead[:, None] * (new.trend - old.trend - turns[:, 0]))[own_pool]
    leaders = pool.leaders_trend + turns[:, 0] + leading
    common = pool.common_trend + (turns[:, 0] + by_pool[other_pool, 0]) / 2
    moved = Shared(level, trends[:, 0], trends[:, 1], leaders, common, pool.long_run_trend)
    people = [((copy, name), sex) for copy, (name, sex) in zip(copies.tolist(), keys, strict=True)]
    couples = central.Couples.among(people, origins)
    parameters = {**saved, **central.forecast(new, moved, saved["_weights"], couples, panel.ages)}
    parameters["_free"] = np.concatenate([free, alone[:, None]], 1)[..., 0]
    parameters["_past"] = saved["_past"].copy()
    parameters["_past"][:, -1] += new.level - old.level
    statistics = {**start.statistics, "status": statuses(panel, parameters["_future"])}
    return Estimate(parameters, start.indices, statistics, start.details, start.notes)


def _copy_numbers(keys: Sequence[Hashable]) -> np.ndarray:
    seen: collections.Counter[Hashable] = collections.Counter()
    numbers = []
    for key in keys:
        numbers.append(seen[key])
        seen[key] += 1
    return np.array(numbers)
