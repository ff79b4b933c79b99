"""The data as the solver sees them: which cells count, and their likelihood."""

import functools
import math
from typing import NamedTuple

from jaxtyping import Array, Bool, Float

from jaxmort.kernels import backend
from jaxmort.kernels.arrays import log, logistic, namespace
from jaxmort.kernels.gapc.terms import GapcStructure, Likelihood
from jaxmort.kernels.lexis import cohort_sums, column_sums, spread_cohorts

Table = Float[Array, "age year"]
LEAST_DISPERSION = 1e-8


class Cells(NamedTuple):
    """Cells with zero weight hold harmless values in place of their own."""

    deaths: Table
    exposures: Table
    weights: Table
    offset: Table

    def only(self, kept: Bool[Array, "age year"]) -> "Cells":
        pairs = zip(self, (0.0, 1.0, 0.0, 0.0), strict=True)
        return Cells(*(namespace(kept, *self).where(kept, table, blank) for table, blank in pairs))


class Support(NamedTuple):
    """The ages, years and cohorts that the data can estimate."""

    ages: Bool[Array, " age"]
    years: Bool[Array, " year"]
    cohorts: Bool[Array, " cohort"]


def as_cells(deaths: Table, exposures: Table, weights: Table | None, offset: Table | None) -> Cells:
    xp = namespace(deaths, exposures, weights, offset)
    weights = xp.ones(deaths.shape) if weights is None else weights
    offset = xp.zeros(deaths.shape) if offset is None else offset
    return Cells(*(xp.asarray(table, float) for table in (deaths, exposures, weights, offset)))


def has_data(cells: Cells, likelihood: Likelihood) -> Bool[Array, "age year"]:
    deaths, exposures, weights, offset = cells
    usable = (weights > 0) & (exposures > 0) & (deaths >= 0) & namespace(*cells).isfinite(offset)
    return usable & (deaths <= exposures) if likelihood == "binomial" else usable


def usable_cells(
    cells: Cells, cohort_loading: Array, structure: GapcStructure, smooth: bool = False
) -> tuple[Cells, Support]:
    """Drop missing cells, and each age, year or cohort whose parameters would run to infinity.

    With `smooth` an age or a cohort needs no deaths of its own, and inside the range no cells.
    """
    xp = namespace(*cells)
    deaths, usable = cells.deaths, has_data(cells, structure.likelihood)
    loaded = (cohort_loading != 0)[:, None]

    def prune(state: tuple[Array, Array]) -> tuple[Array, Array]:
        kept = state[0]
        dying = (kept & (deaths > 0)).astype(float)
        enough = column_sums(dying)[None, :] >= len(structure.free_loadings)
        if not smooth:
            enough = enough & (dying.sum(1, keepdims=True) >= structure.per_age)
        if structure.cohort and not smooth:
            in_cohort = cohort_sums(xp.where(loaded, dying, 0.0))
            enough = enough & ((spread_cohorts(in_cohort, len(deaths)) > 0) | ~loaded)
        return kept & enough, (kept & ~enough & (deaths > 0)).any()

    # Dropping a cell with deaths can leave another age, year or cohort short.
    usable, _ = backend.while_loop(lambda state: state[1], prune, (usable, xp.array(True)))
    cohorts = seen_cohorts(usable, cohort_loading)
    support = Support(usable.any(1), usable.any(0), cohorts & bool(structure.cohort))
    if smooth:
        support = support._replace(ages=_span(support.ages), cohorts=_span(support.cohorts))
    return cells.only(usable), support


def _span(marks: Array) -> Array:
    """True from the first mark to the last."""
    xp = namespace(marks)
    position = xp.arange(len(marks))
    last = len(marks) - 1 - xp.argmax(marks[::-1])
    return (position >= xp.argmax(marks)) & (position <= last) & marks.any()


def seen_cohorts(used: Bool[Array, "age year"], cohort_loading: Array) -> Bool[Array, " cohort"]:
    return cohort_sums((used & (cohort_loading != 0)[:, None]).astype(float)) > 0


def expected_deaths(eta: Table, cells: Cells, likelihood: Likelihood) -> Table:
    xp = namespace(eta, *cells)
    eta = xp.where(cells.weights > 0, eta + cells.offset, 0.0)
    return cells.exposures * (logistic(eta) if likelihood == "binomial" else xp.exp(eta))


def score_and_curvature(
    expected: Table, cells: Cells, dispersion: Array, likelihood: Likelihood
) -> tuple[Table, Table]:
    """The log-likelihood's first derivative in eta, and minus its second."""
    score, curvature = cells.weights * (cells.deaths - expected), cells.weights * expected
    if likelihood == "binomial":
        return score, curvature * (1 - expected / cells.exposures)
    if likelihood == "negative_binomial":
        inflation = 1 + dispersion * expected
        return score / inflation, curvature * (1 + dispersion * cells.deaths) / inflation**2
    return score, curvature


def cell_deviance(
    expected: Table, cells: Cells, dispersion: Array, likelihood: Likelihood
) -> Table:
    """A Poisson cell with no deaths adds twice its expected deaths."""
    deaths, exposures = cells.deaths, cells.exposures
    if likelihood == "binomial":
        rest = _times_log_ratio(exposures - deaths, exposures - expected)
    elif likelihood == "negative_binomial":
        excess = dispersion * (deaths - expected) / (1 + dispersion * expected)
        rest = -(deaths + 1 / dispersion) * namespace(expected, *cells).log1p(excess)
    else:
        rest = expected - deaths
    return 2 * cells.weights * (_times_log_ratio(deaths, expected) + rest)


def poisson_deviance(eta: Table, expected: Table, crude: Table, cells: Cells) -> Array:
    """The sum of `cell_deviance` from `crude_log_rates`, so that a loop takes no logarithm."""
    gap = crude - namespace(eta, *cells).where(cells.weights > 0, eta + cells.offset, 0.0)
    return 2 * (cells.weights * (cells.deaths * gap + expected - cells.deaths)).sum()


def crude_log_rates(cells: Cells) -> Table:
    """With half a death in cells that have none."""
    return log(namespace(*cells).where(cells.deaths > 0, cells.deaths, 0.5) / cells.exposures)


def saturated_loglik(cells: Cells, dispersion: Array, likelihood: Likelihood) -> Array:
    """The log-likelihood at zero deviance."""
    xp = namespace(*cells)
    deaths, exposures = cells.deaths, cells.exposures
    if likelihood == "binomial":
        n, k = xp.round(exposures), xp.round(deaths)  # a count of ways needs whole numbers
        # In log n! - log k! - log (n - k)!, each log x! is x log x - x - _saturated_poisson(x).
        ways = _saturated_poisson(k) + _saturated_poisson(n - k) - _saturated_poisson(n)
        ways -= _times_log_ratio(k, n) + _times_log_ratio(n - k, n)
        survivors = exposures - deaths
        each = ways + _times_log_ratio(deaths, exposures) + _times_log_ratio(survivors, exposures)
    elif likelihood == "negative_binomial":
        size, gammaln = 1 / dispersion, backend.special(deaths).gammaln
        ways = gammaln(deaths + size) - gammaln(size) - gammaln(deaths + 1)
        each = ways + _times_log_ratio(deaths, deaths + size) - size * xp.log1p(deaths / size)
    else:
        each = _saturated_poisson(deaths)
    return (cells.weights * each).sum()


def _saturated_poisson(deaths: Table) -> Table:
    """D log D - D - log D!, by Stirling's series at D + 7, to 1e-11 and in half gammaln's time."""
    inverse = 1 / (deaths + 7)
    terms = 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12
    series = functools.reduce(lambda total, term: total * inverse**2 + term, terms) * inverse
    ratios = math.prod(1 - shift * inverse for shift in range(1, 7))
    share = namespace(deaths).where(deaths > 0, deaths * inverse, 1.0)
    return deaths * log(share) + log(ratios**2 * inverse / (2 * math.pi)) / 2 + 7 - series


def best_dispersion(expected: Table, cells: Cells) -> Array:
    """The likeliest a in variance = mean + a mean^2, by bisection on the score."""
    xp = namespace(expected)
    digamma = backend.special(expected).digamma

    def halve(bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = xp.sqrt(bounds[0] * bounds[1])
        size = 1 / middle
        slope = digamma(cells.deaths + size) - digamma(size) - xp.log1p(expected / size)
        slope = slope + (expected - cells.deaths) / (expected + size)
        smaller = (cells.weights * slope).sum() > 0
        return xp.where(smaller, bounds[0], middle), xp.where(smaller, middle, bounds[1])

    return backend.repeat(32, halve, (xp.array(LEAST_DISPERSION), xp.array(100.0)))[0]


def _times_log_ratio(x: Array, y: Array) -> Array:
    """x log(x / y), which is 0 at x = 0, with a finite gradient."""
    xp = namespace(x, y)
    return x * log(xp.where(x > 0, x, 1.0) / xp.where(x > 0, y, 1.0))
