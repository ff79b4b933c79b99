import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from tests.helpers import counts

COUNTS = ["deaths", "exposure"]
OPEN = [*range(5), "5+"]


def cells(population, years, ages=OPEN, seed=0, **columns):
    generator = np.random.default_rng(seed)
    frame = pd.MultiIndex.from_product([ages, years], names=["age", "year"]).to_frame(index=False)
    drawn = {"deaths": generator.poisson(3.0, len(frame)).astype(float), "exposure": 100.0}
    return frame.assign(population=population, sex="female", **drawn | columns)


def data_of(*frames):
    return jm.MortalityData.from_frame(pd.concat(frames))


def test_a_pool_is_the_sum_for_each_sex(small):
    pooled = small.pool("both")
    assert pooled.series == (("both", "female"), ("both", "male"))
    summed = small.to_frame().groupby(["sex", "age", "year"])[COUNTS].sum()
    np.testing.assert_allclose(pooled.to_frame()[COUNTS], summed, rtol=1e-14)


def test_a_pool_has_the_shared_years_and_says_so():
    data = data_of(cells("a", range(2000, 2008)), cells("b", [2002, 2003, 2006, 2009], seed=1))
    with pytest.warns(jm.DataWarning, match=r"only those that they share: 2002-2003, 2006"):
        pooled = data.pool("both")
    assert pooled.years.tolist() == [2002, 2003, 2006]
    kept = data.select(years=pooled.years).to_frame()
    assert pooled.to_frame()[COUNTS].sum().tolist() == kept[COUNTS].sum().tolist()


def test_a_pool_names_a_population_that_lacks_a_sex():
    both = cells("a", [2000]), cells("a", [2000]).assign(sex="male")
    with pytest.warns(jm.DataWarning, match="all male lacks b"):
        data_of(*both, cells("b", [2000])).pool("all")


def test_a_missing_count_takes_its_exposure_out_of_the_sum_too():
    one, other = cells("a", [2000], deaths=2.0), cells("b", [2000], deaths=4.0)
    one.loc[[0, 1], "deaths"] = other.loc[1, "deaths"] = np.nan
    with pytest.warns(jm.DataWarning, match="some sums lack cells"):
        frame = data_of(one, other).pool("both").to_frame()
    expected = [[4, 100, 1], [np.nan, np.nan, 0], [6, 200, 1]]
    np.testing.assert_array_equal(frame[[*COUNTS, "weight"]][:3], expected)


def test_what_a_user_left_out_stays_out_but_an_empty_cell_does_not_count():
    weights, exposures = [1, 0, 1, 0.5, 1, 1], [9.0, 9, 9, 9, 9, 0]
    data = data_of(cells("a", [2000], weight=weights, exposure=exposures, deaths=0.0))
    assert data.group_ages([0, 2, 4]).to_frame()["weight"].tolist() == [0, 0.5, 1]


@pytest.mark.parametrize("seed", range(5))
def test_groups_keep_the_totals(seed):
    generator = np.random.default_rng(seed)
    data = data_of(cells("a", range(2000, 2004), [*range(30), "30+"], seed))
    starts = np.unique([0, *generator.integers(31, size=6)])
    frame, grouped = data.to_frame(), data.group_ages(starts).to_frame()
    group = starts[np.searchsorted(starts, frame["age"], side="right") - 1]
    np.testing.assert_allclose(grouped[COUNTS], frame.groupby([group, "year"])[COUNTS].sum())
    widths = grouped.groupby("age")["age_width"].first()
    assert widths.tolist() == [*np.diff(starts), np.inf]


def test_the_last_group_is_open_only_if_the_data_reach_old_age(small):
    with pytest.warns(jm.DataWarning, match="not open"):
        assert small.group_ages([60, 70, 80]).to_frame()["age_width"].max() == 10
    with pytest.warns(jm.DataWarning, match="90\\+ holds no one older than 100"):
        grouped = data_of(cells("a", [2000], range(101))).group_ages(range(91))
    assert grouped.to_frame()["age_width"].iloc[-1] == np.inf


def test_shock_marks_outlast_reshaping(small):
    marked = small.mark_shocks([2018]).pool("both").group_ages([60, 75])
    assert marked.shocks()["year"].tolist() == [2018, 2018]


def test_grouping_gives_the_hmd_its_own_five_year_file(real):
    single = jm.read_hmd(real / "data" / "hmd", "AUS", "male").select(years=range(1990, 2000))
    grouped = single.group_ages([0, 1, *range(5, 111, 5)])
    file = next((real / "data" / "hmd-formats" / "AUS").glob("Deaths_5x1*"))
    theirs = pd.read_csv(file, sep=r"\s+", skiprows=2).query("1990 <= Year < 2000")
    np.testing.assert_allclose(counts(grouped)[0].T.ravel(), theirs["Male"], rtol=1e-3, atol=1.5)


@pytest.mark.parametrize(
    ("reshape", "message"),
    [
        (lambda data: data.group_ages([]), "whole number"),
        (lambda data: data.group_ages([0, 2.5]), "whole number"),
        (lambda data: data.group_ages([0, 7]), "No group can start at age 7"),
        (lambda data: data.group_ages([2, 4]), r"select\(ages=range\(2, 6\)\)"),
        (lambda data: data.pool(""), "needs a name"),
        (lambda data: data.pool("both"), "share no year: a female ends in 2000"),
    ],
)
def test_errors_name_the_cause(reshape, message):
    with pytest.raises(ValueError, match=message):
        reshape(data_of(cells("a", [2000]), cells("b", [2001])))


def test_rates_alone_cannot_be_summed():
    data = data_of(cells("a", [2000], rate=0.01).drop(columns=COUNTS))
    for reshape in (lambda: data.pool("all"), lambda: data.group_ages([0, 2])):
        with pytest.raises(jm.DataError, match="rates alone"):
            reshape()
