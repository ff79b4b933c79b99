"""The paired test against SciPy's, and its level on made-up models that are equally good."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxmort as jm


def table(differences, origins):
    """Scores of models a and b, from their differences [..., population, sex, origin]."""
    keys = {"model": ["a", "b"], "population": range(differences.shape[0])}
    keys |= {"sex": ["female", "male"], "last_fit_year": origins}
    scores = pd.MultiIndex.from_product(keys.values(), names=keys).to_frame(index=False)
    values = 50 + np.stack([differences, np.zeros_like(differences)])
    return scores.assign(measure="rates", metric="smape", value=values.ravel())


def equal_models(random, populations, origins, horizon, common=0.7, lasting=0.0):
    """Differences in the absolute errors of two equally good forecasts of random walks.

    A share `common` of each year's shocks reaches all series. With `lasting`, one model suits
    some populations better, and the other model others.
    """
    years = origins[-1] + horizon + 1

    def errors():
        shocks = np.sqrt(common) * random.normal(size=years)
        shocks = shocks + np.sqrt(1 - common) * random.normal(size=(populations, 2, years))
        ahead = [shocks[..., year + 1 : year + 1 + horizon].cumsum(-1) for year in origins]
        return np.abs(ahead).mean(-1).transpose(1, 2, 0)

    return errors() - errors() + lasting * random.normal(size=(populations, 1, 1))


def test_separate_years_of_one_population_give_the_paired_t_test():
    differences = np.random.default_rng(0).normal(-0.5, 1, (1, 2, 12))
    found = jm.paired_test(table(differences, range(0, 60, 5)), horizon=5, level=0.9).iloc[0]
    expected = stats.ttest_1samp(differences.mean((0, 1)), 0)
    assert (found.model, found.rival, found.cases) == ("a", "b", 24)
    assert found.p_value == pytest.approx(expected.pvalue, rel=1e-9)
    assert (found.lower, found.upper) == pytest.approx(expected.confidence_interval(0.9), rel=1e-9)


@pytest.mark.parametrize(
    ("populations", "origins", "horizon", "lasting"),
    [(10, range(30), 10, 0.0), (10, [0, 10], 20, 0.0), (6, range(0, 40, 2), 2, 1.0)],
)
def test_it_holds_its_level_where_a_plain_t_test_does_not(populations, origins, horizon, lasting):
    random, p_values = np.random.default_rng(1), []
    for _ in range(100):
        differences = equal_models(random, populations, origins, horizon, lasting=lasting)
        found = jm.paired_test(table(differences, origins), horizon=horizon).p_value.item()
        p_values.append((found, stats.ttest_1samp(differences.ravel(), 0).pvalue))
    rejected, by_plain_test = (np.array(p_values) < 0.05).sum(0)
    assert rejected <= stats.binom.ppf(0.99, 100, 0.05)
    assert by_plain_test > 40


def test_it_finds_a_real_difference():
    random, origins = np.random.default_rng(2), range(0, 40, 2)
    tests = [
        jm.paired_test(table(equal_models(random, 10, origins, 5) + 1, origins), horizon=5)
        for _ in range(20)
    ]
    tests = pd.concat(tests)
    assert set(tests.model) == {"b"}
    assert (tests.p_value < 0.05).mean() >= 0.8


def test_a_backtest_knows_its_years_and_a_file_does_not(small):
    models = {"lc": jm.LeeCarter(), "svd": jm.LeeCarter("svd"), "again": jm.LeeCarter()}
    scores = jm.backtest(models, small, [2009, 2011, 2014], 5, measures="rates")
    found = jm.paired_test(scores, metric="rmse")
    assert found.query("model == 'again' and rival == 'lc'").p_value.item() == 1
    by_horizon = jm.backtest(models, small, [2009, 2011, 2014], 5, measures="rates", by="horizon")
    scores.attrs = by_horizon.attrs = {}
    pd.testing.assert_frame_equal(jm.paired_test(by_horizon, metric="rmse"), found)
    pd.testing.assert_frame_equal(jm.paired_test(scores, metric="rmse", horizon=5), found)
    assert jm.paired_test(scores.query("last_fit_year == 2009"), horizon=5).p_value.isna().all()
    with pytest.raises(jm.DataError, match="Give horizon="):
        jm.paired_test(scores)
    with pytest.raises(jm.DataError, match="two or more models"):
        jm.paired_test(scores.query("model == 'lc'"), horizon=5)
