import pytest

import jaxmort as jm
from jaxmort.data.age_axis import age_axis
from jaxmort.data.labels import age_from_date, parse_age, parse_period, parse_year
from jaxmort.kernels.ages import Ages


@pytest.mark.parametrize(
    ("labels", "starts", "end"),
    [
        (["Less than 1 year", "1 year", "2 years", "3 years and over"], (0, 1, 2, 3), None),
        (["<1", "1–4", "5 - 9", "10 to 14 years", "15+"], (0, 1, 5, 10, 15), None),
        (["Under 5", "Aged 5-9", "10 or more"], (0, 5, 10), None),
        (["Y_LT1", "Y1", "Y2-4", "Y_GE5"], (0, 1, 2, 5), None),
        (["unter 1 Jahr", "1 bis unter 5 Jahre", "5 Jahre und mehr"], (0, 1, 5), None),
        (["0-1", "1-2", "2-5", "≥5"], (0, 1, 2, 5), None),
        (["[60,65)", "[65,70)"], (60, 65), 70),
        (["80-84", "85-89", "over 89"], (80, 85, 90), None),
        (["80-84", "85-89", "over 90"], (80, 85, 90), None),
        (["0", "01-Apr", "2024-05-09 00:00:00", "Okt 14", "15-19"], (0, 1, 5, 10, 15), 20),
        ([0, 1, 5, 10], (0, 1, 5, 10), 15),
        (["060", 61.0, "'62", "6.3E+01", "X64", "65*"], (60, 61, 62, 63, 64, 65), 66),
        ([109, 110], (109, 110), None),
    ],
)
def test_ages(labels, starts, end):
    ages, rows = age_axis(labels[::-1], str)
    assert ages == Ages(starts, end)
    assert rows.tolist() == list(range(len(labels)))[::-1]


@pytest.mark.parametrize(
    "labels", [["0", "0-4", "5-9"], ["0-4", "10-14"], ["85", "85+"], ["85+", "86"], [60, 61, 63]]
)
def test_gaps_and_overlaps(labels):
    with pytest.raises(jm.DataError, match="must adjoin"):
        age_axis(labels, str)


@pytest.mark.parametrize("label", ["", "1.5", "9-5", "-1", "6 months", "under 28 days", "Y_OPEN"])
def test_what_is_no_age(label):
    assert parse_age(label) is None


def test_words_in_another_script_are_no_date():
    assert age_from_date("Всего лет") is None


def test_periods():
    forms = ["2015-2019", "2015 – 2019", "2015 to 2019", "2015-19", "X2015.2019", "2015_2019"]
    assert {parse_period(form) for form in forms} == {(2015, 2019)}
    assert parse_period("1999/00") == (1999, 2000)
    assert {
        parse_period(form) for form in ("2019", "2019-2015", "2019-01", "2001.05", "60-64")
    } == {None}


def test_years():
    forms = [
        2019.0,
        "2019*",
        "X2019",
        "2019 (p)",
        "2019p",
        "2,019",
        "2019-01-01",
        "Mid-2019",
        "2019²",
    ]
    assert {parse_year(form) for form in forms} == {2019}
    assert {parse_year(form) for form in ("2015-2019", "2019/20", "2019-12-31", "2019.5")} == {None}
