"""The stages of the cohort survival model, run in turn on a panel."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.data.panel import Panel
from jaxmort.kernels.arrays import running_sum
from jaxmort.kernels.cohort_survival.basis import AGES
from jaxmort.kernels.cohort_survival.complete import Completion, complete_cohorts
from jaxmort.kernels.cohort_survival.components import (
    MOST_CHOSEN_COHORT,
    MOST_CHOSEN_PERIOD,
    AgeComponents,
    cohort_components,
    period_components,
)
from jaxmort.kernels.cohort_survival.graduate import (
    FEWEST_COEFFICIENTS,
    MOST_COEFFICIENTS,
    deviance_profile,
)
from jaxmort.kernels.cohort_survival.period import MOST_PERIOD_COEFFICIENTS, binomial_deviances
from jaxmort.kernels.lexis import follow_cohorts, return_to_years
from jaxmort.kernels.status import Status
from jaxmort.kernels.survival import survival_curves
from jaxmort.models.cohort_survival.surface import departures, earlier_level, model_rates, numbered
from jaxmort.runtime.batching import map_series

Part = dict[str, Array]


class Sizes(NamedTuple):
    """The paper's k1, p, k2 and q. None is chosen from the data."""

    coefficients: int | None
    cohort_components: int | None
    period_coefficients: int | None
    period_components: int | None

    def index_counts(self) -> tuple[int, int]:
        """How many cohort and period indices every series has, some perhaps with no loading."""
        cohorts = min(MOST_CHOSEN_COHORT, self.coefficients or MOST_COEFFICIENTS)
        periods = min(MOST_CHOSEN_PERIOD, self.period_coefficients or MOST_PERIOD_COEFFICIENTS)
        given = self.period_components
        return self.cohort_components or cohorts, periods if given is None else given


def crude_curves(hazards: np.ndarray) -> np.ndarray:
    """[series, age, cohort]: survival from birth, NaN where it is not yet observed."""
    return np.asarray(map_series(_crude_curves, hazards))


def complete_panel(
    panel: Panel, curves: np.ndarray, coefficients: int | None, fewest: int, crude: np.ndarray
) -> tuple[Completion, np.ndarray]:
    """The `curves` completed and graduated, and each series' number of coefficients.

    If that is not given, it is chosen on the cohorts that are complete in `crude`.
    """
    births, female = panel.years.astype(float), females(panel)
    if coefficients is not None:
        completion = map_series(complete_cohorts, curves, births, female, coefficients=coefficients)
        return completion, np.full(len(panel), coefficients)
    sizes = np.arange(FEWEST_COEFFICIENTS + 1, MOST_COEFFICIENTS + 1)
    falls = -np.diff(map_series(deviance_profile, crude, female))
    chosen = sizes[np.argmax(np.where((sizes >= fewest) & ~np.isnan(falls), falls, -np.inf), 1)]
    parts, order = [], []
    for size in np.unique(chosen).tolist():
        rows = np.flatnonzero(chosen == size)
        part = map_series(
            complete_cohorts, curves[rows], births[rows], female[rows], coefficients=size
        )
        fits = part.graduation
        padded = np.pad(fits.coefficients, ((0, 0), (0, 0), (0, MOST_COEFFICIENTS - size)))
        parts.append(part._replace(graduation=fits._replace(coefficients=padded)))
        order.append(rows)
    back = np.argsort(np.concatenate(order))
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[back], *parts), chosen


def females(panel: Panel) -> np.ndarray:
    return np.array([series.sex == "female" for series in panel.series])


def decompose(
    hazards: Array,
    crude: Array,
    completion: Completion,
    counts: tuple[Array, Array],
    years: Array,
    first_year: Array,
    *,
    sizes: Sizes,
) -> tuple[Part, Part, Part, Part]:
    """One series' parameters, indices, statistics and details, from its completed cohorts.

    `counts` are its deaths and exposures, with zero for unusable cells.
    """
    cohorts, periods = sizes.index_counts()
    fits, followed = completion.graduation, years >= first_year
    cohort = cohort_components(completion.joined, fits.coefficients, sizes.cohort_components)
    parameters, indices, details = _named("cohort", cohort, cohorts)
    parameters |= {"level": cohort.level, "_first_year": first_year, "_last_year": years[-1]}
    statuses = [jnp.where(followed, fits.status, 0).max(), cohort.status]
    statistics = {"cohort_components": cohort.kept}
    if periods:
        period, size, ratios = period_components(
            crude, cohort.eta(), sizes.period_coefficients, sizes.period_components
        )
        period_loadings, period_scores, period_details = _named("period", period, periods)
        parameters |= period_loadings
        indices |= period_scores
        details |= period_details
        first = period.scores[jnp.argmax(followed) + AGES - 1, :periods]
        parameters |= {"period_level": period.level, "_first_period": first}
        details["likelihood_ratios"] = ratios
        statistics |= {"period_coefficients": size, "period_components": period.kept}
        statuses.append(period.status)

    filled = dict(indices)
    for name in numbered("cohort", cohorts):
        oldest = indices[name][jnp.argmax(followed)]
        scores = jnp.where(followed, indices[name], oldest)
        filled[name] = jnp.concatenate([jnp.full(AGES - 1, oldest), scores])
    rates, lifted = model_rates(parameters, filled, years, cohorts, periods)
    earlier = years[None, :] - np.arange(AGES)[:, None] < first_year
    parameters["_earlier_level"] = earlier_level(*counts, rates, earlier)
    deviances = signed_deviances(crude, rates)
    seen = jnp.isfinite(crude)
    deviance = jnp.nansum(jnp.abs(deviances))
    statuses.append(jnp.where(jnp.isfinite(rates.sum()), 0, int(Status.NOT_FINITE)))
    statistics |= {
        "status": jnp.stack(statuses).max(),
        "iterations": fits.iterations.max(),
        "objective": jnp.sum(fits.deviance, where=seen.all(0)),
        "deviance": jnp.where(jnp.isfinite(rates.sum()), deviance, jnp.nan),
        "n_obs": seen.sum(),
        "complete_cohorts": seen.all(0).sum(),
        "floored_cells": (lifted & ~earlier).sum(),
    }
    details |= {"used": jnp.isfinite(deviances), "deviances": deviances}
    return parameters, indices | departures(hazards), statistics, details


def signed_deviances(crude: Array, rates: Array) -> Array:
    """Of each cohort's share dead by the end of each age, by age and year."""
    hazards = running_sum(follow_cohorts(rates))
    sizes = jnp.maximum(binomial_deviances(crude, hazards), 0.0)
    return return_to_years(jnp.sign(jnp.exp(-hazards) - crude) * sizes)


def _crude_curves(hazards: Array) -> Array:
    return survival_curves(hazards, "cohort")


def _named(stem: str, found: AgeComponents, count: int) -> tuple[Part, Part, Part]:
    """Components that were not kept have zero loadings, so every series has the same indices."""
    loadings = jnp.where(jnp.arange(count)[:, None] < found.kept, found.loadings.T[:count], 0.0)
    fields = ("loadings", "scores", "variance_explained", "unexplained")
    return (
        dict(zip(numbered(f"{stem}_loading", count), loadings, strict=True)),
        dict(zip(numbered(stem, count), found.scores.T[:count], strict=True)),
        {f"{stem}_{field}": getattr(found, field) for field in fields},
    )
