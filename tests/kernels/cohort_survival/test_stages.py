import functools

import jax
import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, stats
from statsmodels.stats.diagnostic import acorr_ljungbox

from bench import cohort_survival_slsqp as slsqp
from jaxmort.kernels.cohort_survival.basis import legendre_basis
from jaxmort.kernels.cohort_survival.complete import complete_cohorts
from jaxmort.kernels.cohort_survival.crude import lexis_hazards, period_hazards
from jaxmort.kernels.cohort_survival.graduate import graduate_cohorts
from jaxmort.kernels.cohort_survival.period import fit_period_effects
from jaxmort.kernels.cohort_survival.quadratic import nearest_feasible, no_active_set
from jaxmort.kernels.cohort_survival.slopes import improvement_slopes
from jaxmort.kernels.cohort_survival.sparse_pca import sparse_pca
from jaxmort.kernels.state_space.structural import (
    fit_dynamic_regression,
    fit_integrated_random_walk,
)
from jaxmort.kernels.status import Status

pytestmark = pytest.mark.usefixtures("x64")
AGE = np.arange(100.0)[:, None]


def curves(cohorts, births=50_000, seed=0):
    """Cohorts that improve, each drawn from a finite number of births."""
    rng = np.random.default_rng(seed)
    pace = np.exp(-0.01 * np.arange(cohorts) + rng.normal(0, 0.03, cohorts))
    hazards = (0.08 * np.exp(-AGE) + 0.002) * pace**2 + 4e-5 * np.exp(0.095 * AGE) * pace
    cells = np.array([slsqp.shares(curve) for curve in np.exp(-hazards.cumsum(0)).T])
    return 1 - rng.multinomial(births, cells).cumsum(1)[:, :-1].T / births


def test_lexis_triangles_with_a_change_of_territory_and_extinction():
    lower = np.array([[100.0, 0], [2, 0], [0, 0], [0, 0]])
    upper = np.array([[0, 60.0], [0, 0], [0, 3], [0, 0]])
    before = np.array([[0, 900.0], [0, 0], [0, 3], [0, 0]])
    after = np.array([[0, 1200.0], [0, 0], [0, 3], [0, 0]])
    hazards = lexis_hazards(lower, upper, before, after)
    np.testing.assert_allclose(np.exp(-hazards[:, 0]), [0.9 * 0.95, 0, 0, np.nan])
    assert np.isnan(hazards[:, 1]).all()
    np.testing.assert_allclose(period_hazards(np.array([[0.1, 0.3]])), [[0.2, np.nan]])


def test_quadratic_programmes_match_slsqp_from_any_start():
    solve, active = jax.jit(nearest_feasible), no_active_set(4)
    for seed in range(30):
        rng = np.random.default_rng(seed)
        rows, root = rng.normal(size=(25, 4)), np.eye(4) + np.triu(rng.normal(0, 0.3, (4, 4)))
        rows[-1] = rows[0]
        bounds, target = -rng.uniform(0, 1, 25) * (seed % 3 > 0), rng.normal(0, 2, 4)
        # The active set of the last, unrelated problem is the start.
        x, active, solved = solve(target, root, rows, bounds, active)
        limits = optimize.LinearConstraint(rows @ root, bounds - rows @ target)
        best = optimize.minimize(lambda y: y @ y, np.zeros(4), constraints=limits, tol=1e-12)
        assert solved
        np.testing.assert_allclose(x, target + root @ best.x, atol=1e-5)


@pytest.mark.parametrize("female", [True, False])
def test_graduation_of_small_cohorts_matches_slsqp(female):
    survival = curves(12, births=400)
    survival[-1, 0], survival[:2, 1], survival[70:, 2] = 0.0, 1.0, np.nan
    fits = graduate_cohorts(survival, female)
    assert fits.status[2] == Status.TOO_FEW_DATA and np.isnan(fits.coefficients[2]).all()
    _, rows, bounds = slsqp.design(female)
    for cohort in {*range(12)} - {2}:
        beta, deviance = slsqp.graduate(survival[:, cohort], female)
        assert fits.status[cohort] == Status.CONVERGED
        assert (rows @ fits.coefficients[cohort] - bounds).min() > -1e-8
        assert fits.deviance[cohort] == pytest.approx(deviance, rel=1e-5)
        np.testing.assert_allclose(fits.coefficients[cohort], beta, atol=1e-4)


def test_completion_equals_refiltering_fresh_components_at_each_step():
    survival, births = curves(43), np.arange(1870.0, 1913)
    survival[:, :3] = np.nan
    ends = {40: 90, 41: 50, 42: 0}
    for cohort, end in ends.items():
        survival[end:, cohort] = np.nan
    completion = complete_cohorts(survival, births, True)
    betas = np.array(completion.graduation.coefficients)
    x = births / np.sqrt(np.mean(births[3:] ** 2))
    for cohort, end in ends.items():
        past = np.where((np.arange(43) < cohort)[:, None], betas, np.nan)
        vectors = np.linalg.eigh(np.cov(past[3:cohort].T))[1][:, ::-1]
        mean = np.nanmean(past, 0)
        scores, regressor = (np.roll(a, 43 - cohort, 0) for a in ((past - mean) @ vectors, x))
        fits = [fit_integrated_random_walk(scores[:, 0])]
        fits += [fit_dynamic_regression(own, regressor) for own in scores.T[1:]]
        ahead = [np.array(fit.dynamic.transition()) @ np.array(fit.state) for fit in fits]
        ahead = [ahead[0][0]] + [a + b * x[cohort] for a, b in ahead[1:]]
        forecast = np.exp(-np.exp(legendre_basis(9) @ (mean + vectors @ ahead)))
        ratio = survival[end - 1, cohort] / forecast[end - 1] if end else 1.0
        expected = np.append(survival[:end, cohort], ratio * forecast[end:])
        np.testing.assert_allclose(completion.joined[:, cohort], expected, rtol=1e-6)
    assert np.isnan(completion.graduated[:, :3]).all()


def test_sparse_components():
    rng = np.random.default_rng(1)
    factors = rng.normal(size=(300, 2)) * [5.0, 2.0]
    data = factors @ [[0.8, 0.6, 0, 0, 0], [0, 0, 0.6, -0.8, 0]] + rng.normal(0, 0.1, (300, 5))
    data[0], covariance = np.nan, np.cov(data[1:].T)
    values, vectors = np.linalg.eigh(covariance)
    plain = sparse_pca(data, 0.0)
    np.testing.assert_allclose(abs(plain.vectors), abs(vectors[:, ::-1]), atol=1e-6)
    np.testing.assert_allclose(plain.variance_explained, values[::-1] / values.sum(), atol=1e-9)

    found = sparse_pca(data, 0.05)
    vectors = np.array(found.vectors)
    assert found.status == Status.CONVERGED
    assert abs(vectors[2:, 0]).max() < 1e-6 and abs(vectors[[0, 1, 4], 1]).max() < 1e-6
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(5), atol=1e-10)
    np.testing.assert_allclose(found.mean[None] + found.scores @ vectors.T, data, atol=1e-9)
    # On its support, and with these signs, the optimum is an eigenvector.
    best = np.linalg.eigh(covariance[:2, :2] - 0.05 * values[-1])[1][:, -1]
    np.testing.assert_allclose(vectors[:2, 0], abs(best), atol=1e-6)
    adjusted = np.diag(np.linalg.cholesky(vectors.T @ covariance @ vectors)) ** 2
    np.testing.assert_allclose(found.variance_explained, adjusted / adjusted.sum(), atol=1e-9)


def test_period_effects_match_statsmodels():
    survival = curves(3, births=5000)
    offset = np.log(-np.log(curves(3, births=10**9, seed=1)))
    survival[-1, 0], survival[5, 2] = 0.0, np.nan
    ours, family = fit_period_effects(survival, offset, 4), sm.families.Binomial
    peers = [
        sm.GLM(1 - own, legendre_basis(4), family(sm.families.links.CLogLog()), base).fit(tol=1e-14)
        for own, base in zip(survival.T[:2], offset.T, strict=False)
    ]
    np.testing.assert_allclose(ours.coefficients[:2, :4], [p.params for p in peers], atol=1e-6)
    assert ours.deviance == pytest.approx(sum(peer.deviance for peer in peers))
    assert not ours.coefficients[:2, 4:].any() and np.isnan(ours.coefficients[2]).all()


def test_slopes_match_penalised_least_squares_and_the_usual_tests():
    births = np.arange(1890.0, 1960)
    scores = -0.3 * births + np.random.default_rng(2).normal(0, 0.3, 70).cumsum()
    scores[:10] = np.nan
    found = improvement_slopes(scores, births)
    fits = np.column_stack([np.ones(60), np.diag(births[10:])])
    smooth = np.column_stack([np.zeros(59), np.diff(np.eye(60), axis=0) / np.sqrt(1e-7)])
    best = np.linalg.lstsq(np.vstack([fits, smooth]), np.append(scores[10:], np.zeros(59)))[0]
    np.testing.assert_allclose(found.slopes[10:], best[1:], atol=1e-6)
    residuals = scores[10:] - fits @ best
    assert found.jarque_bera_p == pytest.approx(stats.jarque_bera(residuals).pvalue, abs=1e-4)
    assert found.ljung_box_p == pytest.approx(acorr_ljungbox(residuals, [20]).iloc[0, 1], abs=1e-4)


def test_the_stages_lower_for_cuda():
    survival, births = curves(43), np.arange(1870.0, 1913)
    export = functools.partial(jax.export.export, platforms=["cuda"])
    for stage, arguments in [
        (complete_cohorts, (survival, births, True)),
        (sparse_pca, (survival[:, :5],)),
        (fit_period_effects, (survival, survival, 4)),
        (improvement_slopes, (births, births)),
    ]:
        assert export(jax.jit(stage))(*arguments).platforms == ("cuda",)
