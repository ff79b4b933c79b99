"""No number is left out unless it is a total or unknown, and all are accounted for."""

import warnings

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm

HEADER = "year,age,deaths,exposure\n"


def long(ages, years=(2000, 2001)):
    """Each age has its own number of deaths, among a hundred times as many."""
    return HEADER + "".join(f"{y},{a},{d},{100 * d}\n" for y in years for a, d in ages.items())


def items(data, measure="deaths"):
    table = data.reconciliation().set_index("item")[measure]
    return table[table != 0].to_dict()


def test_the_statement_is_shown_and_is_no_warning(save):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        data = jm.read_table(save(long({60: 1, 61: 2})))
    assert "Deaths as read: 6 found, 6 kept, 0 left out" in repr(data)
    assert "Exposure as read: 600 found, 600 kept, 0 left out" in repr(data)


def test_every_reason_is_counted(save):
    text = "year,sex,age,deaths,exposure\n" + "".join(
        f"2000,{sex},{age},{deaths},{exposure}\n"
        for sex in ("F", "M", "unknown")
        for age, deaths, exposure in [
            (60, 1, 100),
            (61, 2, ""),
            ("Not stated", 4, ""),
            ("All", 7, 100),
        ]
    )
    data = jm.read_table(save(text + "Grand total,,,21,300\n# 2000,F,62,8,90\n"), sex="female")
    assert items(data) == {
        "found": 71,
        "left out: totals": 28,
        "left out: commented rows": 8,
        "left out: other sexes": 14,
        "left out: series not asked for": 14,
        "left out: unknown age or year": 4,
        "kept": 3,
        "kept with zero weight": 2,
    }
    assert "added by conversion" not in items(data, "exposure")


@pytest.mark.parametrize("label", ["Yhteensä", "Alls", "60-62", "60+", "Total 60-62"])
def test_a_sum_is_shown_by_arithmetic(save, label):
    with pytest.warns(jm.DataWarning, match=r"sum of all ages|subtotal"):
        data = jm.read_table(save(long({label: 7, 60: 1, 61: 2, 62: 4})))
    assert items(data) == {"found": 28, "left out: totals": 14, "kept": 14}


@pytest.mark.parametrize(
    "label", ["Yhteensä", "60-62", "61+", "Note: oldest", "* 63", "63+ and unknown", "Rest"]
)
def test_any_other_row_of_numbers_is_an_error(save, label):
    text = long({60: 1, 61: 2, 62: 4, label: 9})
    frame = pd.read_csv(save(text), dtype={"age": str})
    for table in (text, frame.assign(district="Total").to_csv(index=False)):
        with pytest.raises(jm.DataError, match=r"line 5.*(not an age|must adjoin)"):
            jm.read_table(save(table))
    for down, across in (("age", "year"), ("year", "age")):
        wide = [frame.pivot(index=down, columns=across, values=m) for m in ("deaths", "exposure")]
        with pytest.raises(jm.DataError, match=r"not an age|must adjoin|not the total"):
            jm.read_table(*(save(own.to_csv(), f"{n}.csv") for n, own in enumerate(wide)))


def test_an_age_is_not_a_total_for_saying_so(save):
    data = jm.read_table(save(long({60: 1, 61: 2, "62+ total": 9})))
    assert (str(data._ages), items(data)["kept"]) == ("60-62+", 24)


def test_a_total_that_differs_from_its_ages_gives_a_notice(save):
    with pytest.warns(jm.DataWarning, match="the total is 9, but the ages sum to 3"):
        jm.read_table(save(long({60: 1, 61: 2, "Total": 9})))


@pytest.mark.parametrize("name", ["Celkem", ""])
def test_an_unread_column_among_years_must_be_their_sum(save, name):
    exposures = pd.DataFrame({"age": [60, 61], 2000: 100, 2001: 200})
    deaths = pd.DataFrame({"age": [60, 61], 2000: [1, 2], 2001: [3, 4], name: [4, 6]})
    assert items(jm.read_table(deaths, exposures)) == {
        "found": 20,
        "left out: totals": 10,
        "kept": 10,
    }
    with pytest.raises(jm.DataError, match=r"column 4.*not the total of the others"):
        jm.read_table(deaths.assign(**{name: 5}), exposures)


def test_an_unread_column_among_sexes_is_an_error():
    rates = pd.DataFrame({"year": 2000, "age": [60, 61], "Female": 0.01, "Miehet": 0.02})
    with pytest.raises(jm.DataError, match="'Miehet' holds numbers"):
        jm.read_table(rates, values="rate")


def test_a_second_column_of_deaths_must_be_chosen_against(tidy, same):
    same(jm.read_table(tidy.assign(**{"% of total deaths": 1, "births": 5})), tidy)
    with pytest.raises(jm.DataError, match="'Deaths abroad' may hold deaths too"):
        jm.read_table(tidy.assign(**{"Deaths abroad": 1}))
    same(jm.read_table(tidy.assign(**{"Deaths abroad": 1}), columns={"deaths": "deaths"}), tidy)


def test_a_third_sex_code_must_be_the_total(tidy, same):
    coded = tidy.assign(sex=np.where(tidy.sex == "male", 1, 2))
    both = coded.groupby(["year", "age"], as_index=False).sum()
    same(jm.read_table(pd.concat([coded, both])), tidy)
    with pytest.raises(jm.DataError, match="which sex '3' is"):
        jm.read_table(pd.concat([coded, both.assign(deaths=1, exposure=10)]))


def test_an_unread_sheet_of_numbers_is_an_error(tidy, save, same):
    files = {"a.csv": tidy.to_csv(index=False), "b.csv": "x1,x2\n1,2\n3,4\n"}
    with pytest.raises(jm.DataError, match=r"b\.csv.*sheet="):
        jm.read_table(save(files, "both.zip"))
    same(jm.read_table(save(files, "both.zip"), sheet="a"), tidy)


@pytest.mark.parametrize(
    ("column", "values", "cause"),
    [
        ("cause", ["A", "B"], """differ in the column 'cause'.*columns={"population": "cause"}"""),
        ("Cohort", [1939, 1940], "Lexis triangles"),
        ("Month", ["May", "June"], "parts of a year"),
    ],
)
def test_duplicates_name_the_column_that_causes_them(tidy, column, values, cause):
    with pytest.raises(jm.DataError, match=cause):
        jm.read_table(pd.concat([tidy.assign(**{column: value}) for value in values]))


def counts(name, years, **ages):
    cells = {label.strip("_").replace("_", "-").replace("up", "+"): n for label, n in ages.items()}
    rows = [(year, age, value) for year in years for age, value in cells.items()]
    return pd.DataFrame(rows, columns=["year", "age", name])


@pytest.mark.parametrize(
    ("deaths", "exposures", "ages", "expected"),
    [
        ({"_80": 1, "_81": 2, "_82up": 4}, {"_80": 10, "_81up": 50}, "80-81+", [1, 6]),
        ({"_80": 1, "_81up": 6}, {"_80": 10, "_81": 20, "open": 30}, "80-81+", [1, 6]),
        ({"_80": 1, "_81": 2, "_82": 4}, {"_80": 10, "_81up": 50}, "80-81+", [1, 6]),
        ({"_80_81": 1, "_82up": 6}, {"_80": 4, "_81": 6, "_82": 20, "_83up": 30}, "80-82+", [1, 6]),
    ],
)
def test_ages_are_summed_to_those_of_both(deaths, exposures, ages, expected):
    with pytest.warns(jm.DataWarning, match="ages were summed"):
        data = jm.read_table(
            counts("deaths", [2000], **deaths), counts("exposure", [2000], **exposures)
        )
    frame = data.to_frame()
    assert str(data._ages).startswith(ages)
    assert (frame.deaths.tolist(), frame.exposure.tolist()) == (expected, [10, 50])


@pytest.mark.parametrize("labels", [("_81up", "_82up"), ("open", "open")])
def test_an_open_age_that_changes(labels):
    def read(last_year, **options):
        early = counts("exposure", [2000], _80=10, **{labels[0]: 50})
        late = counts("exposure", range(2001, last_year + 1), _80=10, _81=20, **{labels[1]: 30})
        deaths = counts("deaths", range(2000, last_year + 1), _80=1, _81=2, _82up=4)
        return jm.read_table(deaths, pd.concat([early, late]), **options)

    assert read(2001).to_frame().exposure.tolist() == [10, 10, 50, 50]
    with pytest.warns(jm.DataWarning, match="in 2000 the open class starts below 82"):
        data = read(2009)
    np.testing.assert_array_equal(data.select(years=2000).to_frame().exposure, [10, np.nan, np.nan])
    assert items(data, "exposure") == {
        "found": 600,
        "left out: open classes that start lower": 50,
        "kept": 550,
    }
    assert items(read(2009, open_age=81), "exposure") == {"found": 600, "kept": 600}
    with pytest.raises(jm.DataError, match="open_age=90 cannot be used"):
        read(2009, open_age=90)


def test_a_sum_with_a_missing_age_is_missing():
    deaths = counts("deaths", [2000], _80=1, _81=np.nan, _82up=4)
    data = jm.read_table(deaths, counts("exposure", [2000], _80=10, _81up=50))
    assert items(data) == {"found": 5, "left out: age groups with a missing age": 4, "kept": 1}


@pytest.mark.parametrize("seed", range(15))
def test_whatever_is_found_is_kept_or_left_out(seed):
    random, tables, found = np.random.default_rng(seed), [], []
    for scale in (10, 1000):
        years = range(2000 + random.integers(3), 2004 + random.integers(9))
        cells = random.integers(scale, 2 * scale, (8, len(years))).astype(float)
        for column in np.flatnonzero(random.random(len(years)) < 0.2):
            cells[random.integers(2, 6) : 6, column] = np.nan
        cells = np.vstack([cells, np.nansum(cells, 0)])
        tables.append(pd.DataFrame(cells, [*range(60, 66), "Y_OPEN", "UNK", "TOTAL"], years))
        found.append(np.nansum(cells))
    data = jm.read_table(*tables)
    table = data.reconciliation().set_index("item")
    assert table.loc["found"].tolist() == found
    assert table.loc["added by conversion"].tolist() == [0, 0]
    assert table.loc["kept"].tolist() == data.to_frame()[["deaths", "exposure"]].sum().tolist()
