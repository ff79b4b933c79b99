"""Keeps programs that give LAPACK a batch of matrices from running at the same time.

On a CPU, jaxlib splits such a batch over XLA's thread pool and waits for it on a thread of that
pool. Once every thread waits, none is left to do the work, and the process hangs for good.
"""

import contextlib
import math
import threading
from collections.abc import Iterator
from typing import Any

from jax.lax import linalg

_ROUTINES = {name.removesuffix("_p") for name in dir(linalg) if name.endswith("_p")} | {"geqrf"}
_ONE_AT_A_TIME = threading.Lock()


def turn(at_risk: bool) -> contextlib.AbstractContextManager[Any]:
    """What a call must hold until its results are ready."""
    return _ONE_AT_A_TIME if at_risk else contextlib.nullcontext()


def has_call(jaxpr: Any) -> bool:
    return any(equation.primitive.name in _ROUTINES for equation in _equations(jaxpr, set()))


def has_batched_call(jaxpr: Any) -> bool:
    return any(
        equation.primitive.name in _ROUTINES and math.prod(equation.invars[0].aval.shape[:-2]) > 1
        for equation in _equations(jaxpr, set())
    )


def _equations(value: Any, seen: set[int]) -> Iterator[Any]:
    """Those of a jaxpr, or of a tuple of jaxprs, and of all that they call."""
    if isinstance(value, tuple | list):
        for item in value:
            yield from _equations(item, seen)
    elif hasattr(value, "eqns") and id(value) not in seen:
        seen.add(id(value))
        for equation in value.eqns:
            yield equation
            yield from _equations(list(equation.params.values()), seen)
