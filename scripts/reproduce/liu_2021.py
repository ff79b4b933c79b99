"""Liu (2021): python scripts/reproduce/liu_2021.py HMD_FOLDER OUT_FOLDER [GDP_FILE]

GDP_FILE is the World Bank's indicator NY.GDP.PCAP.KD; without it the models with GDP are left out.
"""

import argparse
import itertools
from pathlib import Path
from typing import Any

import pandas as pd

import jaxmort as jm

LINKS: tuple[Any, ...] = ("probit", "cloglog", "logit", "gevit", "gevmin")
STRUCTURES: tuple[Any, ...] = ("bilinear", "quadratic")
ORIGINS = [1989, 1994, 1999, 2004]
SERIES = ["population", "sex"]
MODEL = ["model", "structure", "annualised", "gdp"]
TABLES = {"mape_survival": "2", "mape_expectancy": "3"}
TABLES |= {"smape_survival": "appendix 2", "smape_expectancy": "appendix 3"}


def read(folder: Path) -> jm.MortalityData:
    data = jm.read_hmd(folder, ["AUS", "NZL_NP"])
    cells = data.select(ages=range(60, 100), years=range(1970, 2018)).to_frame()
    return jm.MortalityData.from_frame(cells.query("population == 'AUS' or year <= 2013"))


def fit_errors(fit: jm.Fit, observed: pd.DataFrame) -> pd.DataFrame:
    errors = observed.assign(value=100 * (fit.survival()["value"] / observed["value"] - 1).abs())
    table = errors.groupby(SERIES).agg(last_fit_year=("year", "max"), value=("value", "mean"))
    return table.reset_index().assign(metric="fit_mape_survival")


def zetas(fit: jm.Fit) -> pd.DataFrame:
    last = fit.data.to_frame().groupby(SERIES)["year"].max()
    table = fit.parameters().query("parameter == 'zeta'")
    return table.assign(last_fit_year=last.to_numpy(), metric="zeta")


def forecast_errors(model: Any, data: jm.MortalityData, origins: list[int]) -> pd.DataFrame:
    options: Any = {"measures": ["survival", "life_expectancy"], "metrics": ["mape", "smape"]}
    scores = jm.backtest(model, data, origins, expectancy="survival_sum", **options)
    return scores.assign(
        metric=scores["metric"] + "_" + scores["measure"].str.removeprefix("life_")
    )


def tables(data: jm.MortalityData, gdp: pd.DataFrame | None) -> pd.DataFrame:
    """Every cell of the paper's tables, a row each."""
    models: dict[tuple[Any, ...], Any] = {
        (*key, False): jm.SurvivalLink(*key)
        for key in itertools.product(LINKS, STRUCTURES, (False, True))
    }
    if gdp is not None:
        for key in itertools.product(LINKS[3:], STRUCTURES[:1], (False, True)):
            models[*key, True] = jm.SurvivalLink(*key, covariates=gdp)
    models["lc", None, None, False] = jm.LeeCarter(method="svd")
    models["cbd", None, None, False] = jm.CBD(factors=3, method="least_squares")
    models["mrw", None, None, False] = jm.SurvivalRandomWalk()
    observed, parts = data.survival(), []
    for key, model in models.items():
        name, structure, annualised, with_gdp = key
        fit, own = jm.fit(model, data), []
        if name != "mrw":
            own.append(fit_errors(fit, observed).assign(table="4" if with_gdp else "1"))
        if structure is None or (structure == "quadratic" and annualised):
            scores = forecast_errors(model, data, ORIGINS)
            own.append(scores.assign(table=scores["metric"].map(TABLES)))
        if structure == "bilinear" and name in LINKS[3:]:
            scores = forecast_errors(model, data, ORIGINS[::2])
            numbers = scores["metric"].map({"mape_survival": "5", "mape_expectancy": "6"})
            own.append(scores.assign(table=numbers).dropna())
        if name == "gevit" and not with_gdp:
            earlier = [jm.fit(model, data.select(years=range(1970, y + 1))) for y in ORIGINS[::2]]
            own += [zetas(one).assign(table="A1") for one in (fit, *earlier)]
        parts += [part.assign(**dict(zip(MODEL, key, strict=True))) for part in own]
    columns = ["table", "metric", *SERIES, "last_fit_year", *MODEL, "value"]
    return pd.concat([part[columns] for part in parts], ignore_index=True)


def main(hmd: Path, out: Path, gdp: Path | None) -> None:
    out.mkdir(parents=True, exist_ok=True)
    data = read(hmd)
    for name, cells in tables(data, gdp and jm.read_world_bank(gdp)).groupby("table"):
        cells.to_csv(out / f"table_{str(name).replace(' ', '_')}.csv", index=False)
    years = [1970, 1980, 1990, 2000, 2013]
    jm.plot.survival(data.select("NZL_NP"), years).savefig(out / "figure_1_survival.png")
    for structure in STRUCTURES:
        fits = {link: jm.fit(jm.SurvivalLink(link, structure, False), data) for link in LINKS}
        names = ["kappa"] if structure == "bilinear" else ["kappa1", "kappa2", "kappa3"]
        figure = jm.plot.parameters(fits, names, populations="AUS", sex="female")
        figure.savefig(out / f"figure_4_{structure}.png")
    fits = {link: jm.fit(jm.SurvivalLink(link), data) for link in LINKS[3:]}
    jm.plot.zeta_profile(fits, populations="AUS").savefig(out / "zeta_profile.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hmd", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("gdp", type=Path, nargs="?")
    main(**vars(parser.parse_args()))
