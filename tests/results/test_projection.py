import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.projection import answers
from tests.helpers import counts, first, from_rates, like, matrix, values


@pytest.fixture(scope="module")
def fit(small):
    return jm.fit(jm.LeeCarter(), first(small))


def kappa_paths(fit, simulation):
    rates = simulation.rates(draws=True)[0, :, 0]
    return (np.log(rates) - values(fit, "alpha")[0]) / values(fit, "beta")[0]


@pytest.mark.parametrize("lookback", [None, 10])
def test_the_central_path_is_the_line_through_the_ends(fit, lookback):
    kappa = values(fit, "kappa")[-(lookback or 0) :]
    path = kappa[-1] + np.arange(1, 11) * np.diff(kappa).mean()
    forecast = fit.forecast(10, dynamics=jm.RandomWalk(lookback))
    expected = np.exp(values(fit, "alpha")[:, None] + np.outer(values(fit, "beta"), path))
    np.testing.assert_allclose(matrix(forecast.rates()), expected)
    np.testing.assert_allclose(forecast.indices().value, path)


@pytest.mark.parametrize("uncertain", [False, True])
def test_paths_have_the_random_walks_moments(fit, uncertain):
    steps, h = np.diff(values(fit, "kappa")), np.arange(1, 11)
    simulation = fit.simulate(10, 20_000, dynamics=jm.RandomWalk(drift_uncertainty=uncertain))
    paths = kappa_paths(fit, simulation)
    spread = steps.std(ddof=1) * np.sqrt(h + uncertain * h**2 / 29)
    np.testing.assert_allclose(paths.std(0), spread, rtol=0.02)
    assert np.abs((paths.mean(0) - fit.forecast(10).indices().value) / spread).max() < 0.03


def test_joint_indices_keep_their_covariance(small):
    fit = jm.fit(jm.CBD(), first(small))
    q = fit.simulate(1, 20_000).death_probabilities(draws=True)[0, :, :, 0]
    drawn = np.polyfit(small.ages - 74.5, np.log(q / (1 - q)).T, 1)[::-1]
    past = np.diff([values(fit, "kappa1"), values(fit, "kappa2")])
    np.testing.assert_allclose(drawn.std(1), past.std(1, ddof=1), rtol=0.02)
    assert np.corrcoef(drawn)[0, 1] == pytest.approx(np.corrcoef(past)[0, 1], abs=0.02)


def test_drift_is_over_the_true_time_step(small):
    fit = jm.fit(jm.LeeCarter(), first(small).select(years=range(1994, 2020, 5)))
    kappa = values(fit, "kappa")
    found = fit.forecast(10).dynamics().set_index("coefficient").value
    assert found["drift"] == pytest.approx((kappa[-1] - kappa[0]) / 25)
    assert found["sigma"] == pytest.approx(np.diff(kappa).std(ddof=1) / np.sqrt(5))
    assert fit.rates().year.unique().tolist() == list(range(1994, 2020, 5))


def test_the_observed_jump_off_never_starts_from_zero(small):
    deaths = counts(first(small))[0].copy()
    deaths[0, -1] = 0
    data = like(first(small), deaths)
    fit = jm.fit(jm.LeeCarter(), data)
    ratio = matrix(fit.forecast(10, "observed").rates()) / matrix(fit.forecast(10).rates())
    expected = (matrix(data.rates()) / matrix(fit.rates()))[:, -1]
    expected[0] = 1
    np.testing.assert_allclose(ratio, np.tile(expected[:, None], 10))


def test_clipped_cohorts_are_projected(small):
    fit = jm.fit(jm.APC(), first(small).clip_cohorts(3))
    forecast = fit.forecast(10)
    both = pd.concat([fit.parameters(), forecast.indices()]).set_index(["parameter", "index"]).value
    assert forecast.indices().query("parameter == 'gamma'")["index"].tolist() == list(
        range(1957, 1970)
    )
    for row in forecast.rates().itertuples():
        terms = both["alpha", row.age], both["kappa", row.year], both["gamma", row.year - row.age]
        assert np.log(row.value) == pytest.approx(sum(terms))


def test_cohort_measures_join_the_past_to_the_future(fit):
    forecast = fit.forecast(10)
    rates = np.hstack([matrix(fit.rates()), matrix(forecast.rates())])
    joined = from_rates(rates, fit.data.ages, range(1990, 2030))
    ours = forecast.life_expectancy(70, "cohort", 85).set_index("year").value
    assert ours.index.tolist() == list(range(2006, 2016))
    theirs = joined.life_expectancy(70, "cohort", 85).set_index("year").value
    np.testing.assert_allclose(ours, theirs[ours.index])
    for basis in ("hybrid", "cohort"):
        both = forecast.survival(basis).merge(
            joined.survival(basis), on=["age", "year"], how="left"
        )
        np.testing.assert_allclose(both.value_x, both.value_y)
    with pytest.raises(jm.DataError, match="needs 51 years"):
        forecast.annuity(60, 0.02)


def test_tables_summarise_the_draws_however_many_passes_they_take(fit, monkeypatch):
    simulation = fit.simulate(10, 250)
    table, draws = simulation.rates(level=0.8), simulation.rates(draws=True)
    assert draws.shape == (1, 250, 30, 10)
    np.testing.assert_allclose(matrix(table), draws[0].mean(0))
    for name, share in (("lower", 0.1), ("median", 0.5), ("upper", 0.9)):
        np.testing.assert_allclose(matrix(table, name), np.quantile(draws[0], share, 0))
    survival = simulation.survival(level=0.8)
    monkeypatch.setattr(answers, "_HELD_VALUES", 20_000)
    pd.testing.assert_frame_equal(simulation.survival(level=0.8), survival)
    expectancy = simulation.life_table().query("age == 60")
    np.testing.assert_allclose(expectancy.upper, simulation.life_expectancy().upper)
    np.testing.assert_allclose(expectancy.ex, simulation.life_expectancy().value)


@pytest.mark.parametrize("correlated", [False, True])
def test_paths_depend_on_the_seed_and_series_alone(small, correlated):
    def draws(data, paths=250, seed=0):
        simulation = jm.fit(jm.APC(), data).simulate(10, paths, seed, correlated=correlated)
        return simulation.rates(draws=True)

    frame = small.to_frame().query("sex == 'male' or year < 2015")
    mixed = jm.MortalityData.from_frame(frame.assign(weight=frame.year - frame.age < 1957))
    alone = mixed.select("synthetic-2", "female")
    np.testing.assert_array_equal(draws(mixed)[2], draws(alone)[0])
    np.testing.assert_allclose(draws(alone, 100), draws(alone)[:, :100], rtol=1e-12)
    assert (draws(alone, seed=1) != draws(alone)).all()


def test_simulation_can_keep_the_correlation_between_series(small):
    fit = jm.fit(jm.LeeCarter(), small)
    past = np.corrcoef(np.diff(values(fit, "kappa").reshape(4, -1)))
    for correlated, expected in ((True, past), (False, np.eye(4))):
        rates = fit.simulate(10, 5000, correlated=correlated).rates(draws=True)
        np.testing.assert_allclose(np.corrcoef(np.log(rates[:, :, 0, -1])), expected, atol=0.05)


def test_a_scenario_replaces_a_process(fit):
    path = pd.Series(np.linspace(-5, -9, 12), range(2018, 2030))
    for given in (path, path.loc[2020:].tolist()):
        np.testing.assert_allclose(
            fit.forecast(10, dynamics={"kappa": given}).indices().value, path.loc[2020:]
        )
    with pytest.raises(jm.DataError, match="no value for 2030"):
        fit.forecast(11, dynamics={"kappa": path})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.forecast(0), "horizon must be"),
        (lambda fit: fit.forecast(2.5), "horizon must be"),
        (lambda fit: fit.forecast(5, "actual"), "jump_off must be"),
        (lambda fit: fit.simulate(5, 0), "paths must be"),
        (lambda fit: fit.simulate(1000, 10_000_000), "GB"),
        (lambda fit: fit.forecast(5, dynamics={"gamma": jm.RandomWalk()}), "Unknown index 'gamma'"),
        (lambda fit: fit.forecast(5, dynamics=jm.RandomWalk), "must be a process"),
        (lambda fit: fit.details("zeta"), "'standard_errors'"),
    ],
)
def test_bad_arguments(fit, call, message):
    with pytest.raises(ValueError, match=message):
        call(fit)
