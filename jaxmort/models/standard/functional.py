"""Hyndman and Ullah (2007), and the product-ratio method of Hyndman, Booth and Yasmeen (2013)."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxmort import kernels
from jaxmort.extend import (
    ARIMA,
    Ages,
    Columns,
    DataError,
    Estimate,
    IndexGroup,
    LinearModel,
    Panel,
    Predictor,
    RandomWalk,
    Series,
    Status,
    Traits,
    Values,
    check_choice,
    check_count,
    fill_gaps,
    map_series,
    pooled_groups,
    require_pool,
)
from jaxmort.models.standard import terms

# The penalty of a spline in age ** 0.4, which leaves it free to bend in childhood.
_STIFFENING = 1.8
_RISING_FROM = 65


class Functional(LinearModel):
    """log m[x, t] = alpha[x] + the sum of beta_k[x] kappa_k[t]: Hyndman and Ullah's model.

    The terms are the principal components of the log rates, after each year is smoothed over age.
    The kappas follow a random walk with drift.

    Args:
        components: The number of terms.
        smooth: False takes the observed rates as they are, and needs no counts.
        coherent: The product-ratio method, which keeps series from drifting apart. The mean of
            their log rates gets terms of its own, and each series' departure from it follows a
            stationary AR(1). True joins all series; `"population"` or `"sex"` joins those of each.

    Examples:
        >>> data = jm.synthetic(1, seed=1, ages=range(60, 90), years=range(1990, 2020))
        >>> jm.fit(jm.Functional(2), data).details("components").parameter.tolist()
        ['kappa1', 'kappa2', 'kappa1', 'kappa2']
    """

    components: int = 6
    smooth: bool = True
    coherent: bool | Literal["population", "sex"] = False

    def __check_init__(self) -> None:
        check_count("components", self.components, 1, 20)
        check_choice("smooth", self.smooth, (True, False))
        check_choice("coherent", self.coherent, (False, True, "population", "sex"))

    def traits(self, ages: Ages) -> Traits:
        return Traits(needs_counts=bool(self.smooth))

    def check(self, series: Series, ages: Ages) -> None:
        terms.check_size(self, series, ages, self.components)
        if self.coherent and series.listed.sum() < 6:
            raise DataError(f"{self!r} needs at least 6 years, and {series.name} has fewer.")

    def coupled(self, series: Sequence[Series]) -> list[list[int]] | None:
        if not self.coherent:
            return None
        return pooled_groups(series, self.coherent if isinstance(self.coherent, str) else "all")

    def estimate(self, panel: Panel) -> Estimate:
        counts, count = terms.weighted_counts(panel), int(self.components)
        ages, parameters, indices = panel.ages if self.smooth else None, {}, {}
        if self.coherent:
            require_pool(self, panel.series)
            log_rates, status = map_series(_log_rates, *counts, ages=ages)
            mean = _mean_of_pool(log_rates)
            common = map_series(kernels.principal_components, mean[None], count=count)
            fitted = common.mean[0, :, None] + common.loadings[0].T @ common.scores[0]
            found, deviance = map_series(
                _terms, *counts, log_rates - mean, shared=(fitted,), count=count
            )
            common = jax.tree.map(lambda part: part.repeat(len(panel), 0), common)
            found = found._replace(mean=found.mean + common.mean)
            parameters = terms.named("common_beta", common.loadings)
            parameters["_common_shares"] = common.shares
            indices = terms.named("common_kappa", common.scores)
        else:
            found, deviance, status = map_series(_fit, *counts, ages=ages, count=count)
        parameters |= {"alpha": found.mean, "_shares": found.shares}
        estimate = Estimate(
            parameters | terms.named("beta", found.loadings),
            indices | terms.named("kappa", found.scores),
            {"status": status, "deviance": deviance},
            notes={} if self.smooth else {terms.STAND_INS: terms.without_deaths(panel)},
        )
        return terms.summarised(panel, estimate, found.scores)

    def dynamics(self, ages: Ages) -> tuple[IndexGroup, ...]:
        own, common = (terms.numbered(stem, self.components) for stem in ("kappa", "common_kappa"))
        if not self.coherent:
            return (IndexGroup("period", own, RandomWalk()),)
        return (
            IndexGroup("common", common, RandomWalk(), shared=True),
            IndexGroup("period", own, ARIMA(1, 0, 0)),
        )

    def predictor(self, parameters: Values, ages: Ages, years: Array) -> Predictor:
        names = [name for group in self.dynamics(ages) for name in group.indices]
        loadings = {name: parameters[name.replace("kappa", "beta")] for name in names}
        return Predictor(parameters["alpha"], loadings)

    def tables(self) -> Mapping[str, Callable[..., Sequence[Columns]]]:
        return {"components": self._components}

    def _components(self, panel: Panel, estimate: Estimate) -> list[Columns]:
        prefixes = ("common_", "") if self.coherent else ("",)
        return terms.shares_table(
            {f"{prefix}kappa": estimate.parameters[f"_{prefix}shares"] for prefix in prefixes}
        )


def _mean_of_pool(log_rates: np.ndarray) -> np.ndarray:
    """A series' missing years are filled, or the mean would jump with the make-up of the pool."""
    known = np.isfinite(log_rates)
    members = known.any((1, 2)) | ~known.any()
    return np.where(known.any(0), fill_gaps(log_rates[members]).mean(0), np.nan)


def _fit(deaths: Array, exposures: Array, *, ages: Ages | None, count: int) -> tuple[Any, ...]:
    log_rates, status = _log_rates(deaths, exposures, ages=ages)
    return *_terms(deaths, exposures, log_rates, 0.0, count=count), status


def _terms(
    deaths: Array, exposures: Array, table: Array, offset: Any, *, count: int
) -> tuple[Any, Array]:
    """The components of a table of log rates, and their deviance on top of an offset."""
    found = kernels.principal_components(table, count)
    log_rates = offset + found.mean[:, None] + found.loadings.T @ found.scores
    return found, terms.deviance(deaths, exposures, jnp.exp(log_rates))


def _log_rates(deaths: Array, exposures: Array, *, ages: Ages | None) -> tuple[Array, Array]:
    """With NaN in years that have too few deaths, and a status. They are smoothed given `ages`."""
    if ages is None:
        return jnp.log(kernels.positive_rates(deaths, exposures)), jnp.array(int(Status.CONVERGED))
    fit = kernels.graduate_by_age(deaths, exposures, ages.starts, ages.end, stiffening=_STIFFENING)
    young, old = jnp.split(fit.log_rates, [int(np.searchsorted(ages.starts, _RISING_FROM))])
    status = jnp.where(fit.status < int(Status.TOO_FEW_DATA), fit.status, 0).max()
    return jnp.concatenate([young, lax.cummax(old)]), status
