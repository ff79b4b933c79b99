"""The attributes of 0.1.0's models give that release's values, and overriding them still works."""

import numpy as np
import pytest

import jaxmort as jm
from jaxmort.extend import as_panel

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (jm.LeeCarter(), (True, "poisson", None, 0, 30, 0)),
        (jm.LeeCarter("svd"), (False, "poisson", None, 0, 30, 0)),
        (jm.CBD(), (True, "binomial", None, 0, 30, 0)),
        (jm.HybridSurvival(), (False, "poisson", "hybrid", 0, 30, 29)),
        (jm.SurvivalRandomWalk(), (False, "poisson", "period", 0, 30, 0)),
        (jm.CoDe(), (False, "poisson", None, 0, 131, 0)),
        (jm.CohortSurvival(), (False, None, None, 110, 30, 0)),
    ],
    ids=repr,
)
def test_the_values_are_those_of_the_first_release(model, expected, small):
    ages = as_panel(small).ages
    with pytest.deprecated_call(match=r"Use traits\(ages\)"):
        facts = model.needs_counts, model.death_law, model.own_curves, model.completion_years
        assert (*facts, len(model.surface_ages(ages)), model.warm_up(ages)) == expected


def test_index_counts():
    assert jm.CohortSurvival(cohort_components=2, period_components=1).index_counts() == (2, 1)


def test_overrides_are_obeyed_and_may_call_super(small):
    with pytest.deprecated_call(match="Cautious overrides death_law, warm_up, check_horizon"):

        class Cautious(jm.LeeCarter):
            death_law = None

            def warm_up(self, ages):
                return super().warm_up(ages) + 2

            def check_horizon(self, panel, horizon):
                super().check_horizon(panel, horizon)
                if horizon > 20:
                    raise jm.DataError("Too far.")

    class Child(Cautious):
        @property
        def needs_counts(self):
            return not super().needs_counts

    traits = Child().traits(as_panel(small).ages)
    assert (traits.needs_counts, traits.likelihood, traits.unfitted_years) == (False, None, 2)
    fit = jm.fit(Cautious(), small)
    assert fit.rates()["year"].min() == 1992
    plain = jm.fit(jm.LeeCarter(), small).forecast(10)
    np.testing.assert_allclose(fit.forecast(10).rates()["value"], plain.rates()["value"])
    with pytest.raises(jm.DataError, match="Too far"):
        fit.forecast(21)


def test_a_setting_of_the_same_name_is_no_override(small):
    class Sampled(jm.LeeCarter):
        warm_up: int = 500

    assert Sampled().traits(as_panel(small).ages).unfitted_years == 0
