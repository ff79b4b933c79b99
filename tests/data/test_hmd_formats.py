"""HMD's other file types, against each other and against its life tables."""

import shutil

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm

RECENT = range(1990, 2017)


@pytest.fixture
def aus(real):
    return real / "data" / "hmd-formats" / "AUS"


def official(path):
    table = pd.read_csv(path, sep=r"\s+", skiprows=2)
    table["age"] = table.Age.str.extract(r"(\d+)")[0].astype(int)
    return table.rename(columns={"Year": "year"})


@pytest.mark.parametrize(
    ("names", "files"),
    [
        (["Deaths_5x1", "Exposures_5x1", "Mx_1x1"], "5x1"),
        (["Deaths_1x1", "Population"], "population"),
        (["Deaths_1x1", "Mx_1x1"], "rates"),
        (["fltper_1x1", "mltper_1x1"], "life-tables"),
    ],
)
def test_other_files_are_read_when_only_they_are_there(aus, tmp_path, same, names, files):
    (tmp_path / "AUS").mkdir()
    for name in names:
        shutil.copy(aus / f"{name}.txt", tmp_path / "AUS")
    with pytest.warns(jm.DataWarning, match=r"lacks Deaths_1x1.txt or Exposures_1x1.txt, so"):
        data = jm.read_hmd(tmp_path)
    same(data, jm.read_hmd(aus, files=files))


def test_one_file_chooses_its_own_kind(aus, same):
    same(jm.read_hmd(aus / "Mx_1x1.txt"), jm.read_hmd(aus, files="rates"))
    same(jm.read_hmd(aus / "Population.txt"), jm.read_hmd(aus, files="population"))
    assert jm.read_hmd(aus / "fltper_5x1.txt").series == (("AUS", "female"),)
    assert jm.read_hmd(aus / "bltper_1x1.txt").series == (("AUS", "total"),)
    with pytest.raises(jm.DataError, match=r"no mltper_5x1\.txt.*sex="):
        jm.read_hmd(aus, files="life-tables-5x1")
    with pytest.raises(jm.DataError, match="E0per"):
        jm.read_hmd(aus / "E0per.txt")


def test_groups_are_sums_and_rates_are_ratios(aus):
    single, grouped = jm.read_hmd(aus).to_frame(), jm.read_hmd(aus, files="5x1")
    rates = jm.read_hmd(aus, files="rates").to_frame().rate
    np.testing.assert_allclose(
        rates[single.age < 90], (single.deaths / single.exposure)[single.age < 90], 1e-4, 1e-6
    )
    single["age"] = grouped.ages[np.searchsorted(grouped.ages, single.age, side="right") - 1]
    sums = single.groupby(["sex", "age", "year"])[["deaths", "exposure"]].sum()
    np.testing.assert_allclose(grouped.to_frame()[["deaths", "exposure"]], sums, atol=0.04)


def test_january_populations_come_close_to_exposures(aus):
    part = {"ages": range(1, 90), "years": RECENT}
    made = jm.read_hmd(aus, files="population").select(**part).to_frame().exposure
    assert np.abs(made / jm.read_hmd(aus).select(**part).to_frame().exposure - 1).mean() < 0.003


def test_a_change_of_territory_uses_each_side_of_it(real):
    folder = real / "data" / "hmd" / "DNK"
    frame = jm.read_hmd(folder, sex="male", files="population").to_frame()
    made = frame[frame.age == 30].set_index("year").exposure
    table = pd.read_csv(folder / "Population.txt", sep=r"\s+", skiprows=2, dtype={"Year": str})
    people = table[table.Age == "30"].set_index("Year").Male
    assert made[1920] == pytest.approx((people["1920"] + people["1921-"]) / 2)
    assert made[1921] == pytest.approx((people["1921+"] + people["1922"]) / 2)


@pytest.mark.parametrize(
    ("files", "table", "tolerance"),
    [
        # HMD abridges its table from single ages, so its group rates are not deaths / exposure.
        ("5x1", "fltper_5x1", 0.11),
        ("life-tables-5x1", "fltper_5x1", 0.05),
        # Without counts, old ages cannot be smoothed as HMD smooths them.
        ("rates", "fltper_1x1", 0.07),
        ("life-tables", "fltper_1x1", 0.02),
    ],
)
def test_life_expectancy_is_that_of_the_official_table(aus, files, table, tolerance):
    ours = jm.read_hmd(aus, sex="female", files=files).life_table()
    both = ours.merge(official(aus / f"{table}.txt"), on=["age", "year"]).query("age <= 80")
    assert both.year.nunique() == 96
    np.testing.assert_allclose(both.ex_x, both.ex_y, atol=tolerance)


def test_age_groups_that_became_dates(aus, save, same):
    files = {}
    for kind in ("Deaths", "Exposures"):
        table = pd.read_csv(aus / f"{kind}_5x1.txt", sep=r"\s+", skiprows=2)
        table["Age"] = table.Age.replace({"1-4": "04-Jan", "5-9": "09-May", "10-14": "Oct-14"})
        files[f"{kind}_5x1.csv"] = table.to_csv(index=False)
    with pytest.warns(jm.DataWarning, match="'04-Jan' was read as the ages 1-4"):
        same(jm.read_hmd(save(files, "AUS")), jm.read_hmd(aus, files="5x1"))


def test_read_table_agrees_on_hmd_files(aus, real, same):
    series = {"populations": "AUS", "sex": ["female", "male"]}
    for other, files in (("Exposures_1x1", "1x1"), ("Population", "population")):
        kind = "january" if files == "population" else None
        data = jm.read_table(
            aus / "Deaths_1x1.txt", aus / f"{other}.txt", exposure_kind=kind, **series
        )
        same(data, jm.read_hmd(aus, files=files))
    same(jm.read_table(aus / "Mx_1x1.txt", **series), jm.read_hmd(aus, files="rates"))
    same(
        jm.read_table(aus / "fltper_5x1.txt", populations="AUS"),
        jm.read_hmd(aus / "fltper_5x1.txt"),
    )
    with pytest.raises(jm.DataError, match="by year of birth"):
        jm.read_table(real / "data/hmd/GBRTENW/cMx_1x1.txt")
