import jax
import numpy as np

from jaxmort.kernels.logarithm import fast_log


def test_it_is_numpys(x64):
    values = np.concatenate([np.logspace(-300, 300, 1001), np.linspace(0.5, 2, 1001)])
    np.testing.assert_allclose(jax.jit(fast_log)(values), np.log(values), rtol=1e-15, atol=1e-16)
    special_values = np.array([-1.0, 0.0, np.inf, np.nan])
    np.testing.assert_array_equal(fast_log(special_values), [np.nan, -np.inf, np.inf, np.nan])
    assert jax.grad(fast_log)(4.0) == 0.25
