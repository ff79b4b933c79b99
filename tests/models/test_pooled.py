"""PooledTrend: its smoothers, what it learns, what may reach it, and its intervals."""

import dataclasses
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxmort as jm
from jaxmort.extend import Ages, as_panel
from jaxmort.kernels.pooled import local
from jaxmort.kernels.pooled.smoothing import smooth
from jaxmort.models.pooled import age_tables
from jaxmort.models.pooled.pools import Pools
from jaxmort.plot.pooled import pooled_rule

AGES, YEARS = np.arange(60, 90), np.arange(1970, 2020)
AXIS = Ages(tuple(AGES.tolist()), 90)
ALONE = "own smoothed trend"


def made_up(log_rates, exposure=2e5, seed=0, sex="male", prefix="P"):
    """Data from log rates [series, age, year] that end in 2019, with no shocks."""
    generator = np.random.default_rng(seed)
    series, ages, years = np.indices(log_rates.shape).reshape(3, -1)
    frame = pd.DataFrame({"age": AGES[ages], "year": YEARS[-log_rates.shape[2] :][years]})
    frame = frame.assign(population=[f"{prefix}{n:02}" for n in series], sex=sex, exposure=exposure)
    frame["deaths"] = generator.poisson(exposure * np.exp(log_rates)).ravel()
    return jm.MortalityData.from_frame(frame).mark_shocks([])


def trending(paths):
    """Gompertz rates that move by `paths` [series, year]."""
    return (-4.3 + 0.09 * (AGES - 60))[None, :, None] + np.asarray(paths)[:, None, :]


def wandering(series, seed=0):
    steps = np.random.default_rng(seed).normal(-0.015, 0.012, (series, len(YEARS)))
    return trending(steps.cumsum(1))


def log_forecast(fit, horizon):
    rates = fit.forecast(horizon).rates().value.to_numpy()
    return np.log(rates).reshape(len(fit.data), -1, horizon)


def with_deaths(data, factor, years, populations=None):
    cells = data.to_frame()
    chosen = cells.year.isin(years) & cells.population.isin(populations or cells.population)
    cells["deaths"] *= np.where(chosen, factor, 1.0)
    return jm.MortalityData.from_frame(cells)


@pytest.fixture(scope="module")
def world():
    return made_up(wandering(8))


@pytest.fixture(scope="module")
def fit(world):
    return jm.fit(jm.PooledTrend(), world)


def test_smoothing_is_the_penalised_least_squares_solution():
    generator = np.random.default_rng(1)
    values, weights = generator.normal(size=(3, 30)), generator.uniform(0, 5, (3, 30))
    first, second = (np.diff(np.eye(30), order, axis=0) for order in (1, 2))
    penalty = 40 * second.T @ second + 3 * first.T @ first + 0.5 * np.eye(30)
    with jax.enable_x64(True):
        bands = age_tables.Penalty(40.0, 3.0, 0.5).bands(AXIS)
        found = np.asarray(jax.jit(smooth)(values.T, weights.T, bands)).T
    for own, y, w in zip(found, values, weights, strict=True):
        np.testing.assert_allclose(own, np.linalg.solve(np.diag(w) + penalty, w * y), atol=1e-10)


def test_a_local_line_maximises_the_discounted_poisson_likelihood():
    truth = trending([-0.03 * np.arange(20)])
    deaths = np.random.default_rng(2).poisson(1e5 * np.exp(truth[0])).astype(float)
    counts, lags = local.Counts(deaths, np.full(deaths.shape, 1e5)), np.arange(20)[::-1]

    @jax.jit
    def fitted(counts):
        slopes = local.local_slopes(counts, 5.0, age_tables.smoothers(AXIS).pilot_slope, 20).values
        return slopes, *local.recent_counts(counts, slopes, 5.0)

    def score(line):
        residuals = 0.5 ** (lags / 5) * (deaths[7] - 1e5 * np.exp(line[0] - line[1] * lags))
        return [residuals.sum(), residuals @ lags]

    with jax.enable_x64(True):
        slopes, recent_deaths, recent_exposures = map(np.asarray, fitted(counts))
    level, slope = optimize.fsolve(score, [-4.0, 0.0])
    assert slopes[7, -1] == pytest.approx(slope, abs=1e-5)
    assert np.log(recent_deaths / recent_exposures)[7, -1] == pytest.approx(level, abs=1e-4)


def test_a_pool_is_its_trimmed_mean_and_influence_is_its_derivative():
    values = np.random.default_rng(5).normal(size=(8, 1, 4, 2))
    pools, origins = Pools(np.zeros(8, int), np.zeros(1, int), np.ones((8, 2))), np.ones(8, int)
    means, influence = pools.typical(values, origins)
    np.testing.assert_allclose(means[0], stats.trim_mean(values, 0.25), atol=1e-12)
    values[3] += 1e-7
    moved = (pools.typical(values, origins)[0] - means)[0, ..., 1] / 1e-7
    np.testing.assert_allclose(influence[3], moved, atol=1e-6)


@pytest.mark.slow
def test_the_compiled_kernels_give_what_numpy_does(world, fit, always_compiled):
    compiled = jm.fit(jm.PooledTrend(), world)
    for ask in (lambda f: f.rates(), lambda f: f.simulate(30, 50).rates()):
        pd.testing.assert_frame_equal(ask(compiled), ask(fit), rtol=1e-7)
    (block,) = compiled._blocks
    again = fit.model.refit(world._panel(block.positions, block.width), block.estimate)
    before = block.estimate.parameters["_future"]
    np.testing.assert_allclose(again.parameters["_future"], before, atol=1e-8)


def test_a_steady_trend_is_carried_on():
    truth = trending(np.tile(-0.02 * np.arange(70), (6, 1)))
    fit = jm.fit(jm.PooledTrend(), made_up(truth[..., :50], exposure=1e7))
    np.testing.assert_allclose(log_forecast(fit, 20), truth[..., 50:], atol=0.015)
    rates = np.log(fit.rates().value.to_numpy()).reshape(6, 30, 50)
    np.testing.assert_allclose(rates, truth[..., :50], atol=0.012)


def test_it_learns_whether_a_series_own_trend_lasts():
    def weight(log_rates):
        rule = jm.fit(jm.PooledTrend(), made_up(log_rates)).details("rule")
        return rule.query("term == 'own_trend'").weight.mean()

    lasting = trending(np.linspace(-0.025, -0.005, 24)[:, None] * np.arange(-49, 1))
    assert weight(lasting) > 0.6
    assert weight(wandering(24)) < 0.4


def improvements(fit, years_ahead):
    return -np.diff(log_forecast(fit, years_ahead))[..., -1]


def test_a_generation_is_carried_forward_and_single_cohorts_noise_is_not():
    born = YEARS - AGES[:, None]
    noise = np.random.default_rng(6).normal(0, 0.03, (8, 3000))[:, born]
    steady = trending(np.tile(-0.02 * np.arange(50), (8, 1)))
    noisy = jm.fit(jm.PooledTrend(), made_up(steady + noise))
    assert np.abs(np.diff(improvements(noisy, 5))).max() < 0.01
    lucky = 1947 - 6 * np.arange(8)[:, None, None]
    golden = made_up(steady - 0.15 * np.exp(-0.5 * ((born - lucky) / 3) ** 2))
    lead = log_forecast(jm.fit(jm.PooledTrend(), golden), 8)[0, :, -1] - steady[0, :, -1] + 0.16
    assert abs(AGES[lead.argmin()] - (2027 - 1947)) <= 1 and lead.min() < -0.075


def with_last_year(panel, factors):
    """The panel once for each row of `factors` [copy, series], which multiply the last deaths."""
    rows = np.tile(np.arange(len(panel)), len(factors))
    deaths = panel.deaths[rows]
    deaths[..., -1] *= np.ravel(factors)[:, None]
    series = [panel.series[row] for row in rows]
    return panel.with_counts(series, deaths, panel.exposures[rows], panel.weights[rows]), rows


@pytest.mark.parametrize("with_reference", [False, True])
def test_a_refit_moves_as_a_whole_fit_does(world, with_reference):
    women = made_up(wandering(8, seed=1) - 0.4, sex="female")
    both = pd.concat([world.to_frame(), women.to_frame()])
    both = jm.MortalityData.from_frame(both).mark_shocks([])
    model = jm.PooledTrend(both if with_reference else None)
    panel = as_panel(both.select("P03") if with_reference else both)
    start, generator = model.estimate(panel), np.random.default_rng(7)
    before = start.parameters["_future"]
    np.testing.assert_allclose(model.refit(panel, start).parameters["_future"], before, atol=1e-9)
    factors = np.exp(
        generator.normal(0, 0.012, (6, 1)) + generator.normal(0, 0.008, (6, len(panel)))
    )
    copies, rows = with_last_year(panel, factors)
    quick = model.refit(copies, start.take(rows)).parameters["_future"] - before[rows]
    whole = [model.estimate(with_last_year(panel, [own])[0]) for own in factors]
    whole = np.concatenate([own.parameters["_future"] - before for own in whole])
    quick, whole = (change[:, :30].mean((1, 2)) for change in (quick, whole))
    assert np.corrcoef(quick, whole)[0, 1] > 0.98
    assert quick.std() / whole.std() == pytest.approx(1, abs=0.15)


def test_the_one_year_risk_refits_without_estimating_each_path(world, monkeypatch):
    class WholeRefits(jm.PooledTrend):
        def traits(self, ages):
            return dataclasses.replace(super().traits(ages), refits_copies=False)

    def values(model):
        return jm.one_year_risk(jm.fit(model, data), member, 0.03, 10, 0.5).draws

    data = with_deaths(world, 1.2, [2018, 2019]).mark_shocks([2018, 2019], lasting=True)
    member = pd.DataFrame({"population": ["P02"], "sex": "male", "age": 65.0, "amount": 1.0})
    whole, calls, estimate = values(WholeRefits()), [], jm.PooledTrend.estimate
    monkeypatch.setattr(
        jm.PooledTrend, "estimate", lambda *given: calls.append(1) or estimate(*given)
    )
    quick = values(jm.PooledTrend())
    assert len(calls) == 2  # the fit, and the start of the refits
    assert np.corrcoef(quick, whole)[0, 1] > 0.98
    assert abs(quick.mean() - whole.mean()) < 0.2 * whole.std()
    assert jm.Ensemble([jm.PooledTrend(), jm.LeeCarter()]).traits(AXIS).refits_copies
    assert not jm.Ensemble([jm.PooledTrend(), jm.LiLee()]).traits(AXIS).refits_copies


def test_a_refit_with_another_year_is_a_whole_fit(world):
    model, panel = jm.PooledTrend(), as_panel(world)
    start = model.estimate(as_panel(world.select(years=range(1970, 2019))))
    quick, whole = model.refit(panel, start), model.estimate(panel)
    np.testing.assert_array_equal(quick.parameters["_future"], whole.parameters["_future"])


def test_a_fit_of_an_earlier_release_is_explained_by_the_rule_that_made_it():
    fit = jm.load(Path(__file__).parents[1] / "results" / "format-2" / "PooledTrend.jaxmort")
    parts = fit.details("contributions", horizon=40).query("term == 'coherence'")
    saved = fit._blocks[0].estimate.parameters["_coherence"][0, 40]
    np.testing.assert_allclose(parts.value, saved, atol=1e-12)


def test_later_years_of_the_reference_move_no_bit(world):
    own = world.select("P00", years=range(1970, 2005))
    others = with_deaths(world, 1.0, [])
    fits = [
        jm.fit(model, own)
        for model in (
            jm.PooledTrend(others),
            jm.PooledTrend(with_deaths(world, 3.0, range(2005, 2008))),
            jm.PooledTrend(others).up_to(2004),
        )
    ]
    first, *rest = (fit.simulate(5, 100).rates() for fit in fits)
    for table in rest:
        pd.testing.assert_frame_equal(table, first, check_exact=True)
    changed = jm.fit(jm.PooledTrend(with_deaths(world, 0.97, [2004], ["P01", "P02", "P03"])), own)
    assert not np.allclose(log_forecast(changed, 5), log_forecast(fits[0], 5), atol=1e-4)
    assert fits[2].model.reference.years[-1] == 2004
    assert jm.PooledTrend(others).up_to(1960).reference is None


def test_later_years_of_other_series_move_no_bit(world):
    def early_ending(data):
        cells = data.to_frame().query("population != 'P00' or year <= 2004")
        fit = jm.fit(jm.PooledTrend(), jm.MortalityData.from_frame(cells).mark_shocks([]))
        return fit.simulate(5, 100).rates().query("population == 'P00'")

    changed = with_deaths(world, 1.5, range(2005, 2020))
    pd.testing.assert_frame_equal(early_ending(changed), early_ending(world), check_exact=True)


def test_a_reference_is_as_good_as_company_and_is_not_counted_twice(world, fit):
    alone = jm.fit(jm.PooledTrend(world), world.select("P03"))
    np.testing.assert_allclose(log_forecast(alone, 5)[0], log_forecast(fit, 5)[3], atol=1e-3)
    assert alone.summary().pool_size[0] == pytest.approx(8, abs=0.01)


def test_few_series_follow_their_own_trends_and_say_so(world):
    with pytest.warns(jm.DataWarning, match=f"P00 male.*P01 male.*{ALONE}"):
        two, one = (jm.fit(jm.PooledTrend(), world.select(p)) for p in (["P00", "P01"], "P00"))
    np.testing.assert_allclose(log_forecast(two, 5)[0], log_forecast(one, 5)[0], atol=1e-9)
    stale = jm.PooledTrend(world.select(years=range(1970, 1990)))
    with pytest.warns(jm.DataWarning, match=ALONE):
        jm.fit(stale, world.select("P00"))


def test_a_sweep_pools_the_same_whatever_its_chunks(world):
    options = {"horizon": 5, "progress": False}
    tables = [
        jm.sweep([jm.PooledTrend()], world, [(1970, 2010)], chunk_size=size, **options).scores
        for size in (1, 50)
    ]
    pd.testing.assert_frame_equal(*tables, check_exact=True)


def test_shocks_teach_it_nothing(world):
    years = [2000, 2001]
    marked = [with_deaths(world, factor, years).mark_shocks(years) for factor in (1.0, 1.6)]
    calm, struck = (jm.fit(jm.PooledTrend(), data) for data in marked)
    pd.testing.assert_frame_equal(calm.details("rule"), struck.details("rule"), check_exact=True)
    np.testing.assert_allclose(log_forecast(struck, 5), log_forecast(calm, 5), atol=1e-3)


def test_the_parts_add_up_to_the_forecast(fit):
    parts = fit.details("contributions", horizon=40)
    total = parts.groupby(["population", "age"]).value.sum().to_numpy().reshape(8, 30)
    level = fit.parameters().query("parameter == 'level'").value.to_numpy().reshape(8, 30)
    np.testing.assert_allclose(level + total, log_forecast(fit, 40)[..., -1], atol=1e-10)
    assert set(parts.year) == {2059}
    with pytest.raises(ValueError, match="horizon"):
        fit.details("contributions", horizon=101)


def test_past_errors_are_those_of_a_fit_that_ended_then(world, fit):
    earlier = jm.fit(jm.PooledTrend(), world.select(years=range(1970, 2010)))
    observed = world.select(years=2012).to_frame().query("population == 'P02'")
    expected = observed.exposure * np.exp(log_forecast(earlier, 3)[2, :, -1])
    errors = fit.details("errors").query("population == 'P02' and origin == 2009 and horizon == 3")
    overall = np.log(observed.deaths.sum() / expected.sum())
    assert errors.value.min() - 1e-3 < overall < errors.value.max() + 1e-3
    assert np.ptp(errors.value) < 0.02


def test_intervals_hold_and_paths_are_smooth_and_persistent():
    truth = wandering(40, seed=3)
    fit = jm.fit(jm.PooledTrend(), made_up(truth).select(years=range(1970, 2010)))
    draws = np.log(fit.simulate(10, 200).rates(draws=True))
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=1)
    assert 0.9 < ((lower < truth[..., 40:]) & (truth[..., 40:] < upper)).mean() < 0.995
    departures = draws[0] - draws[0].mean(0)
    assert np.corrcoef(departures[:, 10, 9], departures[:, 11, 9])[0, 1] > 0.99
    assert np.corrcoef(departures[:, 10, 8], departures[:, 10, 9])[0, 1] > 0.8


def test_a_volatile_series_gets_wider_intervals():
    steps = np.random.default_rng(4).normal(size=(8, 50)) * np.array([0.04, *[0.008] * 7])[:, None]
    fit = jm.fit(jm.PooledTrend(), made_up(trending((steps - 0.015).cumsum(1))))
    widths = np.log(fit.simulate(10, 200).rates(draws=True))[:, :, 15, -1].std(1)
    assert widths[0] > 1.5 * widths[1:].max()


def test_a_small_fund_with_gaps_and_empty_ages_borrows_the_trend():
    truth = trending(np.tile(-0.02 * np.arange(60), (7, 1)))
    fund = made_up(truth[:1, :, 38:50] - 0.3, exposure=40.0, prefix="F").to_frame()
    fund.loc[fund.age > 86, ["deaths", "exposure"]] = 0.0
    with pytest.warns(jm.DataWarning):
        fund = jm.MortalityData.from_frame(fund.query("year != 2015")).mark_shocks([])
    assert (fund.to_frame().deaths == 0).mean() > 0.4
    fit = jm.fit(jm.PooledTrend(made_up(truth[1:, :, :50])), fund)
    errors = log_forecast(fit, 10)[0] - (truth[0, :, 50:] - 0.3)
    assert np.abs(errors).mean() < 0.2 and abs(errors[:, -1].mean() - errors[:, 0].mean()) < 0.08


@pytest.mark.filterwarnings("ignore::jaxmort.DataWarning")
@pytest.mark.parametrize("starts", [[60], [60, 75], [60, 65, 70, 75, 80, 85]])
def test_groups_of_both_sexes_take_a_reference_by_sex_and_single_age(starts):
    truth = trending(np.tile(-0.02 * np.arange(55), (3, 1)))
    sexes = [made_up(truth[..., :50], 1e6, n, sex) for n, sex in enumerate(["female", "male"])]
    reference = jm.MortalityData.from_frame(pd.concat([one.to_frame() for one in sexes]))
    own = made_up(truth[:1, :, 40:50], 1e6, sex="total", prefix="T").group_ages(starts)
    fit = jm.fit(jm.PooledTrend(reference), own)
    expected = np.log(np.exp(truth[0, :, 50:]).reshape(len(starts), -1, 5).mean(1))
    np.testing.assert_allclose(log_forecast(fit, 5)[0], expected, atol=0.02)
    assert fit.summary().pool_size[0] == pytest.approx(4, abs=0.01)


@pytest.mark.filterwarnings("ignore::jaxmort.DataWarning")
def test_ages_with_no_one_alive_get_plausible_rates(hmd):
    fit = jm.fit(jm.PooledTrend(), hmd("ISL").select(years=range(1900, 2020)))
    assert fit.rates().value.between(1e-6, 1 + 1e-9).all()
    assert fit.forecast(30).rates().value.between(1e-6, 2).all()


def test_bad_input_is_refused(world, fit):
    with pytest.raises(TypeError, match=r"must be MortalityData.*Fit"):
        jm.PooledTrend(fit)
    with pytest.raises(jm.DataError, match="rates alone"):
        jm.PooledTrend(dataclasses.replace(world, _has_counts=False))
    with pytest.raises(jm.DataError, match="reference has ages 60-79"):
        jm.fit(jm.PooledTrend(world.select(ages=range(60, 80))), world)
    with pytest.raises(jm.DataError, match="at least 5 years"):
        jm.fit(jm.PooledTrend(), world.select(years=range(2016, 2020)))
    with pytest.raises(jm.DataError, match="has none"):
        jm.fit(jm.PooledTrend(), with_deaths(world, 0.0, YEARS, ["P01"]))


def test_a_fit_is_saved_with_its_reference(world, tmp_path):
    fit = jm.fit(jm.PooledTrend(world), world.select("P03"))
    fit.save(tmp_path / "fit.jaxmort")
    loaded = jm.load(tmp_path / "fit.jaxmort")
    assert repr(loaded.model) == "PooledTrend(reference=<8 series>)"
    for ask in (lambda f: f.forecast(5).rates(), lambda f: f.details("contributions")):
        pd.testing.assert_frame_equal(ask(loaded), ask(fit), check_exact=True)


def test_the_figure_draws_the_forecast(fit):
    figure = pooled_rule(fit, horizon=10, populations="P01")
    assert figure.axes[2].get_title() == "P01 male, 2019 to 2029"
    parts = fit.details("contributions", horizon=10).query("population == 'P01'")
    np.testing.assert_allclose(
        figure.axes[2].lines[-1].get_ydata(), parts.groupby("age").value.sum()
    )
    with pytest.raises(TypeError, match="PooledTrend"):
        pooled_rule(fit.data)


@pytest.mark.filterwarnings("ignore::jaxmort.DataWarning", "ignore::jaxmort.ForecastWarning")
@pytest.mark.slow
def test_real_rates_stay_in_order_for_a_century(hmd):
    data = hmd().select(ages=range(101), years=range(1980, 2030))
    fit = jm.fit(jm.PooledTrend(), data)
    assert fit.forecast(30).checks().passed.all()
    adults = slice(20, 91)
    for years_ahead, most in ((12, 0.004), (60, 0.002)):  # no noise, and no seam
        steps = np.abs(np.diff(improvements(fit, years_ahead)[:, adults])).max(1)
        assert np.median(steps) < most
    rates = log_forecast(fit, 130)[:, :101]
    assert (np.diff(rates[:, 30:, 99:], axis=1) > 0).all()
    gaps = rates[1::2] - rates[::2]
    assert (gaps[..., 99] > 0).all()
    assert np.abs(gaps[..., 129] - gaps[..., 99]).max() < 0.05
