"""Bayesian fits: against NumPyro, known truths and the plain fit, and with the other features."""

import dataclasses
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxmort as jm
from jaxmort.studies.posterior.diagnostics import mixing

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")  # ArviZ announces its next version
unmixed = pytest.mark.filterwarnings("ignore::jaxmort.errors.ConvergenceWarning")
KEYS = ["population", "sex", "parameter", "index"]


@pytest.fixture(scope="module")
def data():
    return jm.synthetic(1, seed=1, ages=range(60, 90), years=range(1990, 2020))


@pytest.fixture(scope="module")
def fit(data):
    return jm.fit(jm.LeeCarter(), data)


@pytest.fixture(scope="module")
def posterior(fit):
    return jm.posterior(fit)


def drawn(posterior, name, series=0):
    return posterior._samples[0].values[name][series]


def width(table):
    return (table.upper - table.lower).to_numpy()


def test_many_deaths_give_the_fit_and_its_standard_errors(fit, posterior):
    summary = posterior.summary()
    assert summary.status.tolist() == ["converged"] * 2
    assert (summary.ess > 2000).all() and (summary.divergences == 0).all()
    both = posterior.parameters().merge(fit.details("standard_errors"), on=KEYS)
    assert len(both) == len(fit.parameters())
    by_age = both.loc[both.parameter != "kappa"]
    assert ((by_age.value_x - by_age.value_y).abs() < 0.2 * by_age.standard_error_y).all()
    np.testing.assert_allclose(by_age.standard_error_x, by_age.standard_error_y, rtol=0.07)
    np.testing.assert_allclose(drawn(posterior, "beta").sum(1), 1, atol=1e-12)
    np.testing.assert_allclose(np.nansum(drawn(posterior, "kappa"), 1), 0, atol=1e-11)
    np.testing.assert_allclose(posterior.rates().value, fit.rates().value, rtol=0.01)


def test_each_path_takes_its_draws_drift_and_volatility(fit, posterior):
    paths = posterior.simulate(20, 8000)
    last, drift, sigma = (drawn(posterior, n) for n in ("kappa", "kappa_drift", "kappa_sigma"))
    rates = paths.rates(draws=True)[0, :, 0, -1].reshape(2, -1)
    kappa = (np.log(rates) - drawn(posterior, "alpha")[:, 0]) / drawn(posterior, "beta")[:, 0]
    shocks = (kappa - last[:, -1] - 20 * drift) / (sigma * np.sqrt(20))
    assert stats.kstest(shocks.ravel(), "norm").pvalue > 0.001
    assert abs(stats.spearmanr(np.abs(shocks[0]), sigma)[0]) < 0.06
    shown = paths.dynamics().query("coefficient == 'drift'").value.iloc[0]
    assert shown == pytest.approx(drift.mean())
    assert paths.checks().passed.all()
    plain = fit.simulate(20, 8000).life_expectancy(65)
    assert width(paths.life_expectancy(65))[-1] > 1.1 * width(plain)[-1]


def test_it_works_with_the_other_features(posterior):
    members = pd.DataFrame({"sex": ["F", "M"], "age": [85, 88], "amount": [1, 1]})
    value = jm.value(members, posterior.simulate(30, 200), 0.03)
    assert value.lower[0] < value.value[0] < value.upper[0]
    other = posterior.simulate(5, 50, dynamics=jm.RandomWalk(lookback=10), jump_off="observed")
    assert set(other.dynamics().process) == {"RandomWalk"}
    rates = posterior.simulate(5, 4, seed=3).rates(draws=True)
    np.testing.assert_allclose(posterior.projector(5, seed=3)(2)[:, :20], rates[:, 2, :20], 1e-9)
    assert jm.plot.parameters(posterior).axes
    assert "2 of 2 converged" in repr(posterior) and "r_hat" in posterior._repr_html_()


@unmixed
def test_draws_depend_on_the_seed_and_the_series_alone(data, always_compiled):
    both, men = (jm.fit(jm.LeeCarter(), own) for own in (data, data.select(sex="male")))
    alone = drawn(jm.posterior(men, 130), "alpha")
    np.testing.assert_array_equal(drawn(jm.posterior(both, 20), "alpha", 1), alone[:80])
    assert not np.array_equal(drawn(jm.posterior(men, 20, seed=1), "alpha"), alone[:80])


def test_chains_that_have_not_mixed_say_so(fit):
    with pytest.warns(jm.ConvergenceWarning, match=r"not mixed for .* \(R-hat .*draws=1000"):
        short = jm.posterior(fit, 20)
    assert short.summary().status.tolist() == ["not mixed"] * 2
    with pytest.warns(jm.ConvergenceWarning, match="rests on a doubtful posterior"):
        short.simulate(3, 10)


def test_divergences_beyond_one_in_a_thousand_are_a_status(posterior):
    divergent = np.arange(4000)[None, :] < np.array([[4], [5]])
    sample = posterior._samples[0]._replace(divergent=divergent)
    doubtful = dataclasses.replace(posterior, _samples=(sample,))
    assert doubtful.summary().status.tolist() == ["converged", "divergent"]
    with pytest.warns(jm.ConvergenceWarning, match=r"male \(5 times\).*acceptance=0\.98"):
        doubtful.simulate(3, 10)


@unmixed
def test_priors_can_be_set(fit, posterior):
    sure = jm.posterior(fit, 100, priors=jm.Priors(drift=1e-4, drift_mean=-0.03))
    size = np.sqrt(np.mean(drawn(sure, "beta") ** 2, 1))
    assert np.mean(drawn(sure, "kappa_drift") * size) == pytest.approx(-0.03, abs=1e-4)
    assert sure.priors.drift == 1e-4 and posterior.priors == jm.Priors()


@unmixed
def test_a_series_with_no_fit_does_not_stop_the_others(data):
    cells = data.to_frame()
    cells.loc[cells.sex == "female", "deaths"] = 0.0
    cells.loc[cells.age == 70, "deaths"] = 0.0
    with pytest.warns(jm.ConvergenceWarning) as caught:
        result = jm.posterior(jm.fit(jm.LeeCarter(), jm.MortalityData.from_frame(cells)), 400)
    assert any("no posterior for" in str(warning.message) for warning in caught)
    assert result.summary().status[0] == "too few usable data"
    table = result.parameters()
    assert set(table.sex) == {"male"} and 70 not in set(table["index"])
    assert np.isfinite(
        result.simulate(5, 50).life_expectancy(60).query("sex == 'male'").value
    ).all()
    with pytest.raises(jm.DataError, match="has no draws"):
        result.to_arviz(sex="female")


@unmixed
def test_a_year_with_little_weight_hardly_moves_the_volatility(data, posterior):
    cells = data.select(sex="female").to_frame()
    cells.loc[cells.year == 2010, "deaths"] *= 1.3
    weights = np.where(cells.year == 2010, 0.002, 1.0)
    shocked, doubted = (
        jm.MortalityData.from_frame(own) for own in (cells, cells.assign(weight=weights))
    )
    sigmas = [
        drawn(jm.posterior(jm.fit(jm.LeeCarter(), own), 200), "kappa_sigma").mean()
        for own in (shocked, doubted, shocked.mark_shocks([2010]))
    ]
    ratios = np.array(sigmas) / drawn(posterior, "kappa_sigma").mean()
    assert ratios[0] > 2
    np.testing.assert_allclose(ratios[1:], 1, atol=0.15)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (jm.LeeCarter("svd"), {}, "least squares has no likelihood"),
        (jm.LiLee(), {}, "has no posterior: .* Use jm.bootstrap"),
        (jm.LeeCarter(), {"draws": 2}, "draws must be"),
        (jm.LeeCarter(), {"draws": 10**8}, "GB"),
        (jm.LeeCarter(), {"acceptance": 90}, "between 0 and 1"),
        (jm.LeeCarter(), {"priors": {"drift": 1}}, "jm.Priors"),
        (jm.LeeCarter(), {"priors": jm.Priors(volatility=0)}, "volatility is a positive number"),
    ],
)
def test_refusals(data, model, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jm.posterior(jm.fit(model, data), **options)


def test_it_is_saved_whole(posterior, tmp_path):
    posterior.save(path := tmp_path / "posterior.jaxmort")
    loaded = jm.load(path)
    pd.testing.assert_frame_equal(loaded.summary(), posterior.summary())
    pd.testing.assert_frame_equal(loaded.parameters(), posterior.parameters())
    first, second = (own.simulate(5, 30).rates(draws=True) for own in (loaded, posterior))
    np.testing.assert_array_equal(first, second)
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "edited", "w") as new:
        manifest = json.loads(old.read("manifest.json"))
        manifest["draws"]["settings"]["chains"] = 2
        for name in old.namelist():
            new.writestr(name, json.dumps(manifest) if name == "manifest.json" else old.read(name))
    with pytest.raises(jm.DataError, match="alpha has shape"):
        jm.load(tmp_path / "edited")


@pytest.mark.by_libraries
def test_the_diagnostics_are_arvizs():
    arviz = pytest.importorskip("arviz")
    generator = np.random.default_rng(0)
    draws = generator.normal(size=(4, 4, 1001))
    for step in range(1, 1001):
        draws[..., step] += np.array([0.0, 0.9, -0.3, 0.5])[:, None] * draws[..., step - 1]
    draws[3, 0] *= 2
    r_hat, ess = mixing(draws)
    # Folding ties the two middle draws, and ArviZ gives tied draws their mean rank.
    np.testing.assert_allclose(r_hat, [float(arviz.rhat(own)) for own in draws], rtol=2e-5)
    np.testing.assert_allclose(ess, [float(arviz.ess(own)) for own in draws], rtol=0.02)


def test_arviz_gets_each_cells_likelihood(fit, posterior):
    arviz = pytest.importorskip("arviz")
    with pytest.raises(jm.DataError, match="takes one series"):
        posterior.to_arviz()
    converted, best = posterior.to_arviz(sex="male"), fit.summary().iloc[1]
    assert dict(converted["posterior"]["kappa"].sizes) == {"chain": 4, "draw": 1000, "year": 30}
    least = min(float(values.min()) for values in arviz.ess(converted).data_vars.values())
    assert least == pytest.approx(posterior.summary().ess[1], rel=0.03)
    # A draw's log-likelihood falls short of the greatest by half a chi-squared.
    total = converted["log_likelihood"]["deaths"].sum("cell").mean()
    assert best.loglik - float(total) == pytest.approx(best.n_params / 2, rel=0.08)


@unmixed
def test_backtests_and_sweeps_take_their_paths_from_it(data, tmp_path, always_compiled):
    options = {"horizon": 5, "paths": 100, "uncertainty": "posterior", "draws": 25}
    scores = jm.backtest(jm.LeeCarter(), data, 2014, **options)
    plain = jm.backtest(jm.LeeCarter(), data, 2014, 5, paths=100)
    of_paths = scores.metric == "crps"
    assert (scores.value != plain.value)[of_paths].all()
    assert scores.query("metric == 'rmse'").equals(plain.query("metric == 'rmse'"))
    swept = jm.sweep(jm.LeeCarter(), data, [(1990, 2014)], tmp_path, **options)
    np.testing.assert_allclose(swept.scores.value, scores.value, rtol=1e-9)
    assert swept.fits.status.tolist() == ["posterior: not mixed"] * 2
    past = jm.posterior(jm.fit(jm.LeeCarter(), data.select(years=range(1990, 2015))), 25)
    bounds = past.simulate(5, 100).life_expectancy(60, to_age=90).upper
    np.testing.assert_allclose(swept.forecasts.upper, bounds, rtol=1e-9)
    with pytest.raises(jm.DataError, match="different uncertainty"):
        jm.sweep(jm.LeeCarter(), data, [(1990, 2014)], tmp_path, horizon=5, paths=100)


def test_backtests_take_the_bootstrap_too_and_refuse_early(data):
    options = {"measures": "rates", "metrics": "crps", "paths": 10}
    scores = jm.backtest(jm.LeeCarter(), data, 2014, uncertainty="bootstrap", **options)
    assert (scores.value != jm.backtest(jm.LeeCarter(), data, 2014, **options).value).all()
    with pytest.raises(ValueError, match="needs paths"):
        jm.backtest(jm.LeeCarter(), data, 2014, uncertainty="posterior")
    with pytest.raises(ValueError, match="has no posterior"):
        jm.sweep(jm.LiLee(), data, paths=10, uncertainty="posterior")


def first_year_is_zero(parameters, support):
    alpha, beta, kappa, *_ = parameters
    first = kappa[:, support.years.argmax()]
    return parameters._replace(
        alpha=alpha + first @ beta, beta=beta / 2, kappa=2 * (kappa - first[:, None])
    )


@pytest.mark.slow
@unmixed
@pytest.mark.parametrize(
    "model",
    [
        jm.M7(cohort_fit="residual"),
        jm.GAPC(
            ["free", 1],
            cohort=1,
            constraints=first_year_is_zero,
            likelihood="negative_binomial",
            smooth=True,
            offset=np.linspace(-4, -2, 30),
        ),
    ],
    ids=["residual", "general"],
)
def test_the_family_with_its_options(data, model):
    pytest.importorskip("arviz")
    fit = jm.fit(model, data.select(sex="male").mark_shocks([2005, 2019]).clip_cohorts(3))
    result = jm.posterior(fit, 200)
    rates = result.rates()
    assert rates.value.to_numpy() == pytest.approx(fit.rates().value, rel=0.05)
    table = result.parameters().merge(fit.parameters(), on=KEYS)
    assert len(table) == len(fit.parameters())
    # The process is that of the indices as they are reported.
    steps = np.diff(drawn(result, "kappa1"))
    assert drawn(result, "kappa1_sigma").mean() == pytest.approx(np.nanstd(steps), rel=0.25)
    assert drawn(result, "kappa1_drift").mean() == pytest.approx(np.nanmean(steps), rel=0.2)
    if isinstance(model, jm.GAPC):
        np.testing.assert_allclose(drawn(result, "beta1").sum(1), 0.5, atol=1e-9)
        np.testing.assert_allclose(drawn(result, "kappa2")[:, 2], 0, atol=1e-12)
    ahead, central = (
        result.simulate(10, 400).life_expectancy(60),
        fit.forecast(10).life_expectancy(60),
    )
    assert ((ahead.lower < central.value) & (central.value < ahead.upper)).all()
    apart = result.simulate(3, 8, dynamics={"kappa1": jm.RandomWalk()}, correlated=True)
    assert {"RandomWalk", "PosteriorWalk", "PosteriorARIMA"} == set(apart.dynamics().process)
    total = float(result.to_arviz()["log_likelihood"]["deaths"].sum("cell").mean())
    assert abs(total - fit.summary().loglik[0]) < fit.summary().n_params[0]


@pytest.mark.slow
def test_it_agrees_with_numpyro():
    pytest.importorskip("numpyro")
    from bench.posterior import gaps_to_numpyro

    gaps, r_hat = gaps_to_numpyro(1500)
    assert r_hat < 1.01
    assert gaps.abs().max().max() < 4.5 and (gaps**2).mean().max() < 2.5


@pytest.mark.slow
def test_ranks_of_truths_from_the_prior_are_uniform():
    pytest.importorskip("numpyro")
    from bench.posterior import calibration_ranks

    for name, ranks in calibration_ranks(60, 50).items():
        assert stats.kstest(ranks[:, -1], "uniform").pvalue > 0.001, name
