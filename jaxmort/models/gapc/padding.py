"""Ages padded with zero weight to a few sizes, so that one compiled fit serves many ranges."""

from typing import Any

import numpy as np

from jaxmort.kernels.gapc.terms import GapcParameters

_SIZES = (48, 104, 128)


def padded_ages(count: int) -> int:
    return next((size for size in _SIZES if count <= size), count)


def pad_ages(array: Any, size: int, axis: int = 1) -> Any:
    """Zeros above the oldest age. None stays None."""
    if array is None or array.shape[axis] == size:
        return array
    padded = np.zeros((*array.shape[:axis], size, *array.shape[axis:][1:]), array.dtype)
    padded[tuple(map(slice, array.shape))] = array
    return padded


def count_cells(marks: np.ndarray) -> np.ndarray:
    """Of each series. A sum along axes would take several times as long."""
    return np.array([np.count_nonzero(series) for series in marks])


def pad_parameters(stacked: Any, size: int) -> Any:
    """Padded ages add cohorts before the oldest."""
    alpha, beta, kappa, beta0, gamma = stacked
    gamma = np.hstack([np.zeros((len(gamma), size - alpha.shape[1])), gamma])
    arrays: Any = (
        pad_ages(alpha, size),
        pad_ages(beta, size, 2),
        kappa,
        pad_ages(beta0, size),
        gamma,
    )
    return GapcParameters(*arrays)


def strip_parameters(stacked: Any, ages: int) -> Any:
    alpha, beta, kappa, beta0, gamma = stacked
    extra = alpha.shape[1] - ages
    return GapcParameters(
        alpha[:, :ages], beta[..., :ages], kappa, beta0[:, :ages], gamma[:, extra:]
    )


def strip_fit(fit: Any, ages: int) -> Any:
    """A stacked `GapcFit` without its padded ages."""
    support, extra = fit.support, fit.used.shape[1] - ages
    return fit._replace(
        parameters=strip_parameters(fit.parameters, ages),
        support=support._replace(ages=support.ages[:, :ages], cohorts=support.cohorts[:, extra:]),
        used=fit.used[:, :ages],
    )
