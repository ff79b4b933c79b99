"""Tan et al. (2016): python scripts/reproduce/tan_2016.py HMD_FOLDER OUT_FOLDER"""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import jaxmort as jm


def draw_bic(bic: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9, 6), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True).ravel()
    for ax, (_, rows) in zip(panels, bic.groupby(["population", "sex"]), strict=True):
        title = " ".join(rows[["population", "sex"]].iloc[0])
        rows.plot(x="year", y=["two factors", "three factors"], ax=ax, title=title, ylabel="BIC")
    return figure


def main(hmd: Path, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    data = jm.read_hmd(hmd, ["SWE", "BGR"]).select(ages=range(60, 91), years=range(1947, 2010))
    two, three = (jm.fit(jm.HybridSurvival(factors), data) for factors in (2, 3))
    bic = two.details("bic").rename(columns={"value": "two factors"})
    bic["three factors"] = three.details("bic")["value"]
    sweden = jm.fit(jm.HybridSurvival(), data.select("SWE"))
    walk = sweden.simulate(21, paths=5000)
    varima = sweden.simulate(21, paths=5000, dynamics=jm.VARIMA(1, 1, 0))
    tables = {
        "hybrid_curves": data.survival("hybrid"),
        "parameters": three.parameters(),
        "bic": bic,
        "area": three.details("area"),
        "sensitivities": three.details("sensitivities").query("year == 2009"),
        "random_walk": walk.dynamics(),
        "projected_parameters": walk.indices(),
        "projected_parameters_varima": varima.indices(),
        "projected_curves": walk.survival("hybrid"),
    }
    for name, table in tables.items():
        table.to_csv(out / f"{name}.csv", index=False)
    fits = {"observed": data, "two factors": two, "three factors": three}
    figures = {
        "4_hybrid_curves": jm.plot.survival(data, [1990, 2000], "hybrid"),
        "6_fitted_curves": jm.plot.survival(fits, [2000], "hybrid"),
        "7_parameters": jm.plot.parameters(three),
        "8_bic": draw_bic(bic),
        "11_random_walk": jm.plot.parameters(sweden, projection=walk),
        "12_projected_curves": jm.plot.survival(walk, [2010, 2020, 2030], "hybrid"),
        "A1_varima": jm.plot.parameters(sweden, projection=varima),
    }
    for name, figure in figures.items():
        figure.savefig(out / f"figure_{name}.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hmd", type=Path)
    parser.add_argument("out", type=Path)
    main(**vars(parser.parse_args()))
