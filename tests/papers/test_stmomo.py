"""Against R's StMoMo, and on every HMD series."""

import numpy as np
import pytest

import jaxmort as jm
from tests.helpers import compilations, values

MODELS = {
    "lc": jm.LeeCarter(),
    "rh": jm.RenshawHaberman(),
    "rh-free": jm.RenshawHaberman(cohort_trend="free"),
    "apc": jm.APC(),
    "cbd": jm.CBD(),
    "m6": jm.M6(),
    "m7": jm.M7(),
    "m8": jm.M8(),
    "plat": jm.Plat(),
}
CASES = 18


@pytest.mark.parametrize("number", range(CASES))
def test_reference_case(hmd, reference, number):
    cases = reference("stmomo.json")
    assert len(cases) == CASES
    case = cases[number]
    ages, years = (range(case[key][0], case[key][1] + 1) for key in ("ages", "years"))
    data = hmd(case["population"]).select(sex=case["sex"], ages=ages, years=years)
    fit = jm.fit(MODELS[case["model"]], data.clip_cohorts(case["clip"]))
    row = fit.summary().iloc[0]
    assert (row.status, row.n_params, row.n_obs) == ("converged", case["n_params"], case["n_obs"])
    assert row.deviance == pytest.approx(
        case.get("best_known_deviance", case["deviance"]), abs=1e-3
    )
    if case["model"] != "rh":  # where StMoMo stops short of the optimum
        assert row.loglik == pytest.approx(case["loglik"], abs=1e-3)
    for name in {"alpha", "beta", "kappa"} & case.keys():
        np.testing.assert_allclose(values(fit, name), case[name], rtol=0, atol=1e-5)
    if "forecast_rates" in case:
        forecast = fit.forecast(case["forecast_year"] - years[-1])
        table = forecast.death_probabilities() if case["model"] == "cbd" else forecast.rates()
        chosen = table[
            (table.year == case["forecast_year"]) & table.age.isin(case["forecast_ages"])
        ]
        tolerance = 1e-5 if case["model"] == "lc" else 1e-4
        np.testing.assert_allclose(chosen.value, case["forecast_rates"], rtol=tolerance)


@pytest.mark.parametrize("name", ["lc", "rh"])
def test_every_series_converges_in_few_compilations_and_as_it_does_alone(
    hmd, name, always_compiled
):
    data = hmd().select(ages=range(20, 96), years=range(1960, 2020)).clip_cohorts(3)
    with compilations() as compiled:
        fit = jm.fit(MODELS[name], data)
    assert 1 <= len(compiled) <= 4
    assert list(fit.summary().status) == ["converged"] * 90
    together = fit.parameters().set_index(["population", "sex"]).sort_index()
    for key in [("ISL", "female"), ("CHL", "male"), ("USA", "male")]:
        alone = jm.fit(MODELS[name], data.select(*key)).parameters()
        np.testing.assert_array_equal(alone.value, together.loc[key].value)


def test_a_cohort_with_no_deaths_is_left_out_with_a_warning(hmd):
    data = hmd("ISL").select(sex="female", ages=range(20, 96), years=range(1960, 2020))
    with pytest.warns(jm.DataWarning, match="ISL female: .*too few deaths"):
        fit = jm.fit(jm.RenshawHaberman(), data.clip_cohorts(3))
    assert np.abs(values(fit, "gamma")).max() < 3


def test_missing_years_are_a_gap(hmd):
    data = hmd("BEL").select(sex="male", ages=range(20, 96), years=range(1900, 1951))
    fit = jm.fit(jm.LeeCarter(), data)
    kappa = fit.parameters().query("parameter == 'kappa'").set_index("index").value
    assert not set(kappa.index) & set(range(1914, 1919))
    drift = fit.forecast(1).dynamics().query("coefficient == 'drift'").value.item()
    assert drift == pytest.approx((kappa[1950] - kappa[1900]) / 50)
