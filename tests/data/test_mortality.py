import numpy as np
import pandas as pd
import pytest

import jaxmort as jm

from_arrays, from_frame = jm.MortalityData.from_arrays, jm.MortalityData.from_frame


def made(ages, years=(2000, 2001, 2005), **options):
    deaths = 10.0 + np.arange(len(ages) * len(years)).reshape(len(ages), -1)
    return from_arrays(deaths, deaths * 7 + 1000 / 3, ages, years, **options)


ROUND_TRIPS = {
    "single": lambda: made(range(60, 65)),
    "open": lambda: made([83, 84, "85+"]),
    "open at 110": lambda: made([108, 109, "110+"]),
    "abridged": lambda: made(["0", "1-4", "5-9", "10+"]),
    "uneven": lambda: made(["60-64", "65-74"]),
    "one group": lambda: made(["60-64"]),
    "weighted": lambda: made([0, 1], weights=[[0.5, 0, 1], [2, 1, 1]], population="NA"),
    "clipped": lambda: jm.synthetic(2, ages=range(50, 60)).clip_cohorts(3),
    "missing": lambda: from_arrays([[np.nan, 0, 1]], [[1, 0, 2]], [5], [1, 2, 3], population="007"),
    "rates": lambda: from_frame(
        pd.DataFrame({"population": "12", "age": [0, 1, 2], "year": 2000, "rate": [0.1, 0, None]})
    ),
}


@pytest.mark.parametrize("case", ROUND_TRIPS)
def test_frames_and_their_files_lose_nothing(case, same, tmp_path):
    data = ROUND_TRIPS[case]()
    frame = data.to_frame()
    same(from_frame(frame.sample(frac=1, random_state=0)), data, rtol=0)
    frame.to_csv(tmp_path / "a.csv")
    same(jm.read_table(tmp_path / "a.csv"), data, rtol=0)
    frame.to_excel(tmp_path / "a.xlsx", index=False)
    same(jm.read_table(tmp_path / "a.xlsx"), data)


def test_the_frame_has_the_stated_columns():
    frame = made([108, 109, "110+"], sex="F").to_frame()
    assert list(frame) == ["population", "sex", "age", "year", "deaths", "exposure", "weight"]
    assert frame.iloc[4, :5].tolist() == ["population", "female", 109, 2001, 14]
    assert made(["0", "1-4", "5+"], [2000]).to_frame().age_width.tolist() == [1, 4, np.inf]


def test_data_do_not_share_memory_with_their_input():
    deaths = np.ones((2, 2))
    data = from_arrays(deaths, deaths * 9, [0, 1], [2000, 2001])
    deaths[:] = 5
    frame = data.to_frame()
    frame.loc[:, "deaths"] = 7
    assert data.to_frame().deaths.tolist() == [1] * 4


def test_initial_exposure_loses_half_of_the_deaths():
    data = from_arrays([[10]], [[100]], [60], [2000], exposure="initial")
    assert data.to_frame().exposure.tolist() == [95]
    with pytest.raises(jm.DataError, match="exceed the initial exposure at age 60 in 2000"):
        from_arrays([[10]], [[9]], [60], [2000], exposure="initial")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"deaths": np.ones((3, 2))}, "Transpose it"),
        ({"deaths": [[1, 1, 1], [1, -2, 1]]}, "Row 1, column 1: -2 at age 1 in 2001"),
        ({"exposures": [[1, 1, np.inf], [1, 1, 1]]}, "Row 0, column 2: inf"),
        ({"weights": -np.ones((2, 3))}, "negative"),
        ({"deaths": [["a"] * 3] * 2}, "numbers only"),
        ({"ages": [0, 2]}, "must adjoin"),
        ({"ages": [0, 0]}, "appears again"),
        ({"ages": [0.5, 1.5]}, "not an age"),
        ({"ages": [-1, 0]}, "not an age"),
        ({"years": [2000, 2001, 20019]}, "20019 is not a year"),
        ({"years": [2000, 2001, 2001.5]}, "2001.5 is not a year"),
        ({"years": [200, 2001, 2002]}, "year 200 "),
        ({"sex": "other"}, "Unknown sex"),
    ],
)
def test_bad_arrays(change, message):
    ones = np.ones((2, 3))
    good = {"deaths": ones, "exposures": ones, "ages": [0, 1], "years": [2000, 2001, 2002]}
    with pytest.raises(jm.DataError, match=message):
        from_arrays(**good | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.drop(columns="exposure"), "lacks the columns exposure"),
        (lambda f: f[:0], "no rows"),
        (lambda f: pd.concat([f, f[5:6]], ignore_index=True), r"Row 24 \(population female\)"),
        (lambda f: f.assign(age=f.age.where(f.index != 3)), "Row 3 has no age"),
        (lambda f: f.assign(deaths=["x", *f.deaths[1:]]), "Row 0: deaths is 'x'"),
        (lambda f: f[:12].assign(sex=1), "Unknown sex"),
        (lambda f: f.assign(age_width=0.5), "with width 0.5"),
        (lambda f: f.assign(year=pd.Timestamp("2000")), "holds dates"),
        (lambda f: pd.concat([f, f.age], axis=1), "two columns called age"),
    ],
)
def test_bad_frames(tidy, change, message):
    with pytest.raises(jm.DataError, match=message):
        from_frame(change(tidy))


def test_frames_of_any_dtype(tidy, same):
    same(from_frame(tidy.convert_dtypes().astype({"sex": "category", "age": "category"})), tidy)
    same(from_frame(tidy.astype({"age": float, "year": str}).set_index(tidy.sex)), tidy)


def test_select_keeps_the_years_that_each_series_has(tidy):
    data = from_frame(tidy[(tidy.sex == "female") | (tidy.year < 2002)])
    frame = data.select(ages=range(61, 63), years=range(2001, 2050)).to_frame()
    assert frame.groupby("sex").year.agg(set).tolist() == [{2001, 2002}, {2001}]
    assert len(frame.merge(tidy)) == len(frame) == 6
    with pytest.warns(jm.DataWarning, match="Left out.*population male"):
        assert data.select(years=2002).series == (("population", "female"),)
    with pytest.warns(jm.DataWarning, match=r"range\(2000, 2003\)"):
        assert data.select(years=(2000, 2002)).years.tolist() == [2000, 2002]


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"populations": "SWE"}, "Unknown population 'SWE'"),
        ({"populations": []}, "No population"),
        ({"sex": "total"}, "Unknown sex"),
        ({"ages": range(62, 66)}, "Unknown ages 64, 65"),
        ({"ages": (60, 63)}, "range"),
        ({"ages": "60"}, "ages must be a whole number"),
        ({"years": range(10**10)}, "years lists more than"),
        ({"years": [10**30]}, "years"),
        ({"years": [np.nan]}, "years must be a whole number"),
        ({"years": 1990}, "cover 2000-2002"),
    ],
)
def test_bad_selections(tidy, choice, message):
    with pytest.raises(jm.DataError, match=message):
        from_frame(tidy).select(**choice)


def test_selecting_age_groups():
    data = made(["0", "1-4", "5-9", "10+"])
    assert "ages 1-9 in 2 groups" in repr(data.select(ages=range(1, 10)))
    with pytest.raises(jm.DataError, match="inside a group"):
        data.select(ages=range(2, 10))
    with pytest.raises(jm.DataError, match="single years of age"):
        data.clip_cohorts(1)


def test_clipping_follows_the_corners():
    frame = jm.synthetic(1).clip_cohorts(2).select(ages=range(60, 70), years=range(2000, 2010))
    frame = frame.to_frame()
    assert set((frame.year - frame.age)[frame.weight == 0]) == {1931, 1932, 1948, 1949}


def test_synthetic_data_are_seeded_labelled_and_plausible(same):
    data = jm.synthetic(3, seed=4)
    assert "synthetic, not real" in repr(data)
    same(data.select("synthetic-1"), jm.synthetic(1, seed=4))
    assert not data.to_frame().equals(jm.synthetic(3, seed=5).to_frame())
    totals = data.to_frame().query("age == 70").groupby("sex")[["deaths", "exposure"]].sum()
    female, male = totals.deaths / totals.exposure
    assert 0.005 < female < male < 0.06
    for wrong in ({"ages": range(0, 100, 5)}, {"ages": range(200)}, {"years": range(10**12)}):
        with pytest.raises(jm.DataError, match="steps of one"):
            jm.synthetic(**wrong)


def test_a_frames_exposures_beside_rates_are_kept():
    frame = made(range(60, 65)).to_frame()
    rates = frame.assign(rate=frame.deaths / frame.exposure).drop(columns="deaths")
    pd.testing.assert_frame_equal(from_frame(rates).to_frame(), frame)
    with pytest.raises(jm.DataError, match="central exposure"):
        from_frame(rates, exposure="initial")


def test_a_frames_sex_v_is_not_guessed():
    with pytest.raises(jm.DataError, match="Unknown sex 'V'"):
        made(range(60, 65), sex="V")


def test_bare_groups_say_where_the_last_one_ends():
    with pytest.warns(jm.DataWarning, match=r"The last ends at 89: .* write 85\+"):
        made([75, 80, 85])
