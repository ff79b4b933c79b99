import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxmort as jm
from jaxmort.cli.commands import app


@pytest.fixture
def value(couple_fit, members, tmp_path, monkeypatch):
    """Runs `jaxmort value` in a folder that holds a fit and named members."""
    monkeypatch.chdir(tmp_path)
    couple_fit.save("fit.jaxmort")
    named = members.assign(name=[f"SECRET{number}" for number in range(len(members))])
    named.to_excel("members.xlsx", index=False)

    def invoke(options, status=0):
        line = f"value members.xlsx --fit fit.jaxmort --out out --no-cache {options}"
        result = CliRunner().invoke(app, shlex.split(line))
        assert result.exit_code == status, result.output
        return result.output

    return invoke


def test_the_command_gives_the_librarys_figures_and_shows_no_member(value, couple_fit, members):
    printed = value("--interest 0.03 --paths 200 --by name --one-year --one-year-paths 50")
    best = jm.value(members, couple_fit.forecast(60), 0.03).value.item()
    table = pd.read_csv("out/value.csv").iloc[0]
    assert table.value == pytest.approx(best, rel=1e-9)
    assert table.lower < best < table.upper
    assert pd.read_csv("out/value_by_group.csv").value.sum() == pytest.approx(best, rel=1e-9)
    risk = jm.one_year_risk(couple_fit, members, 0.03, paths=50)
    np.testing.assert_allclose(pd.read_csv("out/one_year_risk.csv"), risk, rtol=1e-8)
    np.testing.assert_allclose(pd.read_csv("out/one_year_paths.csv").value, risk.draws, rtol=1e-9)
    record, report = Path("out/run.json").read_text(), Path("out/report.html").read_text()
    assert {"figures/cash_flows.png", "figures/one_year_risk.png"} < {*json.loads(record)["files"]}
    assert f"On 1 January 2020, the pensions of 24 members are worth {best:,.0f}" in printed
    assert "play no part" not in printed
    assert pd.read_csv("out/checks.csv").passed.all()
    for text in (printed, record, report):
        assert "SECRET" not in text
        assert f"{members.age[0]:.5f}"[:-1] not in text


def test_the_command_takes_a_curve_and_the_terms_of_payment(value, couple_fit, members):
    Path("curve.csv").write_text("term,rate\n1,0.01\n20,0.03\n")
    options = "--year 2023 --frequency 12 --timing immediate --long-term 0.01"
    value(f"--interest curve.csv --paths 0 --tables-only {options}")
    forecast = couple_fit.forecast(60, long_term=jm.LongTermRate(0.01))
    expected = jm.value(
        members, forecast, {1: 0.01, 20: 0.03}, 2023, frequency=12, timing="immediate"
    )
    assert pd.read_csv("out/value.csv").value.item() == pytest.approx(
        expected.value.item(), rel=1e-9
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--interest three", "such as 0.03"),
        ("--interest 3% --year 2021 --date 2021-06-30", "not both"),
        ("--interest 3% --table base.csv", "either as --fit"),
        ("--interest 3", "such as 0.03"),
        ("--interest 0.03 --column sex=name", "row 2 (and 23 more)"),
        ("--interest 0.03 --column amount=name", "row 2, column 'name'"),
    ],
)
def test_mistakes_are_named_and_write_nothing(value, options, message):
    printed = value(options, 1)
    assert message in printed
    assert "SECRET" not in printed
    assert not Path("out").exists()


def test_from_records_and_a_table_to_a_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random, ages = np.random.default_rng(0), np.arange(55, 111)
    base = pd.DataFrame({"age": ages, "q": np.minimum(0.003 * 1.11 ** (ages - 55), 1)})
    base.to_csv("base.csv", index=False)
    born = pd.Timestamp("1925-01-01") + pd.to_timedelta(random.integers(0, 9000, 2000), "D")
    death = pd.Timestamp("2015-01-01") + pd.to_timedelta(random.exponential(9000, 2000) // 1, "D")
    people = pd.DataFrame({"name": "SECRET", "sex": random.choice(["F", "M"], 2000)})
    people = people.assign(birth_date=born, amount=random.lognormal(9, 0.7, 2000).round(2))
    records = people.assign(
        entry_date=pd.Timestamp("2015-01-01"), death_date=death.where(death.year < 2021)
    )
    records.to_csv("records.csv", index=False, date_format="%m/%d/%Y")
    members = people[death.year > 2020].assign(spouse_amount=4000, spouse_age=62.5)
    members.to_csv("members.csv", index=False)

    def run(line):
        result = CliRunner().invoke(app, [*shlex.split(line), "--no-cache"])
        assert result.exit_code == 0, result.output
        return result.output

    on_table = (
        "--table base.csv --table-year 2012 --improvements male=1.5% --improvements female=0.01"
    )
    printed = run(f"experience records.csv --years 2015-2019 --weight amount {on_table} --out a")
    table = jm.project_table(base, {"male": 0.015, "female": 0.01}, 70, year=2012)
    fit = jm.fit(jm.Relative(table), jm.read_records(records, range(2015, 2020), weight="amount"))
    expected = fit.details("actual_expected", by="age").upper
    np.testing.assert_allclose(pd.read_csv("a/actual_expected.csv").upper, expected, rtol=1e-8)
    terms = {"date": "2020-06-30", "compounding": "continuous"}
    line = "value members.csv --interest 3% --date 2020-06-30 --compounding continuous --paths 20"
    for options, forecast in (
        ("--fit a/fit.jaxmort --out b", fit.forecast(60)),
        (f"{on_table} --random-deaths --tables-only --out c", table),
    ):
        printed += run(f"{line} {options}")
        row = pd.read_csv(f"{options[-1]}/value.csv").iloc[0]
        assert row.value == pytest.approx(jm.value(members, forecast, 0.03, **terms).value.item())
        assert row.lower < row.value < row.upper
    assert "On 30 June 2020" in printed
    assert f"{len(members):,} with a spouse's pension" in printed
    for text in (printed, Path("a/report.html").read_text(), Path("b/report.html").read_text()):
        assert "SECRET" not in text
