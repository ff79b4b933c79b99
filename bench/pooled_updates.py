"""How PooledTrend's forecast moves as years arrive. Name some of PARTS to run only those.

`pandemic` has the series that reach 2023, at ages 50-99, with data that end in 2019 to 2023.
`refits` sets the one-year risk's quick refits against whole ones.
"""

import dataclasses
import sys

import numpy as np
import pandas as pd

import jaxmort as jm
from bench.harness import hmd_folder
from bench.pooled import COUPLE
from jaxmort.extend import Ages, Traits

KEYS = ["population", "sex", "year"]
PATHS = 200


class WholeRefits(jm.PooledTrend):
    def traits(self, ages: Ages) -> Traits:
        return dataclasses.replace(super().traits(ages), refits_copies=False)


def pandemic(hmd: jm.MortalityData) -> None:
    data = hmd.select({population for population, _ in hmd.select(years=2023).series})
    observed = data.select(years=range(2023, 2025)).life_expectancy(65).set_index(KEYS)["value"]
    print(f"{len(data)} series\n")
    print("| Data end in | Shocks | Revision: largest | median | Error | Step between ages |")
    print("|---|---|---|---|---|---|")
    for name, lasting in (("partly last", True), ("left out", False)):
        earlier = None
        for end in range(2019, 2024):
            past = data.select(years=range(1950, end + 1)).mark_shocks(lasting=lasting)
            forecast = jm.fit(jm.PooledTrend(), past).forecast(2050 - end)
            central = forecast.life_expectancy(65).set_index(KEYS)["value"]
            later = central.xs(2050, level="year")
            moves = (later - (later if earlier is None else earlier)).abs()
            improvements = forecast.improvements().query(f"year == {end + 5} and age <= 90")
            steps = np.abs(np.diff(improvements["value"].to_numpy().reshape(len(data), -1))).max(1)
            cells = (
                moves.max(),
                moves.median(),
                (central - observed).abs().mean(),
                100 * np.median(steps),
            )
            print(f"| {end} | {name} | {' | '.join(f'{cell:.3f}' for cell in cells)} |")
            earlier = later


def refits(hmd: jm.MortalityData) -> None:
    pool = hmd.select(["BEL", "CHE", "DNK", "NLD", "SWE"], years=range(1980, 2024))
    cases = {"as the data": (None, pool), "as the reference": (pool, pool.select("NLD"))}
    members = pd.DataFrame(COUPLE).assign(population="NLD")
    for name, (reference, data) in cases.items():
        quick, whole = (
            jm.one_year_risk(jm.fit(kind(reference), data), members, 0.03, PATHS, 0.95).draws
            for kind in (jm.PooledTrend, WholeRefits)
        )
        correlation, spread = np.corrcoef(quick, whole)[0, 1], quick.std() / whole.std()
        print(
            f"Five countries {name}: correlation {correlation:.4f}, ratio of spreads {spread:.3f}"
        )


PARTS = {"pandemic": pandemic, "refits": refits}


def main() -> None:
    hmd = jm.read_hmd(hmd_folder()).select(ages=range(50, 100))
    for name in sys.argv[1:] or PARTS:
        PARTS[name](hmd)


if __name__ == "__main__":
    main()
