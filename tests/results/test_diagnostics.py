import itertools

import numpy as np
import pytest
from scipy import stats

import jaxmort as jm
from tests.helpers import first, matrix


def test_the_tests_are_scipys(small):
    fit = jm.fit(jm.LeeCarter(), first(small).clip_cohorts(3))
    residuals, row = matrix(fit.residuals()), fit.diagnostics().iloc[0]
    for rows, percent in (
        (residuals, row.cross_age_percent),
        (residuals.T, row.cross_year_percent),
    ):
        pairs = [
            (a[both := np.isfinite(a + b)], b[both]) for a, b in itertools.combinations(rows, 2)
        ]
        assert percent == pytest.approx(
            100 * np.mean([stats.pearsonr(*p).pvalue < 0.01 for p in pairs])
        )
    assert row.shapiro_p == pytest.approx(stats.shapiro(fit.residuals().value).pvalue)
    summary = fit.summary().iloc[0]
    assert np.nansum(residuals**2) == pytest.approx(summary.n_obs - summary.n_params)
