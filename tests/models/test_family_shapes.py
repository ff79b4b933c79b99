"""Padded ages and years without weight change nothing in the family's fits."""

import dataclasses

import numpy as np
import pytest
from statsmodels.tsa.arima.model import ARIMA

import jaxmort as jm
from jaxmort import kernels
from tests.helpers import compilations, counts, first, like, values


def everything(model, data):
    fit = jm.fit(model, data)
    tables = [fit.summary().drop(columns="iterations"), fit.parameters()]
    return tables + [fit.details(name) for name in model.tables()]


def test_padded_ages_leave_the_fit_and_its_standard_errors(small, x64):
    one = first(small)
    # With no years padded either, this is the kernel on the data as they are.
    structure = kernels.GapcStructure(cohort="fixed", trend_free=True)
    bare = kernels.fit_gapc(*counts(one), structure=structure)
    errors = kernels.gapc_standard_errors(bare.parameters, *counts(one), structure=structure)
    summary, _, table = everything(jm.RenshawHaberman(), one)
    assert (summary.n_params.item(), summary.loglik.item()) == pytest.approx(
        (int(bare.n_params), float(bare.loglik))
    )
    for name, own in table.groupby("parameter"):
        np.testing.assert_allclose(own.value, np.ravel(getattr(bare.parameters, name)), atol=1e-8)
        np.testing.assert_allclose(own.standard_error, np.ravel(getattr(errors, name)), rtol=1e-6)


def test_ranges_of_ages_share_their_programs(small, always_compiled):
    models = [jm.LeeCarter(), jm.LeeCarter("svd", "deaths"), jm.CBD(method="least_squares")]
    with compilations() as seen:
        for model in models:
            everything(model, small)
        before = len(seen)
        for model in models:
            everything(model, small.select(ages=range(65, 85), years=range(1995, 2015)))
    assert len(seen) == before <= 4


def without(data, years):
    weights = np.ones(counts(data)[0].shape)
    weights[:, np.isin(data.years, years)] = 0
    return like(data, counts(data)[0], weights=weights)


@pytest.mark.filterwarnings("error::jaxmort.errors.DataWarning")
@pytest.mark.parametrize(
    "model",
    [
        jm.LeeCarter(),
        jm.LeeCarter("svd", "deaths"),
        jm.LeeCarter(smooth=True),
        jm.CBD(method="least_squares"),
        jm.RenshawHaberman(),
        jm.M8(cohort_fit="residual"),
    ],
    ids=repr,
)
def test_years_without_weight_are_as_good_as_absent(small, model):
    one = first(small)
    fit = jm.fit(model, without(one, [2000, 2018, 2019]))
    shorter = jm.fit(model, one.select(years=[year for year in range(1990, 2018) if year != 2000]))
    tables = (own.parameters()[["index", "value"]] for own in (fit, shorter))
    np.testing.assert_allclose(*tables, atol=1e-6)
    assert not fit.parameters()["index"].isin([2000, 2018, 2019]).any()


@pytest.mark.filterwarnings("error::jaxmort.errors.DataWarning")
def test_li_lee_crosses_years_that_some_or_all_series_lack(small):
    frame = small.to_frame()
    whole = jm.fit(jm.LiLee(), small)
    unweighted = (frame.year >= 2018) | ((frame.year == 2005) & (frame.sex == "male"))
    fit = jm.fit(jm.LiLee(), jm.MortalityData.from_frame(frame.assign(weight=1.0 * ~unweighted)))
    common = values(fit, "common_kappa").reshape(4, 28)[0]
    bends = np.diff(common, 2), np.diff(values(whole, "common_kappa")[:28], 2)
    assert np.abs(bends[0]).max() < 1.2 * np.abs(bends[1]).max()
    assert np.isfinite(fit.forecast(5).rates().value).all()


def test_arima_on_a_period_index_with_gaps_is_statsmodels(small):
    fit = jm.fit(jm.LeeCarter(), without(first(small), [2000, 2001, 2019]))
    forecast = fit.forecast(5, dynamics=jm.ARIMA(1, 1, 0))
    kappa = fit.parameters().query("parameter == 'kappa'").set_index("index").value
    peer = ARIMA(kappa.reindex(range(1990, 2020)).to_numpy(), order=(1, 1, 0), trend="t").fit()
    np.testing.assert_allclose(forecast.indices().value.iloc[-5:], peer.forecast(5), atol=5e-3)


def test_a_refit_with_another_year_is_the_fresh_fit(small):
    one = first(small)
    for model in (jm.RenshawHaberman(), jm.LeeCarter(smooth=1e4)):
        start = jm.fit(model, without(one, [2019]))._blocks[0]
        # As when a forecast supplies the new year's and the new cohort's values.
        indices = {
            name: np.nan_to_num(own, nan=0.3) for name, own in start.estimate.indices.items()
        }
        panel = one._panel(start.positions, start.width)
        refit = model.refit(panel, dataclasses.replace(start.estimate, indices=indices))
        for name, fresh in model.estimate(panel).indices.items():
            np.testing.assert_allclose(refit.indices[name], fresh, atol=1e-6)
