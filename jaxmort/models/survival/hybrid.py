"""The models of the hybrid survival curve of Tan, Li, Li and Balasooriya (2016)."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Literal

import equinox as eqx
import numpy as np

from jaxmort.data.panel import Panel
from jaxmort.errors import Message, Remedy, check_choice
from jaxmort.kernels.ages import Ages
from jaxmort.models.base import Columns, Estimate, IndexGroup, Traits
from jaxmort.models.survival.curves import spans
from jaxmort.models.survival.linked_curves import (
    CurveDesign,
    LinkedCurveModel,
    estimate_curves,
    observe,
)
from jaxmort.models.survival.period_projection import PERIOD_STEM, PeriodCurves

_ADVICE = Message(
    "The likely cause is the paper's projection: a hybrid curve lags decades behind the latest "
    "rates. Use ",
    Remedy("model", "hybrid-survival:projection=period", 'HybridSurvival(projection="period")'),
    ".",
)


class HybridSurvival(LinkedCurveModel):
    """logit(s[n, t]^(1/n)) = sigma1[t] + sigma2[t] c + sigma3[t] (c^2 - var n), c = n - mean n.

    s[n, t] is the share of a real cohort that has lived n years from the lowest age by the end
    of year t. Its tables are "bic", "area" and "sensitivities".

    Args:
        factors: 3, or 2 to leave out sigma3.
        projection: "random_walk" is the paper's, on the sigmas; its intervals are far too narrow.
            "period" projects the same curve of each year's period survival from its recent trend,
            and lets the cohorts live on through those rates.
    """

    factors: Literal[2, 3] = 3
    projection: Literal["random_walk", "period"] = eqx.field(default="random_walk", kw_only=True)

    def __check_init__(self) -> None:
        check_choice("factors", self.factors, (3, 2))
        check_choice("projection", self.projection, ("random_walk", "period"))

    @property
    def design(self) -> CurveDesign:
        structure = "quadratic" if self.factors == 3 else "linear"
        return CurveDesign("logit", structure, True, "hybrid", "sigma")

    @property
    def _period_design(self) -> CurveDesign:
        return self.design._replace(basis="period", stem=PERIOD_STEM)

    def traits(self, ages: Ages) -> Traits:
        advice = _ADVICE if self.projection == "random_walk" else ""
        return dataclasses.replace(super().traits(ages), advice=advice)

    def estimate(self, panel: Panel) -> Estimate:
        def fitted(design: CurveDesign) -> Estimate:
            return estimate_curves(design, panel, observe(design, panel), np.zeros(len(panel)))

        hybrid = fitted(self.design)
        if self.projection == "random_walk":
            return hybrid
        indices = {**hybrid.indices, **fitted(self._period_design).indices}
        return dataclasses.replace(hybrid, indices=indices)

    def dynamics(self, ages: Ages) -> tuple[IndexGroup, ...]:
        if self.projection == "random_walk":
            return super().dynamics(ages)
        names = self.design.names + self._period_design.names
        return (IndexGroup("period", names, PeriodCurves(self.factors, len(ages))),)

    def tables(self) -> Mapping[str, Callable[..., Sequence[Columns]]]:
        return {"bic": self._bic, "area": self._area, "sensitivities": self._sensitivities}

    def _bic(self, panel: Panel, estimate: Estimate) -> list[Columns]:
        """Each year's Gaussian BIC, at the maximum-likelihood variance."""
        points = np.maximum(estimate.details["used"].sum(1), 1)
        with np.errstate(divide="ignore"):  # an exact fit has no bound on its likelihood
            fit = points * (np.log(2 * np.pi * estimate.details["squares"] / points) + 1)
        return _by_year(panel, fit + self.factors * np.log(points))

    def _area(self, panel: Panel, estimate: Estimate) -> list[Columns]:
        curves = self._curves(panel, estimate)[0]
        return _by_year(panel, 0.5 + curves.sum(1) - curves[:, -1] / 2)

    def _sensitivities(self, panel: Panel, estimate: Estimate) -> list[Columns]:
        """The derivative of each fitted s[n, t] by each sigma: the paper's Eq. 7-9."""
        curves, dying, loadings = self._curves(panel, estimate)
        slopes = curves * dying * spans(panel.ages)[:, None]
        names, ages = np.array(self.design.names, object), np.array(panel.ages.edges[1:])
        keys = {"parameter": names[:, None, None], "age": ages[:, None]}
        fitted = np.isfinite(slopes[:, 0])
        return [
            keys | {"year": years[kept], "value": loadings[:, :, None] * own[:, kept]}
            for years, own, kept in zip(panel.years, slopes, fitted, strict=True)
        ]

    def _curves(self, panel: Panel, estimate: Estimate) -> tuple[np.ndarray, ...]:
        """Fitted s and 1 - s^(1/n), each [series, age, year], and the loadings [factor, age]."""
        n = spans(panel.ages)
        loadings = np.array(
            [n**0, n - n.mean(), (n - n.mean()) ** 2 - n.var()][: len(self.design.names)]
        )
        sigma = np.stack([estimate.indices[name] for name in self.design.names], 1)
        dying = 1 / (1 + np.exp(loadings.T @ sigma))
        return (1 - dying) ** n[:, None], dying, loadings


def _by_year(panel: Panel, values: np.ndarray) -> list[Columns]:
    return [
        {"year": years[~np.isnan(own)], "value": own[~np.isnan(own)]}
        for years, own in zip(panel.years, values, strict=True)
    ]
