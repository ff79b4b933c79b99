"""Spouses, guarantees, multiples of mortality, dates, and how interest compounds."""

import traceback

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.valuation import portfolio, random_deaths
from tests.valuation import by_hand

MID_YEAR = 2021 + 227 / 365  # 16 August


def made_up(count, seed=0):
    random = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "sex": random.choice(["female", "male"], count),
            "age": random.uniform(60, 95, count),
            "amount": random.lognormal(9, 0.5, count),
            "start_age": random.choice([np.nan, 67, 72.5], count),
            "escalation": random.choice([np.nan, 0.02], count),
            "guarantee": random.choice([np.nan, 0.5, 4.3, 10], count),
            "mortality_multiple": random.choice([np.nan, 0.7, 3], count),
            "spouse_amount": random.choice([np.nan, 4000, 9000], count),
            "spouse_age": random.uniform(60, 90, count),
            "spouse_sex": random.choice([None, "female", "male"], count),
            "spouse_probability": random.choice([np.nan, 0.8], count),
        }
    )


def one(**columns):
    return pd.DataFrame([{"sex": "male", "age": 65, "amount": 1.0} | columns])


@pytest.fixture(scope="module")
def forecast(couple_fit):
    return couple_fit.forecast(60)


@pytest.fixture(scope="module")
def simulation(couple_fit):
    return couple_fit.simulate(60, 1000, correlated=True)


@pytest.fixture(scope="module")
def tables(forecast):
    return {key[1]: by_hand.closed_rates(forecast, *key) for key in forecast.data.series}


def each(tables, members, year, rate=0.03, **options):
    return [
        by_hand.present_value(
            tables[row["sex"]], row, year, lambda _: rate, spouses=tables, **options
        )
        for row in members.to_dict("records")
    ]


@pytest.mark.parametrize(
    ("frequency", "timing", "when", "year"),
    [
        (1, "due", {}, 2020),
        (1, "immediate", {"date": "2020-01-01"}, 2020),
        (4, "immediate", {"date": "2021-08-16"}, MID_YEAR),
        (12, "due", {"date": pd.Timestamp("2021-08-16")}, MID_YEAR),
    ],
)
def test_each_member_equals_a_sum_of_single_payments(
    forecast, tables, frequency, timing, when, year
):
    members, options = made_up(30).assign(row=range(30)), {"frequency": frequency, "timing": timing}
    expected = each(tables, members, year, **options)
    found = jm.value(members, forecast, 0.03, by="row", **options, **when)
    np.testing.assert_allclose(found.value, expected, rtol=1e-9)
    total = jm.value(members, forecast, 0.03, sensitivities=True, **options, **when).iloc[0]
    assert total.value == pytest.approx(sum(expected), rel=1e-9)
    assert total.interest_up == pytest.approx(sum(each(tables, members, year, 0.04, **options)))
    lighter = sum(each(tables, members, year, scale=0.8, **options))
    assert total.mortality_down == pytest.approx(lighter, rel=1e-9)


def test_cash_flows_from_a_date_fall_in_their_calendar_years(forecast, tables):
    members, expected = made_up(20), np.zeros(by_hand.YEARS + 1)
    for row in members.to_dict("records"):
        paid = by_hand.expected_payments(tables[row["sex"]], row, MID_YEAR, 12, spouses=tables)
        np.add.at(expected, (np.round(12 * paid[0]).astype(int) + 7) // 12, paid[1])
    flows = jm.cash_flows(members, forecast, frequency=12, date="2021-08-16")
    assert flows.year.iloc[0] == 2021
    np.testing.assert_allclose(flows.value, expected[: len(flows)], rtol=1e-8)


def test_a_simulations_cash_flows_sum_to_its_value_without_interest(simulation):
    flows = jm.cash_flows(made_up(20), simulation, by="sex").groupby("sex").value.sum()
    values = jm.value(made_up(20), simulation, 0.0, by="sex").value
    np.testing.assert_allclose(flows, values, rtol=1e-8)


def test_a_couple_is_valued_on_the_same_path(simulation):
    member = {"sex": "male", "age": 70, "amount": 1.0, "spouse_amount": 0.6, "spouse_age": 66}
    found = jm.value(pd.DataFrame([member]), simulation, 0.03, draws=True)[0]
    rates = simulation.life_table(draws=True)[:, 7, 0]
    tables = {
        sex: pd.DataFrame(own, range(60, 111), range(2020, 2080))
        for sex, own in zip(("female", "male"), rates, strict=True)
    }
    assert found[7] == pytest.approx(each(tables, pd.DataFrame([member]), 2020)[0], rel=1e-9)


@pytest.mark.slow
def test_compiled_and_uncompiled_paths_agree(couple_fit):
    def draws():
        paths = couple_fit.simulate(60, 40)
        options = {"by": "sex", "frequency": 4, "date": "2021-08-16"}
        values = jm.value(made_up(500), paths, 0.03, random_deaths=True, draws=True, **options)
        return values, jm.cash_flows(made_up(50), paths, **options).value

    with jm.compilation("always"):
        compiled = draws()
    for found, expected in zip(compiled, draws(), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_many_multiples_are_interpolated_closely(forecast, monkeypatch):
    members = made_up(600).assign(mortality_multiple=np.geomspace(0.4, 3, 600))
    interpolated = jm.value(members, forecast, 0.03, by="sex").value
    monkeypatch.setattr(portfolio, "_EXACT_MEMBERS", 600)
    exact = jm.value(members, forecast, 0.03, by="sex").value
    assert 0 < abs(interpolated / exact - 1).max() < 1e-5


def test_dates_of_birth_give_exact_ages(forecast, tmp_path):
    ages = one(age=70, spouse_age=66 + 76 / 365, spouse_amount=0.5)
    path = tmp_path / "members.csv"
    path.write_text(
        "Sex;Date of birth;Pension;Spouse DOB;Spouse's pension\nM;16.08.1951;1;01.06.1955;0,5\n"
    )
    expected = jm.value(ages, forecast, 0.03, date="2021-08-16")
    for members in (path, jm.read_members(path)):
        pd.testing.assert_frame_equal(
            jm.value(members, forecast, 0.03, date="2021-08-16"), expected
        )
    path.write_text("sex,birth_date,amount\nM,03/04/1951,1\n")
    with pytest.raises(jm.DataError, match="dayfirst=True"):
        jm.value(path, forecast, 0.03)
    assert jm.read_members(path, dayfirst=False).birth_date.item() == pd.Timestamp("1951-03-04")


def test_one_couples_random_deaths_have_the_right_mean_and_floor(simulation):
    member = one(age=70.5, guarantee=5, spouse_amount=0.7, spouse_age=64.25, spouse_probability=0.6)
    members = member.assign(mortality_multiple=2.0).loc[[0] * 30].assign(row=range(30))
    drawn = jm.value(members, simulation, 0.0, by="row", random_deaths=True, draws=True)
    expected = jm.value(members[:1], simulation, 0.0).value.item()
    assert drawn.min() == pytest.approx(5)
    assert abs(drawn.mean() - expected) < 4 * drawn.std() / np.sqrt(drawn.size)


@pytest.mark.slow
def test_a_sample_of_members_has_the_variance_of_all(simulation, monkeypatch):
    def chance():
        values = (
            jm.value(made_up(1500), simulation, 0.03, random_deaths=drawn, draws=True)[0]
            for drawn in (True, False)
        )
        return np.subtract(*values)

    sampled = chance()
    monkeypatch.setattr(random_deaths, "DRAWN_MEMBERS", 1500)
    assert abs(sampled.mean()) < 4 * sampled.std() / np.sqrt(len(sampled))
    assert sampled.std() == pytest.approx(chance().std(), rel=0.1)


def test_the_one_year_risk_takes_every_benefit(couple_fit, forecast):
    terms = {"frequency": 12, "date": "2020-06-30", "compounding": "continuous"}
    risk = jm.one_year_risk(couple_fit, made_up(20), 0.03, paths=6, **terms)
    expected = jm.value(made_up(20), forecast, 0.03, **terms).value.item()
    assert risk.best_estimate.item() == pytest.approx(expected, rel=1e-12)
    assert 0 < abs(risk.draws / expected - 1).max() < 0.03


@pytest.mark.parametrize(
    ("compounding", "title", "annual"),
    [
        ("continuous", "Continuously compounded", np.expm1(0.03)),
        ("semiannual", "Zero rates with semi-annual compounding", 1.015**2 - 1),
    ],
)
def test_a_curve_says_how_it_compounds(forecast, tmp_path, compounding, title, annual):
    expected = jm.value(one(), forecast, annual).value.item()

    def found(rate, **options):
        return jm.value(one(), forecast, rate, sensitivities=True, **options).iloc[0]

    stated = found(0.03, compounding=compounding)
    assert stated.value == pytest.approx(expected, rel=1e-12)
    down, up = (found(0.03 + shift, compounding=compounding).value for shift in (-1e-6, 1e-6))
    assert stated.duration == pytest.approx((down - up) / 2e-6 / expected, rel=1e-6)
    (tmp_path / "curve.csv").write_text(f"{title}\nterm,rate\n1,0.03\n30,0.03\n")
    frame = pd.DataFrame({"term": [1, 30], "rate": 0.03, "compounding": compounding})
    for curve in (tmp_path / "curve.csv", frame):
        assert found(curve).value == pytest.approx(expected, rel=1e-12)
    with pytest.raises(ValueError, match="compound"):
        found(frame, compounding="annual")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"spouse_amount": 0.625}, "spouse's age is missing"),
        ({"spouse_age": 41.625, "spouse_amount": 1}, "spouse's age is outside 60-110"),
        ({"spouse_sex": "SECRET", "spouse_amount": 1, "spouse_age": 70}, "spouse's sex"),
        ({"spouse_probability": 80.5, "spouse_amount": 1, "spouse_age": 70}, "from 0 to 1"),
        ({"spouse_amount": -3.625, "spouse_age": 70}, "negative"),
        ({"guarantee": 120.5}, "years still certain"),
        ({"mortality_multiple": 110.5}, "such as 1.2"),
        ({"birth_date": "2031-05-17", "age": None}, "age is missing or impossible"),
    ],
)
def test_a_bad_benefit_is_named_by_its_row(forecast, columns, message):
    members = pd.concat([one(), one(**columns)], ignore_index=True)
    with pytest.raises(jm.DataError, match=f"row 1.*{message}") as caught:
        jm.value(members, forecast, 0.03)
    secret = str(next(iter(columns.values())))
    assert secret not in "".join(traceback.format_exception(caught.value, limit=0))


def test_a_valuation_has_one_date(forecast):
    with pytest.raises(ValueError, match="not both"):
        jm.value(one(), forecast, 0.03, 2021, date="2021-06-30")
    with pytest.raises(ValueError, match="such as 2024-06-30"):
        jm.value(one(), forecast, 0.03, date="03/04/2021")


@pytest.mark.parametrize("model", [jm.LeeCarter(), pytest.param(jm.APC(), marks=pytest.mark.slow)])
def test_members_younger_than_the_fund_take_the_references_ages(couple, model):
    reference = jm.fit(model, couple)
    fit = jm.fit(jm.Relative(reference), couple.select(ages=range(70, 90), years=range(2012, 2020)))
    members = pd.concat([one(age=61.5, start_age=67), one(age=75)]).assign(row=[0, 1])
    for project in (lambda fit: fit.forecast(55), lambda fit: fit.simulate(55, 8)):
        own = project(fit)
        found = jm.value(members, own, 0.03, by="row").value
        assert found[1] == pytest.approx(jm.value(members[1:], own, 0.03).value.item(), rel=1e-12)
    own, theirs = (
        by_hand.closed_rates(f.forecast(55), *couple.series[1]) for f in (fit, reference)
    )
    rates = pd.concat([theirs.loc[:69] * own.loc[70] / theirs.loc[70], own])
    expected = each({"male": rates}, members, 2020)
    found = jm.value(members, fit.forecast(55), 0.03, by="row").value
    np.testing.assert_allclose(found, expected, rtol=1e-9)
    risk = jm.one_year_risk(fit, members, 0.03, paths=6)
    assert risk.best_estimate.item() == pytest.approx(found.sum(), rel=1e-12)
    assert 0 < abs(risk.draws / found.sum() - 1).max() < 0.03


def test_a_closure_sets_the_end_of_the_table(couple_fit):
    closure = jm.Closure(last_age=120)
    forecast = couple_fit.forecast(60, closure=closure)
    expected = forecast.annuity(65, 0.03).query("sex == 'male' and year == 2020").value.item()
    assert jm.value(one(), forecast, 0.03).value.item() == pytest.approx(expected, rel=1e-12)
    risk = jm.one_year_risk(couple_fit, one(), 0.03, paths=4, closure=closure)
    assert risk.best_estimate.item() == pytest.approx(expected, rel=1e-12)
