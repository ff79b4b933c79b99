"""Yearly covariates, held as plain values so that a model stays hashable."""

import dataclasses
import re
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.data.series import Series
from jaxmort.errors import DataError, listing

_EVERYONE = ""
# HMD's codes for parts and variants of a country. Its other codes are the World Bank's.
_HMD_PARTS = re.compile(r"DEUT(NP|E|W)|FRA[TC]NP|GBR([TC]ENW|_NP|_NIR|_SCO)|NZL_(NP|MA|NM)")
_TAKEN = re.compile(r"_.*|kappa\d?|alpha|beta|zeta|period|.*_(effect|mean_log)")


@dataclasses.dataclass(frozen=True, repr=False)
class Covariate:
    name: str
    populations: tuple[str, ...]
    years: tuple[tuple[int, ...], ...]
    values: tuple[tuple[float, ...], ...]

    def __repr__(self) -> str:
        return f"<{self.name}>"

    def on(self, population: str, years: np.ndarray) -> np.ndarray:
        """The population's values in `years`, NaN where there is none."""
        country = population[:3] if _HMD_PARTS.fullmatch(population) else population
        for label in (population, country, _EVERYONE):
            if label in self.populations:
                row = self.populations.index(label)
                known = dict(zip(self.years[row], self.values[row], strict=True))
                return np.array([known.get(year, np.nan) for year in years.tolist()])
        raise DataError(
            f"The covariate {self.name} has no values for {population}, only for "
            f"{listing(self.populations)}. Give its rows that name in the population column."
        )

    def check(self, series: Series, years: np.ndarray) -> None:
        values = self.on(series.population, years)
        subject = f"The covariate {self.name} for {series.population}"
        if np.isnan(values).any():
            raise DataError(
                f"{subject} has no value for {listing(years[np.isnan(values)].tolist())}. Select "
                "years that it covers, or fill them in."
            )
        wrong = np.flatnonzero((values <= 0) | np.isinf(values))
        if len(wrong):
            raise DataError(
                f"{subject} is {values[wrong[0]]:g} in {years[wrong[0]]}, but it enters by its "
                "logarithm, so it must be positive and finite. For a linear effect, give its exp."
            )
        if np.ptp(values) == 0:
            raise DataError(f"{subject} never changes, so it has no effect to fit. Leave it out.")


def as_covariates(table: Any) -> tuple[Covariate, ...] | None:
    """From a table of `year`, `population` (optional), and a column for each covariate."""
    if table is None or (type(table) is tuple and {type(own) for own in table} == {Covariate}):
        return table
    return _from_table(table)


def _from_table(table: Any) -> tuple[Covariate, ...]:
    columns = list(table.columns) if isinstance(table, pd.DataFrame) else []
    names = sorted((name for name in columns if name not in ("population", "year")), key=str)
    if "year" not in columns or not names or len(set(columns)) < len(columns):
        raise ValueError(
            "covariates must be a DataFrame such as jm.read_world_bank returns: the columns year, "
            f"population (optional), and one for each covariate. Got {columns or type(table)}."
        )
    keys = pd.DataFrame({"year": _numbers(table, "year")})
    keys["population"] = np.asarray(table.get("population", _EVERYONE), dtype=str)
    if not (keys["year"] % 1 == 0).all():
        raise DataError("Every row of covariates needs a whole number in its year column.")
    if keys.duplicated().any():
        year, population = keys.loc[keys.duplicated()].to_numpy()[0]
        raise DataError(f"covariates has two rows for {population} {year:.0f}. Keep one.")
    return tuple(_covariate(name, keys.assign(value=_numbers(table, name))) for name in names)


def _covariate(name: object, rows: pd.DataFrame) -> Covariate:
    if not isinstance(name, str) or _TAKEN.fullmatch(name):
        raise ValueError(f"A covariate cannot be named {name!r}. Rename that column.")
    groups = list(rows.dropna().sort_values("year").groupby("population"))
    return Covariate(
        name,
        tuple(str(population) for population, _ in groups),
        tuple(tuple(own["year"].astype(int).tolist()) for _, own in groups),
        tuple(tuple(own["value"].tolist()) for _, own in groups),
    )


def _numbers(table: pd.DataFrame, column: Any) -> np.ndarray:
    try:
        return table[column].to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise DataError(
            f"The column {column!r} of covariates does not hold numbers. Convert it, or drop it."
        ) from None
