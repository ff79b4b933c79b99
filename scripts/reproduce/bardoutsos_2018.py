"""Bardoutsos et al. (2018): python scripts/reproduce/bardoutsos_2018.py HMD_FOLDER OUT_FOLDER"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxmort as jm

MODELS = {"CoDe": jm.CoDe(), "Lee-Carter": jm.LeeCarter(method="svd")}
MEASURES = {"life_expectancy": "Life expectancy at birth", "modal_age": "Modal age at death"}
SERIES = ["population", "sex"]


def errors(fit: jm.Fit) -> pd.DataFrame:
    """Table 2: root mean square errors of q, log q and d at ages 0-100."""
    keys = [*SERIES, "age", "year"]
    fitted, seen = (own.death_probabilities().set_index(keys)["value"] for own in (fit, fit.data))
    q = pd.DataFrame({"fitted": fitted, "seen": seen}).dropna()
    d = q / (1 - q) * (1 - q).groupby([*SERIES, "year"]).cumprod()
    tables = {"rmse_q": q, "rmse_logq": q.apply(np.log), "rmse_d": d}
    squares = pd.DataFrame({name: (t["fitted"] - t["seen"]) ** 2 for name, t in tables.items()})
    return (squares.groupby(SERIES).mean() ** 0.5).reset_index()


def projections(fits: dict[str, jm.Fit], horizon: int, data: jm.MortalityData) -> pd.DataFrame:
    """Each model's fitted values, central path and 95% limits, and what was observed."""
    parts = [getattr(data, name)().assign(measure=name, model="observed") for name in MEASURES]
    for model, fit in fits.items():
        forecast, paths = fit.forecast(horizon), fit.simulate(horizon, paths=1000)
        for name in MEASURES:
            ahead = getattr(forecast, name)().join(getattr(paths, name)()[["lower", "upper"]])
            parts.append(pd.concat([getattr(fit, name)(), ahead]).assign(measure=name, model=model))
    columns = [*SERIES, "measure", "model", "year"]
    return pd.concat(parts).set_index(columns).sort_index().reset_index()


def draw(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(12, 7), layout="constrained")
    axes = figure.subplots(2, 3, sharex=True, sharey="row")
    for ax, ((measure, population), panel) in zip(
        axes.flat, table.groupby(["measure", "population"]), strict=True
    ):
        seen = panel[panel["model"] == "observed"]
        ax.plot(seen["year"], seen["value"], "k.", markersize=4, label="Observed")
        for model in MODELS:
            own = panel[panel["model"] == model]
            (line,) = ax.plot(own["year"], own["value"], label=model)
            ax.fill_between(own["year"], own["lower"], own["upper"], fc=line.get_color(), alpha=0.2)
        ax.set(
            title=f"{population} {panel['sex'].iloc[0]}",
            xlabel="Year",
            ylabel=MEASURES[str(measure)],
        )
        ax.label_outer()
    axes[0, 0].legend()
    return figure


def main(hmd: Path, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    data = jm.read_hmd(hmd, ["FRATNP", "JPN", "USA"])
    data = data.select(ages=range(101), years=range(1960, 2015))
    fits = {name: jm.fit(model, data) for name, model in MODELS.items()}
    early = {name: jm.fit(m, data.select(years=range(1960, 2005))) for name, m in MODELS.items()}
    tables = {
        "table_2": pd.concat(errors(fit).assign(model=name) for name, fit in fits.items()),
        "backtest_2005_2014": projections(early, 10, data),
        "projection_2044": projections(fits, 30, data),
        "decomposition_1960_2014": fits["CoDe"].details("decomposition"),
        "projection_errors": early["CoDe"].details(
            "projection_errors", forecast=early["CoDe"].forecast(10), data=data
        ),
    }
    for name, table in tables.items():
        table.to_csv(out / f"{name}.csv", index=False)
    paths = fits["CoDe"].simulate(30, paths=1000)
    for sex in ("female", "male"):
        for name in ("backtest_2005_2014", "projection_2044"):
            draw(tables[name][tables[name]["sex"] == sex]).savefig(out / f"{name}_{sex}.png")
        figure = jm.plot.parameters(fits["CoDe"], projection=paths, sex=sex)
        figure.savefig(out / f"parameters_{sex}.png")
    jm.plot.age_at_death(fits | {"Observed": data}, [1960, 2014]).savefig(out / "age_at_death.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hmd", type=Path)
    parser.add_argument("out", type=Path)
    main(**vars(parser.parse_args()))
