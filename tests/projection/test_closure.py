import numpy as np
import pytest
from scipy import special

import jaxmort as jm
from tests.helpers import first, matrix

LAWS = {"kannisto": (special.logit, special.expit), "gompertz": (np.log, np.exp)}


@pytest.fixture(scope="module")
def fit(small):
    return jm.fit(jm.LeeCarter(), first(small))


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("last_age", [110, 130])
def test_the_law_is_a_line_through_the_fitted_ages(fit, law, last_age, x64):
    closure, (link, inverse) = jm.Closure(law, range(75, 86), last_age), LAWS[law]
    rates, forecast = matrix(fit.forecast(6).rates()), fit.forecast(6, closure=closure)
    slope, level = np.polyfit(np.arange(75, 86), link(rates[15:26]), 1)
    oldest = inverse(level + slope * np.arange(86, last_age + 1)[:, None])
    expected = np.vstack([rates[:26], oldest])
    np.testing.assert_allclose(matrix(forecast.life_table(), "mx"), expected, rtol=1e-10)
    kernel = jm.kernels.close_rates(rates, tuple(range(60, 90)), closure)
    np.testing.assert_allclose(kernel, expected, rtol=1e-10)


def test_improvements_and_generational_tables_go_on_to_the_last_age(fit):
    for result in (fit.forecast, lambda *a, **k: fit.simulate(*a, 20, **k)):
        longer = result(40, closure=jm.Closure(last_age=120))
        assert longer.improvements().age.max() == longer.generational_table(1935).age.max() == 120
    usual, longer = fit.forecast(6), fit.forecast(6, closure=jm.Closure(last_age=120))
    np.testing.assert_allclose(
        longer.improvements().query("age < 90").value, usual.improvements().value
    )
    np.testing.assert_allclose(
        longer.life_expectancy().value, usual.life_expectancy().value, atol=1e-3
    )


def test_an_earlier_last_age_is_an_open_group_with_the_laws_expectancy(fit):
    usual, shorter = fit.forecast(6), fit.forecast(6, closure=jm.Closure(last_age=100))
    assert shorter.life_table().age.max() == 100
    np.testing.assert_allclose(shorter.life_expectancy().value, usual.life_expectancy().value)


def test_an_open_group_gives_way_to_the_law(small):
    data = jm.synthetic(1, ages=range(60, 111), years=range(1990, 2020))
    closure = jm.Closure(fit_ages=range(80, 91), last_age=120)
    single, grouped = (
        jm.fit(jm.LeeCarter(), own).forecast(6, closure=closure).life_expectancy(65).value
        for own in (data, data.group_ages(range(60, 96)))
    )
    np.testing.assert_allclose(grouped, single, atol=0.02)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"law": "siler"}, "law must be one of"),
        ({"last_age": 131}, "last_age must be"),
        ({"fit_ages": (80, 90)}, "ages in a row"),
        ({"fit_ages": range(85, 96)}, "cannot be fitted on the model's ages, 60-89"),
    ],
)
def test_bad_closures_are_refused(fit, settings, message):
    with pytest.raises(ValueError, match=message):
        fit.forecast(6, closure=jm.Closure(**settings))
