"""Small conversions that many tests need."""

import contextlib

import equinox as eqx
import jax
import numpy as np

import jaxmort as jm
from jaxmort.runtime.compiled import _compiler_options, release


def matrix(table, column="value"):
    """One series' table as an age-by-year array."""
    return table.pivot(index="age", columns="year", values=column).to_numpy(copy=True)


def counts(data):
    frame = data.to_frame()
    return matrix(frame, "deaths"), matrix(frame, "exposure")


def values(fit, name):
    table = fit.parameters()
    return table.loc[table.parameter == name, "value"].to_numpy()


def first(data):
    return data.select(*data.series[0])


def like(data, deaths, exposures=None, **options):
    """One series' data with other counts."""
    exposures = counts(data)[1] if exposures is None else exposures
    return jm.MortalityData.from_arrays(deaths, exposures, data.ages, data.years, **options)


def from_rates(rates, ages, years, **options):
    exposures = np.full(np.shape(rates), 1e7)
    return jm.MortalityData.from_arrays(rates * exposures, exposures, ages, years, **options)


@contextlib.contextmanager
def compilations():
    """From a fresh start, a list that grows by one for each program compiled or fetched."""
    seen = []
    release()
    _compiler_options()  # its one trial compilation is no program of ours

    def listen(event, duration, **_):
        if event.endswith("backend_compile_duration"):
            seen.append(duration)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


class OwnLeeCarter(eqx.Module):
    alpha: jax.Array
    beta: jax.Array
    kappa: jax.Array

    def __init__(self, log_rates):
        self.alpha = log_rates.mean(1)
        self.beta = jax.numpy.ones(len(log_rates))
        self.kappa = (log_rates - self.alpha[:, None]).mean(0)

    def __call__(self, ages, years):
        return self.alpha[:, None] + self.beta[:, None] * self.kappa


def closed_draws(simulation):
    """[series, path, age, year], as a projector gives them."""
    return simulation.life_table(draws=True)[:, :, 0]
