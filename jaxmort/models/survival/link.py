"""The survival-curve models of Liu (2021)."""

import dataclasses
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.data.panel import Panel
from jaxmort.errors import check_choice
from jaxmort.kernels.curve_regression import INDEX_COUNTS, Structure
from jaxmort.kernels.links import LINKS, SHAPED_LINKS, Link
from jaxmort.kernels.zeta_search import zeta_profile
from jaxmort.models.base import Columns, Estimate
from jaxmort.models.survival.covariates import Covariate, as_covariates
from jaxmort.models.survival.curves import CurveBasis, Observed, spans
from jaxmort.models.survival.linked_curves import (
    CurveDesign,
    LinkedCurveModel,
    estimate_curves,
    observe,
)
from jaxmort.runtime.batching import map_series

_MOST_ZETAS = 100_000


def _as_grid(grid: Any) -> tuple[float, float, float]:
    try:
        lowest, highest, step = map(float, grid)
    except (TypeError, ValueError):
        lowest = highest = step = math.nan
    if not (step > 0 and 2 - 1e-9 <= (highest - lowest) / step <= _MOST_ZETAS):
        raise ValueError(
            "zeta_grid must be (lowest, highest, step), such as (-2, 4, 0.01), and give from 3 to "
            f"{_MOST_ZETAS:,} values; got {grid!r}."
        )
    return lowest, highest, step


class SurvivalLink(LinkedCurveModel):
    """link(p[n, t]) = h[n, t], by least squares; p is survival over n years, or its n-th root.

        quadratic   h = kappa1[t] + kappa2[t] (n - mean n) + kappa3[t] ((n - mean n)^2 - var n)
        linear      the same without kappa3
        bilinear    h = alpha[n] + beta[n] kappa[t]

    Args:
        link: "gevmin", "gevit", "probit", "logit" or "cloglog".
        structure: One of the three above.
        annualised: Whether p is the n-th root of survival.
        basis: "period" takes a curve's rates from one year, and "hybrid" from real cohorts.
        zeta: The shape of gevit and gevmin. None takes the value of `zeta_grid` with the least
            MAPE of survival.
        covariates: A table such as `read_world_bank` returns. Each covariate adds effect[n] times
            its centred logarithm.
        zeta_grid: The lowest and highest zeta to try, and the step.
    """

    link: Link = "gevmin"
    structure: Structure = "quadratic"
    annualised: bool = True
    basis: CurveBasis = "period"
    zeta: float | None = None
    covariates: tuple[Covariate, ...] | None = eqx.field(default=None, converter=as_covariates)
    zeta_grid: tuple[float, float, float] = eqx.field(default=(-2, 4, 0.01), converter=_as_grid)

    def __check_init__(self) -> None:
        check_choice("link", self.link, LINKS)
        check_choice("structure", self.structure, tuple(INDEX_COUNTS))
        check_choice("annualised", self.annualised, (True, False))
        check_choice("basis", self.basis, ("period", "hybrid"))
        if self.zeta is None:
            return
        if self.link not in SHAPED_LINKS:
            raise ValueError(f"The {self.link} link has no zeta; only gevit and gevmin have one.")
        if not (isinstance(self.zeta, numbers.Real) and math.isfinite(self.zeta)):
            raise ValueError(
                f"zeta must be a number, or None to search zeta_grid; got {self.zeta!r}."
            )

    @property
    def design(self) -> CurveDesign:
        return CurveDesign(
            self.link, self.structure, self.annualised, self.basis, "kappa", self.covariates or ()
        )

    def estimate(self, panel: Panel) -> Estimate:
        observed = observe(self.design, panel)
        if self.zeta is not None or self.link not in SHAPED_LINKS:
            return estimate_curves(
                self.design, panel, observed, np.full(len(panel), float(self.zeta or 0))
            )
        grid, errors = self._grid, self._errors(panel, observed, whole=False)
        best = np.nan_to_num(errors, nan=np.inf).argmin(1)
        estimate = estimate_curves(self.design, panel, observed, grid[best])
        at_edge = (
            f"The best zeta lies at an edge of the grid, {grid[0]:g} to {grid[-1]:g}, so a better "
            'one may lie beyond. See details("zeta_profile"), and widen zeta_grid or set zeta.'
        )
        on_edge = np.isin(best, (0, len(grid) - 1)) & np.isfinite(estimate.parameters["zeta"])
        statistics = {**estimate.statistics, "n_params": estimate.statistics["n_params"] + 1}
        return dataclasses.replace(
            estimate, statistics=statistics, convergence_notes={at_edge: on_edge}
        )

    def tables(self) -> Mapping[str, Callable[..., Sequence[Columns]]]:
        return {"zeta_profile": self._profile} if self.link in SHAPED_LINKS else {}

    @property
    def _grid(self) -> np.ndarray:
        lowest, highest, step = self.zeta_grid
        count = int((highest - lowest) / step + 1e-9) + 1
        return np.round(lowest + step * np.arange(count), 14) + 0.0

    def _profile(self, panel: Panel, estimate: Estimate) -> list[Columns]:
        errors = self._errors(panel, observe(self.design, panel), whole=True)
        return [{"zeta": self._grid, "value": own} for own in errors]

    def _errors(self, panel: Panel, observed: Observed, whole: bool) -> np.ndarray:
        lowest, _, step = map(np.float64, self.zeta_grid)
        shared = lowest, step, np.bool_(self.annualised), spans(panel.ages), np.bool_(whole)
        errors = map_series(
            _search,
            observed,
            shared=shared,
            count=len(self._grid),
            link=self.link,
            structure=self.structure,
            basis=self.basis,
        )
        return np.asarray(errors)


def _search(
    observed: Observed, *shared: Array, count: int, link: Link, structure: Structure, basis: Any
) -> Array:
    lowest, step, annualised, spans, whole = shared
    curves, logs = observed.curves(basis), jnp.log(observed.covariates)
    return zeta_profile(
        curves, lowest, step, count, link, structure, annualised, spans, logs, whole
    )
