"""The parts of the posterior's density against SciPy's, and its change of coordinates."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy import linalg, special, stats

from jaxmort.kernels import GapcStructure, fit_gapc, gapc_posterior, sample_posterior
from jaxmort.kernels.gapc.cells import Cells
from jaxmort.kernels.posterior import indices, whitening
from jaxmort.kernels.posterior.indices import Law, Path
from jaxmort.kernels.posterior.joint import Hyper, Latent, Point, Problem
from jaxmort.kernels.posterior.likelihood import counts_of, log_likelihood
from jaxmort.kernels.posterior.priors import Priors

pytestmark = pytest.mark.usefixtures("x64")
SEEN = np.array([0, 0, 1, 1, 1, 0, 0, 1, 1, 1, 1, 0], bool)


def assert_equal_but_for_a_constant(first, second, tolerance=1e-8):
    gaps = np.asarray(first) - np.asarray(second)
    assert np.ptp(first) > 0.1
    np.testing.assert_allclose(gaps, gaps[0], atol=tolerance, rtol=0)


@pytest.mark.parametrize("likelihood", ["poisson", "binomial", "negative_binomial"])
def test_the_likelihoods_are_scipys(likelihood):
    generator = np.random.default_rng(0)
    lives, weights = np.full((5, 6), 20_000.0), generator.uniform(size=(5, 6))
    deaths = generator.poisson(400, (5, 6)).astype(float)
    deaths[0, 0] = 0
    counts = counts_of(
        Cells(*map(jnp.asarray, (deaths, lives, weights, -4 + 0 * lives))), likelihood
    )
    ours, theirs = [], []
    for dispersion in (1e-7, 1e-4, 0.03, 20.0):
        eta = generator.normal(0, 0.1, (5, 6))
        ours.append(log_likelihood(eta, jnp.log(dispersion), counts, likelihood))
        mean = lives * np.exp(eta - 4)
        each = {
            "poisson": stats.poisson(mean),
            "binomial": stats.binom(lives.astype(int), special.expit(eta - 4)),
            "negative_binomial": stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean)),
        }
        theirs.append((weights * each[likelihood].logpmf(deaths)).sum())
    assert_equal_but_for_a_constant(ours, theirs, 1e-5)


def hyperprior(law, drift, priors):
    total = stats.norm.logpdf(law.log_sigma, np.log(0.02), priors.spread).sum()
    total += stats.norm.logpdf(drift, 0, priors.drift).sum()
    others = np.append(law.regression, [] if law.persistence is None else law.persistence)
    return total + stats.norm.logpdf(others, 0, priors.dependence).sum()


def test_period_indices_are_a_correlated_walk_through_gaps_and_doubtful_years():
    weights = np.where(np.arange(len(SEEN)) == 8, 0.25, 1.0)
    timeline = indices.walk_timeline(jnp.asarray(SEEN), jnp.asarray(SEEN), 0, jnp.asarray(weights))
    years, generator, ours, theirs = np.flatnonzero(SEEN), np.random.default_rng(1), [], []
    steps = np.diff(np.eye(len(years)), axis=0)
    in_time = np.diag(np.diff(years)) + steps @ np.diag(1 / weights[SEEN] - 1) @ steps.T
    for _ in range(4):
        values = generator.normal(0, 0.05, (2, len(SEEN))) * SEEN
        law = Law(generator.normal(-3, 0.5, 2), generator.normal(size=1), None)
        path = Path(values @ timeline.to_steps, np.zeros(2), generator.normal(0, 0.02, 2))
        centred = values[:, SEEN] - values[:, SEEN].mean(1, keepdims=True)
        np.testing.assert_allclose(path.values(timeline)[:, SEEN], centred, atol=1e-14)
        ours.append(indices.log_prior(path, law, timeline, Priors(), 0.02, 0.0))
        root = np.array([[1, 0], [law.regression[0], 1]]) * np.exp(law.log_sigma)
        walk = stats.multivariate_normal(
            np.outer(path.drift, np.diff(years)).ravel(), np.kron(root @ root.T, in_time)
        )
        theirs.append(walk.logpdf(np.diff(centred).ravel()) + hyperprior(law, path.drift, Priors()))
    assert_equal_but_for_a_constant(ours, theirs)


@pytest.mark.parametrize("differenced", [True, False])
def test_a_cohort_index_is_a_stationary_autoregression(differenced):
    span = jnp.arange(12) >= 3
    timeline = indices.stationary_timeline(span)
    if differenced:
        timeline = indices.walk_timeline(span, span, 2, jnp.ones(12))
    generator, ours, theirs = np.random.default_rng(2), [], []
    for _ in range(4):
        values, drift = generator.normal(0, 0.05, (1, 12)), generator.normal(0, 0.02, 1)
        law = Law(generator.normal(-3, 0.5, 1), np.zeros(0), generator.normal())
        path = Path(values @ timeline.to_steps, np.zeros(1), drift)
        ours.append(indices.log_prior(path, law, timeline, Priors(), 0.02, 0.0))
        series = np.diff(values[0, 3:]) - drift if differenced else values[0, 3:]
        rho, sigma = np.tanh(law.persistence), np.exp(law.log_sigma[0])
        covariance = linalg.toeplitz(rho ** np.arange(len(series))) * sigma**2 / (1 - rho**2)
        density = stats.multivariate_normal(cov=covariance).logpdf(series)
        theirs.append(density + hyperprior(law, drift, Priors()))
        parabola = np.polyfit(np.arange(9), path.values(timeline)[0, 3:], 2)
        assert (np.abs(parabola).max() < 1e-12) == differenced
    assert_equal_but_for_a_constant(ours, theirs)


def test_the_jacobian_is_that_of_the_change_of_coordinates():
    generator, seen = np.random.default_rng(3), jnp.asarray(SEEN)
    timelines = (indices.walk_timeline(seen, seen, 0, jnp.ones(12)),) * 2
    timelines += (indices.stationary_timeline(seen),)
    groups = [
        indices.rough_start(generator.normal(size=(count, 12)), timeline, persistent=count == 1)
        for count, timeline in zip((3, 1, 1), timelines, strict=True)
    ]
    paths, laws = zip(*groups, strict=True)
    centre = Point(Latent(None, (), paths), Hyper(laws, None))
    waves = tuple(
        whitening._cosine_waves(path, timeline)._replace(
            shares=generator.uniform(size=path.steps.shape)
        )
        for path, timeline in zip(paths, timelines, strict=True)
    )
    size = len(ravel_pytree(centre)[0])
    frame = whitening.Whitening(centre, waves, 0.3 * jnp.eye(size))
    problem = Problem(*[None] * 8)._replace(timelines=timelines)

    def flat(position):
        point, claimed = whitening.locate(position, frame, problem)
        return ravel_pytree(point)[0], claimed

    derive = jax.jit(jax.vmap(jax.jacfwd(flat, has_aux=True)))
    jacobians, claimed = derive(generator.normal(size=(4, size)))
    assert_equal_but_for_a_constant(claimed, np.linalg.slogdet(np.asarray(jacobians))[1])


@pytest.mark.slow
def test_the_public_kernels_batch_over_series_and_whiten():
    generator = np.random.default_rng(4)
    kappa = np.cumsum(generator.normal(-0.02, 0.02, 12))
    exposures = np.full((8, 12), 1e5)
    deaths = generator.poisson(exposures * np.exp(-4 + kappa), (2, 8, 12)).astype(float)
    deaths[1, :, 4] = np.nan

    def sample(deaths, key):
        fit = fit_gapc(deaths, exposures)
        density = gapc_posterior(fit.parameters, deaths, exposures, structure=GapcStructure())
        positions = sample_posterior(density, key, draws=500, warmup=100).positions
        positions = positions.reshape(-1, density.size)
        return positions, jax.vmap(density.draw)(positions).parameters, fit.parameters

    keys = jax.random.split(jax.random.key(0))
    positions, drawn, fitted = jax.jit(jax.vmap(sample))(deaths, keys)
    assert np.abs(positions.mean(1)).max() < 0.4
    assert np.abs(positions.std(1) - 1).max() < 0.25
    np.testing.assert_allclose(drawn.beta.sum(-1), 1, atol=1e-12)
    np.testing.assert_allclose(drawn.kappa.sum(-1), 0, atol=1e-12)
    np.testing.assert_allclose(drawn.alpha.mean(1), fitted.alpha, atol=2e-3)
