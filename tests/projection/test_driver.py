"""A job gives one answer, whether it is compiled or not, and a large one stays on the device."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.runtime import compiled, devices
from tests.helpers import compilations, first

MEASURES = {
    "rates": {},
    "death_probabilities": {},
    "improvements": {},
    "survival": {"basis": "cohort"},
    "average_length_of_life": {"to_age": 80},
    "life_expectancy": {"age": [83, 90], "basis": "cohort"},
    "annuity": {"age": [70, 85], "interest": [0.0, 0.03], "basis": "period"},
    "life_table": {},
    "generational_table": {"born": [1912, 1915]},
    "modal_age": {},
    "c50": {},
    "lifespan_disparity": {"age": [65, 80]},
    "gini": {"age": 88, "basis": "cohort"},
    "standardised_rate": {},
}


@pytest.fixture(scope="module")
def fit(small):
    return jm.fit(jm.LeeCarter(), first(small).mark_shocks([2019]))


@pytest.mark.parametrize("measure", MEASURES)
def test_compiled_measures_equal_numpys(fit, measure):
    expected = getattr(fit.simulate(6, 128), measure)(**MEASURES[measure])
    with jm.compilation("always"):
        found = getattr(fit.simulate(6, 128), measure)(**MEASURES[measure])
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9, atol=1e-12)


def test_a_compiled_job_serves_other_ages_rates_levels_and_similar_horizons(fit):
    def ask(horizon, age, interest, level):
        simulation = fit.simulate(horizon, 100)
        return [
            simulation.life_expectancy(age, level=level),
            simulation.annuity(age + 20, interest, level=level),
        ]

    expected = ask(5, 71, 0.01, 0.5)
    with compilations() as programs, jm.compilation("always"):
        ask(7, 65, 0.03, 0.95)
        programs.clear()
        simulation = fit.simulate(7, 100)
        simulation.life_expectancy(71, level=0.5), simulation.annuity(91, 0.01, level=0.5)
        assert not programs
        found = ask(5, 71, 0.01, 0.5)
        assert len(programs) <= 1  # the checks read the last year
    for table, wanted in zip(found, expected, strict=True):
        pd.testing.assert_frame_equal(table, wanted, rtol=1e-9)


def test_projections_can_be_pickled(fit):
    relative = jm.fit(jm.Relative(fit), fit.data)
    for result in (fit.forecast(6), relative.simulate(6, 20)):
        pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).rates(), result.rates())


def test_a_small_job_compiles_only_once_it_has_been_repeated_enough(fit):
    simulation = fit.simulate(50, 2000)
    with compilations() as programs:
        simulation.life_expectancy(65)
        assert not programs
        for _ in range(8):
            simulation.life_expectancy(65)
        assert len(programs) == 1


def test_on_an_accelerator_only_the_answer_is_copied(fit, monkeypatch):
    expected = fit.simulate(6, 3000).life_expectancy(65)
    monkeypatch.setattr(devices, "on_accelerator", lambda: True)
    simulation, copied = fit.simulate(6, 3000), []
    array = type(jax.numpy.zeros(1))
    on_host = array._value

    def recording(self):
        copied.append(self.size)
        return on_host.fget(self)

    monkeypatch.setattr(array, "_value", property(recording))
    monkeypatch.setattr(np, "asarray", _recorded(np.asarray, array, copied))
    found = simulation.life_expectancy(65)
    assert 0 < sum(copied) < 200  # each year's mean and seven ranks, for 18,000 values
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9)
    compiled.release()


def _recorded(convert, kind, sizes):
    def recording(values, *arguments, **options):
        if isinstance(values, kind):
            sizes.append(values.size)
        return convert(values, *arguments, **options)

    return recording
