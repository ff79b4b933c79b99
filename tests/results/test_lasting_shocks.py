"""Shocks of which a part lasts."""

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.data import lasting
from jaxmort.studies.sweep.fingerprint import fingerprint
from tests.helpers import counts, like, matrix

YEARS = np.arange(1990, 2020)
FADED = 0.5 ** (1 / 1.5)
MEMBER = pd.DataFrame({"sex": ["female"], "age": [70.0], "amount": [1.0]})


def steady(excess, years=YEARS, exposure=1e6):
    """Gompertz rates that fall by 2% a year, and whose last years have this log excess."""
    ages = np.arange(60, 90)
    added = np.pad(excess, (len(years) - len(excess), 0))
    rates = np.exp(-4.6 + 0.1 * (ages[:, None] - 60) - 0.02 * (years - years[0]) + added)
    frame = pd.DataFrame({"age": ages.repeat(len(years)), "year": np.tile(years, len(ages))})
    frame = frame.assign(sex="female", exposure=exposure, deaths=exposure * rates.ravel())
    return jm.MortalityData.from_frame(frame)


def mean_log_rate(fit, year):
    rates = fit.forecast(year - fit.data.years[-1]).rates().query("year == @year and age < 90")
    return np.log(rates.value).mean()


def lasted(model, excess, marked):
    """How much higher the forecast for 2040 is than with no shock."""
    shocked, calm = (
        jm.fit(model, steady(own).mark_shocks(marked, lasting=True))
        for own in (excess, np.zeros(len(excess)))
    )
    return mean_log_rate(shocked, 2040) - mean_log_rate(calm, 2040)


def test_the_excess_is_that_of_a_kalman_smoother():
    from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

    added = np.array([0.2, 0.25, 0.1, 0.09, 0.03])
    data = steady(added, np.arange(2003, 2020)).mark_shocks([2015, 2016], lasting=True)
    (series,) = data._series
    gaps = np.array([0.2, 0.25, *(0.25 * FADED ** np.arange(1, 4))])
    before = np.append(0.0, gaps[:-1])
    new = (2 * (gaps - FADED * before)) ** 2 + (0.3 * before) ** 2
    # The states are the level, the slope and the excess.
    smoother = KalmanSmoother(1, 3, 3)
    smoother.bind(np.log(series.deaths.sum(0))[:, None] - np.log(series.deaths.sum(0)[:12].mean()))
    smoother["design"], smoother["selection"] = [[1, 0, 1]], np.eye(3)
    smoother["transition"] = [[1, 1, 0], [0, 1, 0], [0, 0, FADED]]
    smoother["obs_cov"] = (lasting._NOISE**2 + 1 / series.deaths.sum(0))[None, None]
    variances = np.zeros((3, 3, 17))
    variances[0, 0], variances[2, 2, 11:16] = lasting._STEP**2, new
    smoother["state_cov"] = variances
    smoother.initialize_known(np.zeros(3), np.diag([1.0, lasting._SLOPE**2, 0.0]))
    expected = smoother.smooth().smoothed_state[2]
    np.testing.assert_allclose(np.log(series.passing[10]), expected, atol=1e-3)


@pytest.mark.filterwarnings("ignore::jaxmort.DataWarning")
@pytest.mark.parametrize(
    "model",
    [jm.LeeCarter(), jm.CBD(), jm.APC(), jm.Ensemble(), jm.PooledTrend(), jm.SurvivalLink()],
    ids=repr,
)
def test_every_model_keeps_what_stays_and_lets_go_of_what_fades(model):
    fading = 0.2 * FADED ** np.arange(6)
    assert abs(lasted(model, fading, [2014])) < 0.01
    assert 0.03 < lasted(model, fading + 0.06, [2014]) < 0.2


def test_what_stays_is_learned_by_degrees():
    excess = 0.05 + 0.1 * FADED ** np.arange(5)
    learned = [lasted(jm.LeeCarter(), excess[:n], range(2020 - n, 2020)) for n in range(1, 6)]
    assert 0 < learned[0] < 0.005 and (np.diff(learned) > 0).all() and learned[-1] > 0.025


def test_fitted_rates_keep_the_excess_and_the_data_are_untouched():
    data = steady([0.2, 0.3, 0.15, 0.1])
    marked = data.mark_shocks([2016, 2017], lasting=True)
    pd.testing.assert_frame_equal(marked.life_table(), data.life_table())
    fit = jm.fit(jm.LeeCarter(), marked)
    np.testing.assert_allclose(fit.rates().value, data.rates().value, rtol=2e-3)
    fitted, observed = (matrix(fit.forecast(3, own).rates()) for own in ("fitted", "observed"))
    np.testing.assert_allclose(observed, fitted, rtol=2e-3)
    ahead = fit.forecast(3)
    excess = np.log(fitted / matrix(ahead._assuming(fading="never").rates()))
    np.testing.assert_allclose(excess[:, 1:], FADED * excess[:, :-1], rtol=1e-8)
    assert excess.min() > 0.01


@pytest.mark.parametrize("marked", [[1990], [1990, 1991, 2000, 2002, 2019], YEARS], ids=str)
@pytest.mark.parametrize("half_life", [0, 1.5, 1000])
def test_any_marks_leave_calm_data_nearly_alone(marked, half_life):
    (series,) = steady([]).mark_shocks(marked, half_life, lasting=True)._series
    np.testing.assert_allclose(series.passing, 1, atol=2e-3)


def test_gaps_and_years_without_deaths_are_passed_over():
    data = steady([0.3, 0.2], exposure=50.0)
    deaths = np.random.default_rng(0).poisson(counts(data)[0]) * (YEARS != 2016)
    data = like(data, deaths).select(years=YEARS[YEARS != 2012])
    (series,) = data.mark_shocks([2016, 2018, 2019], lasting=True)._series
    assert ((series.passing > 0.7) & (series.passing < 1.6)).all()


def test_the_pandemic_is_marked_whole_once_a_year_of_it_shows():
    years = np.arange(1994, 2024)
    late = steady([0.0, 0.0, 0.08, 0.0], years)
    assert late.mark_shocks(lasting=True).shocks().year.tolist() == [2020, 2021, 2022]
    assert steady([0.01, 0.02, 0.0, 0.0], years).mark_shocks(lasting=True).shocks().empty


def test_the_notice_says_what_is_set_aside_and_what_follows():
    text = r"The last 2 years of \S+ female are set aside.*\+2\d% of deaths.*every 1\.5 years"
    with pytest.warns(jm.DataWarning, match=text):
        fit = jm.fit(jm.Ensemble(), steady([0.3, 0.2]))
    again = jm.fit(jm.Ensemble(), steady([0.3, 0.2]).mark_shocks(lasting=True))
    pd.testing.assert_frame_equal(fit.forecast(5).rates(), again.forecast(5).rates())


def test_a_saved_fit_and_a_sweeps_fingerprint_keep_the_choice(tmp_path):
    data = steady([0.2, 0.3, 0.1])
    fit = jm.fit(jm.LeeCarter(), data.mark_shocks([2017, 2018], lasting=True))
    fit.save(tmp_path / "fit.jaxmort")
    loaded = jm.load(tmp_path / "fit.jaxmort")
    pd.testing.assert_frame_equal(
        loaded.forecast(5).rates(), fit.forecast(5).rates(), check_exact=True
    )
    assert fingerprint(loaded.data) == fingerprint(fit.data)
    assert fingerprint(fit.data) != fingerprint(data.mark_shocks([2017, 2018]))
    with pytest.raises(TypeError, match="lasting"):
        data.mark_shocks(lasting="no")


def test_a_relative_model_takes_what_lasts_from_its_reference():
    data = steady([0.2, 0.3, 0.15]).mark_shocks([2017, 2018, 2019], lasting=True)
    reference = jm.fit(jm.LeeCarter(), data)
    found = jm.fit(jm.Relative(reference, "level"), data).forecast(20).rates().value
    np.testing.assert_allclose(found, reference.forecast(20).rates().value, rtol=2e-3)


@pytest.mark.filterwarnings("ignore::jaxmort.DataWarning")
def test_a_dutch_fund_hardly_depends_on_whether_2023_is_marked(hmd):
    data = hmd("NLD").select(sex="female", ages=range(50, 100), years=range(1980, 2024))
    without, marked = (
        jm.one_year_risk(
            jm.fit(jm.LeeCarter(), data.mark_shocks(range(2020, end), lasting=True)),
            MEMBER,
            0.03,
            50,
            0.9,
        )
        for end in (2023, 2024)
    )
    assert marked.best_estimate.item() == pytest.approx(without.best_estimate.item(), rel=0.005)
    assert marked.capital.item() == pytest.approx(without.capital.item(), rel=0.15)
