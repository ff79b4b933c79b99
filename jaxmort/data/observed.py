"""Measures of the observed rates."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.data.panel import Panel, group_by_shape
from jaxmort.data.series import Series
from jaxmort.errors import DataError
from jaxmort.kernels import p_spline
from jaxmort.kernels.ages import LAST_TABLE_AGE, Ages
from jaxmort.kernels.arrays import logistic, running_sum
from jaxmort.kernels.closure import Closed, closable
from jaxmort.kernels.life_tables import RADIX, Intervals, infant_a
from jaxmort.measures.closure import (
    close_counts,
    close_observed_rates,
    smoothed_cells,
)
from jaxmort.measures.queries import AverageLengthOfLife, Cells, Query, Rates, Span, Survival
from jaxmort.measures.surface import MALE_SHARE
from jaxmort.measures.table_queries import DeathAgeSummary, LifeTable
from jaxmort.measures.tables import Answer, Repairs, labelled, no_values, split_columns
from jaxmort.measures.windows import window
from jaxmort.runtime.batching import map_series

# HMD smooths old ages from where either sex runs short of deaths, and blends the sexes' tables
# into one for both. Its reader keeps what that needs.
FEWEST_DEATHS, FEMALE_DEATHS, FEMALE_EXPOSURES = (
    "fewest_deaths",
    "female_deaths",
    "female_exposures",
)
_BLENDED_FROM = 80
# A table that was read from q or l keeps its a, and its e if it gave one.
TABLE_A, TABLE_E = "table_a", "table_e"
_SCALING_ROUNDS = 40  # each halves the error at least


def observed_span(series: Series) -> Span:
    return Span(series.first_year, series.last_year, series.first_year)


def observed_answers(
    series: Sequence[Series], ages: Ages, counts: bool, query: Query
) -> list[tuple[Answer, Repairs]]:
    if isinstance(query, DeathAgeSummary) and query.statistic == "modal_age":
        return [(answer, Repairs()) for answer in _modal_ages(series, ages, counts, query)]
    with np.errstate(all="ignore"):
        return [_answer(one, ages, counts, query) for one in series]


def closed_observed(series: Series, ages: Ages, counts: bool) -> Closed:
    """The rates [age, year] of the series' own life tables."""
    if TABLE_A in series.extras:
        return _closed_table(series, ages)
    exposures = np.where(series.exposures > 0, series.exposures, np.nan)
    if not counts:
        return close_observed_rates(series.deaths / exposures, ages)
    fewest = np.fmin(series.extras.get(FEWEST_DEATHS, np.nan), series.deaths)
    closed = close_counts(series.deaths, exposures, fewest, ages)
    if FEMALE_DEATHS not in series.extras or ages.open_early:
        return closed
    return closed._replace(rates=_blend_sexes(series, ages, fewest, closed.rates))


def _table_rates(series: Series) -> np.ndarray:
    """A row in which all die has no rate in the data, but the table has 1 / a there."""
    return np.where(np.isnan(series.rates), 1 / series.extras[TABLE_A], series.rates)


def _table_probabilities(series: Series, ages: Ages) -> np.ndarray:
    rates, widths = _table_rates(series), ages.widths[:, None]
    q = widths * rates / (1 + (widths - series.extras[TABLE_A]) * rates)
    return np.where(q > 1 - 1e-12, 1.0, q)


def _closed_table(series: Series, ages: Ages) -> Closed:
    """A table's own rates at every age that it gives. Those above are scaled to give its last e."""
    closed, own = close_observed_rates(series.rates, ages), _table_rates(series)
    own, above = np.where(np.isnan(own), closed.rates[: len(ages)], own), closed.rates[len(ages) :]
    if TABLE_E in series.extras and len(above):
        q = _table_probabilities(series, ages)[-1]
        left = (series.extras[TABLE_E][-1] - q * series.extras[TABLE_A][-1]) / (1 - q)
        left -= ages.widths[-1]
        for _ in range(_SCALING_ROUNDS):
            excess = Intervals(above, ages.closed().starts[len(ages) :]).remaining_years()[0] / left
            above = above * np.where((excess > 0) & (excess < np.inf), excess, 1.0)
    return closed._replace(rates=np.concatenate([own, above]))


def _answer(series: Series, ages: Ages, counts: bool, query: Query) -> tuple[Answer, Repairs]:
    span, bounded = observed_span(series), False
    years = query.years(span)
    rates = series.rates
    if query.source == "closed":
        rates, bounded = closed_observed(series, ages, counts)
    elif query.source == "patched" and closable(ages) and np.isnan(rates).any():
        closed = closed_observed(series, ages, counts).rates
        rates = np.where(np.isnan(rates), closed[: len(ages)], rates)
    a = None
    if TABLE_A in series.extras:
        rates, a = _as_published(series, ages, query, rates)
    values = no_values(query)
    if len(years):
        needed = years[0] - query.reach.before, years[-1] + query.reach.after
        known_a = _infant_a_of_both(series, ages)
        cells = Cells(
            window(rates[:, None], span.first, *needed),
            MALE_SHARE[series.sex],
            None if known_a is None else window(known_a[None], span.first, *needed),
            None if a is None else window(a[:, None], span.first, *needed),
        )
        values = query.evaluate(cells)
        if cells.a is not None and _ends_with_the_table(query):
            values = _with_last_q(values, cells.a[-1])
    columns = split_columns(query, values[..., 0, :])
    return labelled(query, years, span, series.gaps, columns), Repairs.of(0, bounded)


def _as_published(
    series: Series, ages: Ages, query: Query, rates: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rates, and the a, from which this query finds the table's own q."""
    a, own = np.full(rates.shape, np.nan), _table_rates(series)
    a[: len(ages)] = series.extras[TABLE_A]
    if isinstance(query, Rates) and not query.probabilities:
        return rates, a
    if isinstance(query, Rates | Survival | AverageLengthOfLife | DeathAgeSummary):
        # These take q to be 1 - exp(-n m).
        own = -np.log1p(-_table_probabilities(series, ages)) / ages.widths[:, None]
    own = np.where(np.isnan(own), rates[: len(ages)], own)
    return np.concatenate([own, rates[len(ages) :]]), a


def _ends_with_the_table(query: Query) -> bool:
    """Whether a life table's last row is one that the data give, at age 110 or above."""
    whole = isinstance(query, LifeTable) and query.basis == "period" and query.to_age is None
    return whole and query.ages.starts[-1] >= LAST_TABLE_AGE


def _with_last_q(values: np.ndarray, a: np.ndarray) -> np.ndarray:
    """The last row as the table gave it. Its e holds, as its rate goes on at all later ages."""
    mx, qx, ax, lx, dx, lived, *_ = values[:, -1]
    ax[:] = np.where(np.isnan(a), ax, a)
    qx[:] = np.minimum(mx / (1 + (1 - ax) * mx), 1)
    dx[:] = lx * qx
    lived[:] = dx / mx
    return values


def _sexes(series: Series) -> list[tuple[np.ndarray, np.ndarray]]:
    """Women's deaths and exposures, and then men's."""
    deaths, exposures = series.extras[FEMALE_DEATHS], series.extras[FEMALE_EXPOSURES]
    return [(deaths, exposures), (series.deaths - deaths, series.exposures - exposures)]


def _infant_a_of_both(series: Series, ages: Ages) -> np.ndarray | None:
    """HMD's rule: each sex's a at age 0, weighted by its deaths."""
    if FEMALE_DEATHS not in series.extras or ages.starts[0] != 0:
        return None
    each = [d[0] * infant_a(d[0] / e[0], male) for male, (d, e) in enumerate(_sexes(series))]
    weighted = (each[0] + each[1]) / series.deaths[0]
    return np.where(np.isnan(weighted), infant_a(series.rates[0], 0.5), weighted)


def _blend_sexes(series: Series, ages: Ages, fewest: np.ndarray, pooled: np.ndarray) -> np.ndarray:
    """HMD's rule: the sexes' smoothed rates, weighted by women's share of the exposure.

    The logit of that share is a parabola in age, fitted from age 80 with exposures as weights.
    """
    sexes = _sexes(series)
    female, male = (close_counts(d, np.where(e > 0, e, np.nan), fewest, ages) for d, e in sexes)
    (_, women), (_, men) = sexes
    usable = (women > 0) & (men > 0.005) & (np.array(ages.starts)[:, None] >= _BLENDED_FROM)
    roots = np.sqrt(np.where(usable, women + men, 0.0)).T[:, :, None]
    logits = np.where(usable, np.log(women / men), 0.0).T[:, :, None]
    powers = np.vander((ages.closed().midpoints - _BLENDED_FROM) / 30, 3)
    coefficients = np.linalg.pinv(roots * powers[: len(ages)]) @ (roots * logits)
    share = logistic(powers @ coefficients[..., 0].T)
    blend = share * female.rates + (1 - share) * male.rates
    replaced = np.ones(blend.shape, dtype=bool)
    replaced[: len(ages)] = smoothed_cells(fewest, ages)
    return np.where(replaced & np.isfinite(blend) & (usable.sum(0) >= 3), blend, pooled)


def _modal_ages(series: Sequence[Series], ages: Ages, counts: bool, query: Query) -> list[Answer]:
    answers = {}
    for positions, width in group_by_shape(series, ages):
        panel = Panel(tuple(series[position] for position in positions), ages, width, counts)
        cells = panel.deaths, panel.exposures
        modes = map_series(observed_modal_age, *cells, ages=ages, counts=counts)
        for position, one, own in zip(positions, panel.series, modes, strict=True):
            columns = {"value": own[None, -len(one.listed) :]}
            answers[position] = labelled(query, one.years, observed_span(one), one.gaps, columns)
    return [answers[position] for position in range(len(series))]


def observed_modal_age(deaths: Array, exposures: Array, *, ages: Ages, counts: bool) -> Array:
    """By a Poisson P-spline through the ages 10-100.

    Rates without counts stand in as the stationary population of their own life table.
    """
    starts = np.array(ages.starts[: -1 if ages.end is None else None])
    kept = np.flatnonzero((starts >= p_spline.YOUNGEST) & (starts <= p_spline.OLDEST))
    if len(kept) < p_spline.FEWEST_ROWS:
        raise DataError(
            f"The modal age needs at least {p_spline.FEWEST_ROWS} closed age groups between "
            f"{p_spline.YOUNGEST} and {p_spline.OLDEST}, and the ages are {ages}. Select more."
        )
    rows = slice(kept[0], kept[-1] + 1)
    deaths, exposures = deaths[rows], exposures[rows]
    if not counts:
        rates, widths = deaths / exposures, ages.widths[rows, None].astype(float)
        hazards = jnp.where(jnp.isfinite(rates), rates * widths, 0.0)
        exposures = jnp.exp(hazards / 2 - running_sum(hazards)) * RADIX * widths
        deaths = rates * exposures
    return p_spline.smoothed_modal_age(deaths, exposures, ages.edges[kept[0] : kept[-1] + 2])
