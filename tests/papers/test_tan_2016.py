import numpy as np
import pytest

import jaxmort as jm

SERIES = [(population, sex) for population in ("SWE", "BGR") for sex in ("male", "female")]


@pytest.fixture(scope="module")
def data(hmd):
    return hmd("BGR", "SWE").select(ages=range(60, 91), years=range(1947, 2010))


@pytest.fixture(scope="module")
def fit(data):
    return jm.fit(jm.HybridSurvival(), data)


@pytest.fixture(scope="module")
def bic_gain(data, fit):
    two = jm.fit(jm.HybridSurvival(2), data).details("bic")
    return two.assign(value=two["value"] - fit.details("bic")["value"])


@pytest.mark.parametrize(("population", "sex"), SERIES)
def test_reference_values(reference, data, fit, bic_gain, population, sex):
    cases = {(case["population"], case["sex"]): case for case in reference("tan-2016.json")}
    case, own = cases[population, sex], f"population == '{population}' and sex == '{sex}'"
    gain = bic_gain.query(own)
    found = {
        "hybrid_survival_2000": data.survival("hybrid").query(f"{own} and year == 2000")["value"],
        "sigma_1977": fit.parameters().query(f"{own} and `index` == 1977")["value"],
        "sigma_2009": fit.parameters().query(f"{own} and `index` == 2009")["value"],
        "drift": fit.forecast(21).dynamics().query(f"{own} and coefficient == 'drift'")["value"],
        "mean_bic_two_minus_three": gain["value"].mean(),
    }
    for name, values in found.items():
        np.testing.assert_allclose(values, case[name], rtol=1e-8, err_msg=name)
    assert gain.query("value < 0")["year"].tolist() == case["years_two_factors_win"]


def test_three_factors_win_every_year_from_1984(bic_gain):
    assert (bic_gain.query("year >= 1984")["value"] > 0).all()


def test_swedish_curves_fall_and_bulgarian_ones_do_not(data):
    curves = data.survival("hybrid").query("year in (1990, 2000)")
    steps = curves.assign(rise=curves.groupby(["population", "sex", "year"])["value"].diff() > 0)
    assert steps.groupby(["population", "sex"])["rise"].any().tolist() == [True, True, False, False]


def test_signs_of_the_sensitivities(fit):
    table = fit.details("sensitivities")
    n = table["age"] - 60
    signs = {"sigma1": n**0, "sigma2": np.sign(n - 16), "sigma3": 1 - 2 * ((n > 7) & (n < 25))}
    for name, sign in signs.items():
        rows = table["parameter"] == name
        np.testing.assert_array_equal(np.sign(table["value"][rows]), sign[rows])


@pytest.mark.parametrize("order", [None, (1, 1, 0)])
def test_projected_swedish_curves_rectangularise(fit, order):
    paths = fit.simulate(21, paths=500, dynamics=order and jm.VARIMA(*order))
    curves = paths.survival("hybrid").query("population == 'SWE' and year in (2010, 2020, 2030)")
    assert (curves.groupby(["sex", "age"])["value"].diff().dropna() > 0).all()
