import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmort import kernels
from jaxmort.kernels import lexis
from tests.helpers import counts, first

pytestmark = pytest.mark.usefixtures("x64")
AGES = tuple(range(60, 72))


@pytest.fixture(scope="module")
def cells(small):
    return tuple(cells[:12, :15] for cells in counts(first(small)))


PUBLIC = {
    "fit_lee_carter": lambda d, e: kernels.fit_lee_carter(d, e).deviance,
    "fit_renshaw_haberman": lambda d, e: kernels.fit_renshaw_haberman(d, e).deviance,
    "fit_lee_carter_svd": lambda d, e: kernels.fit_lee_carter_svd(d, e, adjust="deaths").kappa,
    "gapc_standard_errors": lambda d, e: (
        kernels.gapc_standard_errors(kernels.fit_gapc(d, e).parameters, d, e).kappa
    ),
    "smooth_fit_gapc": lambda d, e: kernels.fit_gapc(d, e, penalties=np.full(3, np.nan)).n_params,
    "life_table": lambda d, e: kernels.life_table(d / e, AGES).ex,
    "annuity": lambda d, e: kernels.annuity(d / e, AGES, 0.03),
    "kannisto": lambda d, e: kernels.kannisto_from_counts(d, e, np.array(AGES) + 0.5).slope,
    "survival_curves": lambda d, e: kernels.survival_curves(d / e, "hybrid"),
    "fit_random_walk": lambda d, e: kernels.fit_random_walk(jnp.log(d / e).T).covariance,
}


@pytest.mark.parametrize("name", PUBLIC)
def test_public_kernels_run_under_jit_and_vmap_and_lower_for_cuda(cells, name):
    deaths, exposures = cells
    batch = np.stack([deaths, deaths + np.arange(15) % 4])
    batched = jax.jit(jax.vmap(PUBLIC[name], (0, None)))
    np.testing.assert_allclose(batched(batch, exposures)[0], PUBLIC[name](*cells), rtol=1e-6)
    exported = jax.export.export(batched, platforms=["cuda"])(batch, exposures)
    assert "callback" not in exported.mlir_module()


def test_float32_is_refused(cells):
    with pytest.raises(TypeError, match="needs float64"):
        kernels.fit_lee_carter(cells[0].astype(np.float32), cells[1])
    with jax.enable_x64(False), pytest.raises(TypeError, match="enable_x64"):
        kernels.fit_lee_carter(*cells)


def test_bad_data_give_a_status(cells):
    fit = kernels.fit_lee_carter(cells[0] * np.nan, cells[1])
    assert fit.status == kernels.Status.TOO_FEW_DATA


STRUCTURES = {
    "lc": kernels.GapcStructure(),
    "rh": kernels.GapcStructure(cohort="fixed", trend_free=True),
    "apc-binomial": kernels.GapcStructure(
        free_loadings=(False,), cohort="fixed", cohort_degree=1, likelihood="binomial"
    ),
    "smooth-lc-residual-cohorts": kernels.GapcStructure(cohort="fixed", cohort_fit="residual"),
}


@pytest.mark.parametrize("name", STRUCTURES)
def test_gradients_through_fit_forecast_and_annuity_match_finite_differences(cells, name):
    smoothing = {"penalties": np.full(3, np.nan), "age_edges": np.arange(60.0, 73)}
    options = smoothing if name.startswith("smooth") else {}

    @jax.jit
    def value(deaths, exposures):
        fit = kernels.fit_gapc(deaths, exposures, structure=STRUCTURES[name], **options)
        alpha, beta, kappa, _, gamma = fit.parameters
        ahead = kernels.fit_random_walk(kappa.T).central_path(5)
        rates = jnp.exp(alpha[:, None] + beta.T @ ahead.T + gamma[-12:, None])
        return kernels.annuity(rates, AGES, 0.02)[-1] + 1e-3 * fit.deviance

    slopes = jax.grad(value, (0, 1))(*cells)
    generator = np.random.default_rng(0)
    for _ in range(3):
        moves = [1e-5 * generator.normal(size=c.shape) * c for c in cells]
        up, down = (value(*(c + s * m for c, m in zip(cells, moves, strict=True))) for s in (1, -1))
        exact = sum((slope * move).sum() for slope, move in zip(slopes, moves, strict=True))
        assert float(exact) == pytest.approx(float(up - down) / 2, rel=1e-5)


def test_missing_and_empty_cells_leave_the_gradient_finite(cells):
    deaths = cells[0].copy()
    deaths[2, 3], deaths[5, 5] = np.nan, 0.0
    slope = jax.grad(lambda d: kernels.fit_lee_carter(d, cells[1]).parameters.kappa[0, -1])(deaths)
    assert np.isfinite(slope).all() and slope[2, 3] == 0 and slope[5, 5] != 0


@pytest.mark.parametrize("shape", [(1, 4), (4, 1), (3, 7), (6, 2)])
def test_cohort_sums_are_the_diagonals(shape):
    cells = np.random.default_rng(1).normal(size=shape)
    diagonals = [np.trace(cells, k) for k in range(1 - shape[0], shape[1])]
    np.testing.assert_allclose(lexis.cohort_sums(cells), diagonals)
    np.testing.assert_allclose(lexis.year_by_cohort(cells).sum(0), diagonals)
    np.testing.assert_allclose(lexis.age_by_cohort(cells).sum(0), diagonals)
    spread = lexis.spread_cohorts(jnp.arange(sum(shape) - 1.0), shape[0])
    np.testing.assert_array_equal(spread, np.arange(shape[1]) + np.arange(shape[0])[::-1, None])
