"""What a user varies from call to call compiles nothing, and leaves a seed's paths as they were."""

import jax
import numpy as np
import pytest

import jaxmort as jm
from tests.extend.own_model import OwnLines
from tests.helpers import compilations

# Life expectancy at 65 in the last year of paths 0 and 299, as release 0.1.0 drew them.
RELEASED = {
    "LeeCarter": [19.757193579, 19.45658046],
    "correlated": [19.361441055, 19.737492034],
    "drift": [19.863643479, 19.628692614],
    "cohort": [20.698229328, 20.324060717],
}


def ask_everything(result, age, to_age, interest, level):
    result.life_expectancy(age, to_age=to_age, level=level)
    result.annuity([age, age + 3], interest, "period", level=level)
    for measure in ("rates", "survival", "life_table", "improvements", "c50"):
        getattr(result, measure)(level=level)


def test_exploring_takes_few_programs():
    data = jm.synthetic(1, ages=range(101), years=range(1960, 2020)).select(sex="female")
    with compilations() as compiled:
        for ages in (range(101), range(20, 96), range(55, 90), range(60, 100)):
            for first_year in (1960, 1975, 1990):
                fit = jm.fit(jm.LeeCarter(), data.select(ages=ages, years=range(first_year, 2020)))
        assert len(compiled) <= 4
        compiled.clear()
        for horizon in (10, 30, 50, 100):
            ask_everything(fit.forecast(horizon), 65, 80, 0.03, 0.9)
        for result in (data, fit):
            ask_everything(result, 70, 90, 0.01, 0.9)
        assert not compiled
        for horizon, paths in ((5, 1), (20, 500), (50, 2500)):
            ask_everything(fit.simulate(horizon, paths), 60 + horizon // 5, 85, paths / 1e5, 0.8)
        assert len(compiled) <= 1


def test_a_compiled_surface_serves_any_question(small):
    fit = jm.fit(OwnLines(), small)
    with compilations() as compiled:
        for result in (fit, fit.forecast(10), fit.simulate(10, 100)):
            result.rates()
        compiled.clear()
        for result in (fit, fit.forecast(27), fit.simulate(4, 777)):
            ask_everything(result, 66, 88, 0.025, 0.5)
        assert not compiled


@pytest.mark.parametrize(
    ("case", "model", "options"),
    [
        ("LeeCarter", jm.LeeCarter(), {}),
        ("correlated", jm.LeeCarter(), {"correlated": True}),
        ("drift", jm.CBD(), {"dynamics": jm.RandomWalk(drift_uncertainty=True)}),
        ("cohort", jm.APC(), {}),
    ],
)
def test_a_seeds_paths_stay_as_released(small, case, model, options):
    fit = jm.fit(model, small.clip_cohorts(3))
    with jax.threefry_partitionable(False):
        draws = fit.simulate(12, 300, 7, **options).life_expectancy(65, draws=True)
    np.testing.assert_allclose(draws[1, [0, 299], -1], RELEASED[case], rtol=1e-7)
    longer = fit.simulate(70, 1100, 7, **options).life_expectancy(65, draws=True)
    np.testing.assert_allclose(longer[:, :300, :12], draws, rtol=1e-9)
