"""Lee-Carter's adjustments, its choice of period and its rotation, against the R packages."""

import numpy as np
import pytest
import scipy.optimize

import jaxmort as jm
from jaxmort.extend import Ages
from jaxmort.kernels import rotation
from jaxmort.kernels.life_tables import Intervals
from jaxmort.studies.sweep.fingerprint import fingerprint
from tests.helpers import counts, first, like, matrix, values

BMS = jm.LeeCarter("svd", adjust="poisson", period="linear")


@pytest.fixture(scope="module")
def cases(reference):
    return {name: case["figures"] for name, case in reference("r-packages.json")["cases"].items()}


@pytest.fixture(scope="module")
def france(hmd):
    return hmd("FRATNP").select(sex="female", years=range(1950, 2020)).group_ages(range(101))


def assert_at(found, expected, origin=0, **tolerance):
    places = [int(label) - origin for label in expected]
    assert found[places] == pytest.approx(list(expected.values()), **tolerance)


@pytest.mark.parametrize(
    ("case", "model"),
    [
        ("lee_carter_total_deaths", jm.LeeCarter("svd", "deaths")),
        ("bms_fixed_period", jm.LeeCarter("svd", "poisson")),
        ("bms_chosen_period", BMS),
    ],
)
def test_the_adjustments_match_demography(france, cases, case, model):
    fit, expected = jm.fit(model, france), cases[case]
    beta, start = values(fit, "beta"), expected["first_year"]
    assert_at(beta, expected["bx"], abs=1e-9)
    # The package does not centre kappa again.
    shift = (values(fit, "alpha")[0] - expected["ax"]["0"]) / beta[0]
    assert_at(values(fit, "kappa") + shift, expected["kt"], start, abs=1e-4)
    assert_at(np.log(matrix(fit.forecast(30).rates())[:, -1]), expected["log_m_2049"], abs=1e-6)
    summary = fit.summary().iloc[0]
    assert summary.deviance / (2018 - start) / 100 == pytest.approx(expected["mean_deviance_base"])
    if model is BMS:
        assert summary.first_year == start
        assert summary.deviance_ratio == pytest.approx(expected["deviance_ratio_by_start"]["1951"])


def test_lee_and_millers_variant_differs_from_demography_only_in_the_infants_a(france, cases):
    fit = jm.fit(jm.LeeCarter("svd", "e0"), france)
    observed, alpha, beta = matrix(france.rates()), values(fit, "alpha"), values(fit, "beta")

    def forecast(infant_a):
        def e0(m):
            a = np.append(infant_a(m[0]), np.full(100, 0.5))
            lived = np.append(1 / (1 + (1 - a[:-1]) * m[:-1]), 1 / m[-1])
            return lived @ np.append(1, np.cumprod(1 - m * lived)[:-1])

        ends = [
            scipy.optimize.brentq(lambda k, m=m: e0(np.exp(alpha + beta * k)) - e0(m), -200, 200)
            for m in observed.T[[0, -1]]
        ]
        return np.log(observed[:, -1]) + beta * 30 * (ends[1] - ends[0]) / 69

    assert_at(forecast(lambda m: 0.053 + 2.8 * m), cases["lee_miller"]["log_m_2049"], abs=2e-6)
    ours = np.log(matrix(fit.forecast(30, "observed").rates())[:, -1])
    hmd_rule = forecast(lambda m: 0.14903 - 2.05527 * m if m < 0.01724 else 0.04667 + 3.88089 * m)
    np.testing.assert_allclose(ours, hmd_rule, atol=1e-8)
    assert_at(ours, cases["lee_miller"]["log_m_2049"], abs=1e-3)


def test_the_chosen_period_begins_after_a_turn_and_is_fitted_as_if_alone(small):
    deaths, _ = counts(first(small))
    deaths[:, :6] *= np.exp(-0.06 * np.arange(6, 0, -1))
    data = like(first(small), deaths).mark_shocks([2012])
    fit = jm.fit(BMS, data)
    start = fit.summary().first_year.item()
    assert 1996 <= start <= 1998
    alone = jm.fit(jm.LeeCarter("svd", "poisson"), data.select(years=range(start, 2020)))
    np.testing.assert_allclose(*(f.forecast(10).rates().value for f in (fit, alone)), rtol=1e-8)
    assert fit.summary().n_obs.item() == alone.summary().n_obs.item()
    assert jm.fit(BMS, data.select(years=range(2005, 2020))).summary().first_year.item() == 2005


def mortcast_estimates(data):
    """Log rates [sex, age, year] carried to 130 by coherent Kannisto curves, and the mean beta."""
    rates = data.rates().value.to_numpy().reshape(2, 100, -1)
    logits, ages = np.log(rates[:, 80:] / (1 - rates[:, 80:])), np.arange(80, 131) - 89.5
    slope = ages[:20] @ logits.mean(0) / (ages[:20] @ ages[:20])
    oldest = 1 / (1 + np.exp(-logits.mean(1, keepdims=True) - np.outer(ages[20:], slope)))
    log_rates = np.log(np.concatenate([rates, oldest], 1))
    betas = []
    for table in log_rates - log_rates[..., -1:]:
        beta = table @ table.sum(0)
        for age in range(1, 131):
            beta[age] = beta[age] if beta[age] >= 0 else beta[age - 1] / 2
        betas.append(beta / beta.sum())
    return log_rates, np.mean(betas, 0)


def test_from_mortcasts_own_estimates_the_rotation_gives_its_rates(hmd, cases):
    expected, ages = cases["rotated_lee_carter"], Ages(tuple(range(131)), None)
    log_rates, beta = mortcast_estimates(
        hmd("FRATNP").select(ages=range(100), years=range(1970, 2020))
    )
    assert_at(beta, expected["bx"], abs=1e-8)
    ultimate = rotation.ultimate_loadings(beta, ages)
    assert_at(ultimate, expected["ultimate_bx"], abs=1e-8)
    loadings = rotation.rotated_loadings(beta, ultimate, np.array([92.0]))
    assert_at(loadings[:, 0], expected["rotated_bx_at_e0_92"], abs=1e-8)
    for male, (sex, target) in enumerate((("female", 94), ("male", 90))):

        def e0(rates, male=male):
            return Intervals(rates, ages.starts, male).remaining_years()[0]

        start = np.array([-100.0])
        rates = rotation.rates_reaching(target, log_rates[male, :, -1], loadings, start, e0)
        assert_at(np.log(rates[:, 0]), expected[f"{sex}_log_m_2100"], abs=0.003)


def test_rotation_keeps_the_fit_and_life_expectancy_and_levels_improvement_among_the_young(france):
    data = france.mark_shocks([2003, 2019])
    plain, rotated = (jm.fit(jm.LeeCarter(rotate=rotate), data) for rotate in (False, True))
    fitted = [matrix(fit.rates())[:, :-1] for fit in (plain, rotated)]
    np.testing.assert_array_equal(*fitted)
    paths = [fit.simulate(80, 50).life_expectancy(draws=True)[..., 20:] for fit in (plain, rotated)]
    np.testing.assert_allclose(*paths, atol=1e-3)
    ratios = matrix(rotated.forecast(80).rates()) / matrix(plain.forecast(80).rates())
    assert np.abs(ratios[:, 0] - 1).max() < 0.04
    young = [matrix(fit.forecast(80).rates())[:61] for fit in (plain, rotated)]
    spreads = [np.log(rates[:, -1] / rates[:, 20]).std() for rates in young]
    assert ratios[0, -1] > 2 and spreads[1] < spreads[0] / 4


def test_below_a_life_expectancy_of_80_nothing_turns_even_if_beta_is_huge(hmd):
    data = hmd("GBR_NIR").select(sex="male", ages=range(101), years=range(1950, 1980))
    plain, rotated = (jm.fit(jm.LeeCarter(rotate=r), data).forecast(20) for r in (False, True))
    np.testing.assert_allclose(rotated.rates().value, plain.rates().value, rtol=1e-7)


@pytest.mark.slow
def test_rotation_is_compiled_bootstrapped_and_saved_like_any_surface(france, tmp_path):
    fit = jm.fit(jm.LeeCarter("svd", "deaths", rotate=True), france)
    fit.save(tmp_path / "fit.jaxmort")
    expected = fit.simulate(30, 20).rates()
    with jm.compilation("always"):
        found = jm.load(tmp_path / "fit.jaxmort").simulate(30, 20).rates()
    np.testing.assert_allclose(found[["value", "upper"]], expected[["value", "upper"]], rtol=1e-7)
    refits = jm.bootstrap(fit, 4).simulate(30, 4).rates(draws=True)
    assert np.isfinite(refits).all()


@pytest.mark.slow
def test_each_draw_of_a_posterior_is_rotated(france):
    data = france.select(years=range(1990, 2020)).group_ages([0, 1, *range(5, 105, 5)])
    plain, rotated = (
        jm.posterior(jm.fit(jm.LeeCarter(rotate=rotate), data)).simulate(40, 20)
        for rotate in (False, True)
    )
    np.testing.assert_allclose(
        *(p.life_expectancy(draws=True) for p in (plain, rotated)), atol=1e-3
    )
    assert not np.allclose(plain.rates().value, rotated.rates().value, rtol=0.05)


def test_settings_that_do_not_go_together_are_refused(small):
    with pytest.raises(jm.DataError, match="ages from 0"):
        jm.fit(jm.LeeCarter(rotate=True), small)
    with pytest.raises(ValueError, match="one term"):
        jm.LeeCarter(terms=2, rotate=True)
    with pytest.raises(ValueError, match="svd"):
        jm.LeeCarter(period="linear")


def test_new_settings_change_a_fingerprint_only_when_they_are_used():
    assert fingerprint(jm.LeeCarter()) == "6d32fdbb80ac8a8b8b9609b4400d2a0c"  # as in release 0.2.0
    assert fingerprint(BMS) != fingerprint(jm.LeeCarter("svd", "poisson"))
