"""demo, fit and forecast give the library's numbers, and look after earlier output."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm

QUICK = "--horizon 10 --paths 0 --tables-only"


def record(folder):
    return json.loads(Path(folder, "run.json").read_text())


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("*.csv")}


def test_forecast_gives_the_central_path_with_the_simulations_bounds(run, small):
    run(
        "forecast data.csv --horizon 10 --paths 100 --seed 3 --level 0.8 --jump-off observed "
        "--dynamics random-walk:lookback=15 --expectancy-age 65 --out o --xlsx"
    )
    fit = jm.fit(jm.LeeCarter(), small)
    options = {"jump_off": "observed", "dynamics": jm.RandomWalk(15)}
    forecast, paths = fit.forecast(10, **options), fit.simulate(10, 100, 3, **options)
    for name, age in (("rates", ()), ("life_expectancy", (65,))):
        table = pd.read_csv(f"o/{name}.csv")
        np.testing.assert_allclose(table["value"], getattr(forecast, name)(*age)["value"], 1e-9)
        bounds = getattr(paths, name)(*age, level=0.8)[["lower", "median", "upper"]]
        np.testing.assert_allclose(table[list(bounds)], bounds, 1e-9)
    written = {path.relative_to("o").as_posix() for path in Path("o").rglob("*.*")}
    assert written == {*record("o")["files"], "run.json"}
    assert {"report.html", "tables.xlsx", "figures/life_expectancy.png"} <= written

    run(record("o")["settings"]["command"].removeprefix("jaxmort") + " --out again --tables-only")
    assert contents("again") == contents("o")


def test_a_saved_fit_stands_in_for_data(run):
    run("fit data.csv --out fitted --tables-only --details standard_errors")
    assert "standard_error" in pd.read_csv("fitted/details_standard_errors.csv")
    run(f"forecast fitted/fit.jaxmort --out a {QUICK}")
    run(f"forecast data.csv --out b {QUICK}")
    assert contents("a") == contents("b")
    assert "--ages does not" in run("forecast fitted/fit.jaxmort --ages 60-70", 1).stderr


def test_the_demo_is_labelled_and_can_be_run_twice(run):
    assert "synthetic" in run("demo --paths 100 --horizon 10").stdout
    assert "Synthetic data" in Path("jaxmort-demo/report.html").read_text("utf-8")
    first = contents("jaxmort-demo")
    for name in first:
        assert pd.read_csv(f"jaxmort-demo/{name}")["population"].str.startswith("synthetic").all()
    assert "jaxmort-demo-2" in run("demo --paths 100 --horizon 10 --tables-only").stdout
    assert contents("jaxmort-demo") == contents("jaxmort-demo-2") == first


def test_earlier_output_is_kept_unless_overwritten(run):
    run(f"forecast data.csv --out o --xlsx {QUICK}")
    Path("o/notes.csv").write_text("mine")
    before = contents("o")
    refusal = run(f"forecast data.csv --out o --sex male {QUICK}", 1)
    assert "--overwrite" in refusal.stderr
    assert "Reading" not in refusal.stderr
    assert contents("o") == before
    run(f"forecast data.csv --out o --sex male --overwrite {QUICK}")
    assert set(pd.read_csv("o/rates.csv")["sex"]) == {"male"}
    assert not Path("o/tables.xlsx").exists()
    assert Path("o/notes.csv").read_text() == "mine"


def test_an_input_is_never_overwritten(run):
    Path("data.csv").rename("rates.csv")
    assert "replace the input" in run("forecast rates.csv --out . --overwrite", 1).stderr


def test_a_warning_is_shown_once_and_reported(run, small):
    frame = small.to_frame()
    frame.loc[frame["population"] == "synthetic-1", "deaths"] = 0.0
    frame.replace("synthetic-1", "[bold]<i>, Ltd").to_csv("data.csv", index=False)
    result = run("forecast data.csv --horizon 10 --paths 100 --out o --quiet")
    assert result.stdout == ""
    assert result.stderr.count("LeeCarter did not converge for [bold]<i>, Ltd female") == 1
    assert result.stderr.count("values are NaN") == 1
    page = Path("o/report.html").read_text("utf-8")
    assert page.count("LeeCarter did not converge for [bold]&lt;i&gt;, Ltd female") == 1
    assert len(record("o")["warnings"]) == result.stderr.count("Warning:")
    run("fit data.csv --population '[bold]<i>, Ltd' --out one --tables-only")
    assert len(pd.read_csv("one/summary.csv")) == 2


def test_young_ages_get_a_temporary_life_expectancy(run):
    assert "from age 60 to age 70" in run(f"forecast data.csv --ages -69 --out o {QUICK}").stdout
    table = pd.read_csv("o/life_expectancy.csv")
    assert set(table["to_age"]) == {70}
    assert table["value"].between(8, 10).all()
    assert not Path("o/life_table.csv").exists()


def test_age_groups_give_an_abridged_table(run, small):
    frame = small.to_frame()
    frame["age"] = [f"{a - a % 5}-{a - a % 5 + 4}" if a < 85 else "85+" for a in frame["age"]]
    keys = ["population", "sex", "age", "year"]
    grouped = frame.groupby(keys)[["deaths", "exposure"]].sum().reset_index()
    grouped.rename(columns={"age": "x1"}).to_csv("groups.csv", index=False, sep=";", decimal=",")
    run(f"forecast groups.csv --column age=x1 --decimal , --out o {QUICK}")
    assert sorted(set(pd.read_csv("o/life_table.csv")["age"])) == [60, 65, 70, 75, 80, 85]
    assert "single years of age" in run("fit groups.csv --column age=x1 --model rh", 1).stderr


def test_defaults_on_a_bare_download_are_stated(run, real):
    result = run(f"fit {real}/data/hmd --population SWE,ISL --model m6 --out o --tables-only")
    data = jm.load("o/fit.jaxmort").data
    assert (len(data), data.ages[0], data.ages[-1], len(data.years)) == (4, 55, 89, 60)
    chosen = f"--ages 55-89 --years {data.years[0]}-{data.years[-1]} --clip-cohorts 3"
    assert chosen in result.stdout
    assert chosen in record("o")["settings"]["command"]
    assert "zero weight" not in result.stderr  # such cells lie outside the chosen ages


def test_residual_cohorts_are_not_clipped_by_default(run):
    result = run("fit data.csv --model apc --cohort-fit residual --out o --tables-only")
    assert "--clip-cohorts" not in result.stdout
    assert jm.load("o/fit.jaxmort").data._clipped == 0


def test_gdp_reaches_the_model(run, real):
    (gdp,) = (real / "data" / "gdp").glob("*.csv")
    run(
        f"forecast {real}/data/hmd --population SWE --sex male --years 1990-2019 --ages 60-89 "
        f"--model survival-link:link=logit --gdp {gdp} --out o {QUICK}"
    )
    assert "gdp" in set(pd.read_csv("o/dynamics.csv")["parameter"])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit absent.csv", "no file or folder absent.csv"),
        ("fit data.csv --population SWE", "Unknown population 'SWE'"),
        ("fit data.csv --ages 0-100", "The data have ages 60-89"),
        ("fit data.csv --years 1900-1950", "they cover 1990-2019"),
        ("fit data.csv --years 2019", "needs at least 3 years"),
        ("fit data.csv --model code", "--ages 0-100"),
        ("fit data.csv --gdp data.csv", "--model survival-link"),
        ("fit data.csv --details bic", "Its tables: standard_errors"),
        ("fit data.csv --column age", "ROLE=NAME"),
        ("fit data.csv --out data.csv/o", "is a file"),
        ("forecast data.csv --level 95", "such as 0.95"),
        ("forecast data.csv --expectancy-age 0", "60-89"),
        ("forecast data.csv --dynamics gamma=auto-arima", "Unknown index 'gamma'"),
        ("fit data.csv --shocks covid", "2020-2022, or detect"),
        ("fit data.csv --half-life 2", "add --shocks"),
        ("fit data.csv --lasting", "add --shocks"),
        ("fit data.csv --shocks 2019 --half-life -1", "a number of years"),
        ("fit data.csv --group-ages 85-60", "lowest age"),
        ("fit data.csv --cohort-fit residual", "It is for --model rh"),
        ("fit data.csv --model relative", "needs --reference"),
        ("fit data.csv --model relative --reference data.csv", "must be a fit"),
        ("forecast data.csv --jump-off observd", "fitted, observed or the file"),
        ("forecast data.csv --long-term 1.5", "0.015"),
        ("forecast data.csv --annuity-age 65", "--interest 0.03"),
        ("forecast data.csv --annuity-age 65 --interest three", "0.03 for 3%"),
        ("forecast data.csv --annuity-age 65 --interest 0.5", "implausible"),
        ("forecast data.csv --born soon", "years of birth"),
        ("backtest data.csv --jump-off data.csv", "fitted or observed"),
    ],
)
def test_mistakes_get_a_message_before_any_fit(run, line, message):
    result = run(line, 1)
    assert message in result.stderr
    assert "Fitting" not in result.stderr
    assert [path.name for path in Path().iterdir()] == ["data.csv"]
