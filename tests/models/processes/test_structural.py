import numpy as np
import pytest

import jaxmort as jm
from tests.helpers import first, values


@pytest.fixture(scope="module")
def fit(small):
    return jm.fit(jm.LeeCarter(), first(small))


@pytest.mark.parametrize(
    "process", [jm.IntegratedRandomWalk(0.0), jm.DynamicRegression(noise_ratio=0.0, phi=1.0)]
)
def test_without_shocks_each_is_a_least_squares_line(fit, process):
    line = np.polyfit(fit.data.years, values(fit, "kappa"), 1)
    path = fit.forecast(10, dynamics=process).indices()
    np.testing.assert_allclose(path["value"], np.polyval(line, path["index"]), rtol=1e-7)


@pytest.mark.parametrize("process", [jm.IntegratedRandomWalk(), jm.DynamicRegression()])
def test_paths_spread_around_the_forecast(fit, process):
    forecast = fit.forecast(10, dynamics=process)
    paths = fit.simulate(10, 2000, dynamics=process).indices()
    widths = (paths["upper"] - paths["lower"]).to_numpy()
    assert widths[-1] > 1.3 * widths[0] > 0
    assert (abs(paths["value"] - forecast.indices()["value"]) < 0.03 * widths).all()
    assert {"noise_ratio", "sigma", "slope"} <= set(forecast.dynamics()["coefficient"])


def test_a_small_phi_returns_to_the_intercept(fit):
    forecast = fit.forecast(10, dynamics=jm.DynamicRegression(1.0, 0.1))
    intercept = forecast.dynamics().set_index("coefficient")["value"]["intercept"]
    assert forecast.indices()["value"].iloc[-1] == pytest.approx(intercept, abs=1e-8)


@pytest.mark.parametrize(
    "settings", [{"phi": 0}, {"phi": 1.1}, {"noise_ratio": -1}, {"noise_ratio": "1"}]
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        jm.DynamicRegression(**settings)
