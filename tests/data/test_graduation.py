"""Whittaker-Henderson graduation, against the WH package and a dense calculation."""

import numpy as np
import pytest
import scipy.optimize

import jaxmort as jm
from tests.helpers import counts, first, like, matrix

BOTH = ["age", "year"]


@pytest.fixture(scope="module")
def cases(reference):
    return {name: case["figures"] for name, case in reference("r-packages.json")["cases"].items()}


def roughness(size):
    bends = np.diff(np.eye(size), 2, axis=0)
    return bends.T @ bends


def dense_fit(deaths, exposures, penalty):
    """The log rates, the inverse information, and -2 log of the marginal likelihood."""
    log_rates = np.full(len(deaths), np.log(deaths.sum() / exposures.sum()))
    for _ in range(30):
        expected = exposures * np.exp(log_rates)
        system = np.diag(expected) + penalty
        log_rates = log_rates + np.linalg.solve(system, deaths - expected - penalty @ log_rates)
    fit = 2 * (expected - deaths * log_rates).sum() + log_rates @ penalty @ log_rates
    volume = (
        np.linalg.slogdet(system)[1] - np.log(np.linalg.eigvalsh(penalty)[2:].clip(1e-99)).sum()
    )
    return log_rates, np.linalg.inv(system), fit + volume


def test_by_age_matches_the_wh_package(hmd, cases):
    data = hmd("SWE").select(sex="female", ages=range(30, 101), years=2019)
    fixed, chosen = (data.graduate(penalty=size).set_index("age") for size in (1e4, None))
    expected = cases["whittaker_1d"]["fixed"]
    for age, value in expected["log_m"].items():
        assert np.log(fixed.value[int(age)]) == pytest.approx(value, abs=1e-6)
    for age, value in expected["se"].items():
        assert fixed.log_standard_error[int(age)] == pytest.approx(value, rel=1e-4)
    assert fixed.edf.iloc[0] == pytest.approx(expected["edf"], abs=1e-4)
    best = cases["whittaker_1d"]["by_reml"]["lambda"]
    assert chosen.age_penalty.iloc[0] == pytest.approx(best, rel=0.01)


def test_by_age_and_year_matches_the_wh_package(hmd, cases):
    data = hmd("SWE").select(sex="female", ages=range(60, 100), years=range(1990, 2020))
    expected = cases["whittaker_2d"]
    fixed = data.graduate(BOTH, (1000, 100)).set_index(BOTH)
    for cell, value in expected["fixed"]["log_m"].items():
        age, year = map(int, cell.split(","))
        assert np.log(fixed.value[age, year]) == pytest.approx(value, abs=1e-6)
    assert fixed.edf.iloc[0] == pytest.approx(expected["fixed"]["edf"], abs=1e-4)
    chosen = data.graduate(BOTH)[["age_penalty", "year_penalty"]].iloc[0]
    assert chosen.tolist() == pytest.approx(expected["by_reml"]["lambda"], rel=0.01)


def test_a_sparse_year_gets_the_penalty_of_highest_marginal_likelihood(small):
    ages = np.arange(30)[:, None]
    exposures = np.full((30, 30), 300.0)
    deaths = (
        np.random.default_rng(1).poisson(exposures * np.exp(-4 + np.sin(ages / 4))).astype(float)
    )
    table = like(first(small), deaths, exposures).graduate()
    for year in (0, 29):

        def criterion(log_penalty, year=year):
            return dense_fit(deaths[:, year], exposures[:, 0], np.exp(log_penalty) * roughness(30))[
                2
            ]

        best = scipy.optimize.minimize_scalar(criterion, bounds=(0, 9)).x
        assert matrix(table, "age_penalty")[0, year] == pytest.approx(np.exp(best), rel=0.01)
    # A straight line in log m has no penalty, so total deaths are kept.
    np.testing.assert_allclose((matrix(table) * exposures).sum(0), deaths.sum(0), rtol=1e-8)


def test_a_table_with_holes_and_shocks_matches_a_dense_calculation(small):
    data = first(small).select(ages=range(60, 68), years=range(2010, 2020))
    deaths, exposures = counts(data)
    deaths[2, 3] = np.nan
    table = like(data, deaths).mark_shocks([2016]).graduate(BOTH, (50, 400), level=0.9)
    deaths[2, 3] = exposures[2, 3] = deaths[:, 6] = exposures[:, 6] = 0
    penalty = 50 * np.kron(roughness(8), np.eye(10)) + 400 * np.kron(np.eye(8), roughness(10))
    log_rates, inverse, _ = dense_fit(deaths.ravel(), exposures.ravel(), penalty)
    errors = np.sqrt(inverse.diagonal())
    np.testing.assert_allclose(np.log(table.value), log_rates, atol=1e-8)
    np.testing.assert_allclose(table.log_standard_error, errors, rtol=1e-4)
    np.testing.assert_allclose(table.upper, np.exp(log_rates + 1.644854 * errors), rtol=1e-5)


@pytest.mark.slow
def test_ages_and_years_may_change_places(hmd):
    """The solver takes its blocks along the shorter side, so each way is a check on the other."""
    data = hmd("SWE").select(sex="female", ages=range(55, 95), years=range(2000, 2020))
    turned = jm.MortalityData.from_arrays(
        *(cells.T for cells in counts(data)), ages=range(70, 90), years=range(1980, 2020)
    )
    one, other = data.graduate(BOTH), turned.graduate(BOTH)
    np.testing.assert_allclose(matrix(other).T, matrix(one), rtol=1e-4)
    assert other.year_penalty[0] == pytest.approx(one.age_penalty[0], rel=0.01)
    assert other.age_penalty[0] == pytest.approx(one.year_penalty[0], rel=0.01)


def test_a_year_without_deaths_has_no_rates(small):
    deaths, _ = counts(first(small))
    deaths[:, 5] = 0
    with pytest.warns(jm.DataWarning, match=r"\(1995\): too few ages have deaths"):
        rates = matrix(like(first(small), deaths).graduate())
    assert np.isnan(rates).any(0).tolist() == [year == 1995 for year in small.years]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "year"}, "by must be"),
        ({"penalty": 0}, "penalty is a number"),
        ({"by": BOTH, "penalty": 10}, "one penalty for each"),
        ({"by": BOTH}, "under three years"),
        ({"level": 95}, "level"),
    ],
)
def test_bad_arguments_are_refused(small, options, message):
    with pytest.raises(ValueError, match=message):
        small.select(years=2019).graduate(**options)
