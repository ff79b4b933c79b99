"""Lee and Carter (1992), by Poisson likelihood or by their own SVD."""

import dataclasses
from typing import Any, ClassVar, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.data.panel import Panel
from jaxmort.data.series import Series
from jaxmort.errors import DataError, Remedy, check_choice, check_count
from jaxmort.kernels import rotation
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.arrays import namespace
from jaxmort.kernels.gapc.cells import Support
from jaxmort.kernels.gapc.fit import GapcFit
from jaxmort.kernels.gapc.terms import GapcParameters, GapcStructure
from jaxmort.kernels.lee_carter_svd import Adjustment, fit_lee_carter_svd
from jaxmort.kernels.linear_period import fit_straightest_period
from jaxmort.kernels.logarithm import fast_log
from jaxmort.kernels.singular_term import observed_cells
from jaxmort.measures.surface import Surface
from jaxmort.models.base import Estimate, Traits, Values
from jaxmort.models.gapc.base import GapcModel, plain_design
from jaxmort.models.gapc.estimate import least_squares_estimate
from jaxmort.models.gapc.fitting import Design
from jaxmort.models.gapc.padding import pad_ages, padded_ages, strip_fit
from jaxmort.models.gapc.smoothing import lack_of_deaths
from jaxmort.runtime.batching import map_series

_MOST_LOG_RATE = 300.0
_ADDED = {"added": True}  # after the release whose sweeps these fields must not change
_SMOOTH_INSTEAD = Remedy("model", "lc:smooth=true", "LeeCarter(smooth=True)")


class LeeCarter(GapcModel):
    """log m[x, t] = alpha[x] + beta[x] kappa[t], with sum beta = 1 and sum kappa = 0.

    Args:
        method: `"poisson"` is maximum likelihood. `"svd"` is least squares on log m, and needs no
            counts.
        adjust: After the SVD, refit kappa to each year's `"deaths"` or life expectancy, `"e0"`, or
            by its `"poisson"` likelihood, as Booth, Maindonald and Smith do.
        terms: The number of beta-kappa pairs.
        likelihood: `"poisson"`, `"binomial"` for logit q, or `"negative_binomial"` to allow for
            overdispersion.
        offset: A known part of the predictor: a vector by age, or a DataFrame of ages by years
            that reaches as far as any forecast.
        smooth: True smooths over ages and cohorts, and keeps sampling noise out of the forecast,
            as a small population needs. A number, or a mapping from `"alpha"`, `"beta"` and
            `"gamma"` to numbers, gives the penalties, which are otherwise chosen.
        period: With the SVD, `"linear"` fits only the latest run of 21 or more years over which
            kappa is closest to a line. `summary()` then has its `first_year`.
        rotate: Li, Lee and Gerland's rotation, for long horizons. As life expectancy at birth
            rises from 80 to 102, improvement moves from young ages to old ones. That life
            expectancy itself stays as it was.

    Examples:
        >>> data = jm.synthetic(1, seed=1, ages=range(60, 90), years=range(1990, 2020))
        >>> fit = jm.fit(jm.LeeCarter(), data)
        >>> fit.summary().n_params.tolist()
        [88, 88]
        >>> fit.forecast(20).life_expectancy(65).columns.tolist()
        ['population', 'sex', 'year', 'value']
    """

    method: Literal["poisson", "svd"] = "poisson"
    adjust: Literal["deaths", "e0", "poisson"] | None = None
    terms: int = 1
    period: Literal["all", "linear"] = eqx.field(default="all", kw_only=True, metadata=_ADDED)
    rotate: bool = eqx.field(default=False, kw_only=True, metadata=_ADDED)
    runs_on_numpy: ClassVar[bool] = True

    def __check_init__(self) -> None:
        check_choice("method", self.method, ("poisson", "svd"))
        check_choice("adjust", self.adjust, (None, "deaths", "e0", "poisson"))
        check_choice("period", self.period, ("all", "linear"))
        check_count("terms", self.terms, 1, 6)
        check_choice("rotate", self.rotate, (False, True))
        if self.rotate and (self.terms > 1 or self.offset or self.likelihood == "binomial"):
            raise ValueError("rotate needs one term in log m: no terms, offset or binomial.")
        if self.method == "poisson" and self.adjust is not None:
            raise ValueError('adjust corrects the SVD\'s kappa, so it needs method="svd".')
        if self.method == "poisson" and self.period != "all":
            raise ValueError('period="linear" chooses the SVD\'s years, so it needs method="svd".')
        if self.method == "svd" and (self.terms, self.likelihood, self.offset) != (
            1,
            "poisson",
            None,
        ):
            raise ValueError('terms, likelihood and offset need method="poisson".')

    @property
    def least_squares(self) -> bool:
        return self.method == "svd"

    def traits(self, ages: Ages) -> Traits:
        if self.adjust in (None, "e0") and self.period == "all":
            return super().traits(ages)
        return dataclasses.replace(super().traits(ages), needs_counts=True)

    def design(self, ages: Ages) -> Design:
        terms = (True,) * self.terms
        return plain_design(ages, GapcStructure(free_loadings=terms, likelihood=self.likelihood))

    def check(self, series: Series, ages: Ages) -> None:
        super().check(series, ages)
        if self.rotate and (ages.starts[0] > 0 or ages.starts[-1] < 75 or ages.widths.max() > 10):
            raise DataError(
                f"{self!r} follows life expectancy at birth, so it needs ages from 0 to 75 or "
                f"more, in groups of at most ten, and these are {ages}. Select all ages."
            )

    @property
    def is_linear(self) -> bool:
        return not self.rotate and type(self).surface is LeeCarter.surface

    def surface(self, parameters: Values, indices: Values, ages: Ages, years: Array) -> Surface:
        plain = super().surface(parameters, indices, ages, years)
        if not self.rotate:
            return plain
        beta, start = parameters["_beta"][0], parameters["_last_kappa"]
        terms = parameters["_alpha"] + beta * start, beta, parameters["_ultimate_beta"]
        rotated = rotation.rotate(*terms, indices["kappa"] - start, ages, parameters["_male_share"])
        later = (years > parameters["_last_year"]).reshape(*(1,) * (rotated.ndim - 1), -1)
        return Surface(namespace(rotated).where(later, rotated, plain.rates))

    def estimate(self, panel: Panel) -> Estimate:
        if self.method == "poisson":
            return super().estimate(panel)
        return self.completed(self._by_svd(panel), panel)

    def completed(self, estimate: Estimate, panel: Panel) -> Estimate:
        return _with_rotation(estimate, panel) if self.rotate else estimate

    def _by_svd(self, panel: Panel) -> Estimate:
        # Only a life table needs the ages themselves, and so a program for each range of them.
        ages = panel.ages if self.adjust == "e0" else None
        size = padded_ages(len(panel.ages)) if ages is None else len(ages)
        cells = (pad_ages(own, size) for own in (panel.deaths, panel.exposures, panel.weights))
        settings = {"adjust": self.adjust, "period": self.period, "ages": ages}
        fit, deviance, ratio = map_series(_fit_svd, *cells, panel.male_shares, **settings)
        chosen = {}
        if self.period == "linear":
            first_years = panel.years[:, 0] + fit.support.years.argmax(1)
            chosen = {"first_year": first_years, "deviance_ratio": ratio}
            weights = panel.weights * (panel.years >= first_years[:, None])[:, None]
            panel = panel.with_counts(panel.series, panel.deaths, panel.exposures, weights)
        estimate = least_squares_estimate(strip_fit(fit, len(panel.ages)), panel, GapcStructure())
        deviance = np.where(panel.has_counts & np.isfinite(fit.deviance), deviance, np.nan)
        statistics = {**estimate.statistics, "deviance": deviance, **chosen}
        advice = lack_of_deaths(panel, fit.status, True, _SMOOTH_INSTEAD)
        return dataclasses.replace(estimate, statistics=statistics, convergence_notes=advice)


def _with_rotation(estimate: Estimate, panel: Panel) -> Estimate:
    """The rotation turns about the rates of the last year that has a kappa."""
    kappa, ages = estimate.indices["kappa"], panel.ages
    draws, later = len(kappa) // len(panel), np.isfinite(kappa[:, ::-1]).argmax(1)
    steady = rotation.steady_loadings(estimate.parameters["_beta"][:, 0].T, ages)
    added = {
        "_ultimate_beta": rotation.ultimate_loadings(steady, ages).T,
        "_last_kappa": kappa[np.arange(len(kappa)), -1 - later],
        "_last_year": panel.last_years.repeat(draws) - later,
        "_male_share": panel.male_shares.repeat(draws),
    }
    return dataclasses.replace(estimate, parameters={**estimate.parameters, **added})


def _fit_svd(
    deaths: Array,
    exposures: Array,
    weights: Array,
    male_share: Array,
    *,
    adjust: Any,
    period: str,
    ages: Ages | None,
) -> tuple[GapcFit, Array, Array | None]:
    """The SVD fit in the family's form, with its sum of squares as the deviance; its Poisson
    deviance; and the deviance ratio of a chosen period."""
    starts, end = (None, None) if ages is None else (ages.starts, ages.end)
    if period == "linear":
        adjustment = Adjustment(adjust, starts, end, male_share)
        fit, ratio = fit_straightest_period(observed_cells(deaths, exposures, weights), adjustment)
    else:
        fit = fit_lee_carter_svd(deaths, exposures, weights, adjust, starts, end, male_share)
        ratio = None
    # Cells with no deaths do not hold the fit, so their rates can be anything.
    log_rates = jnp.minimum(
        fit.alpha[:, None] + fit.beta[:, None] * fit.kappa[None], _MOST_LOG_RATE
    )
    expected = exposures * jnp.exp(log_rates)
    each = deaths * fast_log(jnp.where(deaths > 0, deaths / expected, 1.0)) - deaths + expected
    deviance = 2 * jnp.where(expected > 0, weights * each, 0.0).sum(where=weights > 0)
    gamma = jnp.zeros(sum(deaths.shape) - 1)
    terms = GapcParameters(fit.alpha, fit.beta[None], fit.kappa[None], 0 * fit.alpha, gamma)
    support = Support(fit.used.any(1), fit.used.any(0), gamma > 0)
    count = 2 * support.ages.sum() + support.years.sum() - 2
    none = jnp.array(jnp.nan)
    ending = fit.status, fit.iterations, fit.squares
    return GapcFit(terms, support, fit.used, *ending, none, count, none), deviance, ratio
