import subprocess
import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxmort as jm
from tests.helpers import OwnLeeCarter, first, values


class Gompertz(eqx.Module):
    slope: jax.Array
    kappa: jax.Array

    def __init__(self, log_rates):
        self.slope, self.kappa = jnp.array(1.0), log_rates.mean(0)

    def __call__(self, ages, years):
        return self.kappa + self.slope * (ages[:, None] - 75) / 10


class Cohorts(eqx.Module):
    alpha: jax.Array
    kappa: jax.Array
    gamma: jax.Array

    def __init__(self, log_rates):
        self.alpha, self.kappa = log_rates.mean(1), jnp.zeros(log_rates.shape[1])
        self.gamma = jnp.zeros(sum(log_rates.shape) - 1)

    def __call__(self, ages, years):
        cohort = jnp.arange(len(years)) + jnp.arange(len(ages))[::-1, None]
        return self.alpha[:, None] + self.kappa + self.gamma[cohort]


ADAM = optax.adam(optax.exponential_decay(0.02, 500, 0.5))


def assert_same_fit(custom, built_in):
    ours, theirs = custom.summary(), built_in.summary()
    np.testing.assert_allclose(ours.deviance, theirs.deviance, atol=1e-3, rtol=0)
    np.testing.assert_array_equal(ours.n_params, theirs.n_params)
    rates = (fit.forecast(10).rates().value for fit in (custom, built_in))
    np.testing.assert_allclose(*rates, rtol=2e-4)


def test_a_custom_lee_carter_is_the_built_in_one(hmd):
    data = hmd("GBRTENW").select(sex="male", ages=range(101), years=range(1961, 2012))
    assert_same_fit(jm.fit(jm.Custom(OwnLeeCarter), data), jm.fit(jm.LeeCarter(), data))


def test_a_custom_cohort_model_is_apc(small):
    data = first(small).clip_cohorts(3)
    assert_same_fit(jm.fit(jm.Custom(Cohorts, cohort="gamma"), data), jm.fit(jm.APC(), data))


def test_any_optax_optimiser_and_bounds(small):
    data = first(small)
    free = jm.fit(jm.Custom(Gompertz), data)
    assert_same_fit(jm.fit(jm.Custom(Gompertz, optimiser=ADAM), data), free)
    highest = values(free, "slope").item() - 0.1
    bounded = jm.fit(jm.Custom(Gompertz, bounds={"slope": (None, highest)}), data)
    assert values(bounded, "slope").item() == pytest.approx(highest)
    held = jm.fit(jm.GAPC([1], static_age=False, offset=highest * (data.ages - 75) / 10), data)
    assert bounded.summary().deviance.item() == pytest.approx(
        held.summary().deviance.item(), abs=1e-3
    )


def test_too_few_steps_are_reported(small):
    with pytest.warns(jm.ConvergenceWarning, match="still moving"):
        fit = jm.fit(jm.Custom(Gompertz, optimiser=ADAM, max_steps=3), first(small))
    assert fit.summary().iterations.item() == 3


def test_bounds_keep_to_max_steps(small):
    model = jm.Custom(Gompertz, bounds={"slope": (0, 2)}, max_steps=2)
    with pytest.warns(jm.ConvergenceWarning, match="still moving"):
        assert jm.fit(model, first(small)).summary().iterations.item() == 2


def test_shock_years_have_no_say_even_at_the_end():
    # The shape of the first test, whose compiled fit this shares.
    data = first(jm.synthetic(1, years=range(1969, 2020))).mark_shocks([2005, 2018, 2019])
    custom = jm.fit(jm.Custom(OwnLeeCarter), data)
    assert len(values(custom, "kappa")) == 48
    assert_same_fit(custom, jm.fit(jm.LeeCarter(), data))


def test_modules_that_cannot_be_projected_are_refused(small):
    class Centred(Gompertz):
        def __call__(self, ages, years):
            return super().__call__(ages, years) - self.kappa.mean() - 4

    with pytest.raises(ValueError, match="depend on other years"):
        jm.fit(jm.Custom(Centred, optimiser=ADAM, max_steps=1), first(small))
    with pytest.raises(ValueError, match="no array 'trend'"):
        jm.fit(jm.Custom(Gompertz, period="trend"), first(small))
    with pytest.raises(TypeError, match="not an instance"):
        jm.Custom(Gompertz(np.zeros((3, 3))))


def test_jaxopt_is_lazy_and_silent():
    code = (
        "import sys, jaxmort as jm; jm.Custom; assert 'jaxopt' not in sys.modules; import warnings;"
        "warnings.simplefilter('error'); import jaxmort.kernels.bounded_descent"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
