"""`--uncertainty`, and saved posteriors."""

from types import SimpleNamespace

import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.cli.projecting import _warn_if_outside
from jaxmort.errors import quiet

ONE = "data.csv --sex male --ages 60-89 --tables-only"


def test_a_forecast_takes_its_bounds_from_the_posterior(run):
    result = run(
        f"forecast {ONE} --horizon 5 --paths 50 --uncertainty posterior --draws 20 --out a"
    )
    assert "--draws 1000" in " ".join(result.output.split())
    assert set(pd.read_csv("a/uncertainty.csv").status) == {"not mixed"}
    assert "kappa_drift" in set(pd.read_csv("a/parameter_intervals.csv").parameter)
    with quiet():
        posterior = jm.posterior(jm.load("a/fit.jaxmort"), 20)
        expected = posterior.simulate(5, 50).life_expectancy(60).upper.tolist()
    posterior.save("posterior.jaxmort")
    run("forecast posterior.jaxmort --tables-only --horizon 5 --paths 50 --out b")
    for folder in "ab":
        found = pd.read_csv(f"{folder}/life_expectancy.csv").upper.tolist()
        assert found == pytest.approx(expected, rel=1e-5)


def test_the_other_commands_take_it(run):
    run(f"fit {ONE} --out fit")
    population = jm.load("fit/fit.jaxmort").data.series[0][0]
    members = {"population": population, "sex": "M", "age": [88], "amount": 1}
    pd.DataFrame(members).to_csv("members.csv", index=False)
    commands = {
        "value members.csv --fit fit/fit.jaxmort --interest 0.03 --tables-only": "value.csv",
        f"backtest {ONE} --last-fit-year 2016 --metric crps": "scores.csv",
        f"sweep {ONE} --window 1990-2016 --horizon 3": "scores.csv",
    }
    for number, (command, table) in enumerate(commands.items()):
        run(f"{command} --paths 20 --out plain{number}")
        run(f"{command} --paths 20 --uncertainty bootstrap --draws 4 --out drawn{number}")
        plain, drawn = (pd.read_csv(f"{name}{number}/{table}") for name in ("plain", "drawn"))
        assert plain.shape == drawn.shape and not plain.equals(drawn)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--uncertainty bayes", "takes posterior or bootstrap"),
        ("--uncertainty posterior --paths 0", "needs paths: give --paths 1000"),
        ("--draws 50", "--draws 50 needs --uncertainty posterior"),
        ("--uncertainty posterior --model lc:method=svd", "has no posterior"),
    ],
)
def test_mistakes_are_refused(run, options, message):
    assert message in " ".join(run(f"forecast {ONE} {options}", status=1).output.split())


def test_a_central_path_outside_its_interval_is_named():
    bounds = {"value": [20, 23], "lower": 19, "upper": 22}
    table, said = pd.DataFrame({"population": ["A", "B"], "sex": "male"} | bounds), []
    _warn_if_outside(table, SimpleNamespace(warn=said.append))
    assert len(said) == 1 and said[0].startswith("For B male, ")
