"""The Dutch table AG2020: python scripts/reproduce/ag_2020.py HMD_FOLDER OUT_FOLDER"""

import argparse
from pathlib import Path

import pandas as pd

import jaxmort as jm

COUNTRIES = ["AUT", "BEL", "CHE", "DNK", "FIN", "FRATNP", "GBR_NP", "IRL", "ISL", "LUX", "NLD"]
COUNTRIES += ["NOR", "SWE"]
GERMANY = {"DEUTW": range(1970, 1990), "DEUTNP": range(1990, 2019)}
AGES = range(91)
# Cohort life expectancy, from Table 7.4 of the Royal Dutch Actuarial Association's report.
PUBLISHED = {
    ("male", 0): {2021: 89.3, 2046: 91.6, 2071: 93.3},
    ("female", 0): {2021: 91.7, 2046: 93.8, 2071: 95.3},
    ("male", 65): {2021: 20.0, 2046: 22.7, 2071: 24.9},
    ("female", 65): {2021: 22.9, 2046: 25.3, 2071: 27.3},
}
HORIZON = 2071 + 110 - 2019  # to the end of the last cohort's life


def fit_table(hmd: Path) -> jm.Fit:
    """Lee-Carter on fourteen countries to 2018, and a second term for the Netherlands to 2019."""
    data = jm.read_hmd(hmd, [*COUNTRIES, *GERMANY]).select(ages=AGES)
    parts = [data.select(COUNTRIES, years=range(1970, 2019)).to_frame()]
    for code, years in GERMANY.items():
        parts.append(data.select(code, years=years).to_frame().assign(population="DEU"))
    europe = jm.MortalityData.from_frame(pd.concat(parts)).pool("Europe")
    reference = jm.fit(jm.LeeCarter(), europe)
    dutch = data.select("NLD", years=range(1983, 2020))
    return jm.fit(jm.Relative(reference, shape="lee_carter"), dutch)


def life_expectancies(forecast: jm.Forecast) -> pd.DataFrame:
    """`sex, age, year, published, value` for the twelve published figures."""
    published = pd.DataFrame(
        {"sex": sex, "age": age, "year": year, "published": value}
        for (sex, age), values in PUBLISHED.items()
        for year, value in values.items()
    )
    ours = pd.concat(forecast.life_expectancy(age, "cohort").assign(age=age) for age in (0, 65))
    return published.merge(ours.drop(columns="population"))


def main(hmd: Path, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    fit = fit_table(hmd)
    forecast = fit.forecast(HORIZON)
    table = life_expectancies(forecast)
    table.to_csv(out / "table_7_4_life_expectancies.csv", index=False)
    forecast.dynamics().to_csv(out / "dynamics.csv", index=False)
    forecast.death_probabilities().to_csv(out / "death_probabilities.csv", index=False)
    jm.plot.parameters(fit).savefig(out / "parameters.png")
    print(table.round(2).to_string(index=False))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hmd", type=Path)
    parser.add_argument("out", type=Path)
    main(**vars(parser.parse_args()))
