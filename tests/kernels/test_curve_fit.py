import jax
import numpy as np
import pytest
from scipy import optimize, special

from jaxmort.kernels.curve_fit import fit_survival_link
from jaxmort.kernels.status import Status
from jaxmort.kernels.zeta_search import zeta_profile

pytestmark = pytest.mark.usefixtures("x64")
N = np.arange(1.0, 14)[:, None]  # an odd number, which the search's blocks of rows do not divide
GRID = {"lowest": -1.0, "step": 0.05, "count": 61}
ZETAS = np.arange(-20, 41) / 20


def sample(seed):
    """Noisy curves over 16 years, and a covariate."""
    random = np.random.default_rng(seed)
    trend = np.cumsum(random.normal(-0.03, 0.02, 16))
    rates = np.exp(-4 + 0.25 * N + trend + random.normal(0, 0.05, (13, 16)))
    return np.exp(-np.cumsum(rates, 0)), np.cumsum(random.normal(0.02, 0.03, (1, 16)), 1)


def numpy_mape(curves, link, structure, zeta, n, covariates):
    p = curves ** (1 / n)
    shape = zeta if link == "gevit" else -zeta
    h = special.boxcox(-1 / np.log(p) if link == "gevit" else -np.log1p(-p), shape)
    g = covariates - covariates.mean(1, keepdims=True)
    explained = h @ np.linalg.pinv(g) @ g if len(g) else 0 * h
    rest = h - explained
    if structure == "bilinear":
        level = rest.mean(1, keepdims=True)
        u, s, v = np.linalg.svd(rest - level)
        fitted = explained + level + s[0] * np.outer(u[:, 0], v[0])
    else:
        basis = np.vander(N[:, 0], 3 if structure == "quadratic" else 2)
        fitted = explained + basis @ np.linalg.lstsq(basis, rest)[0]
    with np.errstate(divide="ignore"):
        base = np.maximum(1 + shape * fitted, 0) ** (1 / shape) if shape else np.exp(fitted)
        p = np.exp(-1 / base) if link == "gevit" else -np.expm1(-base)
    return 100 * np.abs(p**n / curves - 1).mean()


@pytest.mark.parametrize(
    ("link", "structure", "covariates"),
    [("gevmin", "quadratic", 0), ("gevit", "linear", 1), ("gevmin", "bilinear", 1)],
)
def test_fit_profile_and_shortened_search_match_numpy(link, structure, covariates):
    for seed in range(6):
        curves, g = sample(seed)
        annualised, g = seed % 2 == 0, g[:covariates]
        n = N if annualised else 1.0
        expected = [numpy_mape(curves, link, structure, zeta, n, g) for zeta in ZETAS]
        settings = {"link": link, "structure": structure, "annualised": annualised, "covariates": g}
        whole = zeta_profile(curves, **GRID, **settings, whole=True)
        np.testing.assert_allclose(whole, expected, rtol=1e-5)
        short = np.asarray(zeta_profile(curves, **GRID, **settings, whole=False))
        assert short.argmin() == np.argmin(expected)
        assert np.isinf(short).any()
        for number in (0, 20, 33):
            fit = fit_survival_link(curves, zeta=ZETAS[number], **settings)
            assert fit.status == Status.CONVERGED
            assert fit.mape == pytest.approx(expected[number], rel=1e-8)


def test_the_profile_is_smooth_through_zero():
    curves, g = sample(0)
    settings = {"link": "gevmin", "structure": "quadratic", "annualised": True, "covariates": g[:0]}
    found = zeta_profile(curves, lowest=-3e-6, step=1e-7, count=61, **settings, whole=True)
    zetas = np.arange(-30, 31) * 1e-7
    expected = [numpy_mape(curves, "gevmin", "quadratic", zeta, N, g[:0]) for zeta in zetas]
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def holed():
    curves, g = sample(1)
    curves[-3:, :4], curves[0, 7], curves[-1, 9], curves[:, 11] = np.nan, 1.0, 0.0, np.nan
    curves[4:, 13] = np.nan  # too little of a curve
    used = (curves > 0) & (curves < 1)
    used[:, 13] = False
    return curves, g, used


def test_each_year_of_a_polynomial_fit_uses_the_points_that_it_has():
    curves, _, used = holed()
    fit = fit_survival_link(curves, "logit", annualised=False)
    np.testing.assert_array_equal(fit.used, used)
    assert np.isnan(fit.terms.indices[:, [11, 13]]).all()
    for year in np.flatnonzero(used.any(0)):
        rows = used[:, year]
        line = np.polyfit(N[rows, 0], special.logit(curves[rows, year]), 2)
        np.testing.assert_allclose(fit.terms.predictor[:, year], np.polyval(line, N[:, 0]), 1e-8)


def test_a_bilinear_fit_with_holes_reaches_the_least_squares():
    curves, g, used = holed()
    fit = fit_survival_link(curves, "logit", "bilinear", annualised=False, covariates=g)
    h = special.logit(np.where(used, curves, 0.5))

    def residuals(values):
        (a, b, c), k = values[:39].reshape(3, 13, 1), values[39:]
        return (a + b * k + c * g - h)[used]

    start = np.concatenate([h[:, 8], np.ones(13), np.zeros(13), h[5] - h[5, 8]])
    best = optimize.least_squares(residuals, start, ftol=1e-14)
    assert fit.status == Status.CONVERGED
    assert np.nansum(fit.squares) == pytest.approx(2 * best.cost, rel=1e-7)
    assert fit.terms.loadings.sum() == pytest.approx(1)
    assert np.nansum(fit.terms.indices) == pytest.approx(0, abs=1e-10)


def test_unusable_curves_give_a_status_and_spoil_no_other_under_vmap():
    curves = sample(0)[0]
    batch = np.stack([curves, np.ones_like(curves), np.tile(curves[:, :1], 16)])
    fits = jax.vmap(lambda own: fit_survival_link(own, "cloglog", "bilinear"))(batch)
    assert fits.status.tolist() == [Status.CONVERGED, Status.TOO_FEW_DATA, Status.CONVERGED]
    assert fits.mape[0] == pytest.approx(numpy_mape(curves, "gevit", "bilinear", 0, N, N[:0]))
    assert fits.mape[2] < 1e-10


@pytest.mark.parametrize("kernel", [fit_survival_link, zeta_profile])
def test_kernels_lower_for_cuda(kernel):
    lowered = jax.jit(lambda curves: kernel(curves, structure="bilinear"))
    assert jax.export.export(lowered, platforms=["cuda"])(sample(0)[0]).platforms == ("cuda",)
