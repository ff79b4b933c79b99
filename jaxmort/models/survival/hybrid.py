"""The models of the hybrid survival curve of Tan, Li, Li and Balasooriya (2016)."""

from collections.abc import Callable, Mapping, Sequence
from typing import Literal

import numpy as np

from jaxmort.data.panel import Panel
from jaxmort.errors import check_choice
from jaxmort.models.base import Columns, Estimate
from jaxmort.models.survival.curves import spans
from jaxmort.models.survival.linked_curves import (
    CurveDesign,
    LinkedCurveModel,
    estimate_curves,
    observe,
)


class HybridSurvival(LinkedCurveModel):
    """logit(s[n, t]^(1/n)) = sigma1[t] + sigma2[t] c + sigma3[t] (c^2 - var n), c = n - mean n.

    s[n, t] is the share of a real cohort that has lived n years from the lowest age by the end
    of year t. Two `factors` leave out sigma3. Its tables are "bic", "area" and "sensitivities".
    """

    factors: Literal[2, 3] = 3

    def __check_init__(self) -> None:
        check_choice("factors", self.factors, (3, 2))

    @property
    def design(self) -> CurveDesign:
        structure = "quadratic" if self.factors == 3 else "linear"
        return CurveDesign("logit", structure, True, "hybrid", "sigma")

    def estimate(self, panel: Panel) -> Estimate:
        return estimate_curves(
            self.design, panel, observe(self.design, panel), np.zeros(len(panel))
        )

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
