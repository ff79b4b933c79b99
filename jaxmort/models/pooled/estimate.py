"""From a panel and a reference to the model's estimate."""

import copy

import numpy as np

from jaxmort.extend import Estimate, MortalityData, Panel, Status
from jaxmort.kernels.pooled.rule import PRIOR_WEIGHTS
from jaxmort.models.pooled import central, past, running, spread, states
from jaxmort.models.pooled.counts import origin_years, weighted_years, with_reference
from jaxmort.models.pooled.learning import learn
from jaxmort.models.pooled.pools import FEWEST_POOLED, form_pools
from jaxmort.models.pooled.states import History, Membership

FEWEST_YEARS = 5
_YEARS_OF_HISTORY = 64  # older years would have next to no weight
_ALONE = (
    f"PooledTrend has fewer than {FEWEST_POOLED} series of this sex to learn from, and no "
    "reference for these years, so it follows each series' own smoothed trend. Give it many "
    "populations, such as the HMD's, as its reference."
)


def history_of(panel: Panel, reference: MortalityData | None) -> tuple[History, Membership, int]:
    """The panel's series and then the reference's, and the first year of their calendar."""
    origins = origin_years(panel)
    first_year = int(origins.min()) - _YEARS_OF_HISTORY + 1
    if reference is None:
        first_year = max(first_year, int(panel.first_years.min()))
    # A panel keeps the counts that it has stacked, and a copy's are freed at once.
    counts, keys = with_reference(copy.copy(panel), reference, first_year, int(origins.max()))
    columns = np.pad(origins - first_year, (0, len(keys) - len(panel)))
    pools = form_pools(counts, keys, len(panel))
    run = running.for_fit(counts.deaths.shape, len(panel))
    return *states.track(counts, pools, panel.ages, columns, run), first_year


def estimate(panel: Panel, reference: MortalityData | None) -> Estimate:
    """Each series is forecast from its last year with weight, and from nothing later."""
    history, membership, first_year = history_of(panel, reference)
    learned = learn(history)
    errors = spread.past_errors(history, learned)

    ages, rows, years = panel.ages, np.arange(len(panel)), origin_years(panel)
    origins = years - first_year
    own, pool = history.at(rows, origins)
    pooled = history.pooled[rows]
    pool_sizes = history.pools.sizes[history.pools.of_series[rows], origins]
    sizes = spread.spread(history, errors, origins)
    run, levels = history.run, history.own.level
    del history  # it is most of the memory
    fitted = past.fitted_rates(run, panel, levels, first_year)

    at_origins = np.moveaxis(learned[..., origins], 2, 0)
    weights = np.where(pooled[:, None, None], at_origins, PRIOR_WEIGHTS[:, None])
    couples = central.Couples.among([one.key for one in panel.series], origins)
    indices = past.past_indices(panel, errors.values[rows, :, 0], sizes, first_year)
    parameters = {
        **central.forecast(own, pool, weights, couples, ages),
        **{f"_{name}": values[rows] for name, values in membership._asdict().items()},
        "_origin": years,
        "_trend_loadings": sizes.trend.swapaxes(1, 2) @ spread.bands(ages),
        "_noise_loading": sizes.noise @ spread.bands(ages),
        "_start_loading": sizes.start @ spread.bands(ages),
    }
    parameters["_past"] = past.past_level(fitted, parameters, indices, panel)
    statistics = {
        "status": statuses(panel, parameters["_future"]),
        "n_obs": np.count_nonzero(panel.weights, axis=(1, 2)),
        "origin": years,
        "pool_size": pool_sizes,
    }
    details = {"errors": errors.values[rows], "first_year": np.full(len(panel), first_year)}
    alone = ~pooled | (pool_sizes < 1 + 1e-6)
    return Estimate(parameters, indices, statistics, details, {_ALONE: alone})


def statuses(panel: Panel, future: np.ndarray) -> np.ndarray:
    finite = np.where(np.isfinite(future).all((1, 2)), Status.CONVERGED, Status.NOT_FINITE)
    return np.where(weighted_years(panel).sum(1) < FEWEST_YEARS, Status.TOO_FEW_DATA, finite)
