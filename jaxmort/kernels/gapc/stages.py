"""The way to the optimum, from a cold start or from a warm one."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxmort.kernels.gapc import penalty as roughness
from jaxmort.kernels.gapc.cells import (
    Cells,
    Support,
)
from jaxmort.kernels.gapc.identify import identify, without_cohort_trend
from jaxmort.kernels.gapc.newton import Optimum, maximise
from jaxmort.kernels.gapc.penalty import Penalty
from jaxmort.kernels.gapc.smoothing import Terms, choose, maximise_with_choice
from jaxmort.kernels.gapc.terms import GapcParameters, GapcStructure


class Smoother(NamedTuple):
    penalties: Float[Array, "3"]
    terms: Terms

    @staticmethod
    def of(penalties: Any, age_edges: Array | None, support: Support) -> "Smoother":
        edges = jnp.arange(len(support.ages) + 1) if age_edges is None else age_edges
        terms = roughness.differences(jnp.asarray(edges, float), support)
        return Smoother(jnp.asarray(penalties, float), terms)

    def penalty(
        self, parameters: GapcParameters, support: Support, structure: GapcStructure
    ) -> Penalty:
        return roughness.build(self.penalties, self.terms, parameters.beta, support, structure)


def from_cold_start(
    cells: Cells,
    start: GapcParameters,
    support: Support,
    smoothing: Smoother | None,
    structure: GapcStructure,
) -> tuple[Optimum, Smoother | None]:
    """Weakly identified cohort models start from the optimum of a better behaved one.

    That one also chooses the penalties.
    """
    if structure.cohort == "free":
        degree = max(structure.cohort_degree, 0)
        simpler = dataclasses.replace(structure, cohort="fixed", cohort_degree=degree)
    elif structure.cohort and not structure.linear and not structure.trend_free:
        simpler = dataclasses.replace(structure, trend_free=True)
    elif smoothing is None:
        return maximise(cells, start, support, None, structure, True), None
    else:
        given, terms = smoothing
        optimum, chosen = maximise_with_choice(cells, start, support, structure, terms, given)
        return optimum, Smoother(chosen, terms)
    first, smoothing = from_cold_start(cells, start, support, smoothing, simpler)
    penalty = None if smoothing is None else smoothing.penalty(start, support, structure)
    optimum = maximise(cells, first.parameters, support, penalty, structure, False)
    return optimum._replace(steps=first.steps + optimum.steps), smoothing


def from_warm_start(
    cells: Cells,
    start: GapcParameters,
    support: Support,
    smoothing: Smoother | None,
    structure: GapcStructure,
) -> tuple[Optimum, Smoother | None]:
    """From a start near the optimum, at which any missing penalties are chosen."""
    if structure.cohort and structure.trend_free:
        start = without_cohort_trend(start, support)
    if smoothing is None:
        return maximise(cells, start, support, None, structure, False), None
    # The constraints are real ones under a penalty, and steps only keep them as they are.
    start = identify(start, support, structure)
    given, terms = smoothing
    known = lax.stop_gradient((start, jnp.zeros(()), cells))
    chosen = lax.cond(
        jnp.isnan(given).any(),
        lambda: choose(*known, support, structure, terms),
        lambda: jnp.ones(3),
    )
    smoothing = Smoother(jnp.where(jnp.isnan(given), chosen, given), terms)
    penalty = smoothing.penalty(start, support, structure)
    return maximise(cells, start, support, penalty, structure, False), smoothing
