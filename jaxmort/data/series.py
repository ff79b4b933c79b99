"""One population and sex."""

import dataclasses
from collections.abc import Mapping

import numpy as np

SEXES = ("female", "male", "total")


@dataclasses.dataclass(frozen=True, eq=False)
class Series:
    """Age-by-year matrices over every year from the first to the last. Missing cells are NaN.

    Rates without counts are held as deaths over an exposure of one.
    """

    population: str
    sex: str
    first_year: int
    listed: np.ndarray  # [year], False for gaps between the source's years
    deaths: np.ndarray
    exposures: np.ndarray
    weights: np.ndarray  # zero for unusable cells; boolean unless the user gave weights
    extras: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)  # also age by year
    shock_years: tuple[int, ...] = ()
    # Only if a part of its shocks lasts: what the other part multiplies the rates by.
    passing: np.ndarray | None = dataclasses.field(default=None, metadata={"derived": True})

    def __post_init__(self) -> None:
        for array in (
            self.listed,
            self.deaths,
            self.exposures,
            self.weights,
            *self.extras.values(),
        ):
            array.setflags(write=False)

    @property
    def key(self) -> tuple[str, str]:
        return self.population, self.sex

    @property
    def name(self) -> str:
        return f"{self.population} {self.sex}"

    @property
    def last_year(self) -> int:
        return self.first_year + len(self.listed) - 1

    @property
    def years(self) -> np.ndarray:
        return np.arange(self.first_year, self.last_year + 1)

    @property
    def gaps(self) -> np.ndarray:
        """The years between the first and the last that the source lacks."""
        return self.years[~self.listed]

    @property
    def rates(self) -> np.ndarray:
        """Observed rates whatever their weight; NaN where missing or without exposure."""
        return self.deaths / np.where(self.exposures > 0, self.exposures, np.nan)

    @property
    def shocks(self) -> np.ndarray:
        """[year]: True for the marked shock years."""
        marked = np.zeros(len(self.listed), dtype=bool)
        marked[[year - self.first_year for year in self.shock_years]] = True
        return marked

    @property
    def excess_years(self) -> np.ndarray:
        """The marked years and, if a part of the shocks lasts, those in which the rest fades."""
        fading = False if self.passing is None else (self.passing != 1).any(0)
        return self.years[self.shocks | fading]

    def cut(self, rows: slice, wanted: np.ndarray) -> "Series | None":
        """Keep these rows and the years marked in `wanted`; None if no year is left."""
        kept = np.flatnonzero(wanted & self.listed)
        if not len(kept):
            return None
        columns = slice(kept[0], kept[-1] + 1)
        dropped = (self.listed & ~wanted)[columns]

        def window(cells: np.ndarray, gap: float | bool = np.nan) -> np.ndarray:
            cells = cells[rows, columns]
            return np.where(dropped, gap, cells) if dropped.any() else cells

        return dataclasses.replace(
            self,
            first_year=self.first_year + int(kept[0]),
            listed=(self.listed & wanted)[columns],
            deaths=window(self.deaths),
            exposures=window(self.exposures),
            weights=window(self.weights, False),
            extras={name: window(cells) for name, cells in self.extras.items()},
            shock_years=tuple(year for year in self.shock_years if wanted[year - self.first_year]),
            passing=None if self.passing is None else self.passing[rows, columns],
        )
