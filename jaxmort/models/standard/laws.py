"""Five laws of mortality: their formulas, their bounds and where their fits start.

Each is written in the quantities that are fitted and projected. These are chosen so that a law's
limits, such as no constant term, lie at a bound and not at infinity.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.extend import namespace


class Outline(NamedTuple):
    """A rough reading of one year's rates, from which the starts are made."""

    level: Array  # log m at age 0, on a straight line through the adult ages
    slope: Array
    first: Array  # the rate of the first row
    young: Array  # the rate of the youngest quarter of the other rows


class Formula(NamedTuple):
    rates: Callable[[Any, Any], Any]  # from the indices, in the order of `bounds`, and the ages
    bounds: Mapping[str, tuple[float, float]]
    starts: Callable[[Outline], list[list[Any]]]
    from_birth: bool = False


def outline(deaths: Array, exposures: Array, ages: Array) -> Outline:
    usable = (exposures > 0) & (deaths >= 0)
    deaths, exposures = jnp.where(usable, deaths, 0.0), jnp.where(usable, exposures, 0.0)
    log_rates = jnp.log(jnp.where(deaths > 0, deaths / exposures, 1.0))
    weights = deaths * jnp.where(ages >= 40, 1.0, 1e-6)
    centre = jnp.average(ages, weights=weights)
    leverage = weights * (ages - centre)
    slope = (leverage @ log_rates) / (leverage @ (ages - centre))
    level = jnp.average(log_rates, weights=weights) - slope * centre

    def rate(rows: slice) -> Array:
        exposure = exposures[rows].sum()
        return jnp.where(exposure > 0, (deaths[rows].sum() + 0.5) / exposure, 1e-3)

    return Outline(level, slope, rate(slice(1)), rate(slice(1, 2 + len(ages) // 4)))


def textbook_parameters(indices: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A, B, C and so on, from the indices."""
    found = {n[-1]: np.exp(v) if n.startswith("log_") else v for n, v in indices.items()}
    if "exp_minus_B" in indices:
        found["B"] = -np.log(indices["exp_minus_B"])
    if "B_to_C" in indices:
        found["B"] = indices["B_to_C"] ** (1 / indices["C"])
    return dict(sorted(found.items()))


def _gompertz(indices: Any, ages: Any) -> Any:
    log_a, b = indices
    return namespace(b).exp(log_a + b * ages)


def _makeham(indices: Any, ages: Any) -> Any:
    return _gompertz(indices[:2], ages) + indices[2]


def _kannisto(indices: Any, ages: Any) -> Any:
    return 1 / (1 + 1 / _gompertz(indices, ages))


def _siler(indices: Any, ages: Any) -> Any:
    log_a, exp_minus_b, c = indices[:3]
    childhood = _gompertz((log_a, namespace(c).log(exp_minus_b)), ages)
    return childhood + c + _gompertz(indices[3:], ages)


def _heligman_pollard(indices: Any, ages: Any) -> Any:
    log_a, b_to_c, c, log_d, log_e, log_f = indices[:6]
    xp, newborn = namespace(c), ages == 0
    later = xp.where(newborn, 1.0, ages)
    b = xp.exp(xp.log(b_to_c) / c)
    childhood = xp.exp(log_a * xp.where(newborn, b_to_c, xp.exp(c * xp.log(later + b))))
    hump = xp.where(newborn, 0.0, xp.exp(log_d - xp.exp(log_e) * (xp.log(later) - log_f) ** 2))
    odds = childhood + hump + _gompertz(indices[6:], ages)
    return odds / (1 + odds)


def _makeham_starts(rough: Outline) -> list[list[Any]]:
    steeper = rough.level - 0.02 * 85, rough.slope + 0.02
    return [[rough.level, rough.slope, 0.0], [*steeper, rough.first / 2]]


def _siler_starts(rough: Outline) -> list[list[Any]]:
    adult = rough.young / 2, rough.level, rough.slope
    return [[jnp.log(rough.first), decay, *adult] for decay in (0.05, 0.5, 0.9)]


def _heligman_pollard_starts(rough: Outline) -> list[list[Any]]:
    """The optima differ in the age that the hump goes to."""
    log_a = jnp.log(jnp.minimum(rough.first, 0.5) / 10)

    def start(age: float, sharpness: float, tilt: float, c: float) -> list[Any]:
        childhood = log_a, 1 + np.log(10) / log_a, c
        height = jnp.logaddexp(jnp.log(rough.young), rough.level + rough.slope * age) - 1
        ageing = rough.level - tilt * 85, rough.slope + tilt
        return [*childhood, height, np.log(sharpness), np.log(age), *ageing]

    return [start(*hump) for hump in _HUMP_STARTS]


# The hump's age and sharpness, what that adds to the adult slope, and C.
_HUMP_STARTS = (
    (21, 12, 0.0, 0.1),
    (40, 1.5, 0.02, 0.2),
    (58, 10, 0.02, 0.1),
    (80, 30, 0.0, 0.1),
    (100, 25, -0.015, 0.1),
    (115, 50, -0.01, 0.2),
)
_LEVEL, _SLOPE, _CONSTANT = (-100.0, 20.0), (-1.0, 1.0), (0.0, 1.0)
FORMULAS = {
    "gompertz": Formula(_gompertz, {"log_A": _LEVEL, "B": _SLOPE}, lambda r: [[r.level, r.slope]]),
    "makeham": Formula(_makeham, {"log_A": _LEVEL, "B": _SLOPE, "C": _CONSTANT}, _makeham_starts),
    "kannisto": Formula(
        _kannisto, {"log_A": _LEVEL, "B": _SLOPE}, lambda r: [[r.level, r.slope], [-10.0, 0.1]]
    ),
    "siler": Formula(
        _siler,
        {
            "log_A": (-20.0, 1.0),
            "exp_minus_B": (1e-12, 1.0),
            "C": _CONSTANT,
            "log_D": _LEVEL,
            "E": (0.0, 1.0),
        },
        _siler_starts,
        from_birth=True,
    ),
    "heligman_pollard": Formula(
        _heligman_pollard,
        {
            "log_A": (-20.0, 0.0),
            "B_to_C": (0.01, 1.0),
            "C": (1e-3, 1.0),
            "log_D": (-20.0, 5.0),
            "log_E": (np.log(0.1), np.log(200)),
            "log_F": (np.log(10), np.log(150)),
            "log_G": _LEVEL,
            "log_H": (0.0, 1.0),
        },
        _heligman_pollard_starts,
        from_birth=True,
    ),
}
