import concurrent.futures
import contextlib
import dataclasses
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.runtime.compiling import repeatable
from jaxmort.studies.sweep import chunk as sweep_chunk
from jaxmort.studies.sweep import running as sweep_running
from jaxmort.studies.sweep.run import read_sweep
from jaxmort.studies.sweep.store import SweepStore

MODELS = {"lc": jm.LeeCarter(), "apc": jm.APC()}
SETTINGS = {"windows": [(1990, 2009), (1995, 2019)], "horizon": 10, "paths": 250, "seed": 4}


@pytest.fixture(scope="module")
def expected(small):
    return jm.sweep(MODELS, small, **SETTINGS)


def assert_same(found, expected):
    for table in ("fits", "forecasts", "scores"):
        pd.testing.assert_frame_equal(
            *(getattr(s, table) for s in (found, expected)), check_exact=True
        )


@repeatable()  # as a sweep is, so that the bits are equal
def test_the_tables_are_those_of_fit_simulate_and_backtest(small, expected):
    assert len(expected.fits) == 16 and set(expected.scores.last_fit_year) == {2009}
    scores = jm.backtest(MODELS, small, [2009], 10, paths=250, seed=4)
    pd.testing.assert_frame_equal(expected.scores.drop(columns="first_fit_year"), scores)
    fit = jm.fit(jm.APC(), small.select(years=range(1995, 2020)))
    own = "model == 'apc' and last_fit_year == 2019"
    np.testing.assert_array_equal(expected.fits.query(own).deviance, fit.summary().deviance)
    forecasts = expected.forecasts.query(own)
    np.testing.assert_array_equal(
        forecasts.value, fit.forecast(10).life_expectancy(to_age=90).value
    )
    np.testing.assert_array_equal(
        forecasts.lower, fit.simulate(10, 250, 4).life_expectancy(to_age=90).lower
    )


def test_results_depend_on_neither_chunks_nor_executor(small, expected):
    assert_same(jm.sweep(MODELS, small, **SETTINGS, chunk_size=1), expected)
    with ThreadPoolExecutor(3) as pool:
        assert_same(jm.sweep(MODELS, small, **SETTINGS, executor=pool, chunk_size=3), expected)


def test_a_running_sweep_keeps_others_out_and_a_killed_one_resumes_to_the_same_tables(
    small, expected, tmp_path, monkeypatch
):
    code = f"""
import jaxmort as jm
from jaxmort.runtime.compiling import repeatable
from jaxmort.studies.sweep.store import SweepStore
write = SweepStore.write
def wait_at_the_fourth(store, number, rows):
    if number == 3:
        print("waiting", flush=True)
        input()
    write(store, number, rows)
SweepStore.write = wait_at_the_fourth
data = jm.synthetic(2, seed=1, ages=range(60, 90), years=range(1990, 2020))
models = {{"lc": jm.LeeCarter(), "apc": jm.APC()}}
jm.sweep(models, data, out={str(tmp_path)!r}, chunk_size=2, **{SETTINGS})
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as first:
        try:
            assert first.stdout.readline() == "waiting\n"
            with pytest.raises(jm.DataError, match="takes one writer"):
                jm.sweep(MODELS, small, **SETTINGS, out=tmp_path)
            with pytest.warns(jm.DataWarning, match="has 6 of 16 fits"):
                assert len(read_sweep(tmp_path).forecasts) == 6 * 10
        finally:
            first.kill()
    (tmp_path / "chunks" / "1.json").write_text('{"fits": [')
    ran = []
    monkeypatch.setattr(
        sweep_running, "run_chunk", lambda c: ran.append(c) or sweep_chunk.run_chunk(c)
    )
    assert_same(jm.sweep(MODELS, small, **SETTINGS, out=tmp_path), expected)
    assert len(ran) == 8 - 2
    assert_same(read_sweep(tmp_path), expected)
    assert not list(tmp_path.rglob(".*"))
    written = pd.read_csv(tmp_path / "scores.csv", float_precision="round_trip")
    pd.testing.assert_frame_equal(written, expected.scores, check_exact=True)


def test_results_are_never_mixed(small, tmp_path):
    jm.sweep(MODELS, small, **SETTINGS, out=tmp_path / "out")
    changed = small.to_frame()
    changed.loc[5, "deaths"] += 1
    for difference, models, data, settings in [
        ("data", MODELS, jm.MortalityData.from_frame(changed), {}),
        ("data", MODELS, small.clip_cohorts(1), {}),
        ("models", MODELS | {"lc": jm.LeeCarter("svd")}, small, {}),
        ("seed", MODELS, small, {"seed": 5}),
        ("level", MODELS, small, {"level": 0.9}),
        ("jump_off", MODELS, small, {"jump_off": "observed"}),
        ("data", MODELS, small.mark_shocks([2000]), {}),
        ("long_term", MODELS, small, {"long_term": jm.LongTermRate()}),
        ("dynamics", MODELS, small, {"dynamics": {"lc": jm.RandomWalk(10)}}),
    ]:
        with pytest.raises(jm.DataError, match=f"different {difference},"):
            jm.sweep(models, data, **SETTINGS | settings, out=tmp_path / "out")
    with pytest.raises(jm.DataError, match="already holds out"):
        jm.sweep(MODELS, small, out=tmp_path)


@pytest.mark.parametrize(("setting", "own"), [(True, True), (True, False), (False, True)])
def test_only_the_sweep_shows_progress_and_only_if_wanted(small, monkeypatch, capsys, setting, own):
    monkeypatch.setattr("jaxmort.notebook.progress._DELAY", 0)
    monkeypatch.setattr("jaxmort.notebook.progress._setting", setting)
    jm.sweep(jm.LeeCarter(), small, horizon=10, progress=own)
    lines = [line for line in capsys.readouterr().err.split("\r") if line.strip()]
    assert [line.partition(",")[0] for line in lines] == ["Sweeping: 100%"] * (setting and own)


def test_the_options_of_a_backtest_apply(small):
    options = {"paths": 250, "level": 0.8, "jump_off": "observed"}
    options["dynamics"] = {"lc": jm.RandomWalk(10)}
    found = jm.sweep(MODELS, small, [(1990, 2009)], horizon=10, **options).scores
    expected = jm.backtest(MODELS, small, 2009, 10, **options)
    pd.testing.assert_frame_equal(found.drop(columns="first_fit_year"), expected)
    with pytest.raises(ValueError, match="Unknown index 'gamma'"):
        jm.sweep(MODELS, small, dynamics={"lc": {"gamma": jm.RandomWalk()}})


def test_a_bad_series_is_a_row_with_a_reason(small, expected, monkeypatch):
    frame = small.to_frame()
    short = frame.query("sex == 'male' and population == 'synthetic-1' and year > 2007")
    cursed = frame.query("sex == 'male' and population == 'synthetic-1'")
    data = pd.concat([frame, short.assign(population="short"), cursed.assign(population="x")])
    estimate = jm.LeeCarter.estimate

    def failing(model, panel):
        if any(series.population == "x" for series in panel.series):
            raise FloatingPointError("overflow")
        return estimate(model, panel)

    monkeypatch.setattr(jm.LeeCarter, "estimate", failing)
    with pytest.warns(jm.ConvergenceWarning, match="4 of 24 fits failed"):
        found = jm.sweep(MODELS, jm.MortalityData.from_frame(data), **SETTINGS)
    failures = found.fits.query("status != 'converged'").set_index("population").status
    assert failures["short"].str.contains("at least 3 years").all()
    assert failures["x"].str.contains("overflow").all()
    kept = found.forecasts[found.forecasts.population.str.startswith("synthetic")]
    pd.testing.assert_frame_equal(kept.reset_index(drop=True), expected.forecasts, check_exact=True)


def test_a_lost_chunk_is_reported_and_tried_again(small, expected, tmp_path):
    class Losing(ThreadPoolExecutor):
        def submit(self, function, chunk):
            return super().submit(function, None if chunk.name == "lc" else chunk)

    with Losing(1) as pool, pytest.warns(jm.ConvergenceWarning, match="8 of 16"):
        jm.sweep(MODELS, small, **SETTINGS, out=tmp_path, executor=pool)
    assert_same(jm.sweep(MODELS, small, **SETTINGS, out=tmp_path), expected)
    assert set(pd.read_csv(tmp_path / "fits.csv").status) == {"converged"}


def test_rows_say_which_years_were_really_fitted(small):
    data = small.select(years=range(1993, 2014))
    fits = jm.sweep(jm.LeeCarter(), data, [(1990, 2019)], horizon=10).fits
    years = fits[["first_fit_year", "last_fit_year", "first_year_fitted", "last_year_fitted"]]
    assert years.to_numpy().tolist() == [[1990, 2019, 1993, 2013]] * 4


def test_a_chunk_carries_only_the_years_that_it_needs():
    data = jm.synthetic(2, seed=1, ages=range(60, 90), years=range(1900, 2020))
    sizes = []

    class Weighing(ThreadPoolExecutor):
        def submit(self, function, chunk):
            sent = pickle.dumps(chunk)
            sizes.append(len(sent))
            return super().submit(function, pickle.loads(sent))

    with Weighing(1) as pool:
        found = jm.sweep(jm.LeeCarter(), data, [(1980, 1999)], executor=pool, horizon=10)
    assert sizes[0] < 1.2 * len(pickle.dumps(data)) * 30 / 120
    scores = jm.backtest(jm.LeeCarter(), data.select(years=range(1980, 2020)), 1999, 10)
    np.testing.assert_allclose(found.scores.value, scores.value, rtol=1e-9)


def test_a_reference_is_cut_once_a_window_and_never_sees_later_years(small, monkeypatch):
    model = jm.Relative(jm.fit(jm.LeeCarter(), small.select("synthetic-1")), "level")
    data, cuts, up_to = small.select("synthetic-2"), [], jm.Relative.up_to
    expected = jm.backtest(model, data, 2009, 10)
    monkeypatch.setattr(jm.Relative, "up_to", lambda m, year: cuts.append(year) or up_to(m, year))
    with pytest.warns(jm.ConvergenceWarning, match="2 of 4"):
        found = jm.sweep(model, data, [(1970, 1980), (1990, 2009)], horizon=10, chunk_size=1)
    assert cuts == [1980, 2009]
    assert found.fits.query("last_fit_year == 1980").status.str.contains("begins in 1990").all()
    np.testing.assert_allclose(found.scores.value, expected.value, rtol=1e-9)


def test_shocks_are_detected_within_the_window(small):
    frame = small.to_frame()
    frame.loc[frame.year >= 2009, "deaths"] *= 1.5  # a shock, until later years show that it lasts
    data = jm.MortalityData.from_frame(frame).mark_shocks()
    assert 2009 not in set(data.shocks().year)
    found = jm.sweep(jm.LeeCarter(), data, [(1990, 2009)], horizon=10)
    assert found.fits.notes.str.contains("Shocks are marked in 2009").all()
    forecast = jm.fit(jm.LeeCarter(), data.select(years=range(1990, 2010))).forecast(10)
    np.testing.assert_allclose(found.forecasts.value, forecast.life_expectancy(to_age=90).value)


def test_failed_checks_are_in_the_rows_with_one_warning(small, expected):
    options = {"horizon": 10, "long_term": jm.LongTermRate(start=0.09), "chunk_size": 1}
    with pytest.warns(jm.ForecastWarning, match="4 of 4 forecasts") as caught:
        found = jm.sweep(jm.LeeCarter(), small, **options)
    assert len(caught) == 1 and "Failed checks" in found._repr_html_()
    with pytest.warns(jm.ForecastWarning):
        forecast = jm.fit(jm.LeeCarter(), small).forecast(10, long_term=options["long_term"])
    failed = forecast.checks().query("not passed").groupby(["population", "sex"]).check
    assert found.fits.failed_checks.tolist() == failed.agg(", ".join).tolist()
    np.testing.assert_allclose(found.forecasts.value, forecast.life_expectancy(to_age=90).value)
    assert set(expected.fits.query("model == 'lc'").failed_checks) == {""}


@pytest.mark.parametrize("model", [jm.LiLee("population"), jm.PooledTrend()], ids=repr)
def test_pooled_series_stay_in_one_chunk(small, model):
    found = jm.sweep(model, small, horizon=10, chunk_size=1)
    expected = jm.fit(model, small).forecast(10).life_expectancy(to_age=90)
    np.testing.assert_allclose(found.forecasts.value, expected.value, rtol=1e-9)


def test_a_dask_cluster_that_loses_a_worker(small, expected, tmp_path, monkeypatch):
    from distributed import Client

    def start(*arguments):
        command = [
            sys.executable,
            "-m",
            "dask",
            *arguments,
            "--host",
            "127.0.0.1",
            "--no-dashboard",
        ]
        process = subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=tmp_path)
        stack.callback(process.wait)
        stack.callback(process.kill)
        return process

    address = ["--scheduler-file", str(tmp_path / "scheduler.json")]
    with contextlib.ExitStack() as stack:
        start("scheduler", "--port", "0", "--dashboard-address", "127.0.0.1:0", *address)
        workers = [start("worker", "--no-nanny", "--nthreads", "1", *address) for _ in range(2)]
        client = stack.enter_context(Client(scheduler_file=address[1], timeout=120))
        client.wait_for_workers(2, timeout=120)
        write = SweepStore.write

        def write_then_kill(store, number, rows):
            write(store, number, rows)
            workers[0].kill()

        monkeypatch.setattr(SweepStore, "write", write_then_kill)
        found = jm.sweep(
            MODELS, small, **SETTINGS, out=tmp_path / "out", executor=client, chunk_size=2
        )
        assert workers[0].wait(10) != 0
    assert_same(found, expected)


class Cancelling:
    """As Dask's executor behaves once its scheduler is gone."""

    def __init__(self):
        self.sizes = []

    def submit(self, _, chunk):
        self.sizes.append(len(pickle.dumps(chunk)))
        future = concurrent.futures.Future()
        future.cancel()
        future.set_running_or_notify_cancel()
        return future


def test_chunks_are_small_enough_for_dask_and_a_lost_scheduler_is_named():
    one = jm.synthetic(1, ages=range(111), years=range(1900, 2020))
    copies = [
        dataclasses.replace(own, population=str(n), deaths=own.deaths + n)
        for n in range(64)
        for own in one._series
    ]
    executor = Cancelling()
    with pytest.warns(jm.ConvergenceWarning):
        fits = jm.sweep(jm.LeeCarter(), one._with_series(copies), executor=executor).fits
    assert max(executor.sizes) < 10**7 < sum(executor.sizes)
    assert fits.status.str.contains("scheduler was lost").all()


def test_a_sweep_ends_when_its_dask_client_closes(small):
    class Closing:
        status = "running"

        def get_executor(self, pure):
            return self

        def submit(self, *_):
            self.status = "closed"
            return concurrent.futures.Future()  # as Dask's, it never ends

    with pytest.warns(jm.ConvergenceWarning):
        fits = jm.sweep(jm.LeeCarter(), small, executor=Closing(), chunk_size=1).fits
    assert fits.status.str.contains("Dask scheduler was lost").all()
