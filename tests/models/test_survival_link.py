import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special

import jaxmort as jm
from jaxmort.kernels.links import LINKS, inverse_link, inverse_survival_link

AGES, YEARS = np.arange(60, 90), np.arange(1990, 2020)
N = np.arange(1.0, 31)[:, None]
LOGIT = jm.SurvivalLink("logit")


def matrix(table):
    return table.pivot(index="age", columns="year", values="value").to_numpy()


def values(fit, name):
    return fit.parameters().query("parameter == @name")["value"].to_numpy()


def from_curves(curves):
    """Rates without counts that have these period curves."""
    rates = -np.diff(np.log(curves), axis=0, prepend=0)
    cells = {"age": np.repeat(AGES, 30), "year": np.tile(YEARS, 30), "rate": rates.ravel()}
    return jm.MortalityData.from_frame(pd.DataFrame(cells))


@pytest.fixture(scope="module")
def one(small):
    return small.select("synthetic-1", "female")


@pytest.fixture(scope="module")
def gdp():
    years = np.arange(1980, 2040)
    growth = np.random.default_rng(0).normal(0.02, 0.03, len(years))
    return pd.DataFrame({"year": years, "gdp": 2e4 * np.exp(np.cumsum(growth))})


def changed(data, condition, **cells):
    frame = data.to_frame()
    for column, value in cells.items():
        frame.loc[frame.eval(condition), column] = value
    return jm.MortalityData.from_frame(frame)


@pytest.mark.parametrize("zeta", [-0.2, 0.0, 0.13])
def test_the_search_recovers_zeta_and_the_indices(zeta):
    kappa = np.linspace([1.2, -0.012, -1e-4], [1.3, -0.011, -1.5e-4], 30).T
    c = N - N.mean()
    h = kappa[0] + kappa[1] * c + kappa[2] * (c**2 - N.var())
    data = from_curves((-np.expm1(-special.inv_boxcox(h, -zeta))) ** N)
    fit = jm.fit(jm.SurvivalLink(), data)
    assert values(fit, "zeta").tolist() == [zeta]
    np.testing.assert_allclose([values(fit, f"kappa{n}") for n in (1, 2, 3)], kappa, rtol=1e-7)
    np.testing.assert_allclose(matrix(fit.rates()), matrix(data.rates()), rtol=1e-8)
    profile = fit.details("zeta_profile")
    np.testing.assert_array_equal(profile["zeta"], np.arange(-200, 401) / 100)
    assert profile["zeta"][profile["value"].idxmin()] == zeta


def test_the_objective_is_the_mape_and_the_least_of_the_profile(one):
    fit = jm.fit(jm.SurvivalLink(), one)
    mape = 100 * np.abs(matrix(fit.survival()) / matrix(one.survival()) - 1).mean()
    assert fit.summary()["objective"][0] == pytest.approx(mape)
    assert fit.details("zeta_profile")["value"].min() == pytest.approx(mape)
    assert fit.summary()["n_params"][0] == 3 * 30 + 1


def test_a_best_zeta_at_the_edge_is_warned_of(one):
    with pytest.warns(jm.ConvergenceWarning, match="synthetic-1 female.*edge of the grid, 1 to 7"):
        fit = jm.fit(jm.SurvivalLink(zeta_grid=(1, 7, 0.01)), one)
    assert values(fit, "zeta").tolist() == [1.0]


def test_a_series_does_not_depend_on_its_batch(small, one):
    together = jm.fit(jm.SurvivalLink(), small).parameters()
    alone = jm.fit(jm.SurvivalLink(), one).parameters()
    pd.testing.assert_frame_equal(together[: len(alone)], alone, check_exact=True)


def test_the_forecast_is_a_random_walk_of_the_indices(one):
    linked = special.logit(matrix(one.survival()) ** (1 / N))
    fitted = np.vander(N[:, 0], 3) @ np.polyfit(N[:, 0], linked, 2)
    ahead = fitted[:, -1:] + (fitted[:, -1:] - fitted[:, :1]) / 29 * np.arange(1, 11)
    forecast = jm.fit(LOGIT, one).forecast(10)
    np.testing.assert_allclose(matrix(forecast.survival()), special.expit(ahead) ** N, rtol=1e-9)


def test_survival_of_exactly_one_or_zero_is_left_out_with_a_warning(one):
    none_die = changed(one, "age <= 61 and year == 2000", deaths=0.0)
    for data, lost in (
        (none_die, 2),
        (changed(one, "age == 89 and year == 2000", exposure=1e-3), 1),
    ):
        with pytest.warns(jm.DataWarning, match="exactly 0 or 1"):
            fit = jm.fit(LOGIT, data)
        assert fit.summary()["n_obs"][0] == 900 - lost
        assert (fit.rates()["value"] > 0).all()


def test_a_year_without_weight_has_no_effect(one):
    fit = jm.fit(LOGIT, changed(one, "year == 2019", weight=0.0, deaths=5.0))
    with pytest.warns(jm.DataWarning, match="30 values are NaN"):
        fit.rates()
    shorter = jm.fit(LOGIT, one.select(years=YEARS[:-1])).forecast(10).survival()
    np.testing.assert_allclose(matrix(fit.forecast(10).survival())[:, :-1], matrix(shorter)[:, 1:])


def test_gaps_in_years_count_as_the_time_that_they_take(one):
    sparse = jm.fit(LOGIT, one.select(years=[1990, 1995, 2001, 2019]))
    assert sparse.rates()["value"].notna().all()
    whole = jm.fit(LOGIT, one).forecast(10).survival()
    pd.testing.assert_frame_equal(sparse.forecast(10).survival(), whole)


def test_clipped_cohorts_are_kept_with_a_warning(one):
    with pytest.warns(jm.DataWarning, match="clipped cohorts were kept"):
        fit = jm.fit(LOGIT, one.clip_cohorts(3))
    pd.testing.assert_frame_equal(fit.parameters(), jm.fit(LOGIT, one).parameters())


def test_a_series_with_no_usable_curve_fails_aloud(one):
    with pytest.warns(jm.ConvergenceWarning, match="too few usable data"):
        fit = jm.fit(jm.SurvivalLink(), changed(one, "age == 62", weight=0.0))
    assert fit.parameters().empty


def test_a_curve_that_rises_gives_valid_rates_and_a_warning():
    rates = np.where(N < 8, 0.3, 1e-4) * np.linspace(1, 0.9, 30)
    fit = jm.fit(jm.SurvivalLink("logit", annualised=False), from_curves(np.exp(-rates.cumsum(0))))
    assert (np.diff(matrix(fit.survival()), axis=0) > 0).any()
    with pytest.warns(jm.DataWarning, match="survival rises with age"):
        assert (fit.rates()["value"] > 0).all()


def test_age_groups_are_annualised_by_their_width():
    n = np.array([5.0, 10, 20, 25, 30])[:, None]
    curves = special.expit(np.linspace(4, 4.5, 30) - 0.06 * n) ** n
    rates = -np.diff(np.log(curves), axis=0, prepend=0) / np.diff(n, axis=0, prepend=0)
    ages = ["60-64", "65-69", "70-79", "80-84", "85-89"]
    data = jm.MortalityData.from_arrays(1e4 * rates, np.full((5, 30), 1e4), ages, YEARS)
    fit = jm.fit(jm.SurvivalLink("logit", "linear"), data)
    np.testing.assert_allclose(values(fit, "kappa2"), -0.06)
    np.testing.assert_allclose(matrix(fit.rates()), rates)
    with pytest.raises(jm.DataError, match="single years of age"):
        jm.fit(jm.SurvivalLink(basis="hybrid"), data)
    opened = jm.MortalityData.from_arrays(rates, 1 + 0 * rates, [*ages[:-1], "85+"], YEARS)
    with pytest.raises(jm.DataError, match=r"select\(ages=range\(60, 85\)\)"):
        jm.fit(LOGIT, opened)


def test_iceland_has_valid_rates_at_every_age(hmd):
    data = hmd("ISL").select(sex="female", ages=range(20, 101), years=range(1950, 2010))
    with pytest.warns(jm.DataWarning, match="exactly 0 or 1"):
        fit = jm.fit(jm.SurvivalLink(structure="bilinear"), data)
    rates = fit.forecast(30).rates()["value"]
    assert ((rates > 0) & np.isfinite(rates)).all()


def with_gdp(table):
    return jm.SurvivalLink("logit", "bilinear", covariates=table)


def test_later_covariates_reach_neither_fit_nor_forecast(one, gdp):
    later = gdp.assign(gdp=np.where(gdp["year"] > 2019, -1.0, gdp["gdp"]))
    first, second = (jm.fit(with_gdp(table), one) for table in (gdp, later))
    pd.testing.assert_frame_equal(first.parameters(), second.parameters(), check_exact=True)
    ahead = [fit.forecast(10).survival() for fit in (first, second)]
    pd.testing.assert_frame_equal(*ahead, check_exact=True)
    later = gdp.assign(gdp=np.where(gdp["year"] > 2009, 3 * gdp["gdp"], gdp["gdp"]))
    models = {"same": with_gdp(gdp), "tripled": with_gdp(later)}
    scores = jm.backtest(models, one, [2009], measures="survival").groupby("model")["value"]
    np.testing.assert_array_equal(*(scores.get_group(name) for name in models))


def test_a_scenario_is_in_the_covariates_own_units(one, gdp):
    fit = jm.fit(with_gdp(gdp), one)
    by_year = gdp.set_index("year")["gdp"]
    np.testing.assert_allclose(values(fit, "gdp"), by_year.loc[1990:2019])
    plain, doubled = (
        special.logit(matrix(fit.forecast(10, dynamics={"gdp": path}).survival()) ** (1 / N))
        for path in (by_year, 2 * by_year.loc[2020:2029].to_numpy())
    )
    shift = np.log(2) * values(fit, "gdp_effect")[:, None]
    np.testing.assert_allclose(doubled - plain, np.tile(shift, 10), atol=1e-9)
    with pytest.raises(ValueError, match="scenario for gdp"):
        fit.forecast(10, dynamics={"gdp": [-1.0] * 10})
    processes = fit.forecast(10, dynamics=jm.RandomWalk()).dynamics()
    assert set(processes.query("parameter == 'gdp'")["process"]) == {"ARIMA"}


def test_a_fit_with_covariates_survives_saving(one, gdp, tmp_path):
    fit = jm.fit(with_gdp(gdp), one)
    fit.save(tmp_path / "fit")
    loaded = jm.load(tmp_path / "fit")
    assert loaded.model == fit.model
    assert (
        repr(loaded.model)
        == "SurvivalLink(link='logit', structure='bilinear', covariates=(<gdp>,))"
    )
    pd.testing.assert_frame_equal(loaded.forecast(10).survival(), fit.forecast(10).survival())


def test_hmd_codes_find_their_country_unless_they_have_rows_of_their_own():
    table = pd.DataFrame({"population": ["NZL", "NZL_MA", "DEU"], "year": 2000, "gdp": [1, 2, 3]})
    (covariate,) = with_gdp(table).covariates
    found = [covariate.on(code, np.array([2000]))[0] for code in ("NZL_NP", "NZL_MA", "DEUTW")]
    assert found == [1, 2, 3]
    with pytest.raises(jm.DataError, match="no values for DEUX"):
        covariate.on("DEUX", np.array([2000]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.query("year != 1995"), "no value for 1995"),
        (lambda t: t.assign(gdp=t["gdp"] - 1e6), "must be positive"),
        (lambda t: t.assign(gdp=1.0), "never changes"),
        (lambda t: t.assign(twice=2 * t["gdp"]), "move in step"),
        (lambda t: t.assign(population="SWE"), "no values for synthetic-1"),
        (lambda t: t.assign(note="high"), "'note'.*does not hold numbers"),
        (lambda t: t.assign(year=t["year"] + 0.5), "whole number"),
        (lambda t: pd.concat([t, t]), "two rows"),
        (lambda t: t.rename(columns={"gdp": "kappa"}), "cannot be named 'kappa'"),
        (lambda t: t["gdp"].tolist(), "must be a DataFrame"),
    ],
)
def test_bad_covariates_are_refused(one, gdp, change, message):
    with pytest.raises(ValueError, match=message):
        jm.fit(with_gdp(change(gdp)), one)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"link": "log"}, "link must be one of"),
        ({"structure": "cubic"}, "structure must be one of"),
        ({"basis": "cohort"}, "basis must be one of"),
        ({"link": "logit", "zeta": 0.1}, "has no zeta"),
        ({"zeta": np.nan}, "zeta must be a number"),
        ({"zeta_grid": (1, 0, 0.1)}, "zeta_grid must be"),
        ({"zeta_grid": np.linspace(0, 1)}, "zeta_grid must be"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        jm.SurvivalLink(**settings)


def test_clean_data_give_no_warning(one):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert len(jm.fit(LOGIT, one).residuals()) == 900


def test_two_covariates_on_hybrid_curves_are_regressed_out_and_simulated(one, gdp):
    data = one.select(ages=range(70, 82))
    table = gdp.assign(smoking=30 + np.sin(gdp["year"])).query("year >= 2001")
    fit = jm.fit(jm.SurvivalLink("logit", basis="hybrid", covariates=table), data)
    logs = np.log(table.query("year <= 2019")[["gdp", "smoking"]].to_numpy())
    linked = special.logit(matrix(data.survival("hybrid")) ** (1 / N[:12]))
    effects = np.linalg.lstsq(logs - logs.mean(0), linked.T)[0]
    np.testing.assert_allclose([values(fit, f"{n}_effect") for n in ("gdp", "smoking")], effects)
    paths = fit.simulate(5, paths=400).survival("hybrid")
    assert (paths["lower"] < paths["upper"]).all()
    np.testing.assert_allclose(paths["median"], fit.forecast(5).survival("hybrid")["value"], 0.01)


def test_forced_rates_do_not_bend_the_closure_of_the_life_table(hmd, real):
    gdp = jm.read_world_bank(next((real / "data" / "gdp").glob("API_*.csv")))
    data = hmd("LUX").select(sex="male", ages=range(60, 100), years=range(1960, 2020))
    forecast = jm.fit(
        jm.SurvivalLink("gevmin", "bilinear", zeta=3.78, covariates=gdp), data
    ).forecast(20)
    with pytest.warns(jm.DataWarning, match="survival rises with age"):
        whole, before_100 = (forecast.life_expectancy(to_age=age)["value"] for age in (None, 100))
    assert (whole - before_100).between(0, 1).all()


def test_the_bootstrap_sees_the_resampled_deaths(one):
    table = jm.bootstrap(jm.fit(LOGIT, one), 16).parameters()
    assert (table["lower"] < table["upper"]).all()


@pytest.mark.parametrize("link", LINKS)
def test_numpy_inverts_each_link_as_the_kernel_does(link, x64):
    values = np.linspace(-4, 4, 17)
    with np.errstate(all="ignore"):
        found = inverse_link(values, link, 0.3)
    assert isinstance(found, np.ndarray)
    np.testing.assert_allclose(found, inverse_survival_link(values, link, 0.3), rtol=1e-10)
