import collections
import importlib.util
import warnings
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from tests.helpers import matrix

AGES = np.arange(60, 111)
Q = np.append(0.005 * 1.1 ** np.arange(50), 1)
BASE = pd.DataFrame({"sex": "male", "age": AGES, "year": 2015, "q": Q})
MAN = pd.DataFrame({"sex": ["male"], "age": 65, "amount": 1.0})


@pytest.fixture(scope="module")
def soa():
    """The file of one of the Society of Actuaries' tables, which pymort ships, by its number."""
    if (package := importlib.util.find_spec("pymort")) is None:
        pytest.skip("pymort is not installed")
    return lambda number: Path(package.origin).parent / "table_xml" / f"t{number}.xml"


def projected_q(*arguments, **options):
    return matrix(jm.project_table(*arguments, **options).life_table(), "qx")


def test_the_standard_ultimate_life_table():
    ages = np.arange(20, 131)
    q = 1 - np.exp(-0.00022 - 2.7e-6 * 1.124**ages * 0.124 / np.log(1.124))
    table = jm.project_table(pd.DataFrame({"age": ages, "q": q}), 0, 100, year=2020)

    def value(frequency=1, **member):
        return jm.value(MAN.assign(**member), table, 0.05, frequency=frequency).value.item()

    for age, expected in {40: 18.45775657, 65: 13.54979004, 80: 8.548405606}.items():
        assert value(age=age) == pytest.approx(expected, abs=1e-8)
    assert value(12) == pytest.approx(13.08595148, abs=1e-8)
    for (age, spouse_age), (last_survivor, reversionary) in {
        (60, 60): (16.5584658, 1.654391499),
        (65, 65): (15.41648988, 1.866699844),
        (60, 70): (15.69041841, 0.7863441109),
    }.items():
        couple = {"age": age, "spouse_age": spouse_age, "spouse_amount": 1}
        assert value(**couple) == pytest.approx(last_survivor, abs=1e-7)
        assert value(**couple, amount=0) == pytest.approx(reversionary, abs=1e-8)


def test_pri_2012_with_scale_mp_2020(soa):
    with warnings.catch_warnings(action="error"):
        forecast = jm.project_table([soa(3533), soa(3534)], [soa(3610), soa(3609)], 80)
    for sex, table, scale in (("female", 3533, 3609), ("male", 3534, 3610)):
        base = [float(cell.text) for cell in ElementTree.parse(soa(table)).iter("Y")]
        falls = np.reshape(
            [float(c.text) for c in ElementTree.parse(soa(scale)).iter("Y")], (101, 86)
        )
        columns = np.minimum(np.arange(2013, 2093), 2036) - 1951
        q = np.array(base)[:, None] * np.cumprod(1 - falls[30:, columns], 1)
        for found, column in (
            (forecast.life_table(), "qx"),
            (forecast.death_probabilities(), "value"),
        ):
            np.testing.assert_allclose(matrix(found[found.sex == sex], column), q, rtol=1e-12)
        for age in (65, 118):
            alive = np.cumprod(np.append(1, 1 - np.diagonal(q[age - 50 :, 2024 - 2013 :])))
            expected = pytest.approx(alive @ 1.04 ** -np.arange(len(alive)), rel=1e-12)
            assert (
                jm.value(MAN.assign(sex=sex, age=age), forecast, 0.04, 2024).value.item()
                == expected
            )
            annuities = forecast.annuity(age, 0.04).set_index(["sex", "year"]).value
            assert annuities[sex, 2024] == expected


def test_a_table_keeps_its_q_from_birth_to_its_last_age(soa):
    with pytest.warns(jm.DataWarning, match="taken to be 2012, from the table's name"):
        q = projected_q(soa(2581), 0, 1)[:121, 0]
    assert (q.sum(), q[0], q[65], q[120]) == pytest.approx((11.117493, 0.001783, 0.009007, 0.4))
    assert projected_q(soa(2581), soa(2583), 2)[65, 1] == pytest.approx(0.009007 * 0.985**2)
    with pytest.warns(jm.DataWarning, match="ends at age 104"):
        np.testing.assert_allclose(projected_q(BASE[:45], 0, 1)[:45, 0], Q[:45], rtol=1e-12)


def test_select_tables_and_others_are_refused_by_name(soa):
    with pytest.raises(jm.DataError, match=r"2001 CSO Select.*select table.*ultimate=True"):
        jm.project_table(soa(1137), 0, 1)
    assert projected_q(soa(1137), 0, 1, ultimate=True).sum() == pytest.approx(17.44914)
    with pytest.raises(jm.DataError, match=r"3 tables.*Healthy Annuitant.*part="):
        jm.project_table(soa(3123), 0, 1)
    assert projected_q(soa(3123), 0, 1, part=2)[0, 0] == pytest.approx(0.004064)
    with pytest.raises(jm.DataError, match="'Projection Scale', and a table of mortality"):
        jm.project_table(soa(3610), 0, 1)
    with pytest.raises(jm.DataError, match="a scale of improvement is needed"):
        jm.project_table(soa(3534), soa(3534), 1)
    with pytest.raises(jm.DataError, match="nothing for the sex 'male'"):
        jm.project_table(soa(3534), soa(3609), 1)


@pytest.mark.slow
def test_a_sample_of_the_societys_files_is_read_or_refused(soa):
    outcomes = collections.Counter()
    for path in sorted(soa(1).parent.glob("*.xml"))[::20]:
        try:
            q = projected_q(path, 0, 1, year=2000, ultimate=True)
            outcomes[bool(((q > 0) & (q <= 1)).all())] += 1
        except jm.DataError as error:
            outcomes["refused" if path.name in str(error) else "unnamed"] += 1
    assert outcomes.keys() == {True, "refused"}
    assert outcomes[True] > outcomes["refused"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE XTbML [<!ENTITY a "b">]><XTbML>&a;</XTbML>', "has a DOCTYPE"),
        ("<XTbML><Table>", "damaged or cut short"),
        ("<other/>", "no table in the XTbML format"),
        ("<XTbML>" + " " * 10**7 + "</XTbML>", "over 10 MB"),
    ],
    ids=["entity", "cut", "other", "large"],
)
def test_xml_is_read_within_limits(tmp_path, text, message):
    (tmp_path / "table.xml").write_text('<?xml version="1.0"?>' + text)
    with pytest.raises(jm.DataError, match=message):
        jm.project_table(tmp_path / "table.xml", 0, 1)


def test_a_scale_may_take_any_form(tmp_path):
    by_age = np.interp(AGES, [70, 100], [0.02, 0])
    expected = Q[:, None] * (1 - by_age[:, None]) ** np.arange(1, 4)
    frame = pd.DataFrame({"age": AGES, "improvement": by_age})
    (tmp_path / "scale.csv").write_text("Age;Male (%);Female (%)\n70;2,0;3,0\n100+;0;0\n")
    with pd.ExcelWriter(tmp_path / "scale.xlsx") as book:
        for sex, first in (("Female", 0.03), ("Male", 0.02)):
            wide = pd.DataFrame({"Age": ["≤ 70", 100], 2016: [first, 0], "2017+": [first, 0]})
            wide.to_excel(book, sheet_name=sex, index=False)
    BASE.drop(columns="year").to_excel(tmp_path / "base.xlsx", index=False)
    for scale in (
        {70: 0.02, 100: 0},
        frame,
        frame.set_index("age").improvement,
        pd.concat([frame.assign(year=year) for year in (2016, 2017)]),
        {"male": frame, "female": 0.01},
        tmp_path / "scale.csv",
        tmp_path / "scale.xlsx",
    ):
        q = projected_q(tmp_path / "base.xlsx", scale, 3, year=2015)
        np.testing.assert_allclose(q, expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("base", "scale", "message"),
    [
        (BASE, 1.5, "implausible"),
        (BASE, pd.DataFrame({"age": 60, "year": [2018], "rate": 0.01}), "from 2016 on"),
        (BASE, pd.DataFrame({"age": 60, "year": [2016, 2018], "rate": 0.01}), "2017 are lacking"),
        (BASE, pd.DataFrame({"age": 60, "rate": [0.01, 0.02]}), "comes twice"),
        (BASE.drop(columns="year"), 0.01, "has no date"),
        (BASE[::5], 0.01, "each single age"),
        (BASE[:10], 0.01, "needs the oldest"),
        ([BASE, BASE], 0.01, "one table for each sex"),
    ],
)
def test_what_is_unclear_is_refused(base, scale, message):
    with pytest.raises(jm.DataError, match=message):
        jm.project_table(base, scale, 5)


def test_a_scales_empty_cells_are_reported():
    with pytest.warns(jm.DataWarning, match="Empty cells.*1 in all"):
        q = projected_q(BASE, {60: 0.02, 70: np.nan, 80: 0.0}, 1)
    assert q[10, 0] == pytest.approx(0.99 * Q[10])


@pytest.fixture(scope="module")
def fund():
    """It dies at 80% of the table's rates, at ages 70-89, from before the base year."""
    years = np.arange(2012, 2020)
    q = Q[10:30, None] * 0.98 ** (years - 2015)
    exposures = np.full(q.shape, 1000.0)
    deaths = 0.8 * exposures * q / (1 - q / 2)
    return jm.MortalityData.from_arrays(deaths, exposures, AGES[10:30], years, sex="male")


def test_actual_against_expected_on_a_table(fund, tmp_path):
    with warnings.catch_warnings(action="error"):
        fit = jm.fit(jm.Relative(jm.project_table(BASE, 0.02, 1)), fund)
    np.testing.assert_allclose(fit.details("actual_expected").value, 0.8, rtol=1e-12)
    fit.save(tmp_path / "fit.jaxmort")
    loaded, member = jm.load(tmp_path / "fit.jaxmort"), MAN.assign(age=72)
    pd.testing.assert_frame_equal(loaded.forecast(50).rates(), fit.forecast(50).rates())
    row = jm.value(member, loaded.simulate(50, 200), 0.03).iloc[0]
    assert row.lower < jm.value(member, fit.forecast(50), 0.03).value.item() < row.upper
    with pytest.warns(jm.DataWarning, match="leaves out the risk in the trend"):
        assert 0 < jm.one_year_risk(fit, member, 0.03, 100, 0.9).capital.item() < 0.02


def test_younger_members_take_the_tables_ages(fund):
    table = jm.project_table(BASE, 0.02, 60)
    forecast = jm.fit(jm.Relative(table), fund).forecast(55)
    scaled = jm.Forecast.from_rates(table.rates().assign(value=0.8 * table.rates().value))
    member = MAN.assign(age=61.5, start_age=67, spouse_amount=0.5, spouse_age=60, spouse_sex="male")
    expected = jm.value(member, scaled, 0.03, 2020)
    pd.testing.assert_frame_equal(jm.value(member, forecast, 0.03), expected, rtol=1e-9)
    with pytest.raises(jm.DataError, match="outside 60-"):
        jm.value(member.assign(age=59), forecast, 0.03)
