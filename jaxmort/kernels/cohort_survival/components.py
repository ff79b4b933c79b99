"""Models 2, 3 and 5: sparse components of the cohorts' coefficients, then of the years'."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxmort.kernels.cohort_survival.basis import legendre_basis
from jaxmort.kernels.cohort_survival.graduate import Curves
from jaxmort.kernels.cohort_survival.period import MOST_PERIOD_COEFFICIENTS, fit_period_effects
from jaxmort.kernels.cohort_survival.sparse_pca import sparse_pca
from jaxmort.kernels.lexis import return_to_years
from jaxmort.kernels.precision import kernel

MOST_CHOSEN_COHORT, MOST_CHOSEN_PERIOD = 6, 3
FEWEST_CHOSEN_PERIOD_COEFFICIENTS = 3
# The share of the unexplained variance that a component must remove. Period components act on
# fewer ages, so less is asked of them.
_COHORT_CUT, _PERIOD_CUT = 0.3, 0.1


class AgeComponents(NamedTuple):
    """log(-log S) = level + loadings @ a column's scores."""

    level: Float[Array, " age"]
    loadings: Float[Array, "age component"]
    scores: Float[Array, "column component"]
    variance_explained: Float[Array, " component"]
    unexplained: Float[Array, "component age"]  # with this and the earlier components
    kept: Int[Array, ""]
    status: Array

    def eta(self) -> Float[Array, "age column"]:
        """With the kept components."""
        kept = jnp.arange(self.loadings.shape[1])[None, :] < self.kept
        return self.level[:, None] + jnp.where(kept, self.loadings, 0.0) @ self.scores.T


class PeriodComponents(NamedTuple):
    """Column t belongs to those who begin their last year of age in year t."""

    components: AgeComponents
    coefficients: Int[Array, ""]
    likelihood_ratios: Float[Array, " size"]  # of 1, 2, ... 10 coefficients against one fewer


@kernel("components")
def cohort_components(
    survival: Curves,
    coefficients: Float[Array, "cohort coefficient"],
    components: int | None = None,
) -> AgeComponents:
    """Model 3: sparse principal components of the cohorts' coefficients.

    Args:
        survival: The completed curves.
        coefficients: Their coefficients, a row a cohort.
        components: How many to keep. None chooses up to 6.

    Returns:
        The `level`, `loadings` and `scores`, the variance that they explain, and the number `kept`.
    """
    return _components(survival, coefficients, components, MOST_CHOSEN_COHORT, _COHORT_CUT)


@kernel("coefficients", "components")
def period_components(
    survival: Curves, offset: Curves, coefficients: int | None = None, components: int | None = None
) -> PeriodComponents:
    """Models 4 and 5, for the years that have every age.

    Args:
        survival: The crude curves, a column a cohort.
        offset: Model 3's log(-log S).
        coefficients: The terms of a year's polynomial. None chooses the number, from 3 to 10, with
            the largest likelihood ratio.
        components: How many to keep. None chooses up to 3.

    Returns:
        The `components`, the number of `coefficients`, and the `likelihood_ratios`.
    """
    survival, offset = return_to_years(survival), return_to_years(offset)
    sizes = jnp.arange(MOST_PERIOD_COEFFICIENTS + 1)
    fits = lax.map(lambda size: fit_period_effects(survival, offset, size), sizes)
    ratios = -jnp.diff(fits.deviance)
    fewest = max(FEWEST_CHOSEN_PERIOD_COEFFICIENTS, components or 0)
    size = jnp.asarray(coefficients or fewest + jnp.argmax(ratios[fewest - 1 :]))
    most = min(MOST_CHOSEN_PERIOD, coefficients or MOST_CHOSEN_PERIOD)
    relative = survival ** jnp.exp(-offset)
    found = _components(relative, fits.coefficients[size], components, most, _PERIOD_CUT)
    status = jnp.maximum(found.status, fits.status[size])
    return PeriodComponents(found._replace(status=status), size, ratios)


def _components(
    survival: Array, coefficients: Array, wanted: int | None, most: int, cut: float
) -> AgeComponents:
    basis = jnp.asarray(legendre_basis(coefficients.shape[1]))
    pca = sparse_pca(coefficients)
    level, loadings = basis @ pca.mean, basis @ pca.vectors
    # With loadings that are positive on the whole, a falling score is falling mortality.
    sign = jnp.where(loadings.sum(0, keepdims=True) < 0, -1.0, 1.0)
    loadings, scores = loadings * sign, pca.scores * sign
    seen = jnp.isfinite(scores[:, 0])[None, :]

    def add(eta: Array, component: tuple[Array, Array]) -> tuple[Array, Array]:
        eta = eta + jnp.outer(*component)
        return eta, jnp.var(survival - jnp.exp(-jnp.exp(eta)), 1, where=seen)

    start = jnp.broadcast_to(level[:, None], survival.shape)
    errors = lax.scan(add, start, (loadings.T, scores.T))[1]
    total = jnp.var(survival, 1, where=seen)[None, :]
    unexplained = errors / jnp.where(total > 0, total, jnp.nan)
    cost = jnp.nanmean(jnp.log(unexplained), 1) - np.log1p(-cut) * jnp.arange(float(len(errors)))
    kept = jnp.asarray(1 + jnp.argmin(cost[:most]) if wanted is None else wanted)
    explained = pca.variance_explained
    return AgeComponents(level, loadings, scores, explained, unexplained, kept, pca.status)
