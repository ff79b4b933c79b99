"""L-BFGS-B. This is the only use of jaxopt, which is unmaintained and warns on import."""

import warnings
from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array

from jaxmort.kernels.descent import TOLERANCE, Bounds, Vector

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    from jaxopt import LBFGSB


def lbfgsb(
    objective: Callable[[Vector], Array], start: Vector, bounds: Bounds, most_steps: Array
) -> tuple[Vector, Array]:
    # Its own line search prints when it fails, and infinite bounds give it NaN.
    solver = LBFGSB(
        objective,
        maxiter=250,
        tol=(TOLERANCE / 10 / len(start)) ** 0.5,
        implicit_diff=False,
        jit=True,
        unroll=False,
    )
    finite = tuple(jnp.clip(bound, -1e12, 1e12) for bound in bounds)
    point, state = solver.run(start, finite)
    return point, state.iter_num.astype(int)
