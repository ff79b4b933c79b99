"""Each option that shapes the data, the model or the projection does what Python does."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.cli import specs
from jaxmort.cli.modelling import build_models
from jaxmort.cli.options import Modelling
from jaxmort.cli.terminal import Terminal

QUICK = "--horizon 10 --paths 0 --tables-only"


def assert_written(path, expected):
    written = pd.read_csv(path)
    pd.testing.assert_frame_equal(written, expected, check_dtype=False, rtol=1e-7)


def assert_repeats(run, folder, name):
    command = json.loads(Path(folder, "run.json").read_text())["settings"]["command"]
    run(f"{command.removeprefix('jaxmort')} --out again --tables-only")
    assert Path("again", name).read_bytes() == Path(folder, name).read_bytes()


@pytest.fixture
def shocked(run, small):
    """`small` with half as many deaths again in its last two years, as data.csv."""
    frame = small.to_frame()
    frame.loc[frame["year"] >= 2018, "deaths"] *= 1.5
    frame.to_csv("data.csv", index=False)
    return jm.MortalityData.from_frame(frame)


def test_a_failed_check_is_shown_and_its_remedy_is_a_flag_that_works(run, shocked):
    result = run(f"forecast data.csv --out bad {QUICK}")
    with pytest.warns(jm.ForecastWarning):
        assert_written("bad/checks.csv", jm.fit(jm.LeeCarter(), shocked).forecast(10).checks())
    assert "4 of 4 series FAILED a check" in result.stdout
    assert result.stderr.count("--shocks") == 1
    result = run(f"forecast data.csv --shocks detect --out good {QUICK}")
    assert "shocks marked in 2018-2019" in result.stdout
    assert "4 of 4 series passed every check" in result.stdout


@pytest.mark.parametrize("lasting", [False, True])
def test_shocks_reach_forecasts_backtests_and_sweeps(run, shocked, lasting):
    marked = shocked.mark_shocks([2018, 2019], half_life=3, lasting=lasting)
    marks = "--shocks 2018-2019 --half-life 3" + " --lasting" * lasting
    run(f"forecast data.csv {marks} --out o {QUICK}")
    assert_written("o/rates.csv", jm.fit(jm.LeeCarter(), marked).forecast(10).rates())
    assert_repeats(run, "o", "rates.csv")
    expected = jm.backtest(jm.LeeCarter(), marked, 2018)
    for command in ("backtest --last-fit-year 2018", "sweep --window 1990-2018"):
        run(f"{command} data.csv {marks} --out {command[:5]} --tables-only")
        np.testing.assert_allclose(pd.read_csv(f"{command[:5]}/scores.csv").value, expected.value)
    assert "marks no year" in run("fit data.csv --shocks 1918 --tables-only").stderr


def test_a_closure_and_the_further_measures_reach_the_tables(run, small):
    closure = "--closure law=gompertz,fit_ages=75-85,last_age=120"
    asked = "--inequality --standardise who --expectancy-age 65 --shocks 2019 --horizon 5"
    run(f"forecast data.csv {closure} {asked} --paths 50 --out o --tables-only")
    fit = jm.fit(jm.LeeCarter(), small.mark_shocks([2019]))
    chosen = jm.Closure("gompertz", range(75, 86), 120)
    forecast = fit.forecast(5, closure=chosen)
    for name, expected in {
        "life_expectancy": forecast.life_expectancy(65),
        "lifespan_disparity": forecast.lifespan_disparity(65),
        "gini": forecast.gini(65),
        "standardised_rate": forecast.standardised_rate("who"),
        "excess_deaths": fit.excess_deaths(),
    }.items():
        np.testing.assert_allclose(pd.read_csv(f"o/{name}.csv").value, expected.value, rtol=1e-6)
    assert pd.read_csv("o/life_table.csv").age.max() == 120 and "upper" in pd.read_csv("o/gini.csv")
    assert_repeats(run, "o", "gini.csv")
    test = "--last-fit-year 2009 --model lc --paths 0"
    run(f"backtest data.csv {closure} {test} --out b --tables-only")
    expected = jm.backtest(jm.LeeCarter(), small, 2009, closure=chosen)
    np.testing.assert_allclose(pd.read_csv("b/scores.csv").value, expected.value, rtol=1e-6)


def test_age_groups_are_split_for_a_model_that_needs_single_ages(run, small):
    run("fit data.csv --group-ages 60-85/5 --ungroup-ages --model apc --out o --tables-only")
    expected = small.group_ages(range(60, 90, 5)).ungroup_ages().rates()
    np.testing.assert_allclose(jm.load("o/fit.jaxmort").data.rates().value, expected.value)


def test_populations_and_ages_are_summed(run, small):
    run("fit data.csv --pool both --group-ages 65-85/5 --out o --tables-only")
    written = jm.load("o/fit.jaxmort").data.to_frame()
    frame = small.to_frame().query("age >= 65")
    sums = frame.groupby(["sex", frame["age"] // 5, "year"])[["deaths", "exposure"]].sum()
    assert set(written["population"]) == {"both"}
    np.testing.assert_allclose(written[["deaths", "exposure"]], sums)
    assert_repeats(run, "o", "parameters.csv")


def test_shared_settings_go_to_the_models_that_have_them():
    chosen = specs.parse_models(["lc", "apc", "rh:cohort_fit=joint", "code"]).values()
    models = build_models([*chosen], Modelling(smooth=True, cohort_fit="residual"), Terminal(True))
    assert models == [
        jm.LeeCarter(smooth=True),
        jm.APC(smooth=True, cohort_fit="residual"),
        jm.RenshawHaberman(smooth=True),
        jm.CoDe(),
    ]


def test_a_saved_fit_is_a_reference_and_its_figure_is_reported(run, small):
    nation = jm.fit(jm.LeeCarter(), small.select("synthetic-1"))
    nation.save("nation.jaxmort")
    fund = "--population synthetic-2 --sex male --ages 60-70 --years 2012-"
    model = "--model relative --reference nation.jaxmort"
    run(f"forecast data.csv {fund} {model} --horizon 10 --paths 0 --out o")
    data = small.select("synthetic-2", "male", range(60, 71), range(2012, 2020))
    fit = jm.fit(jm.Relative(nation), data)
    assert_written("o/details_actual_expected.csv", fit.details("actual_expected"))
    # The reference's older ages make life expectancy complete.
    complete = fit.forecast(10).life_expectancy(60)["value"]
    np.testing.assert_allclose(pd.read_csv("o/life_expectancy.csv")["value"], complete)
    assert Path("o/figures/actual_expected.png").exists()
    assert "Deaths over those expected" in Path("o/report.html").read_text("utf-8")


def test_data_are_a_reference(run, small):
    model = "--model pooled --reference data.csv"
    run(f"forecast data.csv --population synthetic-1 {model} --horizon 10 --paths 0 --out o")
    assert Path("o/figures/pooled_rule.png").exists()
    fit = jm.fit(jm.PooledTrend(small), small.select("synthetic-1"))
    assert_written("o/rates.csv", fit.forecast(10).rates())


def test_assumptions_and_further_tables(run, small):
    base = small.rates().query("population == 'synthetic-1' and year == 2019")
    base.assign(m=0.8 * base["value"])[["sex", "age", "year", "m"]].to_csv("base.csv", index=False)
    run(
        "forecast data.csv --horizon 60 --paths 100 --jump-off base.csv --long-term "
        "0.015,age_period=15 --expectancy-age 60,70 --annuity-age 65-66 --interest 0,0.03 "
        "--improvements --born 1955,1960 --out o --tables-only"
    )
    fit = jm.fit(jm.LeeCarter(), small)
    options = {"jump_off": "base.csv", "long_term": jm.LongTermRate(0.015, age_period=15)}
    forecast, paths = fit.forecast(60, **options), fit.simulate(60, 100, **options)
    assert_written("o/improvements.csv", forecast.improvements())
    assert_written("o/generational_table.csv", forecast.generational_table([1955, 1960]))
    annuities = pd.read_csv("o/annuities.csv").query("age == 66 and interest == 0.03")
    np.testing.assert_allclose(annuities["value"], forecast.annuity(66, 0.03)["value"])
    np.testing.assert_allclose(annuities["upper"], paths.annuity(66, 0.03)["upper"])
    expectancy = pd.read_csv("o/life_expectancy.csv").query("from_age == 70")
    np.testing.assert_allclose(expectancy["lower"], paths.life_expectancy(70)["lower"])
    assert_repeats(run, "o", "annuities.csv")


def test_improvements_and_generational_tables_can_be_wide(run):
    tables = "--improvements --born 1955,1960 --wide"
    run(f"forecast data.csv --horizon 60 --paths 0 {tables} --out o --tables-only")
    assert list(pd.read_csv("o/improvements.csv"))[-2:] == ["2078", "2079"]
    assert list(pd.read_csv("o/generational_table.csv"))[-2:] == ["1955", "1960"]
