"""Derivatives of what an iteration found, without differentiating the iteration."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Vector = Float[Array, " unknown"]
_OPEN = 1e-9  # a singular value this far below the largest is a direction left open


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def at_root(equations: Callable[[Vector, Any], Vector], root: Vector, inputs: Any) -> Vector:
    """Returns `root`, which then follows `inputs` so that `equations(root, inputs)` stays zero.

    By the implicit function theorem it moves by -inverse(J) times the change in the equations,
    where J is their Jacobian in the root. It stays still in the directions that they leave open.
    `equations` must read no traced value but its arguments.
    """
    return root


@at_root.defjvp
def _follow(
    equations: Callable[[Vector, Any], Vector], primals: Any, tangents: Any
) -> tuple[Vector, Vector]:
    root, inputs = at_root(equations, *primals), primals[1]
    jacobian = jax.jacfwd(equations)(root, inputs)
    change = jax.jvp(functools.partial(equations, root), (inputs,), (tangents[1],))[1]
    return root, -jnp.linalg.pinv(jacobian, _OPEN) @ change


@jax.custom_jvp
def only_derivative(values: Array) -> Array:
    """Zeros with the derivative of `values`, which are computed only where that is asked for."""
    return jnp.zeros_like(values)


only_derivative.defjvps(lambda change, *_: change)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def refusing_gradients(values: Array, message: str) -> Array:
    """Returns `values`, and raises a TypeError if they are differentiated."""
    return values


@refusing_gradients.defjvp
def _refuse(message: str, primals: Any, tangents: Any) -> Any:
    raise TypeError(message)
