"""The polynomials in age, and the shape constraints on eta = log(-log S)."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

AGES = 100
LEAST_RISE = 1e-4
_FLATTENING_FROM = {"female": 66, "other": 71}
_OUT_OF_REACH = -1e6


class Shape(NamedTuple):
    """eta = basis @ beta, subject to rows @ beta >= bounds. Each row has length one."""

    basis: Float[Array, "age coefficient"]
    rows: Float[Array, "constraint coefficient"]
    bounds: Float[Array, " constraint"]


@functools.cache
def legendre_basis(size: int) -> np.ndarray:
    """Orthonormal on ages 1-100. A smaller basis is the first columns of a larger."""
    q, r = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, AGES), size - 1))
    return q * np.sign(np.diag(r))[None, :]


def first_columns(size: int, used: ArrayLike) -> Float[Array, "age coefficient"]:
    """The basis with all but `used` columns zero, so that one program serves every degree."""
    return jnp.where(jnp.arange(size)[None, :] < used, legendre_basis(size), 0.0)


def idle_diagonal(basis: Array) -> Array:
    """Ones for the zero columns, which keep a Hessian invertible and their coefficients zero."""
    return jnp.diag((basis == 0).all(0).astype(float))


def shape_constraints(basis: Array, female: ArrayLike) -> Shape:
    """eta rises, is concave to age 10 and convex from 51, and straightens from 66 (men: 71)."""
    first, second, third = (jnp.diff(basis, order, axis=0) for order in (1, 2, 3))
    # Row i of `second` is centred on age i + 2; `third` compares that age with the next.
    early, late = _FLATTENING_FROM["female"], _FLATTENING_FROM["other"]
    rows = jnp.concatenate([first, -second[:9], second[49:], -third[early - 2 :]])
    lengths = jnp.linalg.norm(rows, axis=1)
    flattening = np.arange(early, AGES - 1)
    bounds = [
        LEAST_RISE / lengths[: AGES - 1],
        jnp.zeros(9 + 49),
        jnp.where(jnp.asarray(female) | (flattening >= late), 0.0, _OUT_OF_REACH),
    ]
    return Shape(basis, rows / lengths[:, None], jnp.concatenate(bounds))
