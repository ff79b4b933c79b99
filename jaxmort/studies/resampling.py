"""New deaths for a bootstrap replicate."""

import dataclasses
from typing import Literal

import numpy as np

from jaxmort.data.panel import Panel
from jaxmort.kernels.gapc.terms import Likelihood
from jaxmort.kernels.resampling import deaths_with_residuals
from jaxmort.models.base import Estimate
from jaxmort.projection.sampling import stream_key
from jaxmort.results.fit import Fit
from jaxmort.runtime.batching import map_series

Method = Literal["semiparametric", "residual"]


@dataclasses.dataclass(frozen=True)
class Resampler:
    """Draws for the series of one panel. Cells that the fit did not use keep their deaths."""

    panel: Panel
    method: Method
    likelihood: Likelihood
    seed: int
    used: np.ndarray
    exposures: np.ndarray  # of the likelihood's own kind
    expected: np.ndarray
    residuals: np.ndarray
    dispersions: np.ndarray

    @classmethod
    def of(
        cls,
        fit: Fit,
        panel: Panel,
        estimate: Estimate,
        method: Method,
        likelihood: Likelihood,
        seed: int,
    ) -> "Resampler":
        used = estimate.details.get("used", panel.weights > 0)
        exposures = (
            panel.exposures + panel.deaths / 2 if likelihood == "binomial" else panel.exposures
        )
        expected, residuals = panel.deaths, np.zeros(0)
        if method == "residual" or likelihood == "negative_binomial":
            rates = fit._fitted_rates(panel, estimate)
            expected = exposures * (-np.expm1(-rates) if likelihood == "binomial" else rates)
            used = used & (expected > 0)
        if method == "residual":
            # Standardised and scaled back, they regain the spread that the fit absorbed.
            residuals, dispersion = fit._residuals(panel, estimate)
            spread = np.sqrt(np.nansum(residuals**2, (1, 2)) / np.maximum(used.sum((1, 2)), 1))
            residuals = (
                residuals * (np.sqrt(dispersion) / np.where(spread > 0, spread, 1))[:, None, None]
            )
        dispersions = estimate.parameters.get("dispersion", np.zeros(len(panel)))
        return cls(
            panel, method, likelihood, seed, used, exposures, expected, residuals, dispersions
        )

    def draw(self, rows: np.ndarray, replicates: np.ndarray) -> Panel:
        """One pseudo-series for each pair of a row and a replicate number."""
        panel, drawn = self.panel, self.panel.deaths[rows]
        means = {row: self.expected[row][self.used[row]] for row in set(rows.tolist())}
        for deaths, row, number in zip(drawn, rows.tolist(), replicates.tolist(), strict=True):
            key = stream_key(self.seed, "bootstrap", panel.series[row].key, number)
            deaths[self.used[row]] = self._sample(row, means[row], np.random.default_rng(key))
        if self.method == "residual":
            cells = (
                drawn,
                *(a[rows] for a in (self.expected, self.exposures, self.dispersions)),
            )
            inverted = map_series(deaths_with_residuals, *cells, likelihood=self.likelihood)
            drawn = np.where(self.used[rows], inverted, panel.deaths[rows])
        exposures = self.exposures[rows]
        exposures = exposures - drawn / 2 if self.likelihood == "binomial" else exposures
        series = [panel.series[row] for row in rows]
        return panel.with_counts(series, drawn, exposures, panel.weights[rows])

    def _sample(self, row: int, mean: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        used = self.used[row]
        if self.method == "residual":
            pool = self.residuals[row][used]
            return generator.choice(pool, len(pool)) / np.sqrt(self.panel.weights[row][used])
        if self.likelihood == "binomial":
            lives = self.exposures[row][used]
            trials = np.maximum(np.round(lives), 1).astype(np.int64)
            return generator.binomial(trials, mean / lives) * lives / trials
        if self.likelihood == "negative_binomial":
            mean = generator.gamma(1 / self.dispersions[row], mean * self.dispersions[row])
        return generator.poisson(mean)
