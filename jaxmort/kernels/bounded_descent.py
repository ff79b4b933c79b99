"""L-BFGS-B. This is the only use of jaxopt, which is unmaintained and warns on import."""

import warnings
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import lax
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
        tol=(TOLERANCE / 10 / len(start)) ** 0.5,
        implicit_diff=False,
        jit=True,
        unroll=False,
    )
    finite = tuple(jnp.clip(bound, -1e12, 1e12) for bound in bounds)

    # The solver's own loop takes only a step limit that is known when it is compiled.
    def going(step: Any) -> Array:
        return (step[1].error > solver.tol) & (step[1].iter_num < most_steps)

    # The first update settles the types of the state, which a loop may not change.
    first = tuple(solver.update(start, solver.init_state(start, finite), finite))
    point, state = lax.while_loop(going, lambda step: tuple(solver.update(*step, finite)), first)
    return point, state.iter_num.astype(int)
