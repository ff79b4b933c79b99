"""Where the searches begin."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmort.kernels.code.curve import ParameterTable
from jaxmort.kernels.code.objective import Targets

# National data have two basins: beta1 near 0.1, and beta1 = 0, where the slope b rises from
# nothing. Each gets two starts, so that an optimum is normally reached twice. The last start
# does that for the few series whose optimum has h2 = 0.
# Columns: what is added to the data's M, then beta3, log B, z, g, h2, beta1, beta2.
_FIXED = (
    (0.0, 0.11, -2.3, 16.0, 0.7, 30.0, 0.1, 0.1),
    (-3.0, 0.14, -2.3, 16.0, 0.7, 10.0, 0.005, 0.1),
    (0.0, 0.10, -2.3, 16.0, 0.7, 25.0, 0.1, 0.5),
    (-3.0, 0.11, -2.3, 16.0, 0.7, 20.0, 0.005, 0.2),
    (0.0, 0.14, -2.3, 15.0, 0.8, 0.0, 0.1, 0.1),
)
_RANDOM_FROM = (-6.0, 0.05, -4.0, 12.0, 0.4, 0.0, 0.0, 0.0)
_RANDOM_TO = (4.0, 0.25, 1.5, 18.0, 1.0, 100.0, 0.3, 1.0)


def start_offsets(extra: int) -> np.ndarray:
    """[start, parameter], to add to `data_start`. The random ones are the same at every call."""
    drawn = np.random.default_rng(0).uniform(_RANDOM_FROM, _RANDOM_TO, (extra, len(_RANDOM_TO)))
    return np.pad(np.concatenate([_FIXED, drawn]), ((0, 0), (2, 0)))


def data_start(targets: Targets) -> ParameterTable:
    """log A from infancy, a from ages 18-29 and M from the peak of deaths; the rest is zero."""
    ages = np.arange(len(targets.q), dtype=float)[:, None]
    used = targets.used.astype(float)

    def mean(values: Float[Array, "age year"], weights: Array) -> Array:
        return (weights * values).sum(0) / jnp.maximum(weights.sum(0), 1e-300)

    infancy = mean(targets.q * (10 * ages + 1), used * ((ages < 5) / (10 * ages + 1)))
    youth = mean(targets.q / 2, used * ((ages >= 18) & (ages < 30)).astype(float))
    mode = mean(jnp.asarray(ages), targets.d**4 * (ages >= 40).astype(float))
    known = jnp.stack([jnp.log(infancy + 1e-4), jnp.log(youth + 1e-5), mode])
    return jnp.pad(known, ((0, 7), (0, 0)))
