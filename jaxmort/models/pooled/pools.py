"""Which series are pooled, and what is typical of a pool in each year."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmort.models.pooled.counts import Counts

FEWEST_POOLED = 5  # series of one sex, if there is no reference
_HALF_VOTE = 300.0  # the yearly deaths at which a series counts half as much as a large one
_SETTLED_YEARS = 5  # a series with fewer has slopes that are mostly noise
_STALE = 0.8  # what is left of a series' vote after each year without data
_LONGEST_ABSENCE = 10
_OPPOSITE = {"female": "male", "male": "female"}


class Pools(NamedTuple):
    """A pool is all series of one sex, or one series that has too few others to join."""

    of_series: np.ndarray  # [series], each one's pool
    partners: np.ndarray  # [pool], that of the other sex, or else the pool itself
    votes: np.ndarray  # [series, year], between 0 and 1

    @property
    def members(self) -> list[np.ndarray]:
        return [np.flatnonzero(self.of_series == pool) for pool in range(len(self.partners))]

    @property
    def sizes(self) -> np.ndarray:
        """[pool, year]: how many series with equal votes would tell as much."""
        votes = (self.votes[rows] for rows in self.members)
        return np.stack([own.sum(0) ** 2 / (own**2).sum(0) for own in votes])

    def typical(self, values: np.ndarray) -> np.ndarray:
        """[pool, year, age]: the mean of the middle half, which is steadier than the median."""
        means = np.empty((len(self.partners), *values.shape[1:]))
        for pool, rows in enumerate(self.members):
            for year, votes in enumerate(self.votes[rows].T):
                own = values[rows, year].T
                order = np.argsort(own, axis=1)
                shares = np.cumsum(votes[order], axis=1) / votes.sum()
                weights = 2 * np.diff(np.clip(shares, 0.25, 0.75), axis=1, prepend=0.25)
                means[pool, year] = (weights * np.take_along_axis(own, order, 1)).sum(1)
        return means

    def mean(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """[pool, year, age]: the mean by votes times `weights` [series, year]."""
        votes = self.votes * weights
        return np.stack(
            [
                np.einsum("sy,sya->ya", votes[rows] / votes[rows].sum(0), values[rows])
                for rows in self.members
            ]
        )


def form_pools(counts: Counts, keys: Sequence[tuple[str, str]], own_series: int) -> Pools:
    """The first `own_series` are the data's, and the others are the reference's."""
    sexes = [sex for _, sex in keys]
    pooled = {s for s in set(sexes) if sexes.count(s) >= FEWEST_POOLED} | set(sexes[own_series:])
    labels = [(None if sex in pooled else population, sex) for population, sex in keys]
    numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}
    partners = [
        numbers.get((name, _OPPOSITE.get(sex, sex)), n) for (name, sex), n in numbers.items()
    ]
    return Pools(np.array([numbers[label] for label in labels]), np.array(partners), _votes(counts))


def _latest_observed(observed: np.ndarray) -> np.ndarray:
    """[series, year]: the column of the last observed year so far, or -1."""
    return np.maximum.accumulate(np.where(observed, np.arange(observed.shape[1]), -1), 1)


def _votes(counts: Counts) -> np.ndarray:
    observed = counts.observed
    years = observed.cumsum(1)
    deaths = counts.deaths.sum(2).cumsum(1) / np.maximum(years, 1)
    absence = np.arange(observed.shape[1]) - _latest_observed(observed)
    fresh = np.where(absence <= _LONGEST_ABSENCE, _STALE**absence, 0.0)
    settled = np.where(years >= _SETTLED_YEARS, 1.0, 1e-3)
    return deaths / (deaths + _HALF_VOTE) * fresh * settled + 1e-30
