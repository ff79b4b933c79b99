"""Single ages from groups: the ungroup package's case, real single ages, and totals."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline

import jaxmort as jm
from jaxmort.kernels.composite_link import Design, fit_composite_link
from tests.helpers import counts, matrix

ABRIDGED = [0, 1, *range(5, 90, 5)]


@pytest.fixture(scope="module")
def grouped():
    return jm.synthetic(1, seed=3, ages=range(101), years=range(2000, 2020)).group_ages(ABRIDGED)


def test_the_kernel_solves_the_ungroup_packages_problem(hmd, reference, x64):
    """With the package's basis, and its false age 111 that holds one death."""
    figures = reference("r-packages.json")["cases"]["pclm"]["figures"]
    deaths = counts(hmd("SWE").select(sex="female", years=2019).group_ages(ABRIDGED))[0][:, 0]
    ages = np.arange(112.0)
    knots = -1.11 + np.arange(-3, 60) * 111 * 1.02 / 56
    basis = BSpline.design_matrix(ages, knots, 3).toarray()
    bends = np.diff(np.eye(59), 2, axis=0)
    groups = np.eye(20)[np.searchsorted([*ABRIDGED, 111], ages, side="right") - 1].T
    design = Design(groups, basis, 10 * bends.T @ bends)
    found = jax.jit(fit_composite_link)(np.append(deaths, 1), np.ones(112), design)
    for age, expected in figures["own_converged_before_reallocation"].items():
        assert float(found.counts[int(age)]) == pytest.approx(expected, rel=2e-4)
    assert found.converged


def test_life_expectancy_is_close_to_that_of_the_true_single_ages(hmd):
    data = hmd("USA", "JPN", "FRATNP").select(years=range(2003, 2020))
    found = data.group_ages(ABRIDGED).ungroup_ages()
    late = found.life_expectancy([0, 65]).year >= 2010
    errors = found.life_expectancy([0, 65]).value - data.life_expectancy([0, 65]).value
    assert errors[late].abs().max() < 0.15
    old = [d.select(ages=range(60, 95)).rates().value for d in (found, data)]
    assert np.abs(np.log(old[0] / old[1])).mean() < 0.04


def test_small_cohorts_are_followed_into_the_open_group(hmd):
    """Those born in 1915-19 passed 85 in 2000-04."""
    data = hmd("FRATNP", "ITA", "DEUTNP").select(sex="female", years=range(1990, 2010))
    found = data.group_ages(ABRIDGED).ungroup_ages()
    assert (found.life_expectancy(65).value - data.life_expectancy(65).value).abs().max() < 0.15


@pytest.mark.slow
def test_a_first_group_of_0_to_4_is_split_mostly_to_infants(hmd):
    data = hmd("DEUTNP").select(sex="female", years=range(1990, 2020))
    found, true = (counts(d) for d in (data.group_ages(range(0, 90, 5)).ungroup_ages(), data))
    np.testing.assert_allclose(found[0][0], true[0][0], rtol=0.15)
    np.testing.assert_allclose(found[1][0], true[1][0], rtol=0.15)


def test_totals_are_kept_whatever_the_cells(grouped):
    cells = grouped.to_frame()
    cells = cells[cells.year != 2004].reset_index(drop=True)
    cells.loc[(cells.year == 2001) & (cells.age < 60), "deaths"] = 0
    cells.loc[cells.year == 2002, "deaths"] = 0
    cells.loc[(cells.year == 2007) & (cells.age == 85), ["deaths", "exposure"]] = 0
    cells.loc[(cells.year == 2009) & (cells.age == 40), ["deaths", "exposure"]] = np.nan
    cells.loc[(cells.year == 2011) & (cells.age == 85), ["deaths", "exposure"]] = np.nan
    cells.loc[cells.year == 2015, "weight"] = 0.5
    data = jm.MortalityData.from_frame(cells)
    single = data.ungroup_ages()
    assert single.ages.tolist() == list(range(111)) and single.ungroup_ages() is single
    pd.testing.assert_frame_equal(single.group_ages(ABRIDGED).to_frame(), data.to_frame())
    assert not (single.to_frame()[["deaths", "exposure"]] < 0).any(axis=None)


def test_no_year_depends_on_a_later_one(grouped):
    whole, early = grouped.ungroup_ages(), grouped.select(years=range(2000, 2010)).ungroup_ages()
    pd.testing.assert_frame_equal(whole.select(years=early.years).to_frame(), early.to_frame())


@pytest.mark.slow
def test_single_ages_stay_as_they_are_and_closed_groups_end_where_they_did(small):
    data = jm.synthetic(1, seed=3, ages=range(101), years=range(2000, 2020)).select(sex="male")
    opened = data.group_ages(range(91)).ungroup_ages()
    np.testing.assert_allclose(matrix(opened.rates())[:90], matrix(data.rates())[:90])
    closed = small.group_ages(range(60, 90, 5)).ungroup_ages()
    assert closed.ages.tolist() == small.ages.tolist()
    assert np.abs(np.log(closed.rates().value / small.rates().value)).mean() < 0.05


def test_a_model_that_refuses_groups_names_the_remedy(grouped):
    for data in (grouped, jm.synthetic(1).group_ages(range(91))):
        with pytest.raises(jm.DataError, match=r"data\.ungroup_ages\(\)") as refusal:
            jm.fit(jm.APC(), data)
        assert refusal.value.remedies[-1].argument == "ungroup_ages"


def test_what_cannot_be_ungrouped_is_refused(grouped):
    with pytest.raises(jm.DataError, match="three age groups"):
        grouped.group_ages([0, 65]).ungroup_ages()
    rates = grouped.to_frame().eval("rate = deaths / exposure").drop(columns=["deaths", "exposure"])
    with pytest.raises(jm.DataError, match="rates alone"):
        jm.MortalityData.from_frame(rates).ungroup_ages()
