"""Batches of matrices, which can hang jaxlib's LAPACK calls when several run at once."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxmort as jm
from jaxmort import kernels
from jaxmort.kernels.small import solve_each
from jaxmort.runtime.batching import map_series
from jaxmort.runtime.lapack import has_batched_call
from tests.helpers import counts, first


def many_deviances(deaths, exposures):
    return jax.vmap(kernels.fit_lee_carter, (0, None))(deaths, exposures).deviance


def test_programs_with_batches_finish_on_many_threads(small):
    deaths, exposures = counts(first(small))
    expected = jm.fit(jm.LeeCarter(), first(small)).summary().deviance.item()
    for _ in range(20):
        found = map_series(many_deviances, np.tile(deaths, (4, 128, 1, 1)), shared=(exposures,))
        np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(
    "routine",
    [
        jnp.linalg.cholesky,
        jnp.linalg.inv,
        jnp.linalg.eigh,
        jnp.linalg.qr,
        jnp.linalg.svd,
        lambda matrix: jax.scipy.linalg.solve_triangular(matrix, matrix),
        lambda matrix: lax.cond(matrix.sum() > 0, jnp.linalg.cholesky, jnp.sin, matrix),
    ],
)
def test_a_batch_is_found_wherever_it_is(routine):
    matrices = np.ones((5, 4, 4), np.float32)
    assert has_batched_call(jax.make_jaxpr(jax.vmap(routine))(matrices))
    assert not has_batched_call(jax.make_jaxpr(lambda own: lax.map(routine, own))(matrices))


def test_a_users_vmap_over_many_graduations_finishes(x64):
    levels = np.random.default_rng(0).uniform(1.6e-4, 2.4e-4, (400, 1, 2))
    survival = np.exp(-0.02 - levels * np.expm1(0.095 * np.arange(1.0, 101))[:, None])
    graduate = jax.jit(jax.vmap(lambda own: kernels.graduate_cohorts(own, True, 12).status))
    for _ in range(3):
        assert (np.asarray(graduate(survival)) == kernels.Status.CONVERGED).all()


@pytest.mark.parametrize("size", [1, 3, 10])
def test_small_systems_need_no_lapack(x64, size):
    draws = np.random.default_rng(0).normal(size=(50, size, 2 * size))
    draws *= np.logspace(-4, 4, size)[:, None]
    matrices = draws @ draws.swapaxes(1, 2)
    right = np.random.default_rng(1).normal(size=(50, size, 2))
    np.testing.assert_allclose(solve_each(matrices, right), np.linalg.solve(matrices, right), 1e-9)
    assert not has_batched_call(jax.make_jaxpr(solve_each)(matrices, right))
