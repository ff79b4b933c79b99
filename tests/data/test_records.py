import collections
import datetime
import traceback

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm

YEARS = range(2015, 2021)
DATES = ["birth_date", "entry_date", "exit_date"]
GOOD = {"sex": "F", "birth_date": "1947-03-21", "entry_date": "2012-05-14"}
GOOD |= {"exit_date": "2018-10-23", "death_date": None, "amount": 1234.5}


def made_up(count, seed=0):
    """Many dates fall on birthdays, on leap days and at the turn of the year."""
    random = np.random.default_rng(seed)

    def dates(first_year, years):
        special = [
            f"{year}-{day}"
            for year in range(first_year, first_year + years)
            for day in ("01-01", "02-28", "03-01", "12-31")
        ]
        special += [
            f"{year}-02-29" for year in range(first_year, first_year + years) if year % 4 == 0
        ]
        anyday = np.datetime64(f"{first_year}-01-01") + random.integers(0, 365 * years, count)
        return np.where(
            random.random(count) < 0.5, random.choice(np.array(special, "M8[D]"), count), anyday
        )

    entry, leaving = np.sort([dates(2013, 10), dates(2013, 10)], 0)
    return pd.DataFrame(
        {
            "sex": random.choice(["female", "male"], count),
            "scheme": random.choice(["A", "B"], count),
            "birth_date": dates(1936, 9),
            "entry_date": entry,
            "exit_date": leaving,
            "died": random.random(count) < 0.3,
            "amount": random.lognormal(9, 1, count).round(2),
        }
    )


def day_by_day(records, by_amounts):
    deaths, exposures = collections.Counter(), collections.Counter()
    for row in records.itertuples():
        born, size = row.birth_date, row.amount if by_amounts else 1

        def cell(day, row=row, born=born):
            age = day.year - born.year - ((day.month, day.day) < (born.month, born.day))
            return row.scheme, row.sex, age, day.year

        day, leaving = row.entry_date.date(), row.exit_date.date()
        while day < leaving:
            exposures[cell(day)] += size / (366 if day.year % 4 == 0 else 365)
            day += datetime.timedelta(1)
        deaths[cell(leaving)] += size * row.died
    return deaths, exposures


@pytest.mark.parametrize(("seed", "weight"), [(0, None), (1, None), (2, "amount")])
def test_exposure_equals_a_count_day_by_day(seed, weight):
    records = made_up(150, seed)
    deaths, exposures = day_by_day(records, weight)
    data = jm.read_records(records, YEARS, by="scheme", weight=weight)
    cells = data.to_frame().set_index(["population", "sex", "age", "year"])
    assert {key for key in exposures + deaths if key[3] in YEARS} <= set(cells.index)
    np.testing.assert_allclose(cells.deaths, [deaths[key] for key in cells.index], rtol=1e-12)
    # A death with no exposure in its cell keeps its own day.
    expected = [exposures[key] or deaths[key] / 365 for key in cells.index]
    np.testing.assert_allclose(cells.exposure, expected, rtol=1e-9)
    found = data.reconciliation().set_index("item").deaths["found"]
    assert found == pytest.approx(deaths.total())


def test_the_lives_of_sundsvall(real, reference):
    expected = reference("actuarial.json")["cases"]["oldmort"]["figures"]
    names = {"entry_age": "enter", "exit_age": "exit"}
    data = jm.read_records(real / "data/records/oldmort.csv", range(1859, 1882), columns=names)
    assert_totals(data.to_frame(), expected)


def test_canadian_annuitants_with_no_dates(real, reference):
    expected = reference("actuarial.json")["cases"]["canlifins"]["figures"]
    couples = pd.read_csv(real / "data/records/canlifins.csv")
    for sex in "MF":
        entry, lived = couples[f"EntryAge{sex}"], couples[f"DeathTime{sex}"]
        leaving = entry + lived.where(lived > 0, couples.AnnuityExpiredM)
        lives = pd.DataFrame(
            {"sex": sex, "entry_age": entry, "exit_age": leaving, "died": lived > 0}
        )
        with pytest.warns(jm.DataWarning, match="all its experience was put in 1991"):
            assert_totals(jm.read_records(lives, range(1989, 1994)).to_frame(), expected[sex])


def assert_totals(cells, expected):
    by_age = cells.groupby("age")[["deaths", "exposure"]].sum()
    for name in by_age:
        assert by_age[name].sum() == pytest.approx(expected[f"total_{name}"], rel=1e-6)
        for age, value in expected[name].items():
            assert by_age[name][int(age)] == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d", "%Y/%m/%d %H:%M:%S", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y"),
        *("%d-%b-%Y", "%B %d, %Y", "serial", "workbook"),
    ],
)
def test_dates_come_as_spreadsheets_give_them(form, tmp_path):
    records, path = made_up(40), tmp_path / "records.csv"
    records.loc[~records.died & (records.index % 3 == 0), "exit_date"] = pd.NaT
    expected = jm.read_records(records, YEARS).to_frame()
    if form == "workbook":
        records.to_excel(path := tmp_path / "records.xlsx", index=False)
    elif form == "serial":
        days = {name: (records[name] - pd.Timestamp("1899-12-30")).dt.days for name in DATES}
        records.assign(**days).to_csv(path, index=False)
    else:
        records.to_csv(path, index=False, date_format=form, sep=";")
    pd.testing.assert_frame_equal(jm.read_records(path, YEARS).to_frame(), expected)


def test_day_and_month_are_never_guessed():
    unclear = pd.DataFrame([GOOD | {"birth_date": "01/02/1947", "entry_date": "03/04/2018"}])
    with pytest.raises(jm.DataError, match=r"row 0.*dayfirst=True or dayfirst=False"):
        jm.read_records(unclear, YEARS)
    for dayfirst, days in ((True, 203), (False, 233)):
        cells = jm.read_records(unclear, YEARS, dayfirst=dayfirst).to_frame()
        assert cells.exposure.sum() == pytest.approx(days / 365)
    with pytest.raises(jm.DataError, match="has the day first"):
        jm.read_records(unclear.assign(birth_date="21/03/1947", exit_date="10/23/2018"), YEARS)
    with pytest.raises(jm.DataError, match="no such date with dayfirst=False"):
        jm.read_records(unclear.assign(birth_date="21/03/1947"), YEARS, dayfirst=False)


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("exit_date", "2011-07-19", "exit is before the entry"),
        ("death_date", "2019-07-19", "death is after the exit"),
        ("death_date", "2011-07-19", "death is before the entry"),
        ("birth_date", "2013-07-19", "entry is before the birth"),
        ("birth_date", "1747-07-19", "would be over 150"),
        ("birth_date", None, "birth date is missing"),
        ("birth_date", "19/07/47", "two digits"),
        ("birth_date", "1947-02-29", "no such date"),
        ("entry_date", "SECRET", "not a date"),
        ("sex", "SECRET", "sex is missing or unclear"),
        ("amount", -987.25, "missing or negative"),
        ("amount", "SECRET", "not a number"),
    ],
)
def test_a_bad_row_is_named_and_not_shown(tmp_path, column, cell, message):
    frame = pd.DataFrame([GOOD, GOOD, GOOD | {column: cell}, GOOD])
    frame.to_csv(tmp_path / "records.csv", index=False)
    for source, place in ((frame, "row 2"), (tmp_path / "records.csv", "line 4")):
        with pytest.raises(jm.DataError, match=f"{place}.*{message}") as caught:
            jm.read_records(source, YEARS, weight="amount")
        assert str(cell) not in "".join(traceback.format_exception(caught.value, limit=0))


def test_doubtful_requests_are_refused_or_noted():
    records = made_up(300)
    with pytest.raises(jm.DataError, match="no exposure in 1990"):
        jm.read_records(records, 1990)
    with pytest.raises(jm.DataError, match="needs the columns died or death_date"):
        jm.read_records(records.drop(columns="died"), YEARS)
    with pytest.raises(ValueError, match="name members"):
        jm.read_records(records, YEARS, by="birth_date")
    with pytest.raises(jm.DataError, match="whether the member died"):
        jm.read_records(records.assign(died="retired"), YEARS)
    with pytest.warns(jm.DataWarning, match="counted to the end of 2026"):
        still_there = records.assign(exit_date=records.exit_date.where(records.died))
        jm.read_records(still_there, range(2015, 2027))
