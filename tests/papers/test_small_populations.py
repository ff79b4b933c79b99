import numpy as np
import pytest

from bench import small_fund
from scripts.reproduce import ag_2020


def test_the_dutch_table(real):
    forecast = ag_2020.fit_table(real / "data" / "hmd").forecast(ag_2020.HORIZON)
    drifts = forecast.dynamics().query("coefficient == 'drift'").value
    np.testing.assert_allclose(drifts, [-1.852, -1.956], atol=1e-3)
    table = ag_2020.life_expectancies(forecast)
    assert len(table) == 12
    np.testing.assert_allclose(table.value, table.published, atol=0.3)


@pytest.mark.parametrize("shape", ["level", "smooth"])
def test_a_fund_of_5000_pensioners(hmd, shape):
    men = hmd("GBRTENW").select(sex="male")
    found = small_fund.accuracy(men, small_fund.RATIOS["80% at all ages"], shape, draws=300)
    assert found["e65 error"] < 0.35
    assert 0.92 <= found["overall ratio held"] <= 0.98
    assert found["ratio at an age held"] >= 0.92
