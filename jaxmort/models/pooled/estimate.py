"""From a panel and a reference to the model's estimate."""

import numpy as np

from jaxmort.extend import Ages, Estimate, MortalityData, Panel, Status
from jaxmort.models.pooled import central, past, rule, spread, states
from jaxmort.models.pooled.counts import weighted_years, with_reference
from jaxmort.models.pooled.learning import History, learn
from jaxmort.models.pooled.pools import FEWEST_POOLED, form_pools
from jaxmort.models.pooled.states import Own, Shared

FEWEST_YEARS = 5
_YEARS_OF_HISTORY = 64  # older years would have next to no weight
_ALONE = (
    f"PooledTrend has fewer than {FEWEST_POOLED} series of this sex to learn from, and no "
    "reference for these years, so it follows each series' own smoothed trend. Give it many "
    "populations, such as the HMD's, as its reference."
)


def history_of(panel: Panel, reference: MortalityData | None) -> History:
    """The panel's series and then the reference's, up to the panel's last origin."""
    origins = _origin_years(panel)
    first_year = int(origins.min()) - _YEARS_OF_HISTORY + 1
    if reference is None:
        first_year = max(first_year, int(panel.first_years.min()))
    counts, keys = with_reference(panel, reference, first_year, int(origins.max()))
    pools = form_pools(counts, keys, len(panel))
    own, shared = states.track(counts, pools, panel.ages)
    return History(counts, own, shared, pools, panel.ages, keys, first_year)


def estimate(panel: Panel, reference: MortalityData | None) -> Estimate:
    """Each series is forecast from its last year with weight, and from nothing later."""
    history = history_of(panel, reference)
    learned = learn(history)
    errors = spread.past_errors(history, learned)

    ages, rows, origin_years = panel.ages, np.arange(len(panel)), _origin_years(panel)
    first_year, origins = history.first_year, origin_years - history.first_year
    own, pool = history.states(rows, origins)
    pooled, levels = history.pooled[rows], history.own.level[: len(panel)]
    pool_sizes = history.pools.sizes[history.pools.of_series[rows], origins]
    couples = central.find_couples(history.keys[: len(panel)], origins)
    sizes = spread.spread(history, errors, origins)
    del history  # it is most of the memory

    for earlier, later, _ in couples:
        pool.long_run_trend[later] = pool.long_run_trend[earlier]
    weights = np.where(pooled[:, None, None], learned[origins], rule.PRIOR_WEIGHTS[:, None])
    plain = _by_rule(own, pool, weights, ages)
    future = central.coherent(plain, couples, ages)
    indices = past.past_indices(panel, errors.values[rows, :, 0], sizes, first_year)
    parameters = {
        **_saved_states(own, pool, ages),
        "_origin": origin_years,
        "_weights": weights,
        "_future": future,
        "_coherence": future - plain,
        "_trend_loadings": sizes.trend.swapaxes(1, 2) @ spread.bands(ages),
        "_noise_loading": sizes.noise @ spread.bands(ages),
        "_start_loading": sizes.start @ spread.bands(ages),
    }
    fitted = past.fitted_rates(panel, levels, first_year)
    parameters["_past"] = past.past_level(fitted, parameters, indices, panel)
    statistics = {
        "status": _statuses(weighted_years(panel).sum(1), future),
        "n_obs": (panel.weights > 0).sum((1, 2)),
        "origin": origin_years,
        "pool_size": pool_sizes,
    }
    details = {"errors": errors.values[rows], "first_year": np.full(len(panel), first_year)}
    alone = ~pooled | (pool_sizes < 1 + 1e-6)
    return Estimate(parameters, indices, statistics, details, {_ALONE: alone})


def states_of(estimate: Estimate) -> tuple[Own, Shared]:
    """Of each series and its pool, at the origin."""
    own, pool = (estimate.parameters[name].swapaxes(0, 1) for name in ("_own", "_pool"))
    return Own(*own), Shared(*pool)


def _origin_years(panel: Panel) -> np.ndarray:
    return panel.last_years - np.argmax(weighted_years(panel)[:, ::-1], axis=1)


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


def _statuses(years: np.ndarray, future: np.ndarray) -> np.ndarray:
    finite = np.where(np.isfinite(future).all((1, 2)), Status.CONVERGED, Status.NOT_FINITE)
    return np.where(years < FEWEST_YEARS, Status.TOO_FEW_DATA, finite)
