"""What one series' forecasts from earlier origins teach, now that their outcomes are known."""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jaxtyping import Array, Bool, Float

from jaxmort.kernels import backend
from jaxmort.kernels.arrays import log, namespace
from jaxmort.kernels.pooled import rule
from jaxmort.kernels.pooled.local import Counts, expected_deaths
from jaxmort.kernels.pooled.rule import HORIZONS, Horizons
from jaxmort.kernels.pooled.smoothing import Table
from jaxmort.kernels.pooled.states import Own, Shared

_YEARS_BEFORE_ORIGIN = 10  # that a series needs, before a forecast from it is worth a lesson
_VARIANCE_A_YEAR = 0.0005  # of the error in log m, on top of the Poisson variance


class Cases(NamedTuple):
    """The forecasts at one horizon from every origin, and what followed. Each is [age, origin]."""

    horizon: Array
    baseline: Table
    terms: list[Table]
    outcomes: Counts  # zero where there is none, or the origin is not fit to forecast from

    def expected_deaths(self, weights: Any) -> Table:
        """With `weights` [term, age or 1, origin or 1]."""
        added = (term * weights[number] for number, term in enumerate(self.terms))
        return expected_deaths(self.outcomes.exposures, sum(added, self.baseline))


class Errors(NamedTuple):
    """Arrays [origin, horizon, band], NaN where no forecast could be tested."""

    values: Any  # the log of observed over forecast deaths
    poisson: Any  # the variance that chance alone would give it


def map_cases(
    function: Callable[[Cases], Any], counts: Counts, own: Own, pool: Shared, ahead: Horizons
) -> Any:
    """Stacked over the horizons. One at a time, the work stays in the processor's cache."""
    xp, observed = namespace(own.level), counts.observed
    ready = observed & (xp.cumsum(observed, dtype=int) >= _YEARS_BEFORE_ORIGIN)

    def at_horizon(one: Horizons) -> Any:
        horizon, one = one.steps[0, 0], jax.tree.map(lambda leaf: leaf[None], one)
        outcomes = (xp.where(ready[None], _shifted(cells, -horizon), 0.0) for cells in counts)
        terms = [term[0] for term in rule.terms(own, pool, one)]
        return function(Cases(horizon, rule.baseline(own, pool, one)[0], terms, Counts(*outcomes)))

    return backend.map_rows(at_horizon, ahead)


def errors_of_prior(cases: Cases, widths: Float[Array, " age"]) -> tuple[Table, Table]:
    """Errors in log m, and weights that damp both outlying cells and forecasts that went astray."""
    xp = namespace(widths)
    expected = cases.expected_deaths(rule.PRIOR_WEIGHTS[:, None, None]) + 1e-9
    deaths, used = cases.outcomes.deaths, (cases.outcomes.exposures > 0).astype(float)
    chance, drifted = 1 / expected, _VARIANCE_A_YEAR * cases.horizon
    # The logarithm of a few deaths is biased, and of none is infinite.
    errors = xp.where(expected > 5, log((deaths + 0.5) * chance), deaths * chance - 1)
    surprises = used * errors**2 / (chance + drifted)
    overall = surprises.sum(0, keepdims=True) / xp.maximum(used.sum(0, keepdims=True), 1)
    variances = chance + drifted / widths[:, None]
    return errors, used / (variances * xp.sqrt(1 + surprises / 2) * (1 + overall) ** 2)


def lessons(
    counts: Counts,
    own: Own,
    pool: Shared,
    ahead: Horizons,
    widths: Float[Array, " age"],
    groups: Float[Array, "group age"],
    knot_pairs: Float[Array, "pair group"],
) -> Float[Array, "pair term column year"]:
    """The series' share of the normal equations, by the year in which each outcome was known.

    They are the weighted products of each term with each term and then with the prior's error,
    summed with the weights `knot_pairs`. The terms are smooth, so little is lost by first taking
    their means over `groups` of a few ages.
    """
    xp = namespace(widths)

    def by_group(cases: Cases) -> Float[Array, "group column year"]:
        errors, weights = errors_of_prior(cases, widths)
        cells = xp.stack([*cases.terms, weights * errors, weights], 1)
        means = xp.tensordot(groups, cells, 1)
        return _shifted(means, cases.horizon)

    def products(group: Float[Array, "horizon column year"]) -> Array:
        terms, weights = group[:, :-2], group[:, -1:]
        weighted = xp.concatenate([terms * weights, group[:, -2:-1]], 1)
        each = (terms[n, :, None] * weighted[n, None] for n in range(len(group)))
        return functools.reduce(operator.add, each)

    means = map_cases(by_group, counts, own, pool, ahead)
    return xp.tensordot(knot_pairs, backend.map_rows(products, means.swapaxes(0, 1)), 1)


def past_errors(
    counts: Counts,
    own: Own,
    pool: Shared,
    pooled: Bool[Array, ""],
    learned: Float[Array, "term age origin"],
    ahead: Horizons,
    bands: Float[Array, "band age"],
) -> Errors:
    """Out of sample: each origin's forecast has the weights that were `learned` by then."""
    xp = namespace(learned)
    weights = xp.where(pooled, learned, rule.PRIOR_WEIGHTS[:, None, None])

    def by_band(cases: Cases) -> Errors:
        expected = cases.expected_deaths(weights)
        total = bands @ expected
        total = xp.where(total.sum(0, keepdims=True) > 0, total + 0.5, xp.nan)
        values = xp.log((bands @ cases.outcomes.deaths + 0.5) / total)
        return Errors(values, (bands**2 @ expected + 0.5) / total**2)

    return Errors(
        *(each.transpose(2, 0, 1) for each in map_cases(by_band, counts, own, pool, ahead))
    )


def _shifted(cells: Array, years: Array) -> Array:
    """Moved so many years later along the last axis, with zeros for what comes in."""
    longest = max(HORIZONS)
    padded = namespace(cells).pad(cells, [(0, 0)] * (cells.ndim - 1) + [(longest, longest)])
    return backend.last_axis_slice(padded, longest - years.astype(int), cells.shape[-1])
