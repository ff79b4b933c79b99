import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import jaxmort as jm
from jaxmort.kernels.ages import Ages
from jaxmort.models.relative import ratio
from tests.helpers import compilations, counts, first, matrix, values

CELL = ["sex", "age", "year"]
HORIZON, PATHS = 5, 100


@pytest.fixture(scope="module")
def nation(small):
    return small.select(small.series[0][0])


@pytest.fixture(scope="module")
def reference(nation):
    return jm.fit(jm.LeeCarter(), nation)


def all_rates(fit):
    return pd.concat([fit.rates(), fit.forecast(3 * HORIZON).rates()], ignore_index=True)


def fund(rates, ratios=0.8, ages=range(65, 85), years=range(2012, 2020), lives=250.0, seed=None):
    """Data at a ratio to the rates: Poisson deaths, or their means if there is no seed."""
    cells = rates[rates.age.isin(ages) & rates.year.isin(years)]
    deaths = lives * cells.value * (ratios(cells) if callable(ratios) else ratios)
    deaths = deaths if seed is None else np.random.default_rng(seed).poisson(deaths)
    frame = cells[CELL].assign(population="fund", deaths=deaths, exposure=lives)
    return jm.MortalityData.from_frame(frame)


def ratios_of(result, rates):
    both = result.rates().merge(rates, on=CELL)
    assert len(both)
    return both.value_x / both.value_y


@pytest.mark.parametrize(
    "years", [range(2012, 2020), [2005], range(2008, 2017), range(2016, 2024), [2023]], ids=str
)
@pytest.mark.parametrize("shape", ["level", "smooth"])
def test_a_constant_ratio_holds_in_the_fit_and_the_forecast(reference, shape, years):
    rates = all_rates(reference)
    fit = jm.fit(jm.Relative(reference, shape), fund(rates, years=years))
    forecast = fit.forecast(HORIZON)
    np.testing.assert_allclose(values(fit, "ratio"), 0.8, rtol=1e-9)
    for result in (fit, forecast):
        np.testing.assert_allclose(ratios_of(result, rates), 0.8, rtol=1e-9)
    assert forecast.rates().year.min() == years[-1] + 1
    assert forecast.rates().age.unique().tolist() == list(range(65, 90))


@pytest.mark.parametrize(
    "model", [jm.APC(), jm.CBD(), jm.LiLee(), jm.SurvivalRandomWalk()], ids=repr
)
def test_any_model_can_be_the_reference(nation, model):
    reference = jm.fit(model, nation.clip_cohorts(3) if model == jm.APC() else nation)
    rates, paths = all_rates(reference), reference.simulate(2 * HORIZON, PATHS).rates(draws=True)
    for last in (2016, 2022):
        data = fund(rates, years=range(last - 7, last + 1), lives=1e14)
        fit = jm.fit(jm.Relative(reference, "level"), data)
        np.testing.assert_allclose(ratios_of(fit.forecast(HORIZON), rates), 0.8, rtol=1e-9)
        # The ratio is all but certain, so every path is the reference's own for that seed.
        own = fit.simulate(HORIZON, PATHS).rates(draws=True)[..., -1]
        np.testing.assert_allclose(own, 0.8 * paths[:, :, 5:, last + HORIZON - 2020], rtol=1e-5)


def test_a_relative_fit_can_be_a_reference_too(reference):
    rates = all_rates(reference)
    region = jm.fit(jm.Relative(reference), fund(rates, 0.9, range(60, 90), range(2000, 2018)))
    fit = jm.fit(jm.Relative(region, "level"), fund(rates, 0.72))
    np.testing.assert_allclose(values(fit, "ratio"), 0.8, rtol=1e-9)
    np.testing.assert_allclose(ratios_of(fit.forecast(HORIZON), rates), 0.72, rtol=1e-9)


@pytest.fixture(scope="module")
def shocked(nation):
    frame = nation.to_frame()
    frame.loc[frame.year >= 2018, "deaths"] *= 1.2
    return jm.fit(jm.LeeCarter(), jm.MortalityData.from_frame(frame).mark_shocks([2018, 2019]))


def test_the_shocks_of_a_reference_are_not_the_fund_s_difference(shocked):
    rates = all_rates(shocked)
    for last in (2016, 2018, 2019, 2021):
        data = fund(rates, years=range(2012, last + 1))
        for own in (data, data.mark_shocks([2018, 2019])):
            fit = jm.fit(jm.Relative(shocked, "level"), own)
            for result in (fit, fit.forecast(HORIZON)):
                np.testing.assert_allclose(ratios_of(result, rates), 0.8, rtol=1e-6)


def test_assumptions_look_through_the_reference_s_shocks(shocked):
    fit = jm.fit(jm.Relative(shocked, "level"), fund(shocked.rates(), 1.0, range(60, 90)))
    long_term = jm.LongTermRate(0.015)
    theirs = shocked.forecast(20, long_term=long_term).rates()
    np.testing.assert_allclose(ratios_of(fit.forecast(20, long_term=long_term), theirs), 1.0)
    # A base table holds its own year's excess, which then fades.
    last = shocked.rates().query("year == 2019")
    table = last[CELL].assign(rate=0.5 * last.value)
    np.testing.assert_allclose(ratios_of(fit.forecast(HORIZON, table), all_rates(shocked)), 0.5)


def test_the_jax_surface_is_the_one_that_results_draw(nation, shocked):
    fit = jm.fit(jm.Relative(shocked), nation.group_ages([60, 65, 80]))
    (block,) = fit._blocks
    estimate, years = block.estimate.take(0), np.arange(2020 - block.width, 2020)
    with jax.enable_x64(True):
        draw = jax.jit(fit.model.surface, static_argnums=2)
        surface = draw(estimate.parameters, estimate.indices, fit.data._ages, years)
    drawn = matrix(fit.rates().query("sex == 'female'"))
    np.testing.assert_allclose(surface.rates[:, -30:], drawn, rtol=1e-10)


def test_series_share_the_reference_s_paths_and_have_their_own_errors(reference):
    one = fund(reference.rates(), seed=0).select(sex="male").to_frame()
    data = jm.MortalityData.from_frame(pd.concat([one, one.assign(population="twin")]))
    fit = jm.fit(jm.Relative(reference, "level"), data)
    theirs = reference.simulate(HORIZON, 2000).rates(draws=True)[1, :, 5:]
    errors = np.log(fit.simulate(HORIZON, 2000).rates(draws=True) / theirs)
    assert np.ptp(errors, axis=(2, 3)).max() < 1e-12
    errors = errors[:, :, 0, 0]
    np.testing.assert_allclose(errors.std(1), one.deaths.sum() ** -0.5, rtol=0.06)
    assert abs(np.corrcoef(errors)[0, 1]) < 0.08


def test_the_smooth_ratio_s_intervals_are_those_of_its_paths(reference):
    fit = jm.fit(jm.Relative(reference), first(fund(reference.rates(), seed=1)))
    theirs = reference.simulate(HORIZON, 2000).rates(draws=True)[0, :, 5:25, 0]
    paths = fit.simulate(HORIZON, 2000).rates(draws=True)[0, :, :20, 0] / theirs
    bounds = fit.details("ratio")[["lower", "upper"]].T
    np.testing.assert_allclose(np.quantile(paths, [0.025, 0.975], 0), bounds, rtol=0.015)


def test_a_bootstrap_counts_the_error_once(reference):
    data = first(fund(reference.rates(), seed=2))
    replicates = jm.bootstrap(jm.fit(jm.Relative(reference, "level"), data), PATHS)
    theirs = reference.simulate(HORIZON, 2000).rates(draws=True)[0, :, 5:]
    errors = np.log(replicates.simulate(HORIZON, 2000).rates(draws=True)[0] / theirs)
    assert np.ptp(errors, axis=(1, 2)).max() < 1e-12
    assert errors.std() == pytest.approx(counts(data)[0].sum() ** -0.5, rel=0.2)


def test_dynamics_apply_to_the_reference_s_whole_history(reference):
    process = jm.RandomWalk(lookback=12)
    fit = jm.fit(jm.Relative(reference), fund(reference.rates(), years=[2019]))
    theirs = reference.forecast(HORIZON, dynamics=process).rates()
    for dynamics in (process, {"reference.kappa": process}):
        np.testing.assert_allclose(ratios_of(fit.forecast(HORIZON, dynamics=dynamics), theirs), 0.8)


def test_the_level_is_a_poisson_regression_with_an_offset(reference):
    data = first(fund(reference.rates(), seed=3))
    fit = jm.fit(jm.Relative(reference, "level"), data)
    cells = data.to_frame().merge(reference.rates(), on=CELL)
    options = {"family": sm.families.Poisson(), "exposure": cells.exposure * cells.value}
    glm = sm.GLM(cells.deaths, np.ones(len(cells)), **options).fit()
    found = fit.summary()[["deviance", "loglik", "aic"]].iloc[0]
    np.testing.assert_allclose(found, [glm.deviance, glm.llf, glm.aic], rtol=1e-8)
    bounds = fit.details("ratio")[["lower", "upper"]].iloc[0]
    np.testing.assert_allclose(np.log(bounds), glm.conf_int().iloc[0], rtol=1e-5)


def test_the_curve_at_one_penalty_is_the_penalised_optimum(monkeypatch):
    monkeypatch.setattr(ratio, "SCALES", np.array([0.1]))
    terms = ratio.age_terms(Ages(tuple(range(60, 100)), 100), smooth=True)
    expected = np.linspace(30, 0, 40)
    actual = np.random.default_rng(0).poisson(expected * np.linspace(0.5, 1.2, 40))

    def loss(steps):
        curve = terms @ steps
        return (expected * np.exp(curve) - actual * curve).sum() + 50 * (steps[1:] ** 2).sum()

    best = optimize.minimize(loss, np.zeros(terms.shape[1]), jac="3-point", tol=1e-10).x
    np.testing.assert_allclose(ratio.fit_ratio(actual, expected, terms)[0], terms @ best, atol=1e-5)


def test_the_curve_follows_many_deaths_and_is_flat_with_few(reference):
    def rising(cells):
        return np.exp(-0.5 + 0.025 * (cells.age - 65))

    def curve(lives):
        data = first(fund(reference.rates(), rising, lives=lives, seed=4))
        return np.log(values(jm.fit(jm.Relative(reference), data), "ratio"))

    np.testing.assert_allclose(curve(1e6), -0.5 + 0.025 * np.arange(20), atol=0.01)
    assert np.ptp(curve(5.0)) < 0.1


def test_a_lee_carter_term_is_recovered_and_settles(reference):
    kappa = 0.2 + 0.3 * 0.8 ** np.arange(30) + np.random.default_rng(0).normal(0, 0.01, 30)

    def second_term(cells):
        return np.exp(kappa[cells.year - 1990] * (90 - cells.age) / 25)

    data = first(fund(reference.rates(), second_term, years=range(1990, 2020), lives=1e5))
    fit = jm.fit(jm.Relative(reference, "lee_carter"), data)
    np.testing.assert_allclose(matrix(fit.rates())[:20], matrix(data.rates()), rtol=1e-6)
    index, forecast = values(fit, "kappa"), fit.forecast(60)
    regression = sm.OLS(index[1:], sm.add_constant(index[:-1])).fit()
    constant, slope = regression.params
    expected = [slope, constant / (1 - slope), regression.scale**0.5]
    np.testing.assert_allclose(forecast.dynamics().query("parameter == 'kappa'").value, expected)
    assert forecast.indices().query("parameter == 'kappa'").value.iloc[-1] == pytest.approx(
        expected[1], rel=1e-4
    )


def test_actual_against_expected(reference):
    data = first(fund(reference.rates(), ages=range(63, 82), lives=10.0, seed=5))
    fit = jm.fit(jm.Relative(reference), data)
    cells = data.to_frame().merge(reference.rates(), on=CELL).eval("expected = exposure * value")
    cells["age"] = np.maximum(cells.age // 5 * 5, 63)
    for by in (["age", "year"], ["age"], ["year"], []):
        table = fit.details("actual_expected", by=by, level=0.9)
        sums = cells.groupby(["sex", *by])[["deaths", "expected"]].sum()
        np.testing.assert_allclose(table[["actual", "expected"]], sums)
        np.testing.assert_allclose(
            stats.poisson.cdf(table.actual, table.upper * table.expected), 0.05
        )
        above = stats.poisson.sf(table.actual - 1, table.lower * table.expected)
        np.testing.assert_allclose(above, np.where(table.actual > 0, 0.05, 1.0))
    assert fit.details("actual_expected", by="age").age_width.tolist() == [2, 5, 5, 5, 2]


def test_grouped_and_open_ages_take_the_reference_s_life_table(reference):
    table = reference.life_table().query("sex == 'female' and year == 2019")
    frame = table[CELL].assign(deaths=0.8e3 * table.dx, exposure=1e3 * table.Lx)
    data = jm.MortalityData.from_frame(frame)
    for own in (data.group_ages([60, 65, 70, 80, 95]), data.select(ages=range(70, 100))):
        fit = jm.fit(jm.Relative(reference, "level"), own)
        bands = fit.details("actual_expected", by="age")
        np.testing.assert_allclose(bands.value, 0.8, rtol=0.005)
        assert fit.forecast(HORIZON).life_expectancy(70).value.between(10, 25).all()


def test_a_backtest_and_a_sweep_do_not_see_the_reference_s_later_years(nation, reference):
    data = fund(reference.rates(), seed=6)
    earlier = jm.fit(jm.LeeCarter(), nation.select(years=range(1990, 2015)))
    models = {"whole": jm.Relative(reference), "earlier": jm.Relative(earlier)}
    swept = jm.sweep(models, data, [(2012, 2014)], progress=False).scores
    for table in (jm.backtest(models, data, 2014), swept):
        whole, cut = (table[table.model == name].value for name in models)
        assert len(whole) and np.isfinite(whole).all()
        np.testing.assert_allclose(whole, cut, rtol=1e-9)


def test_a_saved_fit_holds_its_reference(reference, tmp_path):
    fit = jm.fit(jm.Relative(reference), fund(reference.rates(), seed=7))
    fit.save(tmp_path / "fund.jaxmort")
    loaded = jm.load(tmp_path / "fund.jaxmort")
    for ask in (
        lambda own: own.model.reference.parameters(),
        lambda own: own.details("actual_expected"),
        lambda own: own.simulate(HORIZON, PATHS).rates(),
    ):
        pd.testing.assert_frame_equal(ask(loaded), ask(fit), check_exact=True)


def test_among_several_populations_the_name_decides(small):
    reference = jm.fit(jm.LeeCarter(), small)
    table = jm.fit(jm.Relative(reference), small).details("actual_expected", by=None)
    np.testing.assert_allclose(table.value, 1.0, rtol=1e-6)
    with pytest.raises(jm.DataError, match="none is named 'all'"):
        jm.fit(jm.Relative(reference), small.pool("all"))


def test_doubtful_fits_say_so(reference):
    rates = all_rates(reference)
    earlier = pd.concat([rates, rates.query("year == 1990").assign(year=1989)])
    for data, message in [
        (fund(rates, years=[2019, 2020]), "compared with its central forecast"),
        (fund(earlier, years=[1989, 1990]), "before its first year"),
        (fund(rates, lambda cells: 0.95 ** (cells.year - 2012), lives=1e3), "moved over the years"),
    ]:
        with pytest.warns(jm.DataWarning, match=message):
            jm.fit(jm.Relative(reference), data)
    with pytest.warns(jm.ConvergenceWarning, match="is mostly noise"):
        jm.fit(
            jm.Relative(reference, "lee_carter"), fund(rates, lambda c: 1 + c.year % 2, lives=50.0)
        )
    with pytest.warns(jm.ConvergenceWarning, match="too few usable data"):
        assert jm.fit(jm.Relative(reference), fund(rates, 0.0)).details("ratio").value.isna().all()


def test_errors_name_the_cause(nation, reference):
    def fit(ages=range(60, 70), years=(2019,), sex="male", shape="smooth", against=reference):
        cells = np.ones((len(ages), len(years)))
        data = jm.MortalityData.from_arrays(cells, 100 * cells, ages, years, sex=sex)
        return jm.fit(jm.Relative(against, shape), data)

    grouped = jm.fit(jm.Relative(reference), nation.group_ages([60, 70, 80]))
    with pytest.raises(TypeError, match=r"must be a fit.*got MortalityData"):
        fit(against=nation)
    with pytest.raises(TypeError, match=r"must be a fit.*got Forecast"):
        fit(against=reference.forecast(HORIZON))
    for options, message in [
        ({"shape": "curve"}, "shape must be one of"),
        ({"sex": "total"}, "has only female, male"),
        ({"ages": range(50, 70)}, r"select\(ages=range\(60, 70\)\)"),
        ({"years": [1980]}, "its reference starts in 1990"),
        ({"shape": "lee_carter"}, "at least 6 years"),
        ({"against": grouped}, "group the data's ages"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit(**options)


def test_the_figure_draws_the_table(reference):
    fit = jm.fit(jm.Relative(reference), fund(reference.rates(), seed=9))
    panels = jm.plot.actual_expected(fit, sex="male").axes
    for panel, by in zip(panels, ("age", "year"), strict=True):
        table = fit.details("actual_expected", by=by).query("sex == 'male'")
        np.testing.assert_allclose(panel.lines[1].get_ydata(), table.value)
    with pytest.raises(TypeError, match=r"needs a fit of jm.Relative"):
        jm.plot.actual_expected(reference)


def test_a_forecast_on_a_linear_reference_compiles_nothing(reference):
    data = fund(reference.rates(), seed=8)
    with compilations() as seen:
        jm.fit(jm.Relative(reference), data).forecast(HORIZON).life_expectancy(65)
    assert not seen
