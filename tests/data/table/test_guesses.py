"""Words that look like a unit, a role or a total, and are not; and those that are."""

import numpy as np
import pytest

import jaxmort as jm
from jaxmort.valuation.interest import YieldCurve

AGES = np.arange(40, 91)
Q = np.round(0.0018 * 1.095 ** (AGES - 40), 5)
ALIVE = np.round(1e5 * np.cumprod([1, *(1 - Q[:-1])]))
DYING = np.round(ALIVE * Q)
LIVED = ALIVE - 0.4 * DYING
MEMBERS = "name,sex,age,amount\nA,F,70,14\nB,M,60,9\n"


def table(header, *columns):
    rows = zip(*np.broadcast_arrays(*(np.asarray(c, object) for c in columns)), strict=True)
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def assert_gives_q(data):
    assert not data._has_counts
    np.testing.assert_allclose(data.death_probabilities().value, Q, rtol=1e-9)


@pytest.mark.parametrize(
    "title", ["Table de mortalité pour 100 000 naissances", "Reserves per thousand", "Zins (%)"]
)
def test_a_titles_unit_does_not_scale_values_that_are_rates_already(save, title):
    with pytest.warns(jm.DataWarning, match="were not scaled by the words"):
        assert_gives_q(jm.read_table(save(table(f"{title}\nage,qx", AGES, Q)), year=2020))


def test_a_title_that_names_the_rates_is_believed(save):
    path = save(table("Death rates per 100,000 from a rare cause\nage,mx", AGES, Q))
    with pytest.raises(jm.DataError, match="one cause of death, set rates_per=100000"):
        jm.read_table(path, year=2020)


def test_a_wrong_unit_in_a_name_is_refused_with_advice_that_works(save):
    path = save(table("age,qx (per 1000)", AGES, Q))
    with pytest.raises(jm.DataError, match=r"If they have no unit, set rates_per=1\."):
        jm.read_table(path, year=2020)
    assert_gives_q(jm.read_table(path, year=2020, rates_per=1))


@pytest.mark.parametrize(
    ("name", "values"),
    [("T(x)", LIVED[::-1].cumsum()[::-1]), ("Rate", 0.03), ("Rate", 0.001), ("Mx", ALIVE / 9)],
)
def test_a_column_beside_q_is_not_taken_for_the_year_or_the_rate(save, name, values):
    assert_gives_q(jm.read_table(save(table(f"age,qx,{name}", AGES, Q, values)), year=2020))


@pytest.mark.parametrize("name", ["ėx", "e̊x", "e°x"])
def test_an_e_with_a_ring_is_no_exposure(save, name):
    left = (LIVED[::-1].cumsum()[::-1] + 4 * ALIVE[-1]) / ALIVE
    assert_gives_q(jm.read_table(save(table(f"age,qx,{name}", AGES, Q, left)), year=2020))


@pytest.mark.parametrize("case", [str.upper, str.lower])
def test_l_and_big_l_in_one_case_are_told_apart_by_their_order(save, same, case):
    columns, header = (AGES, Q, ALIVE, DYING, LIVED), "age,qx,lx,dx,Lx"
    first, second = (
        jm.read_table(save(table(names, *columns)), year=2020) for names in (header, case(header))
    )
    same(second, first)
    assert second.life_table().ax.iloc[45] == pytest.approx(0.6, abs=0.01)


def test_no_unit_is_advised_for_values_that_fall_with_age(save):
    with pytest.raises(jm.DataError, match="check which column") as refusal:
        jm.read_table(save(table("x,Mx", AGES, ALIVE / 9)), year=2020)
    assert "rates_per" not in str(refusal.value)


@pytest.mark.parametrize(("male", "other"), [("1", "3"), ("1", "9"), ("H", "HF")])
def test_a_code_that_may_be_both_sexes_is_not_made_female(save, male, other):
    path = save(table("sex,age,qx", male, AGES, Q) + table("", other, AGES, Q))
    with pytest.raises(jm.DataError, match="labels="):
        jm.read_table(path, year=2020, male_code=male)
    data = jm.read_table(path, year=2020, male_code=male, labels={other: "total"})
    assert [sex for _, sex in data.series] == ["male", "total"]


def test_the_other_of_two_codes_is_reported(save):
    path = save(table("sex,age,qx", "1", AGES, Q) + table("", "0", AGES, Q))
    with pytest.warns(jm.DataWarning, match="sex 0 was read as female"):
        jm.read_table(path, year=2020, male_code="1")


@pytest.mark.parametrize("row", ["All,M,65,23", "Summa,M,65,23", "Average,M,65,11.5", ",All,65,23"])
def test_a_row_of_statistics_is_no_member(save, row):
    with pytest.warns(jm.DataWarning, match="left out"):
        assert jm.read_members(save(MEMBERS + row)).amount.tolist() == [14, 9]


@pytest.mark.parametrize("name", ["All", "Max"])
def test_a_member_with_the_name_of_a_statistic_stays(save, name):
    assert len(jm.read_members(save(f"{MEMBERS}{name},M,65,20"))) == 3


def test_two_columns_of_survivors_with_one_name_are_refused(save):
    with pytest.raises(jm.DataError, match="Remove one of the two columns"):
        jm.read_table(save(table("age,lx,lx", AGES, ALIVE, ALIVE)), year=2020)


def test_a_total_with_no_name_gets_a_warning(save):
    with pytest.warns(jm.DataWarning, match="line 5: the amount is the sum of all others"):
        jm.read_members(save(MEMBERS + "C,M,60,8\n,F,65,31"))


@pytest.mark.parametrize(
    "text",
    [
        "sex,age,amount\n,years,£000\nF,70,14\n",
        "sex,age,amount,unit\nF,70,14,thousands\n",
        "Annual pension, $ thousands, at 3% interest\nsex,age,amount\nF,70,14\n",
        "Beträge in Tsd. Euro\nsex,age,amount\nF,70,14\n",
        "sex,age,amount\n-,-,$\nF,70,14000\n",
    ],
)
def test_the_unit_of_amounts_wherever_it_stands(save, text):
    assert jm.read_members(save(text)).amount.tolist() == [14_000]


@pytest.mark.parametrize("title", ["Amounts in pence", "Unit: 1000 EUR", "Monthly pensions"])
def test_a_unit_that_was_not_applied_is_reported(save, title):
    with pytest.warns(jm.DataWarning, match=f"though a line says '{title}'"):
        assert jm.read_members(save(f"{title}\n{MEMBERS}")).amount.tolist() == [14, 9]


@pytest.mark.parametrize(
    "text",
    [
        "term,rate\nyears,%\n1,0.1\n",
        "term,rate,unit\n1,0.1,%\n",
        "Yield % by maturity\nterm,rate\n1,0.1\n",
        "Percentage yields by term\nterm,rate\n1,0.1\n",
    ],
)
def test_the_unit_of_a_curve_wherever_it_stands(save, text):
    np.testing.assert_allclose(YieldCurve.of(save(text)).rates, [0.001])


def test_an_annuity_refuses_implausible_interest_unless_it_has_its_sign(small):
    with pytest.raises(jm.DataError, match='"50%" if that is meant'):
        small.annuity(65, 0.5, "period")
    values = small.annuity(65, ["50%", "3%"], "period").groupby("interest").value.first()
    assert values[0.03] == small.annuity(65, 0.03, "period").value[0]
    assert 2.8 < values[0.5] < 3  # the perpetuity is 3
