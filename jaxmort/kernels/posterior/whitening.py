"""Coordinates in which the posterior is close to standard normal.

The Hessian at the mode would whiten a Gaussian. But where deaths are few, an index's short waves
are decided by its prior, so their spread moves with the volatility: a funnel, which stalls HMC.

So the steps are first written as cosine waves, in which their prior is close to diagonal. If the
prior gives a share c of a wave's precision, and a new law multiplies that prior precision by r,
the wave's precision is multiplied by 1 + (r - 1) c, and its mean moves toward the prior's. Each
wave is shifted and scaled to match. This is a partly non-centred form: centred where c = 0, and
non-centred where c = 1. The Jacobian is kept, so an error in c costs speed and never accuracy.
The precision is that with all else held: a marginal one would let a wave move without the other
terms that make up for it.

The mode in these coordinates is close to that of the laws' marginal density, and not in the
funnel's neck. Damped Newton steps find it, each with the shares that the last Hessian gave.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jaxmort.kernels.gapc.terms import GapcStructure
from jaxmort.kernels.logarithm import fast_log
from jaxmort.kernels.posterior.indices import Law, Path, Timeline
from jaxmort.kernels.posterior.joint import Point, Problem, log_joint

_HELD_ROUNDS, _MOST_ROUNDS = 1, 25  # at first the laws are held, while the indices adapt to them
_CLOSE = 0.3  # standard deviations from the mode
_LEAST_CURVATURE = 0.25  # of the laws' marginal log density
_MOST_SHARE = 0.999
_COLUMNS = 16  # of the Hessian at a time


class Waves(NamedTuple):
    """For one group of indices."""

    basis: Float[Array, "wave step"]  # orthonormal; with a drift, the first wave is along it
    lagged: Float[Array, " wave"]  # the sum of products of each wave's neighbouring values
    ends: Float[Array, " wave"]  # the squares of its first and last values
    shares: Float[Array, "index wave"]  # the prior's, of each wave's precision at the centre


class Whitening(NamedTuple):
    centre: Point  # with waves for steps, and standardised drifts
    waves: tuple[Waves, ...]
    root: Float[Array, "coordinate coordinate"]  # root @ root.T is the covariance


def locate(position: Array, whitening: Whitening, problem: Problem) -> tuple[Point, Array]:
    """The point at a whitened position, and the log Jacobian up to a constant."""
    centre, unravel = ravel_pytree(whitening.centre)
    return _natural(unravel(centre + whitening.root @ position), whitening, problem)


def whiten(start: Point, problem: Problem, structure: GapcStructure) -> Whitening:
    """Find the mode from `start`, and factor the Hessian there."""
    waves = tuple(map(_cosine_waves, start.latent.paths, problem.timelines))
    paths = [
        Path(path.steps @ own.basis.T, path.level, 0 * path.drift)
        for path, own in zip(start.latent.paths, waves, strict=True)
    ]
    start = _with_paths(start, paths)
    size, latents = (len(ravel_pytree(part)[0]) for part in (start, start.latent))
    is_latent = np.arange(size) < latents

    def newton(state: tuple[Whitening, Whitening, Array, Array]) -> tuple:
        _, current, _, rounds = state
        centre, unravel = ravel_pytree(current.centre)

        def density(flat: Array) -> Array:
            point, log_jacobian = _natural(unravel(flat), current, problem)
            return log_joint(point, problem, structure) + log_jacobian

        value, gradient, hessian = _derivatives(density, centre)
        current = current._replace(root=_covariance_root(-hessian, latents))
        pull = jnp.where(is_latent | (rounds >= _HELD_ROUNDS), gradient @ current.root, 0.0)
        step = current.root @ pull
        step = step / jnp.maximum(jnp.abs(step[latents:]).max(), 1.0)
        length = _backtrack(lambda length: density(centre + length * step) >= value)
        precisions = unravel(-jnp.diagonal(hessian))
        following = _recentred(current, unravel(centre + length * step), precisions, problem)
        return current, following, jnp.linalg.norm(pull), rounds + 1

    def unsettled(state: tuple[Whitening, Whitening, Array, Array]) -> Array:
        *_, distance, rounds = state
        return (rounds <= _HELD_ROUNDS) | ((distance > _CLOSE) & (rounds < _MOST_ROUNDS))

    first = Whitening(start, waves, jnp.eye(size))
    return lax.while_loop(unsettled, newton, (first, first, jnp.array(jnp.inf), jnp.array(0)))[0]


def _cosine_waves(path: Path, timeline: Timeline) -> Waves:
    count, number = timeline.real.sum(), np.arange(float(len(timeline.real)))
    cosines = jnp.cos(np.pi * np.outer(number, number + 0.5) / count)
    cosines = cosines * jnp.sqrt(np.where(number == 0, 1.0, 2.0) / count)[:, None]
    basis = jnp.where(jnp.outer(timeline.real, timeline.real) > 0, cosines, np.eye(len(number)))
    # Gaps make the drift's direction uneven, so a reflection turns the first wave onto it.
    length = jnp.linalg.norm(timeline.per_drift)
    mirror = jnp.where(length > 0, basis[0] + timeline.per_drift / length, 0.0)
    reflected = 2 * jnp.outer(basis @ mirror, mirror) / (mirror @ mirror) - basis
    basis = jnp.where(length > 0, reflected, basis)
    lagged = (basis[:, 1:] * basis[:, :-1]).sum(1)
    ends = basis**2 @ ((count - 1 == number) | (number == 0)).astype(float)
    return Waves(basis, lagged, ends, jnp.zeros(path.steps.shape))


def _prior_precisions(law: Law, waves: Waves) -> Float[Array, "index wave"]:
    """The diagonal of the prior's precision matrix."""
    rho = law.autocorrelation
    spectrum = 1 + rho**2 * (1 - waves.ends) - 2 * rho * waves.lagged
    return jnp.outer(jnp.exp(-2 * law.log_sigma), spectrum)


def _follow_law(
    given: Array, law: Law, centre: Array, central_law: Law, waves: Waves
) -> tuple[Array, Array]:
    """The waves under `law` that answer to those `given` under the central law."""
    ratios = _prior_precisions(law, waves) / _prior_precisions(central_law, waves)
    gains = 1 + (ratios - 1) * waves.shares
    central_gaps = -central_law.unexplained(centre)
    departures = list(given - centre)
    rows: list[Array] = []
    for n, gain in enumerate(gains):
        pull = ratios[n] * (law.explained(rows) - centre[n]) - central_gaps[n]
        own = departures[n] - waves.shares[n] * central_law.explained(departures[:n])
        spread = own * lax.rsqrt(gain)
        rows.append(centre[n] + waves.shares[n] * pull / gain + spread)
    return jnp.stack(rows), -fast_log(gains).sum() / 2


def _groups(point: Point, whitening: Whitening, problem: Problem) -> zip:
    centre = whitening.centre
    return zip(
        point.latent.paths, point.hyper.laws, centre.latent.paths, centre.hyper.laws,
        whitening.waves, problem.timelines, strict=True,
    )  # fmt: skip


def _natural(point: Point, whitening: Whitening, problem: Problem) -> tuple[Point, Array]:
    paths, log_jacobian = [], jnp.zeros(())
    for path, law, centre, central_law, waves, timeline in _groups(point, whitening, problem):
        moved, log_scale = _follow_law(path.steps, law, centre.steps, central_law, waves)
        steps = moved @ waves.basis
        drift, log_error = _drift_given_steps(path.drift, steps, law, timeline)
        paths.append(Path(steps, path.level, drift))
        log_jacobian = log_jacobian + log_scale + log_error
    return _with_paths(point, paths), log_jacobian


def _drift_given_steps(
    errors: Array, steps: Array, law: Law, timeline: Timeline
) -> tuple[Array, Array]:
    """Its least-squares estimate plus these standardised errors, and their log Jacobian."""
    unit = law.without_memory(timeline.per_drift[None, :]) * timeline.real[None, :]
    drifts = (timeline.per_drift != 0).any()
    information = jnp.where(drifts, (unit**2).sum(), 1.0)
    estimate = (law.without_memory(steps) * unit).sum(1) / information
    drift = estimate + law.correlate(errors) * lax.rsqrt(information)
    log_scale = (law.log_sigma - jnp.log(information) / 2).sum()
    return jnp.where(drifts, drift, errors), jnp.where(drifts, log_scale, 0.0)


def _recentred(
    whitening: Whitening, point: Point, precisions: Point, problem: Problem
) -> Whitening:
    """Centred on `point`. `precisions` are the Hessian's diagonal at the old centre."""
    paths, all_waves = [], []
    groups = zip(_groups(point, whitening, problem), precisions.latent.paths, strict=True)
    for (path, law, centre, central_law, waves, timeline), precision in groups:
        moved, _ = _follow_law(path.steps, law, centre.steps, central_law, waves)
        before, after = (_prior_precisions(own, waves) for own in (central_law, law))
        shares = jnp.clip(before / precision.steps, 0.0, _MOST_SHARE)
        shares = shares * after / (shares * after + (1 - shares) * before)
        along_drift = (np.arange(len(timeline.real)) == 0) & (timeline.per_drift != 0).any()
        shares = jnp.where(((timeline.real > 0) & ~along_drift)[None, :], shares, 0.0)
        paths.append(path._replace(steps=moved))
        all_waves.append(waves._replace(shares=shares))
    return Whitening(_with_paths(point, paths), tuple(all_waves), whitening.root)


def _with_paths(point: Point, paths: list[Path]) -> Point:
    return point._replace(latent=point.latent._replace(paths=tuple(paths)))


def _derivatives(function: Callable[[Array], Array], at: Array) -> tuple[Array, Array, Array]:
    """The value, gradient and Hessian. A few columns at a time stay within the cache."""
    (value, gradient), product = jax.linearize(jax.value_and_grad(function), at)
    size = len(at)
    directions = jnp.eye(-(-size // _COLUMNS) * _COLUMNS, size).reshape(-1, _COLUMNS, size)
    columns = lax.map(jax.vmap(lambda direction: product(direction)[1]), directions)
    return value, gradient, columns.reshape(-1, size)[:size]


def _covariance_root(precision: Array, latents: int) -> Array:
    """Block triangular. Where the precision is not definite, it is raised until it is."""
    block, cross = precision[:latents, :latents], precision[:latents, latents:]
    diagonal = jnp.diag(jnp.abs(jnp.diagonal(block)))

    def factor(state: tuple[Array, Array]) -> tuple[Array, Array]:
        damping = state[1]
        return lax.linalg.cholesky(block + damping * diagonal), jnp.maximum(10 * damping, 1e-7)

    lower, _ = lax.while_loop(
        lambda state: jnp.isnan(state[0][-1, -1]) & (state[1] < 1e3),
        factor,
        (jnp.full_like(block, jnp.nan), jnp.zeros(())),
    )
    inverse = solve_triangular(lower, jnp.eye(latents), lower=True)
    coupling = inverse @ cross
    values, vectors = jnp.linalg.eigh(precision[latents:, latents:] - coupling.T @ coupling)
    marginal = vectors * lax.rsqrt(jnp.maximum(jnp.abs(values), _LEAST_CURVATURE))[None, :]
    return jnp.block(
        [[inverse.T, -inverse.T @ (coupling @ marginal)], [jnp.zeros(cross.T.shape), marginal]]
    )


def _backtrack(improves: Callable[[Array], Array]) -> Array:
    """The first of 1, 1/2, 1/4... that improves."""
    return lax.while_loop(
        lambda length: ~improves(length) & (length > 1e-4), lambda length: length / 2, jnp.ones(())
    )
