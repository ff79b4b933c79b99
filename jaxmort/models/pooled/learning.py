"""The rule's weights in each year, by ridge regression on the outcomes known by then."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxmort.extend import Ages
from jaxmort.models.pooled import rule
from jaxmort.models.pooled.counts import Counts
from jaxmort.models.pooled.pools import Pools
from jaxmort.models.pooled.states import Own, Shared, batches

HORIZONS = (1, 3, 6, 10, 15, 20)
YEARS_BEFORE_ORIGIN = 10  # that a series needs, before a forecast from it is worth a lesson
_KNOTS = np.array([0, 20, 45, 65, 80, 100])
_RIDGE = 200.0
MEMORY = 20.0  # the half-life of a lesson, in years
_VARIANCE_A_YEAR = 0.0005  # of the error in log m, on top of the Poisson variance


class History(NamedTuple):
    """Every series and pool in every year of the calendar."""

    counts: Counts
    own: Own
    shared: Shared
    pools: Pools
    ages: Ages
    keys: list[tuple[str, str]]  # each series' population and sex
    first_year: int

    @property
    def pooled(self) -> np.ndarray:
        """[series]: False for those that are alone, which neither teach nor use the weights."""
        return np.bincount(self.pools.of_series)[self.pools.of_series] > 1

    def states(self, rows: np.ndarray, years: np.ndarray | int) -> tuple[Own, Shared]:
        pools = self.pools.of_series[rows]
        own = Own(*(values[rows, years] for values in self.own))
        return own, Shared(*(values[pools, years] for values in self.shared))


class Cases(NamedTuple):
    """Some series' forecasts from one earlier origin, and what followed."""

    origin: int
    rows: np.ndarray
    baseline: np.ndarray  # [series, horizon, age], for the horizons that the calendar reaches
    terms: np.ndarray  # [term, series, horizon, age]
    outcomes: Counts

    def expected_deaths(self, weights: np.ndarray) -> np.ndarray:
        """With `weights` [series, term, age]."""
        log_rates = self.baseline + np.einsum("ksha,ska->sha", self.terms, weights)
        return self.outcomes.exposures * np.exp(np.minimum(log_rates, 5.0))


def past_cases(history: History, chosen: np.ndarray) -> Iterator[Cases]:
    """Each origin of each `chosen` series that has a later year. Shocks are neither."""
    observed = history.counts.observed
    ready = observed & (observed.cumsum(1) >= YEARS_BEFORE_ORIGIN) & chosen[:, None]
    for origin in range(observed.shape[1] - 1):
        later = origin + np.array(HORIZONS)
        later = later[later < observed.shape[1]]
        candidates = np.flatnonzero(ready[:, origin])
        for part in batches(len(candidates)):
            rows = candidates[part]
            own, pool = history.states(rows, origin)
            baseline = rule.baseline(own, pool, HORIZONS)[:, : len(later)]
            terms = np.stack(rule.terms(own, pool, HORIZONS, history.ages))[:, :, : len(later)]
            yield Cases(origin, rows, baseline, terms, history.counts[rows[:, None], later])


def learn(history: History) -> np.ndarray:
    """The weights [year, term, age]."""
    ages, years, terms = history.ages, history.counts.deaths.shape[1], len(rule.PRIORS)
    products = np.zeros((years, len(ages), terms, terms + 1))
    for cases in past_cases(history, history.pooled):
        errors, weights = errors_of_prior(cases, ages)
        columns = np.concatenate([cases.terms, errors[None]]).transpose(2, 3, 1, 0).copy()
        weighted = columns[..., :-1] * weights.transpose(1, 2, 0)[..., None]
        known_in = cases.origin + np.array(HORIZONS[: len(columns)])
        products[known_in] += weighted.swapaxes(2, 3) @ columns
    basis = rule.interpolation(ages.midpoints - 0.5, _KNOTS)
    differences = np.diff(np.eye(len(basis)), axis=0)
    penalty = _RIDGE * np.kron(np.eye(terms), np.eye(len(basis)) + differences.T @ differences)
    learned, known = np.empty((years, terms, len(ages))), np.zeros_like(products[0])
    for year in range(years):
        known = 0.5 ** (1 / MEMORY) * known + products[year]
        gram = np.tensordot(basis[:, None] * basis, known[..., :-1], 1).transpose(2, 0, 3, 1)
        right = (basis @ known[..., -1]).T.ravel()
        change = np.linalg.solve(gram.reshape(penalty.shape) + penalty, right)
        learned[year] = rule.PRIOR_WEIGHTS[:, None] + change.reshape(terms, -1) @ basis
    return learned


def errors_of_prior(cases: Cases, ages: Ages) -> tuple[np.ndarray, np.ndarray]:
    """Errors in log m, and weights that damp both outlying cells and forecasts that went astray."""
    priors = np.broadcast_to(rule.PRIOR_WEIGHTS[:, None], (len(cases.rows), len(cases.terms), 1))
    expected, deaths = cases.expected_deaths(priors) + 1e-9, cases.outcomes.deaths
    # The logarithm of a few deaths is biased, and of none is infinite.
    errors = np.where(expected > 5, np.log((deaths + 0.5) / expected), deaths / expected - 1)
    used = cases.outcomes.exposures > 0
    steps = np.array(HORIZONS[: errors.shape[1]])[:, None]
    variances = 1 / expected + _VARIANCE_A_YEAR * steps / ages.widths
    surprises = used * errors**2 / (1 / expected + _VARIANCE_A_YEAR * steps)
    overall = surprises.sum(2, keepdims=True) / np.maximum(used.sum(2, keepdims=True), 1)
    return errors, used / (variances * np.sqrt(1 + surprises / 2) * (1 + overall) ** 2)
