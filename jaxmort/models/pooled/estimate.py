"""From a panel and a reference to the model's estimate."""

from collections.abc import Sequence

import numpy as np

from jaxmort.extend import Ages, Estimate, MortalityData, Panel, Status, fill_gaps
from jaxmort.kernels.pooled.smoothing import LAGS
from jaxmort.models.pooled import central, local, rule, spread, states
from jaxmort.models.pooled.counts import on_calendar, with_reference
from jaxmort.models.pooled.learning import History, learn
from jaxmort.models.pooled.pools import FEWEST_POOLED, form_pools, latest_observed
from jaxmort.models.pooled.process import matrix_power
from jaxmort.models.pooled.states import Own, Shared

FEWEST_YEARS = 5
_YEARS_OF_HISTORY = 64  # older years would have next to no weight
_ALONE = (
    f"PooledTrend has fewer than {FEWEST_POOLED} series of this sex to learn from, and no "
    "reference for these years, so it follows each series' own smoothed trend. Give it many "
    "populations, such as the HMD's, as its reference."
)


def index_names(ages: Ages) -> tuple[str, ...]:
    """One index of the errors for each band, named after the age at its centre."""
    return tuple(f"error_{centre}" for centre in spread.centres(ages))


def estimate(panel: Panel, reference: MortalityData | None) -> Estimate:
    """Each series is forecast from its last year with weight, and from nothing later."""
    ages, rows, weighted = panel.ages, np.arange(len(panel)), panel.weights.any(1)
    origin_years = panel.last_years - np.argmax(weighted[:, ::-1], axis=1)
    first_year = int(origin_years.min()) - _YEARS_OF_HISTORY + 1
    if reference is None:
        first_year = max(first_year, int(panel.first_years.min()))
    counts, keys = with_reference(panel, reference, first_year, int(origin_years.max()))
    pools = form_pools(counts, keys, len(panel))
    history = History(counts, *states.track(counts, pools, ages), pools, ages)
    pooled = np.bincount(pools.of_series)[pools.of_series] > 1
    learned = learn(history, pooled)
    errors = spread.past_errors(history, learned, pooled)

    origins = origin_years - first_year
    own, pool = history.states(rows, origins)
    weights = np.where(pooled[rows, None, None], learned[origins], rule.PRIOR_WEIGHTS[:, None])
    plain = _by_rule(own, pool, weights, ages)
    future = central.coherent(plain, _couples(keys[: len(panel)], origins), ages)
    sizes = spread.spread(history, errors, origins)
    indices = _past_indices(panel, errors.values[rows, :, 0], sizes, first_year)
    pool_sizes = pools.sizes[pools.of_series[rows], origins]
    parameters = {
        **_saved_states(own, pool, ages),
        "_origin": origin_years,
        "_weights": weights,
        "_future": future,
        "_coherence": future - plain,
        "_pool_share": 1 / pool_sizes,
        "_trend_loadings": sizes.trend.swapaxes(1, 2) @ spread.bands(ages),
        "_noise_loading": sizes.noise @ spread.bands(ages),
        "_start_loading": sizes.start @ spread.bands(ages),
    }
    fitted = _fitted(panel, history.own.level[rows], first_year)
    parameters["_past"] = _past_level(fitted, parameters, indices, panel)
    statistics = {
        "status": _statuses(weighted.sum(1), future),
        "n_obs": (panel.weights > 0).sum((1, 2)),
        "origin": origin_years,
        "pool_size": pool_sizes,
    }
    details = {"errors": errors.values[rows], "first_year": np.full(len(panel), first_year)}
    alone = ~pooled[rows] | (pool_sizes < 1 + 1e-6)
    return Estimate(parameters, indices, statistics, details, {_ALONE: alone})


def reestimate(panel: Panel, start: Estimate) -> Estimate:
    """Each row's own state anew. The rule, the errors and the other series stay as in `start`."""
    ages, given = panel.ages, start.parameters
    origins = panel.last_years - np.argmax(panel.weights.any(1)[:, ::-1], axis=1)
    elapsed = np.maximum(origins - given["_origin"], 0)
    before, pool = states_of(start)
    pool = pool._replace(level=pool.level + elapsed[:, None] * pool.recent_trend)
    younger = np.arange(len(ages)) - elapsed[:, None]
    cohort = np.take_along_axis(before.cohort, younger.clip(0), 1) * (younger >= 0)
    counts = on_calendar(panel, origins - LAGS + 1, LAGS)
    own = states.update(counts, pool, cohort, ages)
    # A series moves its pool by its share of it, which is the whole if it is alone.
    surprise = own.level - before.level - elapsed[:, None] * pool.recent_trend
    pool = pool._replace(level=pool.level + given["_pool_share"][:, None] * surprise)
    own = own._replace(gap=own.gap * (given["_pool_share"][:, None] < 1 - 1e-6))
    steps = np.minimum(np.array(central.STEPS) + elapsed[:, None], central.STEPS[-1])
    coherence = np.take_along_axis(given["_coherence"], steps[..., None], 1)
    future = _by_rule(own, pool, given["_weights"], ages) + coherence
    parameters = {**given, **_saved_states(own, pool, ages), "_origin": origins}
    parameters |= {"_future": future, "_coherence": coherence}
    parameters["_past"], indices = _carried_past(panel, start, own.level, origins)
    status = _statuses(counts.observed.sum(1), future)
    return Estimate(parameters, indices, {**start.statistics, "status": status, "origin": origins})


def states_of(estimate: Estimate) -> tuple[Own, Shared]:
    """Of each series and its pool, at the origin."""
    own, pool = (estimate.parameters[name].swapaxes(0, 1) for name in ("_own", "_pool"))
    return Own(*own), Shared(*pool)


def _saved_states(own: Own, pool: Shared, ages: Ages) -> dict[str, np.ndarray]:
    return {
        "level": own.level,
        "trend": own.trend,
        "recent_trend": own.recent_trend,
        "pool_trend": pool.trend,
        "long_run_trend": central.ultimate_trend(pool, ages),
        "_own": np.stack(own, 1),
        "_pool": np.stack(pool, 1),
    }


def _by_rule(own: Own, pool: Shared, weights: np.ndarray, ages: Ages) -> np.ndarray:
    def part(rows: slice) -> np.ndarray:
        mine, theirs = Own(*(a[rows] for a in own)), Shared(*(a[rows] for a in pool))
        return central.unadjusted(mine, theirs, weights[rows], ages)

    return np.concatenate([part(rows) for rows in states.batches(len(weights))])


def _couples(keys: Sequence[tuple[str, str]], origins: np.ndarray) -> list[tuple[int, int]]:
    """The rows of each population's women and men."""
    rows = {key: row for row, key in enumerate(keys)}
    pairs = [
        (row, rows.get((name, "male"))) for (name, sex), row in rows.items() if sex == "female"
    ]
    return [
        (women, men) for women, men in pairs if men is not None and origins[women] == origins[men]
    ]


def _statuses(years: np.ndarray, future: np.ndarray) -> np.ndarray:
    finite = np.where(np.isfinite(future).all((1, 2)), Status.CONVERGED, Status.NOT_FINITE)
    return np.where(years < FEWEST_YEARS, Status.TOO_FEW_DATA, finite)


def _past_indices(
    panel: Panel, first_errors: np.ndarray, sizes: spread.Spread, first_year: int
) -> dict[str, np.ndarray]:
    """The running sum of each year's error as forecast a year before, which ends at zero."""
    origins = panel.years - 1 - first_year
    errors = np.take_along_axis(
        first_errors, origins.clip(0, first_errors.shape[1] - 1)[..., None], 1
    )
    weighted = panel.weights.any(1)[..., None]
    errors = np.where(weighted & (origins >= 0)[..., None], np.nan_to_num(errors), 0.0)
    shocks = errors @ matrix_power(sizes.trend, -1.0)
    sums = np.where(weighted, shocks.cumsum(1) - shocks.sum(1, keepdims=True), np.nan)
    indices = {name: sums[..., n] for n, name in enumerate(index_names(panel.ages))}
    overall = np.where(panel.listed, shocks.mean(2), np.nan)
    return indices | {"_noise": overall, "_start": overall.copy()}


def _fitted(panel: Panel, levels: np.ndarray, first_year: int) -> np.ndarray:
    """[series, year, age] on the panel's years. Each year before the calendar is smoothed alone."""
    columns = panel.years - first_year
    fitted = np.take_along_axis(levels, columns.clip(0, levels.shape[1] - 1)[..., None], 1)
    weighted = panel.weights.any(1)
    for row in np.flatnonzero((weighted & (columns < 0)).any(1)):
        early = weighted[row] & (columns[row] < 0)
        one = panel.with_counts(
            panel.series[row : row + 1],
            *(cells[row : row + 1] for cells in (panel.deaths, panel.exposures, panel.weights)),
        )
        counts = on_calendar(one, one.years[:, 0], panel.width)[0, early]
        fitted[row, early] = local.smooth_level(counts, panel.ages, states.FREE_LEVEL)
    return fitted


def _past_level(
    fitted: np.ndarray,
    parameters: dict[str, np.ndarray],
    indices: dict[str, np.ndarray],
    panel: Panel,
) -> np.ndarray:
    """What the indices add to, to give the fitted rates, over years that end at the origin."""
    names = (*index_names(panel.ages), "_noise", "_start")
    for row, origin in enumerate(parameters["_origin"]):
        singles = (parameters[name][row] for name in ("_noise_loading", "_start_loading"))
        loadings = np.vstack([parameters["_trend_loadings"][row], *singles])
        level = fitted[row] - np.stack([indices[name][row] for name in names], 1) @ loadings
        fitted[row] = np.roll(fill_gaps(level.T).T, panel.last_years[row] - origin, axis=0)
    return fitted


def _carried_past(
    panel: Panel, start: Estimate, level: np.ndarray, origins: np.ndarray
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The past of `start` on this panel's years, with `level` for those that it lacks."""
    old, before = start.parameters["_past"], start.parameters["_origin"]
    lags = (origins - before)[:, None] + np.arange(1 - panel.width, 1)
    past = np.take_along_axis(
        old, (lags + old.shape[1] - 1).clip(0, old.shape[1] - 1)[..., None], 1
    )
    past = np.where((lags > 0)[..., None], level[:, None], past)
    indices, weighted = {}, panel.weights.any(1)
    for name, values in start.indices.items():
        last = latest_observed(np.isfinite(values))[:, -1:]
        since = panel.years - before[:, None]
        known = np.take_along_axis(values, (last + since).clip(0, values.shape[1] - 1), 1)
        indices[name] = np.where(weighted, np.where(since > 0, 0.0, known), np.nan)
    return past, indices
