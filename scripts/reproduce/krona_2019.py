"""Krona (2019): python scripts/reproduce/krona_2019.py HMD_FOLDER OUT_FOLDER"""

import argparse
from pathlib import Path

import pandas as pd

import jaxmort as jm

MODELS = {"lc": jm.LeeCarter(), "rh": jm.RenshawHaberman()}
DYNAMICS = {"lc": None, "rh": {"gamma": jm.ARIMA(1, 1, 0)}}
WINDOWS = {"all years": 1900, "from 1940": 1940, "from 1950": 1950, "from 1960": 1960}
AGES = [50, 60, 70]


def accuracy(forecast: jm.Forecast, data: jm.MortalityData) -> pd.DataFrame:
    """100 less the percentage error of each projected rate."""
    keys = ["population", "sex", "age", "year"]
    rates = forecast.rates().merge(data.rates(), on=keys, suffixes=("", "_observed"))
    error = (rates["value"] / rates["value_observed"] - 1).abs()
    return rates[keys].assign(value=100 * (1 - error))


def main(hmd: Path, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    data = jm.read_hmd(hmd, ["GBR_NP", "SWE"], "female")
    data = data.select(ages=range(20, 96), years=range(1900, 2018))
    whole = jm.fit(MODELS["lc"], data)
    jm.plot.residuals(whole).savefig(out / "figure_3_4_residuals_all_years.png")
    tests, accuracies = [], []
    for name, model in MODELS.items():
        windows = {
            label: jm.fit(model, data.select(years=range(first, 2001)))
            for label, first in WINDOWS.items()
        }
        fit = windows["from 1960"]
        forecast = fit.forecast(17, dynamics=DYNAMICS[name])
        tests.append(fit.diagnostics().assign(model=name))
        accuracies.append(accuracy(forecast, data).assign(model=name))
        for population in ("GBR_NP", "SWE"):
            figure = jm.plot.parameters(windows, populations=population)
            figure.savefig(out / f"figure_5_8_windows_{name}_{population}.png")
        jm.plot.residuals(fit).savefig(out / f"figure_13_14_residuals_{name}.png")
        figure = jm.plot.residual_scatter(fit, populations="GBR_NP")
        figure.savefig(out / f"figure_13_14_scatter_{name}_GBR_NP.png")
        figure = jm.plot.fan(
            forecast, "rates", age=AGES, observed=data.select(years=range(1960, 2018))
        )
        figure.savefig(out / f"figure_15_16_projections_{name}.png")
    pd.concat(tests).to_csv(out / "table_1_correlations.csv", index=False)
    pd.concat(accuracies).to_csv(out / "forecast_accuracy.csv", index=False)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hmd", type=Path)
    parser.add_argument("out", type=Path)
    main(**vars(parser.parse_args()))
