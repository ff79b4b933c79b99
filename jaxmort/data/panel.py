"""Series stacked into arrays of a few fixed shapes, ready for kernels."""

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from jaxmort.data.series import Series
from jaxmort.kernels.ages import Ages
from jaxmort.measures.surface import MALE_SHARE

_WIDTHS = (32, 64, 96, 128, 192, 288)
_MOST_CELLS = 2_000_000


@dataclasses.dataclass(frozen=True, eq=False)
class Panel:
    """Arrays of shape [series, age, year]. Each series ends in the last column.

    Earlier columns are padding, with zero weight.
    """

    series: tuple[Series, ...]
    ages: Ages
    width: int
    has_counts: bool = True
    clipped: int = 0
    usual: bool = False  # for a model: a shock that partly lasts counts, without its passing part

    def __len__(self) -> int:
        return len(self.series)

    def stack(self, matrices: Iterable[np.ndarray | None], padding: float = np.nan) -> np.ndarray:
        """Align one [age, own years] matrix a series; None gives only padding."""
        stacked = np.full((len(self), len(self.ages), self.width), padding)
        for target, matrix in zip(stacked, matrices, strict=True):
            if matrix is not None:
                target[:, self.width - matrix.shape[1] :] = matrix
        return stacked

    @functools.cached_property
    def deaths(self) -> np.ndarray:
        """NaN where missing or padding. Without the passing part of a shock that partly lasts."""
        return self.stack(
            s.deaths / s.passing if self._learns(s) else s.deaths for s in self.series
        )

    @functools.cached_property
    def exposures(self) -> np.ndarray:
        """Central exposure; NaN where missing or padding."""
        return self.stack(series.exposures for series in self.series)

    @functools.cached_property
    def weights(self) -> np.ndarray:
        """Zero for padding, unusable cells, clipped cohorts and `shocks`."""
        weights = self.stack((clipped_weights(s, self.clipped) for s in self.series), 0.0)
        if any(series.shock_years for series in self.series):
            weights *= ~self.shocks[:, None, :]
        return weights

    @functools.cached_property
    def rates(self) -> np.ndarray:
        """Observed rates whatever their weight; NaN where missing or without exposure."""
        return self.deaths / np.where(self.exposures > 0, self.exposures, np.nan)

    def with_counts(
        self,
        series: Sequence[Series],
        deaths: np.ndarray,
        exposures: np.ndarray,
        weights: np.ndarray,
    ) -> "Panel":
        """A panel of this shape whose arrays are given, not read from its series."""
        panel = dataclasses.replace(self, series=tuple(series))
        panel.__dict__.update(deaths=deaths, exposures=exposures, weights=weights)
        return panel

    def with_clipping(self, cohorts: int) -> "Panel":
        """The same counts, with this many cohorts clipped at each end."""
        panel = dataclasses.replace(self, clipped=cohorts)
        return panel.with_counts(self.series, self.deaths, self.exposures, panel.weights)

    def extra(self, name: str) -> np.ndarray:
        return self.stack(series.extras.get(name) for series in self.series)

    @property
    def first_years(self) -> np.ndarray:
        return np.array([series.first_year for series in self.series])

    @property
    def last_years(self) -> np.ndarray:
        return np.array([series.last_year for series in self.series])

    @property
    def years(self) -> np.ndarray:
        """[series, year]: the calendar year of each column, padding included."""
        return self.last_years[:, None] + np.arange(1 - self.width, 1)

    @property
    def cohorts(self) -> np.ndarray:
        """[series, cohort]: the year of birth of each diagonal, oldest first."""
        youngest = self.last_years - self.ages.starts[0]
        return youngest[:, None] + np.arange(2 - self.width - len(self.ages), 1)

    @property
    def listed(self) -> np.ndarray:
        """[series, year]: False for padding and for gaps."""
        return self._by_year(series.listed for series in self.series)

    @property
    def shocks(self) -> np.ndarray:
        """[series, year]: True for the shock years that are left out, as nothing of them lasts."""
        return self._by_year(series.shocks & (not self._learns(series)) for series in self.series)

    def _learns(self, series: Series) -> bool:
        return self.usual and series.passing is not None

    def _by_year(self, flags: Iterable[np.ndarray]) -> np.ndarray:
        stacked = np.zeros((len(self), self.width), dtype=bool)
        for target, marks in zip(stacked, flags, strict=True):
            target[self.width - len(marks) :] = marks
        return stacked

    @property
    def male_shares(self) -> np.ndarray:
        return np.array([MALE_SHARE[series.sex] for series in self.series])


def clipped_weights(series: Series, clipped: int) -> np.ndarray:
    """The series' weights, with zero for its `clipped` oldest and youngest cohorts."""
    if not clipped:
        return series.weights
    # If the data end in a shock, the youngest cohorts are those of the year before it.
    ending = int(np.argmin(series.shocks[::-1])) if series.passing is None else 0
    return series.weights * _inner_cohorts(*series.weights.shape, clipped, clipped + ending)


@functools.lru_cache(maxsize=64)
def _inner_cohorts(ages: int, years: int, oldest: int, youngest: int) -> np.ndarray:
    cohort = np.arange(years)[None, :] - np.arange(ages)[:, None] + ages - 1
    return (cohort >= oldest) & (cohort < ages + years - 1 - youngest)


def padded_width(years: int) -> int:
    """A shape costs a second to compile and a fit milliseconds, so shapes are few."""
    return next((width for width in _WIDTHS if years <= width), -(-years // 128) * 128)


def group_by_shape(series: Sequence[Series], ages: Ages) -> list[tuple[tuple[int, ...], int]]:
    """The positions and width of each panel. Panels are kept small to bound memory."""
    by_width: dict[int, list[int]] = {}
    for position, one in enumerate(series):
        by_width.setdefault(padded_width(len(one.listed)), []).append(position)
    groups = []
    for width, positions in sorted(by_width.items()):
        count = len(positions)
        panels = min(-(-count * len(ages) * width // _MOST_CELLS), count)
        edges = itertools.pairwise(count * number // panels for number in range(panels + 1))
        groups += [(tuple(positions[start:stop]), width) for start, stop in edges]
    return groups
