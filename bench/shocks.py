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
    print("| Data end in | Unmarked | 2020-22 marked | Detected |\n|---|---|---|---|")
    for end in (2020, 2021, 2022):
        past = data.select(years=range(1990, end + 1))
        each = map(scores, (past, past.mark_shocks(range(2020, 2023)), past.mark_shocks()))
        cells = (f"{own['error']:.3f} ({own['width'] / earlier['width']:.2f})" for own in each)
        print(f"| {end} | {' | '.join(cells)} |")
    clean = jm.synthetic(500, ages=range(55, 96), years=range(1970, 2025)).mark_shocks()
    found = len(clean.shocks().groupby(KEYS[:2]))
    print(f"\nA shock is detected in {found} of {len(clean):,} clean synthetic series.")


if __name__ == "__main__":
    main()
