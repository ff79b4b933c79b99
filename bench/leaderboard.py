"""Out-of-sample accuracy, as Markdown tables. Name some PARTS or models to run only those.

`all-ages` is the protocol of bench/all_ages.py, and `recent` the same from later origins. In
`old-ages` each origin fits 30 years of ages 60-89, and is tested on up to 20, to 2019. `booth` is
the test of Booth, Hyndman, Tickle and de Jong (2006).
"""

import functools
import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd

import jaxmort as jm
from bench import all_ages
from bench.harness import hmd_folder
from jaxmort.errors import quiet

ORIGINS = (1989, 1994, 1999, 2004, 2009)
MODELS = {
    "PooledTrend": jm.PooledTrend(),
    "Ensemble": jm.Ensemble(),
    "LeeCarter": jm.LeeCarter(),
    'LeeCarter("svd")': jm.LeeCarter("svd"),
    'LeeCarter("svd", "poisson", period="linear")': jm.LeeCarter("svd", "poisson", period="linear"),
    "Functional": jm.Functional(),
    'Functional(coherent="population")': jm.Functional(coherent="population"),
    "Compositional": jm.Compositional(),
    **{f'Law("{name}")': jm.Law(name) for name in ("gompertz", "makeham", "kannisto")},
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
    **{
        f'{kind.__name__}(cohort_fit="residual")': kind(cohort_fit="residual")
        for kind in (jm.RenshawHaberman, jm.M6, jm.M7, jm.M8, jm.Plat)
    },
    "HybridSurvival": jm.HybridSurvival(),
    'HybridSurvival(projection="period")': jm.HybridSurvival(projection="period"),
}
OLD_AGES_ONLY = ("CBD", "M6", "M7", "M8", "HybridSurvival", "Law")
FROM_BIRTH_ONLY = {
    "LeeCarter(rotate=True)": jm.LeeCarter(rotate=True),
    'Law("siler")': jm.Law("siler"),
    'Law("heligman_pollard")': jm.Law("heligman_pollard"),
    'Law("heligman_pollard", hump_ages=(15, 35))': jm.Law("heligman_pollard", hump_ages=(15, 35)),
    "CoDe": jm.CoDe(),
    'CoDe(projection="local_level")': jm.CoDe(projection="local_level"),
}
BOOTH = ("AUS", "CAN", "DNK", "GBRTENW", "FIN", "FRATNP", "ITA", "NOR", "SWE", "CHE")
LEADING = ("PooledTrend", "Ensemble", "LeeCarter")
PATHS = 500
ERRORS = ["e0", "e65", "log m"]
WITH_COHORTS = ("RenshawHaberman", "APC", "M6", "M7", "M8", "Plat")


def chosen(models: dict[str, Any]) -> dict[str, Any]:
    """Those whose names start with a word on the command line, and Lee-Carter, the baseline."""
    starts = tuple(word for word in sys.argv[1:] if word not in PARTS) or ""
    return {n: model for n, model in models.items() if n.startswith(starts) or n == "LeeCarter"}


def clipped(data: jm.MortalityData, name: str) -> jm.MortalityData:
    return data.clip_cohorts(3 if name.startswith(WITH_COHORTS) else 0)


def scores(data: jm.MortalityData) -> pd.DataFrame:
    tables = []
    for name, model in chosen(MODELS).items():
        # A hybrid curve takes 29 years of history before its first, so it gets them on top.
        span = 59 if name.startswith("HybridSurvival") else 30
        own = clipped(data, name)
        for origin in ORIGINS:
            window = own.select(years=range(origin - span + 1, 2020))
            test = functools.partial(jm.backtest, {name: model}, window, origin, 20)
            with quiet():
                tables.append(test(measures="life_expectancy", paths=PATHS))
                tables.append(test(measures="rates", metrics="mape"))
        print(f"{name}: done", file=sys.stderr)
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


def by_origin(models: dict[str, Any], data: jm.MortalityData, **options: Any) -> pd.DataFrame:
    """Mean scores by model and origin. PooledTrend has all years, and the others the last 40."""
    tables = {}
    for name, model in models.items():
        span = None if isinstance(model, jm.PooledTrend) else 40
        table = all_ages.score(model, clipped(data, name), span=span, paths=PATHS, **options)
        failed = table.e0.isna().sum()
        print(f"{name}: no forecast in {failed} of {len(table)} cases", file=sys.stderr)
        tables[name] = table.groupby("origin").mean(numeric_only=True)
    return pd.concat(tables, names=["model"])


def against_lee_carter(means: pd.DataFrame) -> pd.DataFrame:
    base = means.loc["LeeCarter", ERRORS]
    shares = means[ERRORS].div(base, level=-1) if means.index.nlevels > 1 else means[ERRORS] / base
    coverage = (100 * means.filter(like="coverage")).round(1)
    return pd.concat([shares.round(2), coverage, means.filter(like="CRPS").round(3)], axis=1)


def all_ages_board(data: jm.MortalityData) -> None:
    models = {name: model for name, model in MODELS.items() if not name.startswith(OLD_AGES_ONLY)}
    means = by_origin(chosen(models | FROM_BIRTH_ONLY), all_ages.populations(data))
    overall = means.groupby("model").mean()
    show(
        "All ages: errors as a share of Lee-Carter's", against_lee_carter(overall).sort_values("e0")
    )
    show("All ages: Lee-Carter's errors", overall.loc[["LeeCarter"], ERRORS].round(3))
    show("All ages, by origin", against_lee_carter(means.query("model in @LEADING")))


def recent(data: jm.MortalityData) -> None:
    models, data = {name: MODELS[name] for name in LEADING}, all_ages.populations(data)
    for origins, last_year in (((2012, 2015), 2019), ((2019,), 2023)):
        means = by_origin(models, data, origins=origins, last_year=last_year)
        table = against_lee_carter(means).assign(**{"bias in e0": means.bias.round(2)})
        show(f"All ages, tested to {last_year}", table)


def booth(data: jm.MortalityData) -> None:
    """Ages 0-94 and 95+, fitted to 1985 and tested on 1986-2000."""
    ten = data.select(BOOTH, years=range(1950, 2001)).group_ages(range(96))
    past, later = (ten.select(years=years) for years in (range(1950, 1986), range(1986, 2001)))
    references = {"the ten alone": None, "39 as reference": all_ages.populations(data, ages=None)}
    models = {f"PooledTrend, {name}": jm.PooledTrend(pool) for name, pool in references.items()}
    models |= {"Functional": jm.Functional(), "LeeCarter, Lee-Miller": jm.LeeCarter("svd", "e0")}
    models["LeeCarter, Booth-Maindonald-Smith"] = jm.LeeCarter("svd", "poisson", period="linear")
    rows = {}
    for name, model in chosen(models).items():
        forecast = jm.fit(model, past).forecast(15, "observed" if "Miller" in name else "fitted")
        rates, expectancy = later.rates(), later.life_expectancy(0)
        logs = np.log(forecast.rates().value / rates.value.where(rates.value > 0))
        years = forecast.life_expectancy(0).value - expectancy.value
        means = {
            "log m": pd.Series(np.abs(logs)).groupby(rates.sex),
            "e0": years.abs().groupby(expectancy.sex),
        }
        rows[name] = {f"{m}, {sex}": v for m, own in means.items() for sex, v in own.mean().items()}
    show("Booth et al.'s test: mean absolute errors", pd.DataFrame(rows).T.round(3))


def old_ages(data: jm.MortalityData) -> None:
    data = data.select(ages=range(60, 90), years=range(1930, 2020))
    years = data.to_frame().query("year >= 1970").groupby("population").year.nunique()
    data = data.select(populations=years.index[years == 50].tolist())
    table = scores(data)
    # Populations of one country, such as Scotland and the United Kingdom, stay in one half.
    countries = sorted({population[:3] for population, _ in data.series})
    design = table.population.str[:3].isin(countries[::2])
    show(f"Held out: {' '.join(countries[1::2])}", board(table.loc[~design]))
    show("All", board(table))
    leading = table.loc[table.model.isin(LEADING) & (table.measure == "life_expectancy")]
    means = leading.pivot_table("value", ["metric", "model"], "last_fit_year")
    show("All, by origin", means.loc[["mape", "coverage"]].round(3))


PARTS = {"all-ages": all_ages_board, "recent": recent, "booth": booth, "old-ages": old_ages}


def main() -> None:
    warnings.simplefilter("ignore")  # failures are counted, and poor forecasts are scored
    data = jm.read_hmd(hmd_folder())
    for name in [word for word in sys.argv[1:] if word in PARTS] or PARTS:
        PARTS[name](data)


if __name__ == "__main__":
    main()
