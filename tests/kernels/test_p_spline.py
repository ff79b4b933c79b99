import jax
import numpy as np
import pytest
from scipy import integrate, interpolate, special

from jaxmort.kernels.banded import BANDS, solve_banded
from jaxmort.kernels.p_spline import PENALTIES, smoothed_modal_age
from tests.code_reference import sample

pytestmark = pytest.mark.usefixtures("x64")
EDGES = tuple(range(10, 102))


def dense_modal_age(deaths, exposures):
    """The same method by SciPy's B-splines, dense algebra and a fine grid."""
    kept = np.isfinite(deaths) & (exposures > 0)
    deaths, exposures = deaths[kept], exposures[kept]
    knots = 10 + 91 / 18 * np.arange(-3, 22)
    basis = interpolate.BSpline.design_matrix(np.arange(10.5, 101)[kept], knots, 3).toarray()
    differences, fits = np.diff(np.eye(21), 2, axis=0), []
    for penalty in PENALTIES:
        log_rates = np.log((deaths + 1) / exposures)
        for _ in range(25):
            expected = exposures * np.exp(log_rates)
            information = basis.T * expected @ basis
            inverse = np.linalg.inv(information + penalty * differences.T @ differences)
            coefficients = inverse @ basis.T @ (deaths - expected + expected * log_rates)
            log_rates = basis @ coefficients
        deviance = 2 * special.kl_div(deaths, expected).sum()
        fits.append((deviance + np.log(kept.sum()) * np.trace(inverse @ information), coefficients))
    ages = np.linspace(40, 101, 61_001)
    hazard = np.exp(interpolate.BSpline(knots, min(fits, key=lambda fit: fit[0])[1], 3)(ages))
    return ages[np.argmax(np.log(hazard) - integrate.cumulative_trapezoid(hazard, ages, initial=0))]


def test_band_systems_match_dense_algebra():
    rng, size = np.random.default_rng(0), 9
    factor = np.triu(np.tril(rng.normal(size=(2, size, size)), BANDS - 1))
    matrices, right = factor.swapaxes(1, 2) @ factor + np.eye(size), rng.normal(size=(2, size, 1))

    def bands(stack):
        rows = [np.pad(np.diagonal(stack, k, 1, 2), ((0, 0), (0, k))) for k in range(BANDS)]
        return np.transpose(rows, (2, 0, 1))

    solution, inverse = solve_banded(bands(matrices), right[..., 0].T)
    np.testing.assert_allclose(solution, np.linalg.solve(matrices, right)[..., 0].T, atol=1e-12)
    np.testing.assert_allclose(inverse, bands(np.linalg.inv(matrices)), atol=1e-12)


@pytest.mark.parametrize("births", [1000, 30_000, 2_000_000])
def test_the_mode_matches_a_dense_computation(births):
    deaths, exposures = (cells[10:, :4].copy() for cells in sample(births))
    deaths[70:74, 0], exposures[-2:, 1] = np.nan, 0
    expected = [dense_modal_age(*year) for year in zip(deaths.T, exposures.T, strict=True)]
    np.testing.assert_allclose(smoothed_modal_age(deaths, exposures, EDGES), expected, atol=0.005)


def test_gompertz_mode_is_found_only_inside_the_observed_ages():
    modes = np.array([70.3, 88.8, 104.0, 88.8])
    deaths = 1e3 * np.exp(0.1 * (np.arange(10.5, 101)[:, None] - modes))
    deaths[70:, 3] = np.nan
    found = smoothed_modal_age(deaths, np.full_like(deaths, 1e4), EDGES)
    np.testing.assert_allclose(found, [70.3, 88.8, np.nan, np.nan], atol=0.003)


def test_it_lowers_for_cuda():
    modes = jax.jit(jax.vmap(lambda *cells: smoothed_modal_age(*cells, EDGES)))
    cells = np.ones((2, 91, 4))
    assert jax.export.export(modes, platforms=["cuda"])(cells, cells).platforms == ("cuda",)
