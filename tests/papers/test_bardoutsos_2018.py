import numpy as np
import pytest

import jaxmort as jm
from tests.code_reference import dying, objective
from tests.helpers import counts, matrix

SPAN = {"ages": range(101), "years": range(1960, 2015)}


@pytest.fixture(scope="module")
def data(hmd):
    return hmd("FRATNP", "JPN", "USA").select(**SPAN)


@pytest.fixture(scope="module")
def fit(data):
    return jm.fit(jm.CoDe(), data)


@pytest.fixture(scope="module")
def lee_carter(data):
    return jm.fit(jm.LeeCarter(method="svd"), data)


@pytest.fixture(scope="module")
def cases(reference):
    return {(own["population"], own["sex"]): own for own in reference("bardoutsos-2018.json")}


def rows(table, key):
    return table[(table["population"] == key[0]) & (table["sex"] == key[1])]


def parameters(table, key):
    return {name: own.to_numpy() for name, own in rows(table, key).groupby("parameter")["value"]}


def test_every_series_reaches_the_best_known_objective(data, fit, cases):
    assert len(cases) == 6
    for key, case in cases.items():
        recomputed = objective(parameters(fit.parameters(), key), *counts(data.select(*key)))
        assert recomputed == pytest.approx(rows(fit.summary(), key)["objective"].item())
        assert recomputed <= 1.001 * case["best_known_objective"]


def test_parameters_and_errors_match_the_independent_fit(fit, cases):
    errors = fit.details("rmse")
    for key, case in cases.items():
        expected, found = case["independent"]["code"], parameters(fit.parameters(), key)
        if key == ("USA", "male"):  # the independent fit ended in the poorer basin
            poorer = rows(fit.details("starts"), key).query("optimum == 2")["objective"]
            np.testing.assert_allclose(poorer, expected["objective"], rtol=1e-5)
            continue
        for name in ("rmse_q", "rmse_logq", "rmse_d"):
            assert rows(errors, key)[name].item() == pytest.approx(expected[name], rel=1e-4)
        constants = expected["constants"]
        for name in ("B", "z", "g", "beta1", "beta2"):
            assert found[name] == pytest.approx(constants[name], rel=2e-3)
        # h1 depends a little on the spline's knots and penalties; the rest must not.
        assert found["h1"] == pytest.approx(constants["h1"], abs=0.06)
        modes = np.array([expected["M_1960"], expected["M_2014"]]) - constants["h1"]
        np.testing.assert_allclose(found["M"][[0, -1]] - found["h1"], modes, atol=2e-3)


def test_lee_carters_errors_match(data, lee_carter, cases):
    for key, case in cases.items():
        q, seen = (matrix(rows(own.death_probabilities(), key)) for own in (lee_carter, data))
        errors = {
            "rmse_q": q - seen,
            "rmse_logq": np.log(q / seen),
            "rmse_d": dying(q) - dying(seen),
        }
        for name, expected in case["independent"]["lee_carter"].items():
            assert np.sqrt(np.mean(errors[name] ** 2)) == pytest.approx(expected, rel=1e-3)


def test_french_women_in_2044(fit, lee_carter):
    for model, expected in ((fit, [91.3, 96.6]), (lee_carter, [90.1, 94.4])):
        forecast = model.forecast(30)
        tables = forecast.life_expectancy(), forecast.modal_age()
        found = [rows(table, ("FRATNP", "female"))["value"].iloc[-1] for table in tables]
        np.testing.assert_allclose(found, expected, atol=0.1)


def test_japanese_womens_delay_was_overestimated(data):
    early = jm.fit(jm.CoDe(), data.select(years=range(1960, 2005)))
    errors = early.details("projection_errors", forecast=early.forecast(10), data=data)
    last = rows(errors, ("JPN", "female")).query("year == 2014").set_index("parameter")
    assert last["life_expectancy_error"].idxmax() == "M"
    assert last["error"]["M"] > 1


def test_all_90_series_are_finite_and_truly_converged(hmd):
    data = hmd().select(**SPAN)
    with pytest.warns(jm.ConvergenceWarning, match="held back by the paper's bounds"):
        fit = jm.fit(jm.CoDe(), data)
    summary, table, active = fit.summary(), fit.parameters(), fit.details("bounds")
    assert summary["status"].tolist() == ["converged"] * 90
    assert np.isfinite(fit.rates()["value"]).all()
    assert {"ISL", "RUS"} <= set(active["population"])
    tables = dict(list(table.groupby(["population", "sex"])))
    for key, reported in zip(data.series, summary["objective"], strict=True):
        cells, found = counts(data.select(*key)), parameters(tables[key], key)
        assert objective(found, *cells) == pytest.approx(reported, rel=1e-9)
        for name in {*found} - {"h1", *rows(active, key)["parameter"]}:
            for factor in (1 - 1e-4, 1 + 1e-4):
                moved = objective(found | {name: found[name] * factor}, *cells)
                assert moved >= reported * (1 - 1e-11)
