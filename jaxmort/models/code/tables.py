"""CoDe's tables about the fit itself."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxmort.data.panel import Panel
from jaxmort.errors import check_count
from jaxmort.kernels.code.curve import CodeParameters, code_probabilities
from jaxmort.kernels.code.fit import fit_tables
from jaxmort.kernels.status import Status
from jaxmort.models.base import Columns, Estimate
from jaxmort.models.code.estimate import fitted_cells, optimum_ranks
from jaxmort.models.code.settings import CONSTANTS, INDICES, NAMES, Limits, unshifted
from jaxmort.runtime.batching import map_series

_FIRST_STAGE_TOLERANCE = 1e-8


def active_bounds(panel: Panel, estimate: Estimate) -> list[Columns]:
    """`parameter, year, bound, value`; the year is NaN for a parameter that all years share."""

    def flat(indices: np.ndarray, constants: np.ndarray) -> np.ndarray:
        return np.concatenate([indices.reshape(len(panel), -1), constants], 1)

    sides = flat(estimate.details["active_indices"], estimate.details["active_constants"])
    values = flat(
        np.stack([estimate.indices[name] for name in INDICES], 1),
        np.stack([estimate.parameters[name] for name in CONSTANTS], 1),
    )
    years = flat(np.tile(panel.years, len(INDICES)), np.full((len(panel), len(CONSTANTS)), np.nan))
    names = np.array([*np.repeat(INDICES, panel.width).tolist(), *CONSTANTS], object)
    order = np.argsort(names, kind="stable")
    words = np.array(["", "upper", "lower"], object)
    parts = []
    for side, year, value in zip(sides, years, values, strict=True):
        on = order[side[order] != 0]
        parts.append(
            {"parameter": names[on], "year": year[on], "bound": words[side[on]], "value": value[on]}
        )
    return parts


def starts(panel: Panel, estimate: Estimate) -> list[Columns]:
    """Where each start ended, with h1 = 0. Starts with the same `optimum` agree; 1 is the best."""
    shared, objective, status, iterations = (
        estimate.details[f"start_{name}"]
        for name in ("shared", "objective", "status", "iterations")
    )
    ranks = optimum_ranks(objective, status)
    return [
        {"start": np.arange(1, ranks.shape[1] + 1), "status": _reasons(status[row])}
        | {"iterations": iterations[row], "objective": objective[row], "optimum": ranks[row]}
        | dict(zip(CONSTANTS, shared[row].T, strict=True))
        for row in range(len(panel))
    ]


def rmse(panel: Panel, estimate: Estimate) -> list[Columns]:
    """The paper's Table 2: root mean square errors over the fitted cells."""
    parameters = unshifted({**estimate.parameters, **estimate.indices})
    errors = map_series(_rmse, panel.rates, estimate.details["used"], parameters)
    return [dict(zip(("rmse_q", "rmse_logq", "rmse_d"), own, strict=True)) for own in errors]


def first_stage(
    limits: Limits, last_age: int, panel: Panel, estimate: Estimate, extra_starts: int = 8
) -> list[Columns]:
    """Each year fitted alone, with all ten parameters free and h1 = 0."""
    check_count("extra_starts", extra_starts, 0, 1000)
    bounds = limits._replace(h1=None).tables(len(panel))
    cells = fitted_cells(panel, last_age)
    values, objective, status = map_series(_fit_years, cells, *bounds, extra_starts=extra_starts)
    return [
        {"year": panel.years[row, own], "status": _reasons(status[row, own])}
        | {"objective": objective[row, own]}
        | dict(zip(NAMES, values[row, own].T, strict=True))
        for row, own in enumerate(panel.listed)
    ]


def _reasons(statuses: np.ndarray) -> np.ndarray:
    return np.array([Status(code).reason for code in statuses], object)


def _rmse(rates: Array, used: Array, parameters: CodeParameters) -> Array:
    observed = jnp.where(used, -jnp.expm1(-rates), 0.0)
    q = jnp.where(used, code_probabilities(parameters, jnp.arange(len(rates), dtype=float)), 0.0)

    def dying(q: Array) -> Array:
        return q * jnp.cumprod(jnp.pad(1 - q[:-1], ((1, 0), (0, 0)), constant_values=1.0), 0)

    errors = jnp.stack([q - observed, jnp.log(q / observed), dying(q) - dying(observed)])
    return jnp.sqrt(jnp.mean(errors**2, (1, 2), where=jnp.stack([used, observed > 0, used])))


def _fit_years(
    cells: tuple[Array, Array, Array], lower: Array, upper: Array, *, extra_starts: int
) -> tuple[Array, Array, Array]:
    def fit_year(columns: tuple[Array, ...]) -> tuple[Array, Array, Array]:
        deaths, exposures, weights = (column[:, None] for column in columns)
        fit = fit_tables(
            deaths,
            exposures,
            weights,
            lower,
            upper,
            None,
            tolerance=_FIRST_STAGE_TOLERANCE,
            extra_starts=extra_starts,
        )
        return fit.parameters[:, 0], fit.objective, fit.status

    return lax.map(fit_year, jax.tree.map(jnp.transpose, cells))
