"""Hatzopoulos and Haberman (2015).

python scripts/reproduce/hatzopoulos_haberman_2015.py HMD_FOLDER OUT_FOLDER
"""

import argparse
from pathlib import Path
from typing import Literal

import pandas as pd
from matplotlib.figure import Figure

import jaxmort as jm

KEYS = ["population", "sex"]
LABELS = {"cohort": "year of birth", "coefficients": "number of coefficients"}


def table_1(fit: jm.Fit) -> pd.DataFrame:
    summary, tests = fit.summary().set_index(KEYS), fit.details("slope_tests").set_index(KEYS)
    shares = fit.details("variance_explained")
    shares = shares.pivot(index=KEYS, columns=["effect", "component"], values="value")
    profile = fit.details("coefficient_profile").set_index("coefficients")
    columns = {
        "k1": profile.groupby(KEYS)["fall"].idxmax(),
        "p": summary["cohort_components"],
        "variance_explained_cohort_1": shares["cohort", 1],
        "jarque_bera_p_percent": 100 * tests["jarque_bera_p"],
        "ljung_box_p_percent": 100 * tests["ljung_box_p"],
        "k2": summary["period_coefficients"],
        "q": summary["period_components"],
        "variance_explained_period_1": shares["period", 1],
        "variance_explained_period_2": shares["period", 2],
    }
    return pd.DataFrame(columns).round(2)


def cut_off_errors(
    data: jm.MortalityData, completion: Literal["cohort", "period"], paths: int = 1000
) -> pd.DataFrame:
    """Cohorts unfinished in 1970, against their life expectancy as later observed.

    Errors are in the paper's e. Intervals come from the life table, whose q differs a little, so
    they are set against the life table of the observed cohort rates.
    """
    model = jm.CohortSurvival(completion=completion)
    early = jm.fit(model, data.select(years=range(1846, 1971)))
    later = jm.fit(jm.CohortSurvival(completion="period"), data)
    observed = later.details("cohorts")[[*KEYS, "cohort", "crude_e"]].dropna()
    outcomes = later.life_expectancy(0, "cohort", 100)
    bounds = early.simulate(100, paths).life_expectancy(0, "cohort", 100)
    bounds = bounds[[*KEYS, "year", "lower", "upper"]].merge(outcomes)
    bounds["covered"] = bounds["value"].between(bounds["lower"], bounds["upper"]).astype(float)
    completed = early.details("cohorts").query("observed_to < 100").drop(columns="crude_e")
    table = completed.merge(observed).merge(bounds.rename(columns={"year": "cohort"}), how="left")
    estimate = table["graduated_e" if completion == "cohort" else "completed_e"]
    table = table.assign(error=estimate - table["crude_e"], width=table["upper"] - table["lower"])
    return table[[*KEYS, "cohort", "crude_e", "error", "width", "covered"]]


def by_decade(errors: pd.DataFrame) -> pd.DataFrame:
    decades = errors.assign(size=errors["error"].abs()).groupby(errors["cohort"] // 10 * 10)
    return decades.agg(
        bias=("error", "mean"),
        mean_error=("size", "mean"),
        largest_error=("size", "max"),
        width=("width", "mean"),
        covered=("covered", "mean"),
    )


def panels(
    table: pd.DataFrame, x: str, y: str, label: str, by: str | None = None, **style: str
) -> Figure:
    """A panel for each series, with a line for each value of `by`."""
    figure = Figure((13, 6), layout="constrained")
    axes = figure.subplots(2, 4, sharex=True, sharey=True)
    for ax, (key, own) in zip(axes.T.flat, table.groupby(KEYS), strict=True):
        for name, line in own.groupby(by) if by else [("", own)]:
            ax.plot(line[x], line[y], style.get("marks", "-"), label=f"{by} {name}")
        ax.set(title=" ".join(map(str, key)), yscale=style.get("scale", "linear"))
    if by:
        axes[0, 0].legend()
    figure.supxlabel(LABELS.get(x, x))
    figure.supylabel(label)
    return figure


def figures(fit: jm.Fit) -> dict[str, Figure]:
    profile, slopes = fit.details("coefficient_profile"), fit.details("slopes")
    slopes["value"] -= slopes.groupby(KEYS)["value"].transform("mean")
    level = fit.parameters().query("parameter == 'level'").assign(age=lambda t: t["index"] + 1)
    found = {
        "2_deviance_profile": panels(profile, "coefficients", "fall", "fall", marks="o-"),
        "5_age_profile": panels(level, "age", "value", "A(x)"),
        "6_slopes": panels(slopes, "cohort", "value", "smoothed slope less its mean"),
        "13_residuals": panels(fit.residuals(), "year", "value", "residual", marks=","),
    }
    for number, effect in ((7, "cohort"), (11, "period")):
        table = fit.details("unexplained_variance").query(f"effect == '{effect}' and component < 4")
        figure = panels(table, "age", "value", "unexplained variance", "component", scale="log")
        found[f"{number}_unexplained_{effect}"] = figure
    for name, rows in (
        ("5_trend", "effect == 'cohort' and component == 1"),
        ("8_10_cohort", "effect == 'cohort' and 2 <= component <= 3"),
        ("12_period", "effect == 'period' and component <= 2"),
    ):
        for kind, x in (("loadings", "age"), ("scores", "year")):
            table = fit.details(kind).query(rows)
            found[f"{name}_{kind}"] = panels(table, x, "value", kind, "component")
    return found


def main(hmd: Path, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    data = jm.read_hmd(hmd, ["DNK", "GBRTENW", "NOR", "SWE"])
    data = data.select(ages=range(100), years=range(1846, data.years[-1] + 1))
    fit = jm.fit(jm.CohortSurvival(), data.select(years=range(1846, 2009)))
    table_1(fit).to_csv(out / "table_1.csv")
    fit.details("cohorts").to_csv(out / "life_expectancy.csv", index=False)
    for name, figure in figures(fit).items():
        figure.savefig(out / f"figure_{name}.png")
    for completion in ("cohort", "period"):
        errors, name = cut_off_errors(data, completion), f"cut_off_1970_{completion}"
        by_decade(errors).to_csv(out / f"{name}.csv")
        panels(errors, "cohort", "error", "completed less observed e").savefig(out / f"{name}.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hmd", type=Path)
    parser.add_argument("out", type=Path)
    main(**vars(parser.parse_args()))
