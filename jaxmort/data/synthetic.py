"""Made-up populations with known dynamics, for trying jaxmort without a download."""

import itertools
from collections.abc import Iterable

import numpy as np

from jaxmort.data import limits
from jaxmort.data.grid import Grid, make_series
from jaxmort.data.mortality import MortalityData
from jaxmort.data.series import Series
from jaxmort.errors import DataError, check_count
from jaxmort.kernels.ages import Ages

_REFERENCE_YEAR = 2000
_YEARS = (1500, 2499)


def synthetic(
    populations: int = 3,
    seed: int = 0,
    *,
    ages: Iterable[int] = range(101),
    years: Iterable[int] = range(1960, 2020),
) -> MortalityData:
    """Poisson deaths for women and men of populations named `synthetic-1`, `synthetic-2`, ...

    Log rates are a realistic age pattern, a period index that is a random walk with drift, and
    a small cohort effect. A population's data do not depend on how many others are made.

    Args:
        populations: How many to make, each with two sexes.
        seed: The seed of the random draws.
        ages: Single ages that adjoin.
        years: Years that adjoin.

    Returns:
        The data, marked as synthetic wherever they are shown.
    """
    check_count("populations", populations, 1, 100_000)
    check_count("seed", seed, 0)
    age_list = _run("ages", ages, 0, limits.OLDEST_AGE)
    year_list = _run("years", years, *_YEARS)
    limits.check_grids(2 * populations, 2 * populations * len(age_list) * len(year_list))
    series = [
        _series(f"synthetic-{number}", sex, age_list, year_list, [seed, number])
        for number in range(1, populations + 1)
        for sex in ("female", "male")
    ]
    axis = Ages(tuple(age_list.tolist()), int(age_list[-1]) + 1)
    # Not checked for plausibility: carried over centuries, the trend leaves any real range.
    ordered = tuple(sorted(series, key=lambda one: one.key))
    return MortalityData(ordered, axis, _source="synthetic, not real")


def _run(name: str, wanted: Iterable[int], low: int, high: int) -> np.ndarray:
    numbers = np.array(list(itertools.islice(wanted, high - low + 2)))
    steady = len(numbers) and numbers.dtype.kind in "iu" and np.all(np.diff(numbers) == 1)
    if not steady or numbers[0] < low or numbers[-1] > high:
        raise DataError(
            f"Synthetic {name} must rise in steps of one, as range() gives them, within {low} to "
            f"{high}."
        )
    return numbers.astype(np.int64)


def _series(name: str, sex: str, ages: np.ndarray, years: np.ndarray, seed: list[int]) -> Series:
    male = float(sex == "male")
    shared, own = np.random.default_rng(seed), np.random.default_rng([*seed, 1 + int(male)])
    births = np.exp(shared.uniform(np.log(4e4), np.log(4e5)))
    mode, pace = shared.normal(87.0, 1.0) - 5 * male, shared.uniform(0.8, 1.2)
    ageing = 0.11 * np.exp(0.11 * (ages + 0.5 - mode))
    hump = (2e-4 + 5e-4 * male) / (1 + np.exp(16.0 - ages))
    pattern = 0.005 / (1 + 12 * ages) + hump + ageing / (1 + ageing / 0.9)
    improvement = pace * (0.02 * np.exp(-ages / 15) + 0.016 / (1 + np.exp((ages - 90) / 6)))
    steps = shared.normal(-1.0, 0.8, len(years)) + own.normal(0.0, 0.4, len(years))
    period = np.cumsum(steps) - (years[0] - _REFERENCE_YEAR)
    cohort = years[None, :] - ages[:, None]
    wave = 0.04 * np.sin(cohort / 7 + shared.uniform(0, 2 * np.pi))
    rates = pattern[:, None] * np.exp(improvement[:, None] * period + wave)
    exposures = np.round(births * np.exp(rates / 2 - np.cumsum(rates, 0)) + 5.0, 2)
    deaths = own.poisson(exposures * rates).astype(float)
    grid = Grid(int(years[0]), np.ones((1, len(years)), dtype=bool), deaths[None])
    return make_series(name, sex, grid, deaths, exposures)
