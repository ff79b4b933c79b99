import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import jaxmort as jm
from jaxmort.kernels.code.curve import LOWER, UPPER
from jaxmort.models.code.estimate import optimum_ranks
from tests.code_reference import (
    AGES,
    TRUTH,
    YEARS,
    fitted_parameters,
    objective,
    probabilities,
    residuals,
    sample,
)
from tests.helpers import counts, matrix

WALK = jm.RandomWalk()


def make(deaths, exposures, ages=AGES, **options):
    return jm.MortalityData.from_arrays(deaths, exposures, ages, YEARS, **options)


@pytest.fixture(scope="module")
def data():
    return make(*sample(100_000))


@pytest.fixture(scope="module")
def fit(data):
    return jm.fit(jm.CoDe(), data)


def test_reported_parameters_give_the_objective_and_the_probabilities_to_130(data, fit):
    parameters, summary = fitted_parameters(fit), fit.summary().iloc[0]
    assert summary["objective"] == pytest.approx(objective(parameters, *counts(data)), rel=1e-9)
    assert (summary["n_params"], summary["n_obs"]) == (4 * 30 + 6, 101 * 30)
    expected = probabilities(**parameters, ages=np.arange(131))
    np.testing.assert_allclose(matrix(fit.death_probabilities()), expected, rtol=1e-10)
    np.testing.assert_allclose(matrix(fit.life_table(), "mx"), -np.log1p(-expected), rtol=1e-10)
    np.testing.assert_allclose(matrix(fit.age_at_death()).sum(0), 1)


def test_h1_puts_m_on_the_smoothed_mode(data, fit):
    parameters = fitted_parameters(fit)
    assert parameters["M"].mean() == pytest.approx(data.modal_age()["value"].mean())
    np.testing.assert_allclose(parameters["M"] - parameters["h1"], TRUTH["M"], atol=0.3)


@pytest.mark.parametrize(
    "fixed", [{"g": 0.5, "B": 0.1}, {"h2": 20.0}, {"h2": 20.0, "h1": 2.0}, {"beta3": 0.14}], ids=str
)
def test_fixed_values_are_reported_as_given(data, fit, fixed):
    held = jm.fit(jm.CoDe(fixed=fixed), data)
    parameters, summary = fitted_parameters(held), held.summary().iloc[0]
    assert all((parameters[name] == value).all() for name, value in fixed.items())
    assert summary["objective"] == pytest.approx(objective(parameters, *counts(data)), rel=1e-9)
    assert summary["objective"] > fit.summary()["objective"][0]
    assert summary["n_params"] == 126 - sum(np.size(TRUTH.get(name, [])) for name in fixed)
    assert not set(held.details("bounds")["parameter"]) & set(fixed)


def test_own_bounds_hold_and_are_reported(data):
    bounded = jm.fit(jm.CoDe(bounds={"M": (60, 86), "g": (0.7, 0.9)}), data)
    parameters, active = fitted_parameters(bounded), bounded.details("bounds")
    assert parameters["M"].max() == 86
    assert (
        active.query("parameter == 'M'")["year"].tolist() == YEARS[parameters["M"] == 86].tolist()
    )
    assert active.query("parameter == 'g'")[["bound", "value"]].values.tolist() == [["lower", 0.7]]
    assert bounded.summary()["active_bounds"][0] == len(active)


def test_a_trend_held_by_the_papers_bounds_warns_and_the_remedy_works():
    data = make(*sample(log_A=TRUTH["log_A"] + 2))
    with pytest.warns(jm.ConvergenceWarning, match="held back by the paper's bounds"):
        jm.fit(jm.CoDe(), data)
    widened = jm.fit(jm.CoDe(bounds={"A": (1e-5, 0.5)}), data)
    np.testing.assert_allclose(fitted_parameters(widened)["log_A"], TRUTH["log_A"] + 2)


def test_the_starts_table_names_the_optima(fit):
    starts, summary = fit.details("starts"), fit.summary().iloc[0]
    assert summary["optima"] == starts["optimum"].max() == 2
    best = np.isclose(starts["objective"], summary["objective"], rtol=1e-4)
    np.testing.assert_array_equal(starts["optimum"] == 1, best)
    ranks = optimum_ranks(
        np.array([[3, 1.00001, np.nan, 1, 2, 0.5]]), np.array([[0, 0, 4, 0, 0, 1]])
    )
    assert ranks.tolist() == [[3, 1, 0, 1, 2, 0]]


def test_cells_without_weight_have_no_say():
    deaths, exposures = sample()
    weights = np.ones_like(deaths)
    deaths[50, 3], weights[50, 3], exposures[99, 5], deaths[99, 5] = 1e4, 0, 0, 0
    deaths[20:, 10] = np.nan
    with pytest.warns(jm.DataWarning) as caught:
        fit = jm.fit(jm.CoDe(fixed={"h1": 0}), make(deaths, exposures, weights=weights))
    assert any("CoDe left out years" in str(warning.message) for warning in caught)
    np.testing.assert_allclose(fitted_parameters(fit)["M"], np.delete(TRUTH["M"], 10))


def test_ages_above_100_are_left_out_with_a_warning(data, fit):
    longer = [np.pad(cells, ((0, 10), (0, 0)), constant_values=1) for cells in counts(data)]
    with pytest.warns(jm.DataWarning, match="fitted to ages 0-100"):
        found = jm.fit(jm.CoDe(), make(*longer, ages=[*range(110), "110+"]))
    pd.testing.assert_frame_equal(found.parameters(), fit.parameters())
    pd.testing.assert_frame_equal(found.details("rmse"), fit.details("rmse"))


def test_rates_alone_give_the_same_curve(data, fit):
    rates = jm.MortalityData.from_frame(data.rates().rename(columns={"value": "rate"}))
    found = jm.fit(jm.CoDe(), rates)
    np.testing.assert_allclose(matrix(found.rates()), matrix(fit.rates()), rtol=1e-6)


def test_a_series_without_deaths_fails_with_a_status(data):
    deaths, exposures = counts(data)
    with pytest.warns(jm.ConvergenceWarning, match="too few usable data"):
        failed = jm.fit(jm.CoDe(), make(0 * deaths, exposures))
    assert failed.parameters().empty
    assert failed.details("decomposition")["value"].isna().all()


def test_the_first_stage_is_as_good_as_differential_evolution(data, fit):
    stage = fit.details("first_stage")
    assert stage["year"].tolist() == YEARS.tolist()
    assert stage["objective"].mean() < fit.summary()["objective"][0]
    cells = [cells[:, -1:] for cells in counts(data)]
    last = stage.iloc[-1]
    assert last["objective"] == pytest.approx(objective(last[list(TRUTH)].to_dict(), *cells))

    def losses(members):
        errors = residuals(probabilities(*members), *(c.repeat(members.shape[1], 1) for c in cells))
        return (errors.reshape(303, -1) ** 2).sum(0) * members.shape[1]

    options = {"vectorized": True, "updating": "deferred", "polish": False, "seed": 0}
    peer = optimize.differential_evolution(losses, list(zip(LOWER, UPPER, strict=True)), **options)
    assert last["objective"] <= peer.fun * (1 + 1e-6)


def test_the_decomposition_sums_to_the_change_also_into_a_forecast(fit):
    forecast = fit.forecast(10, dynamics=WALK)
    lived = pd.concat([fit.life_expectancy(), forecast.life_expectancy()]).set_index("year")[
        "value"
    ]
    parts = fit.details("decomposition")
    assert parts["component"].tolist() == ["infant", "background", "delay", "compression"]
    assert parts["value"].sum() == pytest.approx(lived[2019] - lived[1990], abs=1e-10)
    backwards = fit.details("decomposition", start=2019, end=1990)
    np.testing.assert_allclose(backwards["value"], -parts["value"], atol=1e-10)
    onward = fit.details("decomposition", start=2000, forecast=forecast)
    assert onward["value"].sum() == pytest.approx(lived[2029] - lived[2000], abs=1e-10)
    with pytest.raises(jm.DataError, match="no parameters for 2030"):
        fit.details("decomposition", end=2030)


@pytest.mark.parametrize(("number", "name"), list(enumerate(["log_A", "a", "M", "beta3"])))
def test_one_changing_index_gets_all_of_the_change(number, name):
    still = {other: TRUTH[other][0] for other in ("log_A", "a", "M", "beta3") if other != name}
    parts = jm.fit(jm.CoDe(), make(*sample(**still))).details("decomposition")["value"]
    assert (parts.abs() > 1e-6).tolist() == [own == number for own in range(4)]


def test_projection_errors_find_the_index_that_went_wrong():
    data = make(*sample())
    early = jm.fit(jm.CoDe(), data.select(years=range(1990, 2010)))
    scenario = {name: TRUTH[name][20:] for name in ("log_A", "a", "beta3")}
    scenario["M"] = TRUTH["M"][20:] + fitted_parameters(early)["h1"] + 1
    forecast = early.forecast(10, dynamics=scenario)
    errors = early.details("projection_errors", forecast=forecast, data=data)
    assert errors["year"].tolist() == 4 * list(range(2010, 2020))
    np.testing.assert_allclose(errors["error"], errors["parameter"] == "M", atol=1e-6)
    gap = (
        forecast.life_expectancy()["value"]
        - jm.fit(jm.CoDe(), data).life_expectancy()["value"][20:].to_numpy()
    )
    np.testing.assert_allclose(
        errors.groupby("year")["life_expectancy_error"].sum(), gap, atol=1e-6
    )
    with pytest.raises(jm.DataError, match="none of the forecast's years"):
        early.details("projection_errors", forecast=forecast, data=early.data)
    with pytest.raises(ValueError, match="needs forecast="):
        early.details("projection_errors")


def test_a_scenario_replaces_one_index_and_leaves_the_others(fit):
    usual, paused = fit.forecast(10), fit.forecast(10, dynamics={"M": [88.0] * 10})
    assert set(usual.dynamics()["process"]) == {"AutoARIMA"}
    others = [own.indices().query("parameter != 'M'") for own in (usual, paused)]
    pd.testing.assert_frame_equal(*others)
    future = {name: own.to_numpy() for name, own in paused.indices().groupby("parameter")["value"]}
    expected = probabilities(**fitted_parameters(fit) | future | {"M": 88.0}, ages=np.arange(131))
    np.testing.assert_allclose(matrix(paused.death_probabilities()), expected, rtol=1e-10)
    with pytest.raises(ValueError, match="scenario for beta3 must stay between"):
        fit.forecast(10, dynamics={"beta3": [-0.1] * 10})


def test_a_fixed_index_stays_fixed_in_simulations(data):
    paths = jm.fit(jm.CoDe(fixed={"beta3": 0.14}), data).simulate(10, 20).indices()
    np.testing.assert_allclose(paths.query("parameter == 'beta3'")[["lower", "upper"]], 0.14)


def test_simulated_parameters_stay_valid_when_their_trends_would_not():
    worsening = {name: TRUTH[name][::-1] for name in ("log_A", "a", "beta3")}
    fit = jm.fit(jm.CoDe(), make(*sample(**worsening)))
    paths = fit.simulate(300, 20, dynamics=WALK)
    ends = paths.indices().groupby("parameter").agg({"lower": "min", "upper": "max"})
    assert ends["lower"]["beta3"] == pytest.approx(0.01)
    assert ends["upper"][["log_A", "a"]].between(-0.01, 0, "neither").all()
    q = paths.death_probabilities(draws=True)
    assert ((q > 0) & (q < 1)).all()


def test_a_warm_refit_reaches_the_cold_optimum(fit):
    panel = make(*sample(100_000, seed=1))._panel([0], 32)
    cold, warm = fit.model.estimate(panel), fit.model.refit(panel, fit._blocks[0].estimate)
    np.testing.assert_allclose(warm.indices["M"], cold.indices["M"], atol=1e-4)
    assert warm.details["start_objective"].shape == (1, 1)


def test_settings_survive_saving(data, tmp_path):
    model = jm.CoDe({"M": (60, 100)}, {"g": 0.5})
    assert repr(model) == "CoDe(bounds={'M': (60.0, 100.0)}, fixed={'g': 0.5})"
    jm.fit(model, data).save(tmp_path / "fit.npz")
    assert jm.load(tmp_path / "fit.npz").model == model


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fixed": {"G": 0.5}}, "CoDe's parameters are"),
        ({"fixed": {"g": 1.5}}, "at most 1"),
        ({"fixed": {"g": float("nan")}}, "finite"),
        ({"fixed": {"a": 0.001}}, "a logarithm"),
        ({"fixed": 0.5}, "must be a dict"),
        ({"bounds": {"M": 80}}, "a pair"),
        ({"bounds": {"M": (90, 80)}}, "above its upper"),
        ({"bounds": {"g": (0.4, 0.6)}, "fixed": {"g": 0.5}}, "both bounded and fixed"),
        ({"last_age": 50}, "last_age"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        jm.CoDe(**settings)


def test_unsuitable_ages_are_refused(data):
    for ages in (range(20, 101), range(60)):
        with pytest.raises(jm.DataError, match="ages from 0 to 79"):
            jm.fit(jm.CoDe(), data.select(ages=ages))
    grouped = [cells[:100].reshape(20, 5, -1).sum(1) for cells in counts(data)]
    with pytest.raises(jm.DataError, match="single years"):
        jm.fit(jm.CoDe(), make(*grouped, [f"{age}-{age + 4}" for age in range(0, 100, 5)]))
    with pytest.raises(jm.DataError, match="Leave out the open group"):
        jm.fit(jm.CoDe(), make(*counts(data), [*range(100), "100+"]))


@pytest.mark.filterwarnings("error::jaxmort.DataWarning")
def test_shock_years_have_no_say_even_at_the_end():
    deaths, exposures = sample()
    shocks = np.isin(YEARS, [2000, 2018, 2019])
    marked = make(deaths * np.where(shocks, 1.3, 1), exposures).mark_shocks(YEARS[shocks])
    fit = jm.fit(jm.CoDe(fixed={"h1": 0}), marked)
    np.testing.assert_allclose(fitted_parameters(fit)["M"], TRUTH["M"][~shocks])


def test_top_ages_without_exposure_follow_the_curve():
    deaths, exposures = sample()
    model = jm.CoDe(fixed={"h1": 0})
    shorter = jm.fit(model, make(deaths[:90], exposures[:90], AGES[:90]))
    deaths[90:] = exposures[90:] = 0
    empty = jm.fit(model, make(deaths, exposures))
    pd.testing.assert_frame_equal(empty.parameters(), shorter.parameters(), check_exact=True)
    found = matrix(empty.death_probabilities())[:101]
    np.testing.assert_allclose(found, probabilities(**TRUTH), rtol=1e-6)


def test_the_local_level_keeps_a_fixed_index_and_finds_a_steady_trend(data):
    fit = jm.fit(jm.CoDe(fixed={"beta3": 0.14}, projection="local_level"), data)
    paths = fit.simulate(10, 20).indices()
    np.testing.assert_allclose(paths.query("parameter == 'beta3'")[["lower", "upper"]], 0.14)
    line = 82 + 0.2 * np.arange(40)
    steady = jm.fit(jm.CoDe(fixed={"h1": 0}, projection="local_level"), make(*sample(M=line[:30])))
    modes = steady.forecast(10).indices().query("parameter == 'M'")["value"]
    np.testing.assert_allclose(modes, line[30:], rtol=1e-6)
