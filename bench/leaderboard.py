"""Out-of-sample accuracy of every model that can take ages 60-89, as Markdown tables.

Each origin fits 30 years (fewer where the data start later) and is tested on up to 20, to 2019.
"""

import sys
import warnings
from typing import Any

import pandas as pd

import jaxmort as jm
from bench.harness import hmd_folder

ORIGINS = (1989, 1994, 1999, 2004, 2009)
MODELS = {
    "Ensemble": jm.Ensemble(),
    "LeeCarter": jm.LeeCarter(),
    'LeeCarter("svd")': jm.LeeCarter("svd"),
    "RenshawHaberman": jm.RenshawHaberman(),
    "APC": jm.APC(),
    "CBD": jm.CBD(),
    "CBD(3)": jm.CBD(3),
    "M6": jm.M6(),
    "M7": jm.M7(),
    "M8": jm.M8(),
    "Plat": jm.Plat(),
    'LiLee("population")': jm.LiLee("population"),
    "SurvivalLink": jm.SurvivalLink(),
    "SurvivalRandomWalk": jm.SurvivalRandomWalk(),
}
WITH_COHORTS = ("RenshawHaberman", "APC", "M6", "M7", "M8", "Plat")


def scores(data: jm.MortalityData) -> pd.DataFrame:
    tables = []
    for name, model in [*MODELS.items(), ("HybridSurvival", jm.HybridSurvival())]:
        # A hybrid curve takes 29 years of history before its first, so it gets them on top.
        span = 59 if name == "HybridSurvival" else 30
        own = data.clip_cohorts(3 if name in WITH_COHORTS else 0)
        windows = [(origin - span + 1, origin) for origin in ORIGINS]
        sweep = jm.sweep({name: model}, own, windows, horizon=20, paths=1000, progress=False)
        failed = (sweep.fits.status != "converged").sum()
        print(f"{name}: {failed} of {len(sweep.fits)} failed or unconverged", file=sys.stderr)
        tables.append(sweep.scores)
    return pd.concat(tables)


def board(table: pd.DataFrame) -> pd.DataFrame:
    """Means over series, then over origins; the ratio is to Lee-Carter on the same cases."""
    keys = ["population", "sex", "last_fit_year"]
    wide = table.pivot(index=["model", *keys], columns=["measure", "metric"], values="value")
    own: Any = pd.DataFrame(wide["life_expectancy"][["mape", "coverage", "crps"]])
    own["rates"] = wide["rates", "mape"]
    own["base"] = own.loc["LeeCarter", "mape"].reindex(own.index.droplevel(0)).to_numpy()
    means = own.groupby(["model", "last_fit_year"]).mean().groupby("model").mean()
    columns = {
        "Cases": own.mape.groupby("model").count(),
        "MAPE of e (%)": means.mape.round(2),
        "To Lee-Carter": (means.mape / means.base).round(2),
        "Coverage (%)": (100 * means.coverage).round(1),
        "CRPS (years)": means.crps.round(3),
        "MAPE of rates (%)": means.rates.round(1),
    }
    return pd.DataFrame(columns).sort_values("To Lee-Carter")


def show(title: str, table: pd.DataFrame) -> None:
    table = table.reset_index()
    rows = [list(table.columns), ["---"] * table.shape[1], *table.astype(str).to_numpy().tolist()]
    print(f"\n{title}\n", *(f"| {' | '.join(map(str, row))} |" for row in rows), sep="\n")


def main() -> None:
    warnings.simplefilter("ignore", jm.ConvergenceWarning)  # counted above
    data = jm.read_hmd(hmd_folder()).select(ages=range(60, 90), years=range(1930, 2020))
    years = data.to_frame().query("year >= 1970").groupby("population").year.nunique()
    data = data.select(populations=years.index[years == 50].tolist())
    table = scores(data)
    # Populations of one country, such as Scotland and the United Kingdom, stay in one half.
    countries = sorted({population[:3] for population, _ in data.series})
    design = table.population.str[:3].isin(countries[::2])
    show(f"Held out: {' '.join(countries[1::2])}", board(table.loc[~design]))
    show(f"Used for the Ensemble's design: {' '.join(countries[::2])}", board(table.loc[design]))
    show("All", board(table))
    chosen = table.query("model in ('Ensemble', 'LeeCarter') and measure == 'life_expectancy'")
    for title, own in (
        ("All", chosen),
        ("Held out", chosen.loc[~chosen.population.str[:3].isin(countries[::2])]),
    ):
        by_origin = own.pivot_table("value", ["metric", "model"], "last_fit_year")
        show(f"{title}, by origin", by_origin.loc[["mape", "coverage"]].round(3))


if __name__ == "__main__":
    main()
