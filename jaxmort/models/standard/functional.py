"""Hyndman and Ullah (2007), and the product-ratio method of Hyndman, Booth and Yasmeen (2013)."""

from collections.abc import Callable, Mapping, Sequence
from typing import Literal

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
        if self.coherent:
            require_pool(self, panel.series)
        smoothed_ages, count = panel.ages if self.smooth else None, int(self.components)
        log_rates, status = map_series(
            _log_rates, *terms.weighted_counts(panel), ages=smoothed_ages
        )
        parameters, indices, fitted = {"alpha": 0.0}, {}, 0.0
        for prefix, table in self._parts(log_rates).items():
            found = map_series(kernels.principal_components, table, count=count)
            mean, loadings, scores, shares = (
                part.repeat(len(panel) // len(table), 0) for part in found
            )
            parameters["alpha"] += mean
            parameters |= terms.named(f"{prefix}beta", loadings) | {f"_{prefix}shares": shares}
            indices |= terms.named(f"{prefix}kappa", scores)
            fitted += mean[:, :, None] + loadings.swapaxes(1, 2) @ scores
        notes = {} if self.smooth else {terms.STAND_INS: terms.without_deaths(panel)}
        estimate = Estimate(parameters, indices, {"status": status}, notes=notes)
        return terms.summarised(self, panel, estimate, np.exp(fitted))

    def _parts(self, log_rates: np.ndarray) -> dict[str, np.ndarray]:
        """The tables that sum to the log rates, by the prefix of their terms' names."""
        if not self.coherent:
            return {"": log_rates}
        # A series' missing years are filled, or the mean would jump with the make-up of the pool.
        known = np.isfinite(log_rates)
        members = known.any((1, 2)) | ~known.any()
        common = np.where(known.any(0), fill_gaps(log_rates[members]).mean(0), np.nan)[None]
        return {"common_": common, "": log_rates - common}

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


def _log_rates(deaths: Array, exposures: Array, *, ages: Ages | None) -> tuple[Array, Array]:
    """With NaN in years that have too few deaths, and a status. They are smoothed given `ages`."""
    if ages is None:
        return jnp.log(kernels.positive_rates(deaths, exposures)), jnp.array(int(Status.CONVERGED))
    fit = kernels.graduate_by_age(deaths, exposures, ages.starts, ages.end, stiffening=_STIFFENING)
    young, old = jnp.split(fit.log_rates, [int(np.searchsorted(ages.starts, _RISING_FROM))])
    status = jnp.where(fit.status < int(Status.TOO_FEW_DATA), fit.status, 0).max()
    return jnp.concatenate([young, lax.cummax(old)]), status
