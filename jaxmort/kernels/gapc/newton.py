"""The damped Newton iteration, and its derivative by the implicit function theorem.

For the predictor eta, let s be the log-likelihood's derivative in each cell (the score), W minus
its second derivative, and J the Jacobian of eta in the parameters. Minus the Hessian is then

    H = J' W J - sum over cells of s times the second derivative of eta.

The first term is Fisher's information, which is never indefinite. The second, the correction, is
not zero only between a loading and its own index. Each step solves

    (J' W J - (1 - fisher_weight) correction + damping diag) step = J' s,

which is Fisher scoring at a weight of 1, Newton's method at 0, and Levenberg and Marquardt's
method as the damping grows. A step is kept only if the deviance does not rise.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.kernels import backend
from jaxmort.kernels.arrays import namespace
from jaxmort.kernels.gapc import penalty as roughness
from jaxmort.kernels.gapc import system
from jaxmort.kernels.gapc.cells import (
    Cells,
    Support,
    Table,
    best_dispersion,
    cell_deviance,
    crude_log_rates,
    expected_deaths,
    poisson_deviance,
    score_and_curvature,
)
from jaxmort.kernels.gapc.penalty import Penalty
from jaxmort.kernels.gapc.start import crude_predictor
from jaxmort.kernels.gapc.sweeps import approach, suits_sweeps
from jaxmort.kernels.gapc.terms import GapcParameters, GapcStructure, predictor
from jaxmort.kernels.status import Status

MOST_STEPS = 300
_SETTLED = 2e-5  # a Newton step this small on the log scale leaves an error near its square
_UNDAMPED, _FIRST_DAMPING, _MOST_DAMPING = 1e-8, 1e-6, 1e8
_OPEN_PIVOT = 1e-8
_RUNNING = -1


class Optimum(NamedTuple):
    parameters: GapcParameters
    deviance: Array  # with any penalty
    dispersion: Array  # of the negative binomial; otherwise zero
    status: Array
    steps: Array
    open_directions: Array  # that neither the data nor the constraints determine


class _Control(NamedTuple):
    damping: Array  # the share of its diagonal that is added to the Hessian
    fisher_weight: Array  # from 0 for Newton's Hessian to 1 for Fisher's information
    newton_failed: Array  # whether a step nearer to Newton's than Fisher's has failed


class _State(NamedTuple):
    optimum: Optimum
    expected: Table
    control: _Control


def maximise(
    cells: Cells,
    start: GapcParameters,
    support: Support,
    penalty: Penalty | None,
    structure: GapcStructure,
    cold: bool,
) -> Optimum:
    """Maximise the likelihood, less any penalty.

    With `cold`, a linear model ignores the values in `start` and begins from least squares.
    """
    solver = _maximise if namespace(*cells, *start) is np else _differentiable_maximise
    return solver(cells, start, support, penalty, structure, cold)


def _maximise(
    cells: Cells,
    start: GapcParameters,
    support: Support,
    penalty: Penalty | None,
    structure: GapcStructure,
    cold: bool,
) -> Optimum:
    """The negative binomial's dispersion and the parameters are each fitted given the other."""
    xp = namespace(*cells, *start)
    if structure.likelihood != "negative_binomial":
        return _iterate(cells, start, xp.array(0.0), support, penalty, structure, cold)

    def alternate(state: tuple[Optimum, Array, Array]) -> tuple[Optimum, Array, Array]:
        before, _, rounds = state
        dispersion = best_dispersion(_expected(before.parameters, cells, structure), cells)
        after = _iterate(cells, before.parameters, dispersion, support, penalty, structure, False)
        moving = xp.abs(dispersion - before.dispersion) > 1e-6 * dispersion + 1e-10
        return after._replace(steps=before.steps + after.steps), moving, rounds + 1

    poisson = maximise(
        cells, start, support, penalty, dataclasses.replace(structure, likelihood="poisson"), cold
    )
    optimum, moving, _ = backend.while_loop(
        lambda state: state[1] & (state[2] < 50),
        alternate,
        (poisson, xp.array(True), xp.array(0)),
    )
    return optimum._replace(status=xp.where(moving, int(Status.STILL_MOVING), optimum.status))


def _expected(parameters: GapcParameters, cells: Cells, structure: GapcStructure) -> Table:
    eta = predictor(parameters, bool(structure.cohort))
    return expected_deaths(eta, cells, structure.likelihood)


def _slope(
    parameters: GapcParameters, score: Table, penalty: Penalty | None, structure: GapcStructure
) -> system.Free:
    slope = system.gradient(parameters, score, structure)
    if penalty is None:
        return slope
    return jax.tree.map(jnp.subtract, slope, roughness.gradient(penalty, parameters, structure))


def _iterate(
    cells: Cells,
    start: GapcParameters,
    dispersion: Array,
    support: Support,
    penalty: Penalty | None,
    structure: GapcStructure,
    cold: bool,
) -> Optimum:
    xp = namespace(*cells, *start)
    likelihood = structure.likelihood
    log_rates = crude_log_rates(cells)
    rounding = 1e-13 * (cells.weights * cells.deaths).sum()

    least_squares_first = cold and structure.linear
    crude = crude_predictor(cells, likelihood) if least_squares_first else None
    squared = None if penalty is None else roughness.squares(penalty)

    def evaluate(parameters: GapcParameters) -> tuple[Table, Array]:
        eta = predictor(parameters, bool(structure.cohort))
        expected = expected_deaths(eta, cells, likelihood)
        if likelihood == "poisson":
            deviance = poisson_deviance(eta, expected, log_rates, cells)
        else:
            deviance = cell_deviance(expected, cells, dispersion, likelihood).sum()
        if penalty is not None:
            deviance += roughness.value(penalty, parameters, structure)
        return expected, deviance

    def step(state: _State) -> _State:
        (parameters, deviance, *_, steps, _), expected, control = state
        damping = control.damping
        score, curvature = score_and_curvature(expected, cells, dispersion, likelihood)
        if crude is not None:
            # The first step is weighted least squares on the crude rates.
            target, precision = crude
            score = xp.where(steps == 0, precision * target, score)
            curvature = xp.where(steps == 0, precision, curvature)
        hessian_correction = (1 - control.fisher_weight) * score
        added = None if squared is None else roughness.hessian(squared, parameters, structure)
        factors = system.factorise(
            parameters, curvature, hessian_correction, damping, support, structure, added
        )
        slope = _slope(parameters, score, penalty, structure)
        trial = system.advance(parameters, system.solve(factors, slope), structure)
        trial_expected, trial_deviance = evaluate(trial)
        better = trial_deviance <= deviance + rounding
        moved = _movement(parameters, trial, cells, structure)
        settled = (
            (moved < _SETTLED)
            & (damping <= _UNDAMPED)
            & ((control.fisher_weight == 0) | structure.linear)
        )
        control = _adapt(control, better, moved, structure)
        status = xp.where(steps + 1 >= MOST_STEPS, int(Status.STILL_MOVING), _RUNNING)
        status = xp.where(control.damping > _MOST_DAMPING, int(Status.STALLED), status)
        status = xp.where(settled, int(Status.CONVERGED), status)
        parameters, expected, deviance = backend.select(
            better, (trial, trial_expected, trial_deviance), (parameters, expected, deviance)
        )
        pivots = xp.diagonal(factors.root) ** 2 if structure.linear else xp.ones(1)
        unknown = (pivots < _OPEN_PIVOT).sum()
        optimum = Optimum(parameters, deviance, dispersion, status, steps + 1, unknown)
        return _State(optimum, expected, control)

    none = xp.array(0, dtype=int)
    steps, fisher_weight = none, xp.array(float(cold))
    if penalty is None and suits_sweeps(structure):
        swept = approach(start, cells, dispersion, structure)
        start, steps = swept.parameters, swept.sweeps
        fisher_weight = xp.where(swept.near, 0.0, fisher_weight)
    expected, deviance = evaluate(start)
    deviance = xp.array(xp.inf) if least_squares_first else deviance
    optimum = Optimum(start, deviance, dispersion, none + _RUNNING, steps, none)
    control = _Control(xp.array(system.RIDGE), fisher_weight, xp.array(False))
    first = _State(optimum, expected, control)
    return backend.while_loop(lambda state: state.optimum.status == _RUNNING, step, first).optimum


def _adapt(control: _Control, better: Array, moved: Array, structure: GapcStructure) -> _Control:
    """The damping and Fisher's weight for the next step.

    Fisher scoring is the safer far from the optimum, and Newton's method the faster near it. So a
    short step that succeeds takes the weight to 0, and a step that fails raises it. Once Newton's
    has failed, as it does near a saddle, the weight falls only by thirds. Damping grows only when
    a step fails at a weight of 1, and shrinks after every success.
    """
    xp = namespace(better)
    damping, fisher_weight, newton_failed = control
    eased = xp.where(damping > _FIRST_DAMPING / 100, damping / 10, system.RIDGE)
    raised = xp.maximum(damping * 10, _FIRST_DAMPING)
    if structure.linear:
        return control._replace(damping=xp.where(better, eased, raised))
    lowered = xp.where(newton_failed & (fisher_weight > 0.05), fisher_weight / 3, 0.0)
    lowered = xp.where(moved < 0.3, lowered, xp.where(newton_failed, fisher_weight, 1.0))
    return _Control(
        xp.where(better, eased, xp.where(fisher_weight < 1, damping, raised)),
        xp.where(better, lowered, xp.clip(4 * fisher_weight, 0.3, 1.0)),
        newton_failed | (~better & (fisher_weight < 1)),
    )


def _movement(
    old: GapcParameters, new: GapcParameters, cells: Cells, structure: GapcStructure
) -> Array:
    """The largest change in any one term. On a ridge terms move while their sum does not."""
    xp = namespace(*new)
    change = GapcParameters(*(after - before for after, before in zip(new, old, strict=True)))
    if structure.linear:
        eta = predictor(change._replace(beta=old.beta, beta0=old.beta0), bool(structure.cohort))
        return xp.abs(xp.where(cells.weights > 0, eta, 0.0)).max()
    size, step = (GapcParameters(*(xp.abs(a).max(-1) for a in terms)) for terms in (new, change))
    moved = step.alpha + (step.beta * size.kappa + size.beta * step.kappa).sum()
    return moved + step.beta0 * size.gamma + size.beta0 * step.gamma if structure.cohort else moved


def factors_at(
    optimum: Optimum,
    cells: Cells,
    support: Support,
    penalty: Penalty | None,
    structure: GapcStructure,
) -> system.Factors:
    """Newton's Hessian at an optimum."""
    expected = _expected(optimum.parameters, cells, structure)
    score, curvature = score_and_curvature(
        expected, cells, optimum.dispersion, structure.likelihood
    )
    ridge = jnp.array(system.RIDGE)
    added = None
    if penalty is not None:
        added = roughness.hessian(roughness.squares(penalty), optimum.parameters, structure)
    return system.factorise(optimum.parameters, curvature, score, ridge, support, structure, added)


_differentiable_maximise = jax.custom_jvp(_maximise, nondiff_argnums=(4, 5))


@_differentiable_maximise.defjvp
def _implicit_derivative(
    structure: GapcStructure, cold: bool, primals: Any, tangents: Any
) -> tuple[Optimum, Optimum]:
    """The gradient is zero at every optimum, so the parameters move by H^-1 times its change."""
    if structure.likelihood == "negative_binomial":
        raise TypeError("Negative binomial fits have no gradient. Use the Poisson likelihood.")
    cells, start, support, penalty = primals
    optimum = maximise(cells, start, support, penalty, structure, cold)

    def at_optimum(
        parameters: GapcParameters, cells: Cells, penalty: Penalty | None
    ) -> tuple[system.Free, Array]:
        terms = _expected(parameters, cells, structure), cells, optimum.dispersion
        score, _ = score_and_curvature(*terms, structure.likelihood)
        deviance = cell_deviance(*terms, structure.likelihood).sum()
        if penalty is not None:
            deviance += roughness.value(penalty, parameters, structure)
        return _slope(parameters, score, penalty, structure), deviance

    # Of the start, only the given loadings reach the optimum.
    given = jax.tree.map(jnp.zeros_like, optimum.parameters)._replace(
        beta=tangents[1].beta * np.logical_not(structure.free_loadings)[:, None].astype(float),
        beta0=tangents[1].beta0 * float(structure.cohort == "fixed"),
    )
    slope, deviance = jax.jvp(
        at_optimum, (optimum.parameters, cells, penalty), (given, tangents[0], tangents[3])
    )[1]
    step = system.solve(factors_at(optimum, cells, support, penalty, structure), slope)
    counted = np.zeros((), jax.dtypes.float0)
    parameters = system.advance(given, step, structure)
    return optimum, Optimum(parameters, deviance, jnp.zeros(()), counted, counted, counted)  # pyright: ignore[reportArgumentType]
