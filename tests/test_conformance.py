"""Every model through fit, forecast, simulate, every measure, saving and a backtest."""

import inspect

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.measures.interface import Measures
from jaxmort.models.base import Model
from tests.helpers import OwnLeeCarter, closed_draws

OLD = {"ages": range(60, 90), "years": range(1965, 2020)}
CASES = {
    "APC": (jm.APC(), OLD),
    "CBD": (jm.CBD(), OLD),
    "CoDe": (jm.CoDe(), {"ages": range(101), "years": range(1935, 2020)}),
    "CohortSurvival": (jm.CohortSurvival(), {"ages": range(101), "years": range(1892, 2020)}),
    "Compositional": (jm.Compositional(), OLD),
    "Custom": (jm.Custom(OwnLeeCarter), OLD),
    "Ensemble": (jm.Ensemble(), OLD),
    "Functional": (jm.Functional(), OLD),
    "GAPC": (jm.GAPC([1, lambda ages: np.sqrt(ages - 59)]), OLD),
    "HybridSurvival": (jm.HybridSurvival(), OLD),
    "Law": (jm.Law("makeham"), OLD),
    "LeeCarter": (jm.LeeCarter(), OLD),
    "LiLee": (jm.LiLee(), OLD),
    "M6": (jm.M6(), OLD),
    "M7": (jm.M7(), OLD),
    "M8": (jm.M8(), OLD),
    "Plat": (jm.Plat(), OLD),
    "PooledTrend": (jm.PooledTrend(), OLD),
    "Relative": (lambda: jm.Relative(jm.fit(jm.LeeCarter(), jm.synthetic(1, seed=2, **OLD))), OLD),
    "RenshawHaberman": (jm.RenshawHaberman(), OLD),
    "SurvivalLink": (jm.SurvivalLink(), OLD),
    "SurvivalRandomWalk": (jm.SurvivalRandomWalk(), OLD),
}
CLIPPED = {"APC", "M6", "M7", "M8", "Plat", "RenshawHaberman"}
HORIZON, PATHS = 5, 100
# Each measure's arguments, keys and plausible range.
MEASURES = [
    ("rates", {}, ["age", "year"], (0, 10)),
    ("death_probabilities", {}, ["age", "year"], (0, 1)),
    ("improvements", {}, ["age", "year"], (-5, 1)),
    ("generational_table", {}, ["born", "age", "year"], (0, 110)),
    ("survival", {}, ["age", "year"], (0, 1)),
    ("survival", {"basis": "cohort"}, ["age", "year"], (0, 1)),
    ("life_expectancy", {"age": 65}, ["year"], (5, 40)),
    ("life_expectancy", {"age": 80, "basis": "cohort", "to_age": 90}, ["year"], (2, 10)),
    ("annuity", {"age": 88, "interest": 0.02}, ["year"], (1, 15)),
    ("life_table", {}, ["age", "year"], (0, 110)),
    ("age_at_death", {}, ["age", "year"], (0, 1)),
    ("modal_age", {}, ["year"], (60, 105)),
    ("interquartile_range", {}, ["year"], (5, 80)),
    ("lifespan_disparity", {"age": 65}, ["year"], (3, 15)),
    ("gini", {"age": 65}, ["year"], (0.1, 0.5)),
    ("standardised_rate", {"standard": {65: 2, 75: 1}}, ["year"], (0.005, 0.2)),
    ("c50", {}, ["year"], (5, 50)),
    ("average_length_of_life", {"to_age": 80}, ["year"], (10, 80)),
]


def test_every_model_and_measure_is_covered():
    public = [getattr(jm, name) for name in jm.__all__]
    assert {c.__name__ for c in public if inspect.isclass(c) and issubclass(c, Model)} == set(CASES)
    assert {name for name in dir(Measures) if name[0] != "_"} == {name for name, *_ in MEASURES}


@pytest.fixture(scope="module", params=CASES)
def fit(request):
    model, grid = CASES[request.param]
    model = model if isinstance(model, Model) else model()
    data = jm.synthetic(1, seed=2, **grid)
    return jm.fit(model, data.clip_cohorts(3) if request.param in CLIPPED else data)


def check_table(table, keys, fit):
    keys = ["population", "sex", *keys]
    assert list(table.columns[: len(keys)]) == keys
    assert tuple(dict.fromkeys(zip(table.population, table.sex, strict=True))) == fit.data.series
    pd.testing.assert_frame_equal(table, table.sort_values(keys, ignore_index=True))
    assert not table.duplicated(keys).any()


def test_the_fit_describes_itself(fit):
    summary = fit.summary()
    columns = ["status", "iterations", "objective", "deviance", "loglik", "n_params", "n_obs"]
    assert list(summary.columns[2:11]) == [*columns, "aic", "bic"]
    assert (summary.status == "converged").all()
    check_table(fit.parameters(), ["parameter", "index"], fit)
    assert np.isfinite(fit.parameters().value).all()
    assert np.isfinite(fit.residuals().value).all() and len(fit.diagnostics()) == 2
    assert type(fit.model).__name__ in repr(fit)
    both = fit.rates().merge(fit.data.rates(), on=["population", "sex", "age", "year"])
    assert (both.value_x / both.value_y - 1)[both.age >= 60].abs().median() < 0.1


def test_every_measure(fit):
    forecast, simulation = fit.forecast(HORIZON), fit.simulate(HORIZON, PATHS)
    for name, options, keys, (low, high) in MEASURES:
        column = "ex" if name.endswith("_table") else "value"
        ended = options
        if name == "generational_table":
            born = 2019 - fit.life_table().age.max()  # the last cohort to end within the data
            ended, options = {"born": born}, {"born": [born, born + HORIZON]}
        tables = [getattr(fit, name)(**ended)]
        tables += [getattr(result, name)(**options) for result in (forecast, simulation)]
        for table in tables:
            check_table(table, keys, fit)
            assert table[column].between(low, high).all(), (name, options)
        _, central, spread = tables
        pd.testing.assert_frame_equal(central[keys], spread[keys])
        assert ((spread.lower <= spread["median"]) & (spread["median"] <= spread.upper)).all()
        inside = central[column].between(spread.lower - 1e-9, spread.upper + 1e-9)
        assert inside.mean() > 0.9, (name, options)
    assert forecast.rates().year.unique().tolist() == list(range(2020, 2020 + HORIZON))
    draws = simulation.life_expectancy(65, draws=True)
    assert draws.shape == (2, PATHS, HORIZON) and (draws.std(1) > 0).all()


def test_other_jump_offs_and_dynamics(fit):
    central = fit.forecast(HORIZON).rates().value
    other = fit.forecast(HORIZON, "observed", dynamics=jm.RandomWalk(lookback=12))
    assert (other.rates().value > 0).all() and not np.allclose(other.rates().value, central)
    check_table(other.indices(), ["parameter", "index"], fit)
    assert set(other.dynamics().process) <= {"RandomWalk"}


def test_the_projector_is_the_simulation_and_can_be_transformed(fit, x64):
    projector = fit.projector(HORIZON, 3)
    expected = closed_draws(fit.simulate(HORIZON, PATHS, 3))[:, 7]

    def total(projector):
        rates = projector(7)
        return jax.numpy.log(rates).mean(), rates

    with_gradient = eqx.filter_jit(eqx.filter_value_and_grad(total, has_aux=True))
    (_, rates), gradient = with_gradient(projector)
    np.testing.assert_allclose(rates, expected, rtol=1e-9)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradient))

    # Along a random change of the parameters and processes, but for those that are years.
    generator = np.random.default_rng(0)

    def change(path, leaf):
        name = jax.tree_util.keystr(path)
        moves = ("parameters" in name or "state" in name) and "year" not in name
        return moves * np.nan_to_num(leaf, posinf=0) * generator.normal(size=leaf.shape)

    direction = jax.tree.map_with_path(change, eqx.filter(projector, eqx.is_inexact_array))
    pairs = zip(jax.tree.leaves(gradient), jax.tree.leaves(direction), strict=True)
    up, down = (
        with_gradient(eqx.apply_updates(projector, jax.tree.map(scale, direction)))[0][0]
        for scale in (lambda leaf: 1e-8 * leaf, lambda leaf: -1e-8 * leaf)
    )
    slope = sum(np.vdot(*pair) for pair in pairs)
    assert slope != 0 and (up - down) / 2e-8 == pytest.approx(slope, rel=1e-4, abs=1e-6)

    exported = jax.export.export(jax.jit(lambda f, path: f(path)), platforms=["cuda"])
    assert "callback" not in exported(projector, np.int64(0)).mlir_module()


def test_a_saved_fit_gives_identical_results(fit, tmp_path):
    path = tmp_path / "fit.jaxmort"
    if fit.model is CASES["Custom"][0]:
        with pytest.raises(ValueError, match="holds no code"):
            fit.save(path)
        assert not list(tmp_path.iterdir())
        return
    fit.save(path)
    loaded = jm.load(path)
    for ask in (
        lambda f: f.summary(),
        lambda f: f.parameters(),
        lambda f: f.data.to_frame(),
        lambda f: f.forecast(HORIZON).rates(),
        lambda f: f.simulate(HORIZON, PATHS, seed=3).rates(),
    ):
        pd.testing.assert_frame_equal(ask(loaded), ask(fit), check_exact=True)


def test_a_backtest(fit):
    table = jm.backtest({"model": fit.model}, fit.data, [2019 - HORIZON], paths=PATHS)
    check_table(table, ["model", "last_fit_year", "measure", "metric"], fit)
    assert len(table) == 2 * 3 * 5 and np.isfinite(table.value).all()
    assert (table.query("measure == 'life_expectancy' and metric == 'mape'").value < 5).all()
