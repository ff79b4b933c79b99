"""Cheap steps toward Lee-Carter's optimum, which save most of the Newton steps.

Given kappa, each age's alpha and beta are a regression of two parameters, and given those, each
year's kappa is one of a single parameter. A sweep takes one scoring step in each, which is block
Gauss-Seidel on Fisher's information. With one period term and no cohorts the blocks are nearly
orthogonal, so a sweep cuts the error some tenfold, for a fifth of the cost of a Newton step.
"""

from typing import NamedTuple

from jaxtyping import Array

from jaxmort.kernels import backend
from jaxmort.kernels.arrays import namespace
from jaxmort.kernels.gapc.cells import Cells, expected_deaths, score_and_curvature
from jaxmort.kernels.gapc.start import ratio
from jaxmort.kernels.gapc.terms import GapcParameters, GapcStructure, predictor

_MOST_SWEEPS = 12
_LONGEST_MOVE = 2.0  # on the log scale; beyond it, undamped steps are not to be trusted
_NEAR = 1e-5  # the next move, at which one Newton step will do


class Approach(NamedTuple):
    parameters: GapcParameters
    sweeps: Array
    moved: Array  # by the last sweep, on the log scale
    next_move: Array  # at the last sweep's rate of progress; infinite if that sweep was refused

    @property
    def near(self) -> Array:
        return self.next_move < _NEAR


def suits_sweeps(structure: GapcStructure) -> bool:
    return structure.static_age and structure.free_loadings == (True,) and not structure.cohort


def approach(
    start: GapcParameters, cells: Cells, dispersion: Array, structure: GapcStructure
) -> Approach:
    """Sweep for as long as each move is shorter than the one before."""
    xp = namespace(*cells, *start)

    def advance(state: Approach) -> Approach:
        parameters, moved = _sweep(state.parameters, cells, dispersion, structure)
        shorter = moved < state.moved
        rate = xp.where(state.sweeps == 0, 1.0, moved / state.moved)
        return backend.select(
            shorter,
            Approach(parameters, state.sweeps + 1, moved, rate * moved),
            state._replace(next_move=xp.array(xp.inf)),
        )

    def going(state: Approach) -> Array:
        return ~state.near & xp.isfinite(state.next_move) & (state.sweeps < _MOST_SWEEPS)

    longest = xp.array(_LONGEST_MOVE)
    return backend.while_loop(going, advance, Approach(start, xp.array(0, int), longest, longest))


def _sweep(
    parameters: GapcParameters, cells: Cells, dispersion: Array, structure: GapcStructure
) -> tuple[GapcParameters, Array]:
    """The new parameters, and a bound on how far any cell's predictor moved."""
    xp = namespace(*cells, *parameters)
    beta, kappa = parameters.beta[0], parameters.kappa[0]
    expected = expected_deaths(predictor(parameters, cohort=False), cells, structure.likelihood)
    score, curvature = score_and_curvature(expected, cells, dispersion, structure.likelihood)

    total, moment, pull = curvature.sum(1), curvature @ kappa, score.sum(1)
    mean = ratio(moment, total)
    beta_step = ratio(score @ kappa - mean * pull, curvature @ kappa**2 - mean * moment)
    alpha_step = ratio(pull, total) - mean * beta_step
    beta = beta + beta_step

    # The score after those steps is taken to first order, which saves the exponentials.
    left = score - curvature * (alpha_step[:, None] + beta_step[:, None] * kappa[None, :])
    kappa_step = ratio(beta @ left, beta**2 @ curvature)

    by_age = xp.abs(alpha_step) + xp.abs(beta_step) * xp.abs(kappa).max()
    moved = (by_age + xp.abs(beta) * xp.abs(kappa_step).max()).max()
    alpha, kappa = parameters.alpha + alpha_step, kappa + kappa_step
    return parameters._replace(alpha=alpha, beta=beta[None], kappa=kappa[None]), moved
