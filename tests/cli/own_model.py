"""A user's model, from public names alone: every age improves at the same pace."""

import numpy as np

import jaxmort as jm
from jaxmort import extend


@extend.register
class Parallel(extend.LinearModel):
    lookback: int = 20

    def estimate(self, panel):
        deaths = np.nan_to_num(panel.weights * panel.deaths)
        exposures = np.nan_to_num(panel.weights * panel.exposures)
        level = np.log(deaths.sum(2) / exposures.sum(2))
        expected = (exposures * np.exp(level)[:, :, None]).sum(1)
        pace = np.log(np.where(expected > 0, deaths.sum(1), np.nan) / np.maximum(expected, 1e-300))
        status = np.full(len(panel), extend.Status.CONVERGED)
        return extend.Estimate({"level": level}, {"pace": pace}, {"status": status})

    def dynamics(self, ages):
        return (extend.IndexGroup("period", ("pace",), jm.RandomWalk(self.lookback)),)

    def predictor(self, parameters, ages, years):
        ones = extend.namespace(years).ones(len(ages))
        return extend.Predictor(parameters["level"], {"pace": ones})
