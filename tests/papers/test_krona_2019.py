import numpy as np
import pytest

import jaxmort as jm


@pytest.mark.parametrize(
    ("model", "percents"),
    [
        (jm.LeeCarter(), [[20.14, 44.88], [1.82, 2.56]]),
        (jm.RenshawHaberman(), [[4.70, 7.68], [0.81, 1.71]]),
    ],
    ids=repr,
)
def test_the_correlation_table_and_normality(hmd, model, percents):
    data = hmd("GBR_NP", "SWE").select(sex="female", ages=range(20, 96), years=range(1960, 2001))
    tests = jm.fit(model, data).diagnostics()
    assert tests["population"].tolist() == ["GBR_NP", "SWE"]
    found = tests[["cross_age_percent", "cross_year_percent"]]
    np.testing.assert_allclose(found, percents, atol=0.2)
    assert (tests["shapiro_p"] > 0.05).tolist() == [False, True]
