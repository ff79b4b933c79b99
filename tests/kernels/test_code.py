import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

from jaxmort.kernels.code.curve import LOWER, UPPER, CodeParameters, code_probabilities, stacked
from jaxmort.kernels.code.fit import fit_code
from jaxmort.kernels.code.objective import linearise, observed_targets, yearly_losses
from jaxmort.kernels.code.system import solve
from jaxmort.kernels.status import Status
from tests.code_reference import TRUTH, objective, probabilities, residuals, sample

pytestmark = pytest.mark.usefixtures("x64")
WIDTH = 4


def few_years(births=None, **changes):
    return tuple(cells[:, :WIDTH].copy() for cells in sample(births, **changes))


def as_dict(fit):
    return {name: np.asarray(value) for name, value in fit.parameters._asdict().items()}


def test_the_curve_is_the_papers_with_its_infant_term_corrected():
    ages = np.arange(131.0)
    q = code_probabilities(CodeParameters(**TRUTH), ages)
    np.testing.assert_allclose(q, probabilities(**TRUTH, ages=ages), rtol=1e-12)
    extreme = CodeParameters(**TRUTH | {"g": 1.0, "beta3": 50.0, "a": -0.1})
    assert np.all(code_probabilities(extreme, ages) < 1)


@pytest.mark.parametrize("years", [1, 3])
def test_the_gauss_newton_model_matches_finite_differences(years):
    deaths, exposures = (cells[:, :years].copy() for cells in sample(5000))
    exposures[[40, 99], 0] = 0
    assert (deaths == 0).any()
    own = CodeParameters(**{name: np.atleast_1d(v)[:years] for name, v in TRUTH.items()})
    table = np.array(stacked(own._replace(B=np.log(own.B)), years))
    targets = observed_targets(deaths, exposures, np.ones_like(deaths))
    model = jax.jit(linearise)(table, targets)

    def errors(table):
        rows = CodeParameters(*table)._replace(B=np.exp(table[4]))
        return residuals(probabilities(*rows), deaths, exposures).reshape(-1, years)

    steps = 1e-6 * np.eye(10)[:, :, None]
    jacobian = np.array([errors(table + step) - errors(table - step) for step in steps]) / 2e-6
    np.testing.assert_allclose(model.loss, (errors(table) ** 2).sum(0), rtol=1e-11)
    np.testing.assert_allclose(model.loss, jax.jit(yearly_losses)(table, targets), rtol=1e-11)
    np.testing.assert_allclose(model.gradient, (jacobian * errors(table)).sum(1), rtol=1e-5)
    curvature = np.einsum("ict,jct->ijt", jacobian, jacobian)
    np.testing.assert_allclose(model.curvature, curvature, rtol=1e-5, atol=1e-12)


def test_the_schur_solver_matches_a_dense_one():
    rng, years = np.random.default_rng(0), 5
    factors, right = rng.normal(size=(10, 20, years)), rng.normal(size=(10, years))
    blocks, ridge = np.einsum("ict,jct->ijt", factors, factors), rng.uniform(size=(10, years))
    position = np.vstack([np.arange(20).reshape(4, years), np.tile(np.arange(20, 26), (5, 1)).T])
    dense, pooled = np.zeros((26, 26)), np.bincount(position.ravel(), right.ravel())
    for year, own in enumerate(position.T):
        dense[np.ix_(own, own)] += blocks[..., year] + np.diag(ridge[:, year])
    free, expected = ~np.isin(np.arange(26), [3, 11, 22]), np.zeros(26)
    expected[free] = np.linalg.solve(dense[np.ix_(free, free)], pooled[free])
    found = jax.jit(solve)(blocks, ridge, free[position], right)
    np.testing.assert_allclose(found, expected[position], atol=1e-12)


def test_exact_data_give_their_parameters_back():
    fit = fit_code(*few_years())
    assert fit.status == Status.CONVERGED
    for name, value in as_dict(fit).items():
        np.testing.assert_allclose(value, np.atleast_1d(TRUTH[name])[:WIDTH], rtol=1e-8)


@pytest.mark.parametrize("births", [3000, 100_000])
def test_scipy_cannot_improve_the_optimum(births):
    cells = few_years(births, g=0.3)
    fit = fit_code(*cells)
    assert fit.status == Status.CONVERGED
    assert float(fit.objective) == pytest.approx(objective(as_dict(fit), *cells), rel=1e-10)

    def flat(parameters):
        return np.hstack([*(np.broadcast_to(v, WIDTH) for v in parameters[:4]), *parameters[4:]])

    def errors(vector):
        return residuals(probabilities(*vector[:-6].reshape(4, WIDTH), *vector[-6:]), *cells)

    found, limits = flat(fit.parameters), (flat(LOWER), flat(UPPER))
    peer = optimize.least_squares(errors, np.clip(found, *limits), bounds=limits, x_scale="jac")
    assert float(fit.objective) <= 2 * peer.cost * (1 + 1e-9)
    sides = np.isclose(found, limits[1], 1e-14, 0) * 1 - np.isclose(found, limits[0], 1e-14, 0)
    np.testing.assert_array_equal(flat(fit.active), sides)
    assert fit.active.g == -1


def test_unusable_data_give_a_status_or_lose_only_their_year():
    deaths, exposures = few_years()
    for bad in (np.nan * deaths, 0 * deaths, 0.01 * exposures):
        fit = fit_code(bad, exposures)
        assert fit.status == Status.TOO_FEW_DATA
        assert np.isnan(np.hstack([*fit.parameters, fit.objective])).all()
    deaths[30:, 1], deaths[50, 2] = np.nan, np.inf
    fit = fit_code(deaths, exposures)
    expected = np.where(np.arange(WIDTH) == 1, np.nan, TRUTH["M"][:WIDTH])
    np.testing.assert_allclose(fit.parameters.M, expected, rtol=1e-8)


def test_gradients_match_finite_differences():
    """Through deaths, exposures and a fixed value, with a bound active and a cell missing."""
    deaths, exposures = few_years(100_000)
    deaths[60, 0], deaths[7, 1] = np.nan, 0.0

    def fitted(deaths, exposures, g):
        return fit_code(deaths, exposures, bounds={"g": (g, g), "z": (15.5, 18.0)})

    def outputs(*inputs):
        fit = fitted(*inputs)
        q = code_probabilities(fit.parameters, jnp.arange(60.0, 111))[:, -1]
        annuity = (jnp.cumprod(1 - q) / 1.03 ** jnp.arange(1.0, 52)).sum()
        return jnp.stack([annuity, fit.parameters.M[0], fit.parameters.B, fit.objective])

    inputs = deaths, exposures, np.array(0.55)
    assert fitted(*inputs).active.z == -1
    jacobians = jax.jit(jax.jacrev(outputs, (0, 1, 2)))(*inputs)
    assert all(np.isfinite(jacobian).all() for jacobian in jacobians)
    assert not np.any(jacobians[0][:, 60, 0])
    for which, cell in [(0, (0, 0)), (0, (20, 1)), (0, (85, 3)), (1, (98, 2)), (2, ())]:
        step = 1e-4 * inputs[which][cell]
        ends = []
        for sign in (1, -1):
            moved = [array.copy() for array in inputs]
            moved[which][cell] += sign * step
            ends.append(np.asarray(outputs(*moved)))
        exact = np.asarray(jacobians[which])[:, *cell]
        np.testing.assert_allclose(exact, (ends[0] - ends[1]) / (2 * step), rtol=1e-5)


def test_it_works_under_vmap_and_lowers_for_cuda():
    deaths, exposures = (np.stack(cells) for cells in zip(few_years(), few_years(1e4), strict=True))
    batched = jax.jit(jax.vmap(fit_code))
    alone = fit_code(deaths[1], exposures[1])
    np.testing.assert_allclose(batched(deaths, exposures).parameters.M[1], alone.parameters.M)
    assert jax.export.export(batched, platforms=["cuda"])(deaths, exposures).platforms == ("cuda",)


def test_bad_arguments_are_refused():
    deaths, exposures = few_years()
    with pytest.raises(TypeError, match="float64"):
        fit_code(deaths.astype("float32"), exposures)
    with pytest.raises(ValueError, match="the names are log_A"):
        fit_code(deaths, exposures, bounds={"G": (0.0, 1.0)})
