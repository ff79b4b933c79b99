import warnings

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm

SIZE = 20_000.0


@pytest.fixture(scope="module")
def nation(small):
    return small.select(small.series[0][0], "male")


@pytest.fixture(scope="module")
def lives(nation):
    cells = nation.select(years=range(2012, 2020)).to_frame()
    share = 40_000 / cells.exposure.sum()
    deaths = np.random.default_rng(0).poisson(0.8 * share * cells.deaths)
    return cells.assign(deaths=deaths, exposure=share * cells.exposure, population="fund")


@pytest.fixture(scope="module")
def amounts(lives):
    """Everyone has the same pension, so amounts must give what lives give."""
    return lives.assign(deaths=SIZE * lives.deaths, exposure=SIZE * lives.exposure, dispersion=SIZE)


def test_equal_pensions_give_the_errors_of_lives(nation, lives, amounts):
    model = jm.Relative(jm.fit(jm.LeeCarter(), nation))
    by_lives, by_amounts = (jm.fit(model, jm.MortalityData.from_frame(f)) for f in (lives, amounts))
    for table in (
        lambda fit: fit.summary(),
        lambda fit: fit.details("ratio"),
        lambda fit: jm.bootstrap(fit, 20).parameters(),
    ):
        pd.testing.assert_frame_equal(table(by_amounts), table(by_lives), rtol=1e-6)
    counted, weighed = (fit.details("actual_expected", by=None) for fit in (by_lives, by_amounts))
    np.testing.assert_allclose(weighed.actual, amounts.deaths.sum())
    np.testing.assert_allclose(weighed.expected, SIZE * counted.expected)
    np.testing.assert_allclose(weighed[["lower", "upper"]], counted[["lower", "upper"]], rtol=1e-3)


def test_amounts_survive_tables_sums_and_files(amounts, nation, tmp_path):
    other = amounts.assign(population="other", exposure=3 * amounts.exposure, dispersion=5 * SIZE)
    both = pd.concat([amounts, other], ignore_index=True)
    data = jm.MortalityData.from_frame(both)
    pd.testing.assert_frame_equal(data.to_frame(), both, check_like=True)
    summed = data.pool("all").group_ages([60, 70]).select(years=[2013, 2015]).to_frame()
    assert summed.deaths.sum() == pytest.approx(both[both.year.isin([2013, 2015])].deaths.sum())
    np.testing.assert_allclose(summed.dispersion, 4 * SIZE)
    jm.fit(jm.Relative(jm.fit(jm.LeeCarter(), nation)), data).save(tmp_path / "fit.jaxmort")
    pd.testing.assert_frame_equal(
        jm.load(tmp_path / "fit.jaxmort").data.to_frame(), data.to_frame()
    )


@pytest.mark.parametrize("unit", [1, 1000])
@pytest.mark.parametrize("years", [[2019], range(2012, 2020)])
def test_data_that_only_look_like_amounts_get_a_warning(lives, amounts, unit, years):
    cells = amounts[amounts.year.isin(years)].drop(columns="dispersion")
    cells[["deaths", "exposure"]] /= unit / 3
    with pytest.warns(jm.DataWarning, match="vary far more than counts"):
        jm.MortalityData.from_frame(cells)
    with warnings.catch_warnings(action="error"):
        jm.MortalityData.from_frame(lives[lives.year.isin(years)])
        jm.MortalityData.from_frame(amounts[amounts.year.isin(years)])


def test_intervals_hold_the_ratio_of_funds_with_skewed_pensions():
    from bench.records import coverage

    held = coverage(400, 600, spread=1.0, power=-0.2)
    assert 0.92 <= held["actual against expected"] <= 0.98
    assert 0.92 <= held["level"] <= 0.98


def test_the_bootstrap_by_amounts_has_the_spread_of_funds():
    from bench.records import YEARS, gompertz_table, made_up_records

    records = made_up_records(300 * 800).assign(sex="M", fund=np.arange(300 * 800) // 800)
    data = jm.read_records(records, YEARS, by="fund", weight="amount")
    model = jm.Relative(gompertz_table(), "level")
    spread = jm.fit(model, data).parameters().value.std()
    errors = jm.bootstrap(jm.fit(model, data.select(list("01234"))), 100).parameters()
    assert errors.standard_error.mean() == pytest.approx(spread, rel=0.2)
