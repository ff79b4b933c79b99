import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.kernels.ages import Ages
from jaxmort.measures.probabilities import to_probabilities, to_rates
from jaxmort.projection.assumptions.base_table import BaseTable
from jaxmort.projection.assumptions.long_term import LongTermRate

AGES = Ages(tuple(range(45, 96)), 96)


def steady_rates(improvement, years=42):
    q = 1e-3 * np.exp(0.1 * np.arange(len(AGES)))[:, None] * (1 - improvement) ** np.arange(years)
    return q / (1 - q / 2)


def improvements(assumption, rates, sex="male"):
    m = np.hstack([rates[:, 1:2], assumption.central_rates(rates, AGES, 2016, sex)])
    q = m / (1 + m / 2)
    return 1 - q[:, 1:] / q[:, :-1]


def test_scale_mp_2020_follows_from_its_2016_column(real):
    scale = pd.read_csv(real / "reference" / "mp-2020.csv")
    assumption = LongTermRate(start=scale[scale.year == 2016])
    for sex, own in scale[scale.age.between(45, 95) & (scale.year > 2016)].groupby("sex"):
        published = own.pivot(index="age", columns="year", values="improvement").to_numpy()
        found = improvements(assumption, steady_rates(0.02, 22), sex)
        assert published.size == 1020
        np.testing.assert_allclose(found, published, atol=1e-4, rtol=0)


def test_improvements_move_from_the_models_to_the_tapered_rate_of_each_sex():
    assumption = LongTermRate(
        {"female": 0.01, "male": 0.015},
        taper={85: 1, 95: 0},
        age_period=4,
        cohort_period={"female": 8, "male": 30},
    )
    share = np.clip((95 - np.arange(45, 96)) / 10, 0, 1)[:, None]
    women, men = (improvements(assumption, steady_rates(0.03), s) for s in ("female", "male"))
    np.testing.assert_allclose(women[:, 7:], np.tile(0.01 * share, 33), atol=1e-13)
    np.testing.assert_allclose(men[:, 29:], np.tile(0.015 * share, 11), atol=1e-13)
    # After four years one curve has arrived, and the other is half way.
    assert women[10, 3] == pytest.approx((0.01 + 0.02) / 2)
    with pytest.raises(jm.DataError, match="no settings for the sex 'total'"):
        improvements(assumption, steady_rates(0.03), "total")


def test_a_cohorts_improvement_stays_with_the_cohort():
    rates = steady_rates(0.0)
    rates[20, 2] *= 0.9
    found = improvements(LongTermRate(0.0, age_period=1), rates)
    assert [int(found[:, year].argmax()) for year in range(10)] == list(range(20, 30))


def test_a_noisy_cohort_does_not_multiply_an_ages_rate():
    rates = steady_rates(0.01)
    rates[[0, 20], 2] *= 2
    assert improvements(LongTermRate(0.01, taper={0: 1}), rates).min() > -0.0101


def test_a_forecast_starts_from_the_base_table_and_reaches_the_rate(couple_fit, base):
    assumed = {"jump_off": base, "long_term": LongTermRate(0.015, taper={0: 1})}
    plain, dated = couple_fit.forecast(30), couple_fit.forecast(30, base.assign(year=2020))
    first = dated.life_table().query("year == 2020 and sex == 'male' and age < 100")
    np.testing.assert_allclose(first.qx, base.q[5:-1], rtol=1e-12)
    ratios = dated.rates().value / plain.rates().value
    assert np.ptp(ratios.to_numpy().reshape(-1, 30), axis=1).max() < 1e-12
    late = couple_fit.forecast(30, **assumed).improvements().query("year >= 2039 and age < 90")
    np.testing.assert_allclose(late.value, 0.015, atol=1e-4)


def test_groups_improve_in_one_years_q_and_an_open_group_at_its_mean_age():
    rates = np.tile([[0.05], [0.08], [0.125]], 4)
    assumption = LongTermRate(0.02, taper={85: 1, 100: 0}, age_period=1, cohort_period=1)
    m = assumption.central_rates(rates, Ages((75, 80, 85), None), 2016, "male")
    q = m / (1 + m / 2)
    np.testing.assert_allclose(1 - q[:, 1] / q[:, 0], [0.02, 0.02, 0.01], rtol=1e-12)


def test_equal_settings_are_equal_and_hashable():
    assert len({LongTermRate(0.01), LongTermRate(0.01, age_period=10.0), LongTermRate(0.02)}) == 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rate": 1.5}, "such as 0.015"),
        ({"rate": {"men": 0.01}}, "The sexes are"),
        ({"taper": {85: 100}}, "shares of the rate"),
        ({"age_period": 0}, "number of years"),
        ({"start": {60: 2.0}}, "such as 0.02"),
        ({"start": {60: np.nan}}, "none missing"),
        ({"start": pd.DataFrame({"age": [60, 60], "value": 0.01})}, "an age twice"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        LongTermRate(**settings)


def test_q_and_m_convert_back_for_infants_and_groups():
    ages = Ages((0, 1, 5, 10, 80), 85)
    rates = np.array([[0.05], [0.004], [0.001], [0.002], [0.15]])
    back = to_rates(to_probabilities(rates, ages, 1.0), ages, 1.0)
    np.testing.assert_allclose(back, rates, rtol=1e-12)


@pytest.fixture
def base():
    ages = np.arange(55, 101)
    q = np.where(ages < 100, 0.004 * 1.1 ** (ages - 55), 1.0)
    return pd.DataFrame({"age": ages, "year": 2018, "q": q})


def test_a_base_table_of_q_or_m_gives_the_life_tables_rates(small, base):
    expected = (base.q / (1 - base.q / 2)).to_numpy()
    for table in (base, base.assign(m=expected).drop(columns="q"), base.set_index("age")):
        year, rates = BaseTable.read(table).rates_for(small._series[0], small._ages)
        assert year == 2018
        np.testing.assert_allclose(rates, expected[5:35], rtol=1e-14)
    closed = BaseTable.read(base).rates_for(small._series[0], small._ages.closed())[1]
    np.testing.assert_allclose(closed, [*expected[5:-1], *[np.nan] * 11], rtol=1e-14)


def test_a_base_table_is_read_from_a_file_with_a_column_for_each_sex(small, base, tmp_path):
    rows = [f"{a};{q:.6f};{q / 2:.6f}" for a, q in zip(base.age, base.q, strict=True)]
    lines = ["Death probabilities 2018", "", "Age;Men;Women", *rows, "Source: made up"]
    (tmp_path / "base.csv").write_text("\n".join(lines).replace(".", ","))
    table = BaseTable.read(tmp_path / "base.csv")
    for series in small._series[:2]:
        year, rates = table.rates_for(series, small._ages)
        q = base.q[5:35] / (2 if series.sex == "female" else 1)
        assert year == 2018
        np.testing.assert_allclose(rates / (1 + rates / 2), q, atol=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.drop(columns="year"), "has no date"),
        (lambda table: table.rename(columns={"q": "value"}), "q or m"),
        (lambda table: table.assign(q=table.q * 1000), "row 0, column 'q'"),
        (lambda table: table[table.age != 70], "lacks the ages 70"),
        (lambda table: table[table.age < 80], "lacks the ages 80"),
        (lambda table: table.assign(sex="male"), "has nothing for"),
        (lambda table: pd.concat([table, table]), "age 55 twice"),
        (lambda table: pd.concat([table, table.assign(year=2019)]), "a base table has one"),
    ],
)
def test_bad_base_tables_are_refused(small, base, change, message):
    with pytest.raises(jm.DataError, match=message):
        BaseTable.read(change(base)).rates_for(small._series[0], small._ages)
