import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.valuation import value as module
from tests.valuation import by_hand

CURVE = {1: 0.01, 10: 0.025, 30: 0.035}


def flat(rate):
    return lambda times: rate


def curve(times):
    return np.interp(times, list(CURVE), list(CURVE.values()))


@pytest.fixture(scope="module")
def forecast(couple_fit):
    return couple_fit.forecast(60)


@pytest.fixture(scope="module")
def simulation(couple_fit):
    return couple_fit.simulate(60, 1000)


@pytest.fixture(scope="module")
def tables(forecast):
    return {key[1]: by_hand.closed_rates(forecast, *key) for key in forecast.data.series}


def each(tables, members, year, spot, **options):
    rows = members.to_dict("records")
    return [by_hand.present_value(tables[row["sex"]], row, year, spot, **options) for row in rows]


def one(**columns):
    return pd.DataFrame([{"sex": "male", "age": 65, "amount": 1.0} | columns])


@pytest.mark.parametrize("timing", ["due", "immediate"])
@pytest.mark.parametrize("frequency", [1, 4, 12])
@pytest.mark.parametrize(("interest", "spot"), [(0.03, flat(0.03)), (CURVE, curve)])
def test_each_member_equals_a_sum_of_single_payments(
    members, forecast, tables, interest, spot, frequency, timing
):
    options = {"frequency": frequency, "timing": timing}
    expected = each(tables, members, 2024, spot, **options)
    numbered = members.assign(number=range(len(members)))
    found = jm.value(numbered, forecast, interest, 2024, by="number", **options)
    np.testing.assert_allclose(found.value, expected, rtol=1e-9)
    total = jm.value(members, forecast, interest, 2024, **options)
    assert list(total) == ["value"]
    assert total.value.item() == pytest.approx(sum(expected), rel=1e-9)


@pytest.mark.parametrize(("year", "timing"), [(2020, "due"), (2005, "immediate")])
def test_one_member_equals_annuity(forecast, simulation, year, timing):
    for projection in (forecast, simulation):
        table = projection.annuity(65, 0.03, timing=timing)
        expected = table[(table.sex == "male") & (table.year == year)]
        found = jm.value(one(), projection, interest=0.03, year=year, timing=timing)
        np.testing.assert_allclose(found, expected[list(found)], rtol=1e-10)


def test_infants_and_an_early_open_group_equal_annuity():
    ages = [*range(85), "85+"]
    rates = np.outer(np.append(0.03, 1e-4 * 1.09 ** np.arange(85)), 0.99 ** np.arange(12))
    data = jm.MortalityData.from_arrays(1e6 * rates, 1e6 + 0 * rates, ages, range(2000, 2012))
    forecast = jm.fit(jm.LeeCarter(method="svd"), data).forecast(86)
    for age in (0, 85):
        expected = forecast.annuity(age, 0.0).query("year == 2012").value.item()
        found = jm.value(one(sex="total", age=age), forecast, 0.0).value.item()
        assert found == pytest.approx(expected, rel=1e-9)


def test_monthly_payments_agree_with_woolhouse(forecast, tables):
    for age in (60, 75, 90):
        yearly, monthly = (
            jm.value(one(age=age), forecast, 0.03, frequency=n).value.item() for n in (1, 12)
        )
        # The formula's last term stands for its error.
        third = 143 / 1728 * (np.log(1.03) + tables["male"].loc[age, 2020])
        assert monthly == pytest.approx(yearly - 11 / 24 - third, abs=third)
        # With deaths spread evenly over each year there is an exact formula.
        i12, d12 = 12 * (1.03 ** (1 / 12) - 1), 12 * (1 - 1.03 ** (-1 / 12))
        exact = (0.03 * 0.03 / 1.03 * yearly - (0.03 - i12)) / (i12 * d12)
        assert monthly == pytest.approx(exact, rel=1e-9)


def test_sensitivities_are_values_on_the_changed_bases(members, forecast, tables):
    found = jm.value(members, forecast, CURVE, sensitivities=True, frequency=12).iloc[0]

    def total(shift=0.0, scale=1.0):
        return sum(
            each(tables, members, 2020, lambda t: curve(t) + shift, frequency=12, scale=scale)
        )

    assert found.interest_down == pytest.approx(total(-0.01), rel=1e-9)
    assert found.interest_up == pytest.approx(total(0.01), rel=1e-9)
    assert found.mortality_down == pytest.approx(total(scale=0.8), rel=1e-9)
    assert found.duration == pytest.approx((total(-1e-6) - total(1e-6)) / 2e-6 / total(), rel=1e-6)


def test_cash_flows_are_the_payments_of_each_year(members, forecast, tables):
    flows = jm.cash_flows(members, forecast, by="sex", frequency=12)
    assert list(flows) == ["sex", "year", "value"]
    for sex, own in flows.groupby("sex"):
        expected = np.zeros(300)
        for member in members[members.sex == sex].to_dict("records"):
            times, amounts = by_hand.expected_payments(tables[sex], member, 2020, 12)
            np.add.at(expected, times.astype(int), amounts)
        assert own.year.tolist() == list(range(2020, 2020 + len(own)))
        np.testing.assert_allclose(own.value, expected[: len(own)], rtol=1e-9)
        assert own.value.sum() == pytest.approx(expected.sum(), rel=2e-9)


def test_the_sexes_move_together_as_in_a_correlated_simulation(couple_fit, simulation):
    pair = pd.concat([one(sex="female"), one(amount=2.0)])
    correlated = couple_fit.simulate(60, 1000, correlated=True)
    years = correlated.annuity(65, 0.03).year.unique().tolist()
    expected = correlated.annuity(65, 0.03, draws=True)[:, :, years.index(2020)] * [[1], [2]]
    found = jm.value(pair, simulation, 0.03, by="sex", draws=True)
    np.testing.assert_allclose(found, expected, rtol=1e-10)
    table = jm.value(pair, simulation, 0.03, level=0.9)
    assert table.upper.item() == pytest.approx(np.quantile(expected.sum(0), 0.95), rel=1e-10)


def test_one_members_random_death_follows_the_life_table(simulation, tables):
    drawn = jm.value(one(age=70.5), simulation, 0.0, random_deaths=True, draws=True)[0]
    alive = (
        by_hand.survival(tables["male"], 70, 2020) + by_hand.survival(tables["male"], 71, 2020)
    ) / 2
    # With no interest the value is the number of payments.
    assert set(drawn) <= set(range(1, 60))
    assert max(abs((drawn > time).mean() - alive[time]) for time in range(40)) < 0.05


def test_many_members_random_deaths_add_their_variances(simulation, tables):
    generator = np.random.default_rng(1)
    many = pd.DataFrame({"sex": "male", "age": 70, "amount": generator.uniform(1, 2, 1500)})
    dying = -np.diff(by_hand.survival(tables["male"], 70, 2020))
    received = np.cumsum(1.03 ** -np.arange(len(dying)))
    variance = (many.amount**2).sum() * (dying @ received**2 - (dying @ received) ** 2)
    drawn, again, expected = (
        jm.value(many, simulation, 0.03, random_deaths=chance, draws=True)[0]
        for chance in (True, True, False)
    )
    np.testing.assert_array_equal(drawn, again)
    assert abs((drawn - expected).mean()) < 4 * np.sqrt(variance / 1000)
    assert (drawn - expected).std() == pytest.approx(np.sqrt(variance), rel=0.08)


def test_groups_are_the_same_in_any_batches(members, forecast, monkeypatch):
    grouped = members.assign(band=np.where(members.age > 90, np.nan, members.age // 10))
    whole = jm.value(grouped, forecast, 0.02, by=["band", "sex"], sensitivities=True)
    monkeypatch.setattr(module, "_HELD_LIVES", 9)
    parts = jm.value(grouped, forecast, 0.02, by=["band", "sex"], sensitivities=True)
    pd.testing.assert_frame_equal(parts, whole, rtol=1e-12)
    assert whole.value.sum() == pytest.approx(jm.value(members, forecast, 0.02).value.item())
    old_men = members[(members.age > 90) & (members.sex == "male")]
    assert whole.value.iloc[-1] == pytest.approx(jm.value(old_men, forecast, 0.02).value.item())


def test_yield_curves_may_be_lists_frames_or_files(forecast, tmp_path):
    (tmp_path / "curve.csv").write_text("Maturity;Spot rate (%)\n1;1,0\n10;2,5\n30;3,5\n")
    frame = pd.DataFrame({"term": list(CURVE), "rate": list(CURVE.values())})
    expected = jm.value(one(), forecast, CURVE).value.item()
    for given in (curve(np.arange(1, 31)), pd.Series(CURVE), frame, tmp_path / "curve.csv"):
        assert jm.value(one(), forecast, given).value.item() == pytest.approx(expected, rel=1e-12)


def test_a_short_horizon_says_how_long_it_must_be(couple_fit):
    with pytest.raises(jm.DataError, match="horizon=46"):
        jm.value(one(), couple_fit.forecast(45), 0.03)
    assert jm.value(one(), couple_fit.forecast(46), 0.03).value.item() > 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"interest": 3}, "such as 0.03"),
        ({"interest": None}, "a yield curve such as"),
        ({"interest": {2030: 0.02}}, "terms in years from now"),
        ({"interest": pd.Series([0.01, 0.02])}, "terms are unclear"),
        ({"frequency": 5}, "frequency must be one of"),
        ({"year": 1980}, "before the data"),
        ({"by": "scheme"}, "no column 'scheme'"),
        ({"draws": True}, "needs paths"),
        ({"random_deaths": True}, "needs paths"),
    ],
)
def test_bad_options_are_refused(forecast, options, message):
    with pytest.raises(ValueError, match=message):
        jm.value(one(), forecast, **({"interest": 0.03} | options))
