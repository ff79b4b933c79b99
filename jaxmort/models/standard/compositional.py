"""Oeppen (2008): Lee and Carter's method on the life table's distribution of deaths."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort import kernels
from jaxmort.extend import (
    Ages,
    Columns,
    Estimate,
    IndexGroup,
    Model,
    Panel,
    RandomWalk,
    Series,
    Surface,
    Traits,
    Values,
    check_count,
    map_series,
    namespace,
)
from jaxmort.models.standard import terms

_OLDEST_PART = 100  # the noise of older ages would take over the components


class Compositional(Model):
    """The life table's deaths d[x, t] are proportional to exp(alpha[x] + beta[x] kappa[t]).

    This is Oeppen's model. Deaths that are saved at one age move to others, so improvement shifts
    to older ages as it goes on. Kappa follows a random walk with drift. It needs no counts.

    Args:
        components: The number of beta-kappa pairs.

    Examples:
        >>> data = jm.synthetic(1, seed=1, ages=range(60, 90), years=range(1990, 2020))
        >>> jm.fit(jm.Compositional(), data).parameters().parameter.unique().tolist()
        ['alpha', 'beta', 'kappa']
    """

    components: int = 1
    runs_on_numpy: ClassVar[bool] = True

    def __check_init__(self) -> None:
        check_count("components", self.components, 1, 20)

    def traits(self, ages: Ages) -> Traits:
        return Traits(needs_counts=False)

    def check(self, series: Series, ages: Ages) -> None:
        terms.check_size(self, series, ages, self.components)

    def estimate(self, panel: Panel) -> Estimate:
        settings = {"ages": panel.ages, "count": int(self.components)}
        parameters, scores, deviance = map_series(_fit, *terms.weighted_counts(panel), **settings)
        parameters["alpha"] = _by_age(parameters["_alpha"], panel.ages)
        loadings = terms.named("beta", parameters["_beta"])
        parameters |= {name: _by_age(beta, panel.ages) for name, beta in loadings.items()}
        notes = {terms.STAND_INS: terms.without_deaths(panel)}
        estimate = Estimate(
            parameters, terms.named("kappa", scores), {"deviance": deviance}, notes=notes
        )
        return terms.summarised(panel, estimate, scores)

    def dynamics(self, ages: Ages) -> tuple[IndexGroup, ...]:
        return (IndexGroup("period", terms.numbered("kappa", self.components), RandomWalk()),)

    def surface(self, parameters: Values, indices: Values, ages: Ages, years: Array) -> Surface:
        scores = [indices[name] for name in terms.numbered("kappa", self.components)]
        flat = namespace(*scores).stack(scores).reshape(len(scores), -1)
        return Surface(_rates(parameters, flat, ages).reshape(len(ages), *scores[0].shape))

    def tables(self) -> Mapping[str, Callable[..., Sequence[Columns]]]:
        return {"components": self._components}

    def _components(self, panel: Panel, estimate: Estimate) -> list[Columns]:
        return terms.shares_table({"kappa": estimate.parameters["_shares"]})


def _widths(ages: Ages) -> np.ndarray:
    """Of the rows that are parts of the distribution. All who outlive them are one more part."""
    closed = ages.starts[: -1 if ages.end is None else None]
    rows = max(int(np.searchsorted(closed, _OLDEST_PART, side="right")), 2)
    return ages.widths[:rows, None].astype(float)


def _by_age(parts: np.ndarray, ages: Ages) -> np.ndarray:
    """From [series, part]. The last part stands at the first age that it holds."""
    return np.pad(parts, ((0, 0), (0, len(ages))), constant_values=np.nan)[:, : len(ages)]


def _fit(deaths: Array, exposures: Array, *, ages: Ages, count: int) -> tuple[Any, ...]:
    widths = _widths(ages)
    rows = len(widths)
    hazards = kernels.positive_rates(deaths[:rows], exposures[:rows]) * widths
    log_alive = -np.tri(rows + 1, rows, -1) @ hazards
    log_deaths = log_alive + jnp.pad(jnp.log(-jnp.expm1(-hazards)), ((0, 1), (0, 0)))
    found = kernels.principal_components(log_deaths - log_deaths.mean(0, keepdims=True), count)
    # Kappa rises as deaths move to older ages.
    scores, alpha = -found.scores, jax.nn.log_softmax(found.mean)
    parameters = {"_alpha": alpha, "_beta": -found.loadings, "_shares": found.shares}
    rates = _rates(parameters | {"_older": jnp.ones(len(ages) - rows)}, scores, ages)
    expected = exposures[rows:] * rates[rows:]
    known = jnp.isfinite(deaths[rows:] + expected)
    ratios = deaths[rows:].sum(1, where=known) / expected.sum(1, where=known)
    parameters["_older"] = jnp.where(ratios > 0, ratios, 1.0)
    rates = rates.at[rows:].multiply(parameters["_older"][:, None])
    return parameters, scores, terms.deviance(deaths, exposures, rates)


def _rates(parameters: Values, scores: Any, ages: Ages) -> Any:
    xp = namespace(scores, parameters["_alpha"])
    deaths = xp.exp(parameters["_alpha"][:, None] + parameters["_beta"].T @ scores)
    later = np.tri(len(deaths), k=-1).T[:-1] @ deaths  # faster than XLA's cumsum
    rates = xp.log1p(deaths[:-1] / later) / _widths(ages)
    # The distribution says nothing of the rates within its last part.
    return xp.concatenate([rates, parameters["_older"][:, None] * rates[-1:]])
