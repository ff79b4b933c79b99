"""The ratio of actual to expected deaths, as one number or as a smooth curve in age.

The problems have a dozen unknowns at most, so they are solved in NumPy and compile nothing.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from jaxmort.kernels.ages import Ages
from jaxmort.kernels.status import Status

_KNOT_SPACING = 10
# Candidates for the standard deviation of the log ratio's change from one knot to the next.
SCALES = 0.005 * 2.0 ** np.arange(9)
_PRIOR_SCALE = 0.2
_MOST_STEPS, _TOLERANCE, _LONGEST_STEP = 100, 1e-8, 1.0


class RatioFit(NamedTuple):
    log_ratio: np.ndarray  # [age]
    errors: np.ndarray  # [term, age]; errors.T @ errors is the covariance of `log_ratio`
    n_params: float  # the effective dimension
    iterations: int
    status: int


@functools.lru_cache(maxsize=64)
def age_terms(ages: Ages, smooth: bool) -> np.ndarray:
    """[age, term]: a constant, then the effect of each step between cubic B-splines' coefficients.

    A ridge penalty on the steps is then a P-spline's penalty on first differences.
    """
    if not smooth or len(ages) == 1:
        return np.ones((len(ages), 1))
    position = (ages.midpoints - ages.midpoints[0]) / _KNOT_SPACING
    distance = np.abs(position[:, None] - np.arange(-1, np.ceil(position[-1]) + 2))
    splines = (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6
    return np.cumsum(splines[:, ::-1], 1)[:, ::-1]


def fit_ratio(
    actual: np.ndarray,
    expected: np.ndarray,
    terms: np.ndarray,
    dispersion: np.ndarray | float = 1.0,
) -> RatioFit:
    """Poisson deaths by age, with mean `expected` times the ratio.

    Few deaths say little about the penalty, so the fits at all `SCALES` are averaged by their
    posterior probability. The errors then include the doubt about the penalty. They also follow
    each age's `dispersion`, the variance of its deaths over their mean, which is 1 for lives.
    """
    if not (actual.sum() > 0 and expected.sum() > 0):
        unknown = np.full(terms.T.shape, np.nan)
        return RatioFit(unknown[0], unknown, np.nan, 0, Status.TOO_FEW_DATA)
    size = terms.shape[1]
    penalties = np.outer(SCALES**-2, np.arange(size) > 0)
    coefficients, hessians, steps = _maximise(actual, expected, terms, penalties)
    covariances = np.linalg.inv(hessians)

    log_ratios = coefficients @ terms.T
    loglik = (actual * log_ratios - expected * np.exp(log_ratios)).sum(1)
    penalised = loglik - (penalties * coefficients**2).sum(1) / 2
    # Laplace's approximation to the marginal likelihood.
    evidence = penalised - (size - 1) * np.log(SCALES) - np.linalg.slogdet(hessians)[1] / 2
    shares = softmax(evidence - SCALES / _PRIOR_SCALE)

    excess = (dispersion - 1) * expected * np.exp(log_ratios)
    sandwiches = covariances + covariances @ (terms.T * excess[:, None, :]) @ terms @ covariances

    mean = shares @ coefficients
    apart = coefficients - mean
    covariance = np.tensordot(shares, sandwiches + apart[:, :, None] * apart[:, None, :], 1)
    log_ratio = terms @ mean
    log_ratio += np.log(actual.sum() / (expected @ np.exp(log_ratio)))  # averaging moved the total
    dimensions = size - (np.diagonal(covariances, 0, 1, 2) * penalties).sum(1)
    return RatioFit(
        log_ratio,
        (terms @ np.linalg.cholesky(covariance)).T,
        float(shares @ dimensions),
        steps,
        Status.CONVERGED if steps < _MOST_STEPS else Status.STILL_MOVING,
    )


def _maximise(
    actual: np.ndarray, expected: np.ndarray, terms: np.ndarray, penalties: np.ndarray
) -> tuple[np.ndarray, np.ndarray, int]:
    """Newton's method from the constant ratio, for each row of ridge penalties at once."""
    coefficients = np.zeros(penalties.shape)
    coefficients[:, 0] = np.log(actual.sum() / expected.sum())
    ridges = penalties[:, :, None] * np.eye(terms.shape[1])
    steps = 0
    while True:
        fitted = expected * np.exp(coefficients @ terms.T)
        gradients = (actual - fitted) @ terms - penalties * coefficients
        hessians = (terms.T * fitted[:, None, :]) @ terms + ridges
        step = np.linalg.solve(hessians, gradients[:, :, None])[:, :, 0]
        lengths = np.abs(step @ terms.T).max(1, keepdims=True)
        if lengths.max() < _TOLERANCE or steps == _MOST_STEPS:
            return coefficients, hessians, steps
        coefficients += step / np.maximum(lengths / _LONGEST_STEP, 1.0)
        steps += 1
