"""The projector is the function that forecasts and simulations drive, whatever their options."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.kernels.normal import fold_in, standard_normal
from tests.helpers import closed_draws, first

BASE = pd.DataFrame({"age": range(60, 105), "year": 2021, "q": 0.006 * 1.1 ** np.arange(45)})
OPTIONS = {
    "correlated": {"correlated": True, "dynamics": jm.RandomWalk(drift_uncertainty=True)},
    "assumed": {"jump_off": BASE, "long_term": jm.LongTermRate(0.015)},
    "closed": {"jump_off": "observed", "closure": jm.Closure("gompertz", range(78, 88), 120)},
    "scenario": {"dynamics": {"kappa": np.linspace(-9, -12, 7)}},
}


@pytest.fixture(scope="module")
def fit(small):
    """Its series differ in their years, their known ages and their shocks."""
    frame = small.to_frame().query("sex == 'male' or year < 2019")
    frame = frame.query("population == 'synthetic-1' or sex == 'male'")
    frame = frame.assign(weight=(frame.population == "synthetic-1") | (frame.age < 88))
    return jm.fit(jm.LeeCarter(), jm.MortalityData.from_frame(frame).mark_shocks([2019]))


@pytest.mark.parametrize("case", OPTIONS)
def test_every_option_gives_the_simulations_paths(fit, case, x64):
    options = OPTIONS[case]
    projector = fit.projector(6, 3, **options)
    simulation = fit.simulate(6, 600, 3, **options)
    numbers = np.array([0, 599])
    found = jax.jit(jax.vmap(projector, out_axes=1))(numbers)
    np.testing.assert_allclose(found, closed_draws(simulation)[:, numbers], rtol=1e-9)
    assert projector.ages == tuple(simulation.life_table().age.unique())
    assert projector.years[:, 0].tolist() == [2019, 2020, 2020]


def test_no_argument_gives_the_forecast_and_needs_no_context(fit):
    rates = fit.projector(6)()
    assert isinstance(rates, jax.Array) and rates.dtype == np.float64
    np.testing.assert_allclose(np.ravel(rates), fit.forecast(6).life_table().mx, rtol=1e-12)


def test_keys_draw_paths_with_the_simulations_spread(fit, x64):
    projector, keys = fit.projector(6), jax.random.split(jax.random.key(0), 4000)
    logs = np.log(jax.vmap(lambda key: projector(key=key)[:, 5, -1])(keys))
    expected = np.log(fit.simulate(6, 4000).rates(draws=True)[:, :, 5, -1])
    np.testing.assert_allclose(logs.std(0), expected.std(1), rtol=0.06)
    np.testing.assert_allclose(logs.mean(0), expected.mean(1), atol=0.1 * logs.std())
    np.testing.assert_allclose(np.corrcoef(logs.T), np.eye(3), atol=0.06)


def test_a_bootstraps_projector_takes_the_replicates_in_turn(small, x64):
    reference = jm.fit(jm.LeeCarter(), first(small))
    fund = first(small).select(years=range(2010, 2016))
    for fit in (reference, jm.fit(jm.Relative(reference, "level"), fund)):
        replicates, options = jm.bootstrap(fit, 3), {"long_term": jm.LongTermRate()}
        expected = closed_draws(replicates.simulate(6, 8, **options))
        found = jax.vmap(replicates.projector(6, **options), out_axes=1)(jnp.arange(8))
        np.testing.assert_allclose(found, expected, rtol=1e-9)
        with jm.compilation("always"):
            compiled = closed_draws(replicates.simulate(6, 8, **options))
        np.testing.assert_allclose(compiled, expected, rtol=1e-9)


def test_misuse_is_refused(fit):
    projector = fit.projector(6)
    with pytest.raises(TypeError, match="needs float64"):
        eqx.filter_jit(lambda projector, path: projector(path))(projector, jnp.array(1))
    with pytest.raises(ValueError, match="not both"):
        projector(1, key=jax.random.key(0))
    with pytest.raises(ValueError, match=r"Use jax\.vmap"):
        projector(np.arange(3))
    with pytest.raises(ValueError, match="path must be"):
        projector(-1)


class Flat(jm.RandomWalk):
    def project(self, state, shocks, key):
        return super().project(state._replace(drift=jnp.zeros_like(state.drift)), shocks, key)


def test_a_subclass_of_a_process_is_obeyed_on_every_route(small):
    fit = jm.fit(jm.LeeCarter(), first(small))
    last = fit.life_expectancy(65).value.iloc[-1]
    central = fit.forecast(6, dynamics=Flat()).life_expectancy(65).value
    np.testing.assert_allclose(central, last, rtol=1e-12)
    for correlated in (False, True):
        paths = fit.simulate(6, 500, dynamics=Flat(), correlated=correlated)
        np.testing.assert_allclose(paths.life_expectancy(65)["median"], last, atol=0.05)


@pytest.mark.parametrize("kind", [jm.LeeCarter, jm.Ensemble, jm.Relative])
def test_a_subclass_of_a_model_is_obeyed(small, kind):
    class Doubled(kind):
        def surface(self, *arguments):
            return jm.extend.Surface(jnp.multiply(super().surface(*arguments).rates, 2.0))

    data = first(small)
    settings = [jm.fit(jm.LeeCarter(), data)] if kind is jm.Relative else []
    plain, doubled = (jm.fit(model(*settings), data) for model in (kind, Doubled))
    for ask in (lambda fit: fit.forecast(6), lambda fit: fit.simulate(6, 20)):
        np.testing.assert_allclose(ask(doubled).rates().value, 2 * ask(plain).rates().value)


def test_no_built_in_class_overrides_a_private_method_of_the_interface():
    bases = jm.extend.Model, jm.extend.LinearModel, jm.extend.Process
    private = {name for base in bases for name in dir(base) if name[0] == "_" != name[1]}
    private = {name for name in private if any(callable(getattr(b, name, 0)) for b in bases)}
    assert private == {"_settings"}
    classes = [getattr(jm, name) for name in jm.__all__]
    for cls in (c for c in classes if isinstance(c, type) and issubclass(c, bases)):
        assert cls._settings is jm.extend.Model._settings


def test_our_normal_draws_are_jaxs(x64):
    key = jax.random.key(5)
    expected, words = jax.random.normal(key, (300_000,)), jax.random.key_data(key)
    for draw, given in (
        (standard_normal, np.asarray(words)),
        (jax.jit(standard_normal, static_argnums=1), words),
    ):
        np.testing.assert_allclose(draw(given, len(expected)), expected, rtol=1e-10)
    folded = jax.random.key_data(jax.random.fold_in(key, 2**31))
    np.testing.assert_array_equal(fold_in(np.asarray(words)[None], 2**31)[0], folded)
