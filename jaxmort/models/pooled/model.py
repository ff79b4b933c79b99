"""The model that learns from every series it is given."""

from collections.abc import Callable, Mapping, Sequence

from jaxtyping import Array

from jaxmort.extend import (
    Ages,
    Columns,
    DataError,
    Estimate,
    IndexGroup,
    LinearModel,
    MortalityData,
    Panel,
    Predictor,
    Series,
    Traits,
    Values,
    as_panel,
    namespace,
    require_years,
)
from jaxmort.models.pooled import tables
from jaxmort.models.pooled.counts import reference_rows, until
from jaxmort.models.pooled.estimate import FEWEST_YEARS, estimate
from jaxmort.models.pooled.process import LevelErrors, PersistentErrors
from jaxmort.models.pooled.refit import can_refit, refit
from jaxmort.models.pooled.spread import index_names

_ADVICE = (
    "PooledTrend expects a population that lags far behind its pool to catch up, and gives one "
    'with a turbulent past wide intervals. details("contributions") shows what each part adds; '
    "a pool of similar populations may suit it better."
)


class PooledTrend(LinearModel):
    """log m[x, T + h] = level[x] + h common_trend[x] + sum of weight[k, x] term[k, x, h].

    Each series starts from its own smoothed level. The terms are its own trend against its
    pool's, recent turns that fade, catching up with the pool, and cohort patterns. Their weights
    are learned from the pasts of all series, and the intervals from the rule's own errors at
    earlier origins. Shock years are detected, and only the part that lasts is learned.

    `details()` has the tables `"rule"`, `"contributions"` (with `horizon=20`) and `"errors"`.

    Args:
        reference: More populations to learn from, such as an HMD download. They are not forecast,
            and their years after a series' own last do not reach it. With no reference and under
            five series of a sex, each follows its own smoothed trend, with a DataWarning.

    Examples:
        >>> world = jm.synthetic(6, seed=1, ages=range(60, 90), years=range(1990, 2020))
        >>> country = world.select(world.series[0][0])
        >>> fit = jm.fit(jm.PooledTrend(reference=world), country)
        >>> fit.summary().pool_size.round().tolist()
        [6.0, 6.0]
        >>> fit.details("contributions", horizon=20).columns.tolist()
        ['population', 'sex', 'term', 'age', 'year', 'value']
    """

    reference: MortalityData | None = None

    def __check_init__(self) -> None:
        if self.reference is None:
            return
        if not isinstance(self.reference, MortalityData):
            raise TypeError(
                "PooledTrend's reference must be MortalityData, as from jm.read_hmd, and not a "
                f"fit or a path; got {type(self.reference).__name__}."
            )
        if not as_panel(self.reference).has_counts:
            raise DataError("The reference needs deaths and exposures, and has rates alone.")

    def __repr__(self) -> str:
        if self.reference is None:
            return "PooledTrend()"
        return f"PooledTrend(reference=<{len(self.reference)} series>)"

    def traits(self, ages: Ages) -> Traits:
        return Traits(
            likelihood=None,
            fills_ages=True,
            detects_shocks=True,
            refits_copies=True,
            advice=_ADVICE,
        )

    def check(self, series: Series, ages: Ages) -> None:
        require_years(self, series, FEWEST_YEARS)
        if not (series.deaths[series.weights > 0] > 0).any():
            raise DataError(f"{self!r} needs some deaths, and {series.name} has none.")
        if self.reference is not None:
            reference_rows(as_panel(self.reference).ages, ages)

    def coupled(self, series: Sequence[Series]) -> list[list[int]]:
        return [list(range(len(series)))]

    def up_to(self, year: int) -> "PooledTrend":
        return self if self.reference is None else PooledTrend(until(self.reference, year))

    def estimate(self, panel: Panel) -> Estimate:
        return estimate(panel, self.reference)

    def refit(self, panel: Panel, start: Estimate) -> Estimate:
        """Keeps the rule's weights and the sizes of its errors, and updates levels and trends."""
        return refit(panel, start) if can_refit(panel, start) else self.estimate(panel)

    def dynamics(self, ages: Ages) -> tuple[IndexGroup, ...]:
        return (
            IndexGroup("period", index_names(ages), PersistentErrors()),
            IndexGroup("noise", ("_noise",), LevelErrors(), exogenous=True),
            IndexGroup("start", ("_start",), LevelErrors(lasting=True), exogenous=True),
        )

    def predictor(self, parameters: Values, ages: Ages, years: Array) -> Predictor:
        xp = namespace(years, parameters["_past"])
        past, future = (xp.asarray(parameters[name]) for name in ("_past", "_future"))
        steps = years - parameters["_origin"]
        beyond = xp.maximum(steps - (len(future) - 1), 0).astype(future.dtype)
        ahead = future[xp.clip(steps, 0, len(future) - 1)]
        ahead = ahead + beyond[:, None] * parameters["long_run_trend"][None, :]
        behind = past[xp.clip(steps + len(past) - 1, 0, len(past) - 1)]
        loadings = dict(zip(index_names(ages), parameters["_trend_loadings"], strict=True))
        loadings |= {"_noise": parameters["_noise_loading"], "_start": parameters["_start_loading"]}
        return Predictor(xp.where(steps[:, None] > 0, ahead, behind).T, loadings)

    def tables(self) -> Mapping[str, Callable[..., Sequence[Columns]]]:
        return {
            "rule": tables.rule_table,
            "contributions": tables.contributions,
            "errors": tables.past_errors,
        }
