"""A user's own model and process, written with public names alone."""

import jax.numpy as jnp
import numpy as np

import jaxmort as jm
from jaxmort import extend


@extend.register
class OwnLines(extend.Model):
    """log m[x, t] = level[t] + slope[t] (x - centre), by weighted least squares."""

    centre: float = 75.0

    def estimate(self, panel):
        cells = panel.deaths, panel.exposures, panel.weights
        lines = extend.map_series(_lines, *cells, shared=(panel.ages.midpoints - self.centre,))
        return extend.Estimate(
            parameters={},
            indices={"level": lines[0], "slope": lines[1]},
            statistics={"status": np.full(len(panel), extend.Status.CONVERGED)},
        )

    def dynamics(self, ages):
        return (extend.IndexGroup("period", ("level", "slope"), jm.RandomWalk()),)

    def surface(self, parameters, indices, ages, years):
        offsets = (ages.midpoints - self.centre)[:, None]
        return extend.Surface(jnp.exp(indices["level"][None] + offsets * indices["slope"][None]))


def _lines(deaths, exposures, weights, offsets):
    used = (weights > 0) & (deaths > 0)
    w, y = jnp.where(used, deaths, 0.0), jnp.log(jnp.where(used, deaths / exposures, 1.0))
    mean_x, mean_y = offsets @ w / w.sum(0), (w * y).sum(0) / w.sum(0)
    x = offsets[:, None] - mean_x[None]
    slope = (w * x * y).sum(0) / (w * x**2).sum(0)
    return mean_y - slope * mean_x, slope


class Frozen(extend.Process):
    """Each index stays at its last value."""

    def calibrate(self, history):
        status = np.zeros(len(history.values), dtype=int)
        return extend.Calibration(history.values[:, -1], history.values * np.nan, status, {})

    def project(self, state, shocks, key):
        return jnp.broadcast_to(state, shocks.shape)
