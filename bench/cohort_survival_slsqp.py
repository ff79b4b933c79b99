"""Model 1 by SciPy's SLSQP with analytic gradients. It shares no code with jaxmort."""

import functools
from typing import Any

import numpy as np
from scipy.optimize import minimize


@functools.cache
def design(female: bool, size: int = 9) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The basis, and the constraints rows @ beta >= bounds with rows of length one."""
    q, r = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, 100), size - 1))
    basis = q * np.sign(np.diag(r))

    def bend(age: int) -> np.ndarray:
        return basis[age] - 2 * basis[age - 1] + basis[age - 2]

    rows = [basis[age] - basis[age - 1] for age in range(1, 100)]
    rows += [-bend(age) for age in range(2, 11)] + [bend(age) for age in range(51, 100)]
    rows += [bend(age) - bend(age + 1) for age in range(66 if female else 71, 99)]
    lengths = np.linalg.norm(rows, axis=1)
    return basis, rows / lengths[:, None], 1e-4 * (np.arange(len(rows)) < 99) / lengths


def shares(curve: np.ndarray) -> np.ndarray:
    return -np.diff(curve, prepend=1.0, append=0.0)


def graduate(
    curve: np.ndarray, female: bool, tolerance: float = 1e-14, size: int = 9
) -> tuple[np.ndarray, float]:
    """The coefficients and quasi-deviance, started from constrained least squares on eta."""
    basis, rows, bounds = design(female, size)
    settings: dict[str, Any] = {
        "jac": True,
        "method": "SLSQP",
        "constraints": {"type": "ineq", "fun": lambda b: rows @ b - bounds, "jac": lambda b: rows},
        "options": {"ftol": tolerance, "maxiter": 1000},
    }
    inside = (curve > 0) & (curve < 1)
    eta, known = np.log(-np.log(curve[inside])), basis[inside]

    def squares(beta: np.ndarray) -> tuple[float, np.ndarray]:
        errors = known @ beta - eta
        return float(errors @ errors / 2), errors @ known

    start = minimize(squares, eta @ known, **settings).x
    observed = shares(curve)
    scale = np.where(observed > 0, observed, shares(np.exp(-np.exp(basis @ start))))

    def deviance(beta: np.ndarray) -> tuple[float, np.ndarray]:
        hazard = np.exp(np.minimum(basis @ beta, 5.0))
        survival = np.exp(-hazard)
        fitted = np.maximum(shares(survival), 1e-100)
        slope = 2 / 3 * (1 - (observed / fitted) ** 2 + (fitted - observed) / scale)
        value = (observed - fitted) ** 2 @ (2 / fitted + 1 / scale) / 3
        return float(value), (-np.diff(slope) * hazard * survival) @ basis

    found = minimize(deviance, start, **settings)
    return found.x, found.fun
