import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.kernels.gapc.cells import Cells, cell_deviance
from jaxmort.kernels.resampling import deaths_with_residuals
from jaxmort.models.base import Estimate
from tests.helpers import OwnLeeCarter, counts, first, like, matrix


@pytest.fixture(scope="module")
def truth(small):
    return jm.fit(jm.LeeCarter(), first(small))


@pytest.fixture(scope="module")
def fit(truth):
    expected = matrix(truth.rates()) * counts(truth.data)[1]
    return jm.fit(jm.LeeCarter(), like(truth.data, np.random.default_rng(0).poisson(expected)))


def test_intervals_cover_known_parameters(truth):
    expected, known = matrix(truth.rates()) * counts(truth.data)[1], truth.parameters().value
    covered = {"hessian": [], "semiparametric": [], "residual": []}
    for seed in range(12):
        fit = jm.fit(
            jm.LeeCarter(), like(truth.data, np.random.default_rng(seed).poisson(expected))
        )
        errors = fit.details("standard_errors")
        covered["hessian"].append((errors.value - known).abs() < 1.96 * errors.standard_error)
        for method in ("semiparametric", "residual"):
            table = jm.bootstrap(fit, 200, seed, method=method).parameters()
            covered[method].append(known.between(table.lower, table.upper))
    assert {name: np.mean(hits) for name, hits in covered.items()} == pytest.approx(
        dict.fromkeys(covered, 0.945), abs=0.025
    )


@pytest.mark.parametrize("likelihood", ["poisson", "binomial", "negative_binomial"])
def test_bootstrap_and_hessian_errors_agree(fit, likelihood):
    deaths, generator = counts(fit.data)[0], np.random.default_rng(1)
    noisy = generator.poisson(
        matrix(fit.rates()) * counts(fit.data)[1] * generator.gamma(200, 0.005, deaths.shape)
    )
    data = like(fit.data, noisy) if likelihood == "negative_binomial" else fit.data
    own = jm.fit(jm.LeeCarter(likelihood=likelihood), data)
    ratio = (
        jm.bootstrap(own, 200).parameters().standard_error
        / own.details("standard_errors").standard_error
    )
    assert ratio.mean() == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("likelihood", ["poisson", "binomial", "negative_binomial"])
def test_residuals_are_inverted(x64, likelihood):
    expected, residuals = np.meshgrid(np.geomspace(0.05, 1e5, 25), np.linspace(-4, 4, 41))
    exposures, dispersion = expected * 5 + 20, np.array(0.01 * (likelihood == "negative_binomial"))
    deaths = np.asarray(
        deaths_with_residuals(residuals, expected, exposures, dispersion, likelihood)
    )
    deviance = cell_deviance(expected, Cells(deaths, exposures, 1.0, 0.0), dispersion, likelihood)
    found = np.sign(deaths - expected) * np.sqrt(np.abs(deviance))
    np.testing.assert_allclose(found[deaths > 0], residuals[deaths > 0], atol=1e-3)
    assert (found[deaths == 0] >= residuals[deaths == 0]).all()


def test_it_answers_measures_and_refits_the_process(fit):
    replicates = jm.bootstrap(fit, 200)
    table, fitted = replicates.life_expectancy(65), fit.life_expectancy(65)
    assert table.year.tolist() == fitted.year.tolist()
    assert fitted.value.between(table.lower, table.upper).all()
    assert replicates.rates(draws=True).shape == (1, 200, 30, 30)
    simulation = replicates.simulate(10, 450)
    drifts = simulation._projected[0][0].calibration.coefficients["drift"]
    assert len(np.unique(drifts)) == 200
    spreads = [
        np.log(x.rates(draws=True)).std(1).mean() for x in (simulation, fit.simulate(10, 450))
    ]
    assert spreads[1] < spreads[0] < 1.5 * spreads[1]
    assert len(simulation.indices()) == 10


def test_replicates_depend_on_the_seed_and_series_alone(small):
    together = jm.bootstrap(jm.fit(jm.LeeCarter(), small), 20, 5).parameters()
    alone = jm.bootstrap(
        jm.fit(jm.LeeCarter(), small.select("synthetic-2", "male")), 20, 5
    ).parameters()
    pd.testing.assert_frame_equal(together.tail(90).reset_index(drop=True), alone, check_exact=True)


def test_failed_replicates_are_counted_and_left_out(fit, monkeypatch):
    original, failures = jm.LeeCarter.refit, []

    def failing(model, panel, start):
        estimate = original(model, panel, start)
        failed = panel.deaths[:, 0, -1] % 3 == 0
        failures.extend(np.flatnonzero(failed))
        kappa = np.where(failed[:, None], 1e6, estimate.indices["kappa"])
        return Estimate(estimate.parameters, {"kappa": kappa}, {"status": failed.astype(int)})

    monkeypatch.setattr(jm.LeeCarter, "refit", failing)
    with pytest.warns(jm.ConvergenceWarning, match=r"population total \(\d+\)"):
        replicates = jm.bootstrap(fit, 20)
    assert replicates.summary().failed.tolist() == [len(failures)]
    assert replicates.parameters().upper.max() < 100 and replicates.rates(draws=True).max() < 1


@pytest.mark.parametrize(
    "model", [jm.LiLee("population"), jm.APC(), jm.Custom(OwnLeeCarter)], ids=repr
)
def test_other_models(small, model):
    fit = jm.fit(model, small.select("synthetic-1").clip_cohorts(3))
    table = jm.bootstrap(fit, 10).simulate(10, 100).life_expectancy(65)
    assert fit.forecast(10).life_expectancy(65).value.between(table.lower, table.upper).all()
