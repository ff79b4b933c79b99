"""The pandemic test: what marking 2020-22 does to Lee-Carter's error and intervals."""

import warnings

import pandas as pd

import jaxmort as jm
from bench.harness import hmd_folder

KEYS = ["population", "sex", "year"]


def main() -> None:
    warnings.simplefilter("ignore", jm.ForecastWarning)
    data = jm.read_hmd(hmd_folder()).select(ages=range(55, 96), years=range(1990, 2025))
    reaching = data.select(years=range(2023, 2025))
    data = data.select({population for population, _ in reaching.series})
    observed = reaching.life_expectancy(55, to_age=96).set_index(KEYS)["value"]

    def scores(past: jm.MortalityData) -> pd.Series:
        fit = jm.fit(jm.LeeCarter(), past)
        central = fit.forecast(5).life_expectancy(55, to_age=96).set_index(KEYS)["value"]
        later = fit.simulate(31, 2000).life_expectancy(65).query("year == 2050")
        width = (later["upper"] - later["lower"]).mean()
        return pd.Series({"error": (central - observed).abs().mean(), "width": width})

    earlier = scores(data.select(years=range(1990, 2020)))
    print(f"{len(data)} series. Stopping at 2019: error {earlier['error']:.3f}\n")
    print("| Data end in | Unmarked | 2020-22 marked | Detected | Detected, lasting |")
    print("|---|---|---|---|---|")
    for end in (2020, 2021, 2022):
        past = data.select(years=range(1990, end + 1))
        marked = past.mark_shocks(range(2020, 2023)), past.mark_shocks()
        each = map(scores, (past, *marked, past.mark_shocks(lasting=True)))
        cells = (f"{own['error']:.3f} ({own['width'] / earlier['width']:.2f})" for own in each)
        print(f"| {end} | {' | '.join(cells)} |")
    clean = jm.synthetic(500, ages=range(55, 96), years=range(1970, 2025))
    found = [
        len(clean.mark_shocks(lasting=own).shocks().groupby(KEYS[:2])) for own in (False, True)
    ]
    print(f"\nOf {len(clean):,} clean series, {found[0]} show a shock; {found[1]} if lasting.")


if __name__ == "__main__":
    main()
