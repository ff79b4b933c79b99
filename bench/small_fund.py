"""How well Relative recovers a pension fund's mortality: python -m bench.small_fund

The fund has 5,000 men aged 60-100 in each of 2012-2019, spread over ages as those of England and
Wales are. Its deaths are Poisson, at a ratio to that nation's observed rates.
"""

from typing import Literal

import numpy as np
import pandas as pd

import jaxmort as jm
from bench.harness import hmd_folder, report

LIVES, AGES, YEARS, DRAWS = 5000, range(60, 101), range(2012, 2020), 1000
RATIOS = {
    "80% at all ages": np.full(len(AGES), 0.8),
    "60% at 60, rising to 100% at 100": np.geomspace(0.6, 1.0, len(AGES)),
}


def fund(nation: jm.MortalityData, ratios: np.ndarray) -> pd.DataFrame:
    """The fund's cells, with their expected deaths."""
    cells = nation.select(ages=AGES, years=YEARS).to_frame()
    share = LIVES / cells.groupby("year")["exposure"].transform("sum")
    ratio = ratios[cells["age"] - AGES[0]]
    return cells.assign(deaths=cells["deaths"] * share * ratio, exposure=cells["exposure"] * share)


def draw(cells: pd.DataFrame, draws: int, seed: int = 0) -> jm.MortalityData:
    copies = pd.concat(cells.assign(population=f"fund {number}") for number in range(draws))
    deaths = np.random.default_rng(seed).poisson(copies["deaths"])
    return jm.MortalityData.from_frame(copies.assign(deaths=deaths))


def accuracy(
    nation: jm.MortalityData, ratios: np.ndarray, shape: Literal["level", "smooth"], draws: int
) -> dict[str, float]:
    """The mean absolute error of e65 in the last year, and the coverage of the 95% intervals."""
    reference = jm.fit(jm.LeeCarter(), nation.select(ages=range(50, 101), years=range(1990, 2020)))
    cells = fund(nation, ratios)
    fit = jm.fit(jm.Relative(reference, shape), draw(cells, draws))
    rates = cells.assign(rate=cells["deaths"] / cells["exposure"])
    truth = jm.MortalityData.from_frame(rates.drop(columns=["deaths", "exposure"]))
    last = f"year == {YEARS[-1]}"
    true_e65 = truth.life_expectancy(65).query(last)["value"].item()
    errors = fit.life_expectancy(65).query(last)["value"] - true_e65
    overall = cells["deaths"].sum() / fund(nation, np.ones(len(AGES)))["deaths"].sum()
    totals, curves = fit.details("actual_expected", by=None), fit.details("ratio")
    return {
        "e65 error": float(errors.abs().mean()),
        "overall ratio held": _held(totals, overall),
        "ratio at an age held": _held(curves, ratios[curves["age"] - AGES[0]]),
    }


def _held(table: pd.DataFrame, truth: float | np.ndarray) -> float:
    return float(((table["lower"] <= truth) & (truth <= table["upper"])).mean())


if __name__ == "__main__":
    men = jm.read_hmd(hmd_folder(), "GBRTENW", "male")
    for name, by_age in RATIOS.items():
        for kind in ("level", "smooth"):
            found = accuracy(men, by_age, kind, DRAWS)
            report(f"{name}, {kind}", ", ".join(f"{k} {v:.3f}" for k, v in found.items()))
