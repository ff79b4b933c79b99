"""Which series are pooled, and what is typical of a pool in each year."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmort.kernels.pooled.local import Counts
from jaxmort.runtime.workers import run_tasks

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

    def shares(self, weights: np.ndarray | float = 1.0) -> np.ndarray:
        """[series, year]: each one's share of its pool, by votes times `weights`."""
        votes = self.votes * weights
        return votes / np.stack([votes[rows].sum(0) for rows in self.members])[self.of_series]

    def typical(self, values: np.ndarray, origins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean of each pool's middle half, which is steadier than its median.

        `values` are [series, kind, age, year], and the means [pool, kind, age, year]. The second
        result is each series' weight in them [series, kind, age], in its column of `origins`.
        """
        means = np.empty((len(self.partners), *values.shape[1:]))
        influence, shares = np.empty(values.shape[:-1]), self.shares()
        members, by_year = self.members, values.transpose(3, 1, 2, 0)

        def fill(task: tuple[int, int]) -> None:
            pool, year = task
            rows = members[pool]
            cells = np.ascontiguousarray(by_year[year][..., rows])
            means[pool, ..., year], order, weights = middle_half(cells, shares[rows, year])
            if (ending := origins[rows] == year).any():
                np.put_along_axis(cells, order, weights, -1)
                influence[rows[ending]] = np.moveaxis(cells[..., ending], -1, 0)

        run_tasks(fill, list(np.ndindex(len(members), len(by_year))), in_numpy=True)
        return means, influence


def middle_half(cells: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, ...]:
    """Its mean along the last axis; the order of the cells; and their weights, in that order."""
    order = np.argsort(cells)
    weights = 2 * np.diff(shares[order].cumsum(-1).clip(0.25, 0.75), prepend=0.25)
    return np.einsum("...s,...s->...", weights, np.sort(cells)), order, weights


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
    deaths = counts.deaths.sum(1).cumsum(1) / np.maximum(years, 1)
    absence = np.arange(observed.shape[1]) - _latest_observed(observed)
    fresh = np.where(absence <= _LONGEST_ABSENCE, _STALE**absence, 0.0)
    settled = np.where(years >= _SETTLED_YEARS, 1.0, 1e-3)
    return deaths / (deaths + _HALF_VOTE) * fresh * settled + 1e-30
