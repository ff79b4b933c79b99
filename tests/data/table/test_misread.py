"""Made-up files in the shapes of real ones that a guess could misread."""

import warnings
from pathlib import Path

import numpy as np
import pytest

import jaxmort as jm
from jaxmort.projection.assumptions.base_table import BaseTable
from jaxmort.valuation.interest import YieldCurve

CASES = Path(__file__).parent / "cases" / "misread"


def read(*names, **options):
    return jm.read_table(*(CASES / name for name in names), **options)


def hazard(data):
    return -np.log1p(-data.death_probabilities().value).sum()


def notices(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [str(one.message) for one in caught]


PROBABILITIES = [
    ("interest_title.csv", {}, ["male"], 3.968118),
    ("margin_column.xlsx", {"year": 2019}, ["female"], 2.004074),
    ("margin_of_q.xlsx", {"year": 2018}, ["male"], 2.004074),
    ("commutation.csv", {"year": 2010}, ["total"], 2.004074),
    ("region_sheets.xlsx", {"year": 2021}, ["female", "male"] * 2, 7.319211),
    ("flag_columns.csv", {"values": "probability"}, ["female", "male"], 3.206527),
    ("both_sexes_label.csv", {"year": 2022}, ["female", "male", "total"], 6.012223),
    (
        "both_sexes_label.csv",
        {"year": 2022, "male_code": "Maschi"},
        ["female", "male", "total"],
        6.012223,
    ),
    (
        "per_mille.csv",
        {"year": 2022, "columns": {"probability": "Rischio di morte (per mille)"}},
        ["total"],
        2.004074,
    ),
    ("per_mille.csv", {"year": 2022, "columns": {"probability": 2}}, ["total"], 2.004074),
]


@pytest.mark.parametrize(("name", "options", "sexes", "expected"), PROBABILITIES)
def test_probabilities(name, options, sexes, expected):
    data = read(name, **options)
    assert [sex for _, sex in data.series] == sexes
    assert "exposure" not in data.to_frame()
    assert hazard(data) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("prefixed_ages.csv", {"rates_per": 1000}),
        ("prefixed_ages.csv", {}),
        ("tilde_ages.csv", {"rates_per": 100_000}),
    ],
)
def test_rates(name, options):
    data = read(name, values="rate", **options)
    assert str(data._ages) == "30-80+ in 11 groups"
    assert data.to_frame().rate.sum() == pytest.approx(0.5771)


@pytest.mark.parametrize("options", [{"exposure_kind": "december"}, {}])
def test_dates_and_ages_in_columns_with_no_name(options):
    files = "dated_rows_deaths.csv", "dated_rows_population.csv"
    data = read(*files, sex=["female", "male"], **options)
    assert len(data) == 2
    assert data.to_frame()[["deaths", "exposure"]].sum().tolist() == [876, 2_770_320]


def test_two_columns_name_a_series():
    data = read("two_keys.csv", year=2015, columns={"population": ["plan", "payment"]})
    assert (len(data), data.series[0][0]) == (6, "Savings / regular")
    assert data.to_frame()[["deaths", "exposure"]].sum().tolist() == [360, 46_350]


def test_sheets_name_the_regions_in_one_notice():
    said = notices(lambda: read("region_sheets.xlsx", year=2021))
    assert sum("population was taken from the sheet's name 'Alder - Males'" in n for n in said) == 1
    assert sum("sex was taken" in own for own in said) == 1
    assert {name for name, _ in read("region_sheets.xlsx", year=2021).series} == {"Alder", "Birch"}


def test_an_abridged_table_keeps_its_life_expectancy():
    data = read("abridged_q.csv", year=2016, sex="male")
    assert data.life_expectancy().value.item() == pytest.approx(80.74, abs=0.03)
    assert str(data._ages) == "0-100+ in 22 groups"


def test_an_unfinished_year_is_refused():
    with pytest.raises(jm.DataError, match=r"line 10.*unfinished year"):
        read("partial_year.txt")


def test_suppressed_counts_give_a_warning_with_a_remedy():
    with pytest.warns(jm.DataWarning, match="'Suppressed'.*too high.*wider age groups"):
        read("suppressed.txt")


def test_hmd_files_named_by_region():
    data = jm.read_hmd(CASES / "regions")
    assert data.series == tuple((code, sex) for code in ("ZA", "ZB") for sex in ("female", "male"))
    assert data.to_frame().rate.sum() == pytest.approx(85.98392)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("curve_mixed_percent.csv", [0.005, 0.009, 0.012]),
        ("curve_title_percent.csv", [-0.001, 0.003, 0.006]),
    ],
)
def test_curves_in_percent(name, expected):
    with pytest.warns(jm.DataWarning, match=r"divided by 100, because of the words '.*%"):
        np.testing.assert_allclose(YieldCurve.of(CASES / name).rates, expected)


@pytest.mark.parametrize("interest", [CASES / "curve_no_unit.csv", 0.5, {1: 0.01, 9: 0.5}])
def test_implausible_interest_is_refused(interest):
    with pytest.raises(jm.DataError, match="implausible"):
        YieldCurve.of(interest)


def test_a_percent_sign_insists(save):
    for interest in ("50%", {1: "50%"}, ["50 %"], save("term,rate (%)\n1,50\n")):
        assert YieldCurve.of(interest).rates.tolist() == [0.5]


@pytest.mark.parametrize(
    ("name", "column", "expected", "said"),
    [
        ("members_mixed_percent.csv", "escalation", [0.02, 0.002], "'escalation %'"),
        ("members_thousands.csv", "amount", [14_000, 9500], "1,000.*'Pensions in thousands'"),
        ("members_total.csv", "amount", [100, 50], "left out.*line 4"),
        ("members_cola.csv", "escalation", [0.03] * 6, "'ref', .*'payroll' play no part"),
    ],
)
def test_members(name, column, expected, said):
    with pytest.warns(jm.DataWarning, match=said):
        np.testing.assert_allclose(jm.read_members(CASES / name)[column], expected)


def test_amounts_with_a_currency():
    assert jm.read_members(CASES / "members_currency.csv").amount.tolist() == [14_000, 9250.5]


@pytest.mark.parametrize(
    ("name", "cause"),
    [("members_formulas.xlsx", "no stored value"), ("members_errors.xlsx", "#N/A")],
)
def test_errors_and_formulas_are_not_empty_cells(name, cause):
    with pytest.raises(jm.DataError, match=f"row 2, column 'start_age'.*{cause}"):
        jm.read_members(CASES / name)


def test_a_base_tables_open_group_is_no_single_age():
    table = BaseTable.read(CASES / "base_open_age.csv")
    single = jm.synthetic(1, ages=range(60, 100), years=range(2010, 2020))
    rates = table.rates_for(single._series[0], single._ages)[1]
    assert rates[29] == 0.11712
    assert np.isnan(rates[30:]).all()
    grouped = single.group_ages(range(60, 91))
    assert table.rates_for(grouped._series[0], grouped._ages)[1][-1] == 0.21


def test_a_base_tables_year_is_reported_and_can_be_given():
    path = CASES / "base_named_year.xlsx"
    with pytest.warns(jm.DataWarning, match="sheet's name 'Annuitants 2004 R'.*read_table"):
        (named,) = BaseTable.read(path).tables
    (given,) = BaseTable.read(jm.read_table(path, year=1999)).tables
    assert (named.year, given.year, given.ages) == (2004, 1999, named.ages)
    np.testing.assert_allclose(given.values, named.values, rtol=1e-12)
