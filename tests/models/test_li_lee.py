import numpy as np
import pytest

import jaxmort as jm


def log_ratio(forecast):
    rates = forecast.rates().pivot(index=["age", "year"], columns="sex", values="value")
    return np.log(rates.male / rates.female).unstack().to_numpy()


def test_the_ratio_of_the_sexes_settles_over_200_years(hmd):
    data = hmd("SWE").select(ages=range(20, 96), years=range(1960, 2020))
    coherent, apart = (
        log_ratio(jm.fit(m, data).forecast(200)) for m in (jm.LiLee(), jm.LeeCarter())
    )
    assert np.abs(coherent[:, -1] - coherent[:, -51]).max() < 0.01
    assert np.abs(apart[:, -1] - apart[:, -51]).max() > 0.3


def test_the_common_term_is_lee_carter_on_the_pooled_counts(small):
    fit = jm.fit(jm.LiLee("population"), small)
    frame = small.to_frame().groupby(["population", "age", "year"])[["deaths", "exposure"]].sum()
    pooled = jm.fit(jm.LeeCarter(), jm.MortalityData.from_frame(frame.reset_index())).parameters()
    ours = fit.parameters().query("parameter == 'common_kappa' and sex == 'male'")
    np.testing.assert_allclose(ours.value, pooled.query("parameter == 'kappa'").value, atol=1e-7)
    assert fit.summary().n_params.sum() == 4 * 88 + 2 * 58


def test_a_group_shares_its_common_paths(small):
    paths = jm.fit(jm.LiLee(), small).simulate(10, 200).indices()
    assert (paths.query("parameter == 'common_kappa'").groupby("index").upper.nunique() == 1).all()


def test_refusals(small):
    with pytest.raises(jm.DataError, match="is alone"):
        jm.fit(jm.LiLee("population"), small.select(sex="male"))
    frame = small.to_frame().query("sex == 'male' or year > 1994")
    with pytest.raises(jm.DataError, match=r"range\(1995, 2020\)"):
        jm.fit(jm.LiLee(), jm.MortalityData.from_frame(frame))
