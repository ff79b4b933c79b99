"""Made-up files in the shapes of real exports, and the real exports themselves."""

from pathlib import Path

import numpy as np
import pytest

import jaxmort as jm

CASES = Path(__file__).parent / "cases"


def read(*names, **options):
    return jm.read_table(*(CASES / name for name in names), **options)


# Files, options, series, ages, deaths and exposure.
COUNTS = [
    (["rates-as-deaths.txt", "rates-exposures.txt"], {}, 3, "70-73", 920, 32_000),
    (["counts-as-series.csv"], {}, 1, "55-85+", 1600, 50_000),
    (["first-year-dropped.csv"], {}, 1, "0-3", 26, 8000),
    (["open-ended-deaths.xlsx", "open-ended-population.xlsx"], {}, 1, "97-100+", 560, 1560),
    (["not-applicable.txt"], {}, 1, "82-85", 330, 5400),
    (["first-year-deaths.csv", "total-year-header.csv"], {}, 2, "0-2", 32, 6066),
    (["unnamed-sex-column.csv", "plain-exposures.csv"], {}, 2, "0-2", 48, 12_000),
    (["plain-deaths.csv", "labelled-header-rows.xlsx"], {}, 2, "0-2", 48, 11_400),
    (["plain-deaths.csv", "longer-exposures.csv"], {}, 2, "0-2", 48, 12_000),
    (
        ["bulk-deaths.tsv", "bulk-population.tsv"],
        {"exposure_kind": "january"},
        2,
        "0-3+",
        428,
        52_000,
    ),
    (["no-year.csv"], {"year": 2011}, 1, "0-10+", 741, 60_000),
]


@pytest.mark.parametrize(
    ("files", "options", "series", "ages", "deaths", "exposure"),
    COUNTS,
    ids=[c[0][-1] for c in COUNTS],
)
def test_counts(files, options, series, ages, deaths, exposure):
    data = read(*files, **options)
    whole = data.to_frame().dropna(subset=["deaths", "exposure"])
    assert (len(data), str(data._ages).split()[0]) == (series, ages)
    np.testing.assert_allclose([whole.deaths.sum(), whole.exposure.sum()], [deaths, exposure])


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        (
            ["birth-year-deaths.csv", "birth-year-population.csv"],
            "population.csv is by year of birth",
        ),
        (["weekly.csv"], "the rows are weeks"),
        (["triangles.txt"], "Lexis triangles"),
        (["coded-age-columns.csv"], "Deaths1, Deaths2, Deaths3 are numbered"),
        (["bare-matrix-population_M.csv"], "Set values="),
        (["no-year.csv"], "year="),
    ],
)
def test_refusals_name_the_cause(files, cause):
    with pytest.raises(jm.DataError, match=cause):
        read(*files)


def test_years_that_are_not_shared_give_a_notice():
    with pytest.warns(jm.DataWarning, match="deaths cover 2011-2012 and exposures 2010-2012"):
        assert read("plain-deaths.csv", "longer-exposures.csv").years.tolist() == [2011, 2012]


def test_sexes_side_by_side():
    sums = read("side-by-side.xlsx").to_frame().groupby("sex").rate.sum()
    assert sums.to_dict() == pytest.approx({"male": 0.066, "female": 0.033})


def test_periods():
    with pytest.warns(jm.DataWarning, match="middle year"):
        data = read("periods-wide.tsv", values="rate")
    assert (data.ages.tolist(), data.years.tolist()) == ([0, 1, 5, 10], [2002, 2007, 2012])
    assert data.to_frame().rate[:3].tolist() == [0.03, 0.027, 0.024]


def test_survivors():
    q = read("survivors.csv").death_probabilities().value
    np.testing.assert_allclose(q, [0.02, 2200 / 98000])


def test_an_option_beats_a_source_line_and_a_file_name():
    q = read("source-line-overrules-values.xlsx", values="probability").death_probabilities().value
    assert -np.log1p(-q).sum() == pytest.approx(0.13247, abs=5e-6)
    frame = read("bare-matrix-population_M.csv", values="rate").to_frame()
    assert frame.rate.sum() == pytest.approx(0.131)


def test_several_sheets():
    data = read("two-sheets.xlsx", values="probability", sheet=["Males", "Females"])
    assert [sex for _, sex in data.series] == ["female", "male"]


def test_all_in_brackets_is_the_total():
    frame = read("experience.csv", columns={"probability": "raw"}).to_frame()
    assert frame.groupby("sex").exposure.sum().to_dict() == {
        "female": 2000,
        "male": 2000,
        "total": 2000,
    }


def test_gzipped_hmd_files():
    for path in (CASES / "gz", CASES / "gz" / "Deaths_1x1.txt.gz"):
        frame = jm.read_hmd(path).to_frame()
        assert (frame.deaths.sum(), frame.exposure.sum()) == (5550, 222_000)


@pytest.fixture(scope="module")
def exports(real):
    return real / "data" / "exports"


def test_eurostats_workbooks(exports):
    files = exports / "DeathsSpain_Eurostat.xlsx", exports / "PopulationSpain_Eurostat.xlsx"
    with pytest.warns(jm.DataWarning, match="1980 the open class starts below 100.*open_age=85"):
        frame = jm.read_table(*files).to_frame()
    deaths = frame[frame.year == 2019].set_index("age").deaths
    assert (deaths.sum(), deaths[100]) == (416_102, 5164)
    unexposed = frame[frame.exposure.isna()]
    assert (set(unexposed.year), set(unexposed.age)) == ({*range(1975, 1981)}, {*range(85, 101)})
    summed = jm.read_table(*files, open_age=85).to_frame()
    assert summed.deaths.sum() == frame.deaths.sum()
    assert summed.eval("deaths / exposure")[summed.age == 85].between(0.1, 0.3).all()


def test_cdc_wonder(exports):
    frame = jm.read_table(exports / "us_annual_deaths.txt").to_frame()
    sums = frame.groupby("sex")[["deaths", "exposure"]].sum().to_numpy().tolist()
    assert sums == [[6_819_185, 804_265_482], [7_144_544, 789_121_351]]
    assert frame.dropna().age.max() == 84


def test_austrias_life_tables(exports):
    path = exports / "Austria_JaehrlicheSterbetafeln_1947-2022.xlsx"
    with pytest.warns(jm.DataWarning) as notices:
        data = jm.read_table(path, values="probability")
    assert len(notices) < 10
    frame = data.death_probabilities().query("age == 65 and year == 2019")
    assert frame.sex.tolist() == ["female", "male", "total"]
    np.testing.assert_allclose(frame.value, [0.007152075, 0.013558614, 0.010220811], atol=1e-9)


def test_world_population_prospects(exports):
    data = jm.read_table(exports / "mxF.txt", values="rate", sex="female")
    assert len(data) == 249
    assert data.select("Kenya", ages=60, years=2012).to_frame().rate.tolist() == [0.019140893]


def test_hmds_own_rates_are_not_taken_for_deaths(real):
    folder = real / "data" / "hmd-formats" / "AUS"
    rates = jm.read_table(next(folder.rglob("*Mx_1x1*")))
    assert 80 < rates.select(sex="female", years=2010).life_expectancy().value.iloc[0] < 86
