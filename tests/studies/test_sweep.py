import contextlib
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.studies import sweep as sweep_module
from jaxmort.studies import sweep_chunk
from jaxmort.studies.fingerprint import fingerprint
from tests.helpers import OwnLeeCarter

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


def test_a_killed_sweep_resumes_to_the_same_tables(small, expected, tmp_path, monkeypatch):
    code = f"""
import os, signal, jaxmort as jm
from jaxmort.studies.sweep_store import SweepStore
write = SweepStore.write
def die_at_the_fourth(store, number, rows):
    os.kill(os.getpid(), signal.SIGKILL) if number == 3 else write(store, number, rows)
SweepStore.write = die_at_the_fourth
data = jm.synthetic(2, seed=1, ages=range(60, 90), years=range(1990, 2020))
models = {{"lc": jm.LeeCarter(), "apc": jm.APC()}}
jm.sweep(models, data, out={str(tmp_path)!r}, chunk_size=2, **{SETTINGS})
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == -signal.SIGKILL
    (tmp_path / "chunks" / "1.json").write_text('{"fits": [')
    ran = []
    monkeypatch.setattr(
        sweep_module, "run_chunk", lambda c: ran.append(c) or sweep_chunk.run_chunk(c)
    )
    assert_same(jm.sweep(MODELS, small, **SETTINGS, out=tmp_path), expected)
    assert len(ran) == 8 - 2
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
        ("dynamics", MODELS, small, {"dynamics": {"lc": jm.RandomWalk(10)}}),
    ]:
        with pytest.raises(jm.DataError, match=f"different {difference},"):
            jm.sweep(models, data, **SETTINGS | settings, out=tmp_path / "out")
    with pytest.raises(jm.DataError, match="already holds out"):
        jm.sweep(MODELS, small, out=tmp_path)


def test_a_users_code_is_part_of_a_models_identity():
    def power(exponent):
        return jm.GAPC([lambda ages: ages**exponent])

    assert fingerprint(power(1)) == fingerprint(power(1)) != fingerprint(power(2))
    assert fingerprint(jm.Custom(OwnLeeCarter)) != fingerprint(jm.Custom(lambda rates: rates))


@pytest.mark.parametrize(
    "definition",
    [
        "def loading(ages): return ages - centre",
        "def loading(ages): return [age - centre for age in ages]",
        "def helper(): return centre\ndef loading(ages): return ages - helper()",
        "def loading(ages, *, own=centre): return ages - own",
        "import jax\nloading = jax.jit(lambda ages: ages - centre)",
        "class Line:\n def __call__(self, ages): return ages - self.own\n"
        "loading = Line(); loading.own = centre",
        "class Line:\n def at(self, ages): return ages - self.own\n"
        "line = Line(); line.own = centre; loading = line.at",
    ],
)
def test_so_is_what_that_code_reads(definition):
    def identity(centre):
        script = {"__name__": "script", "centre": centre}
        exec(definition, script)
        return fingerprint(jm.GAPC([script["loading"]]))

    assert identity(70) == identity(70) != identity(75)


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


def test_pooled_series_stay_in_one_chunk(small):
    found = jm.sweep(jm.LiLee("population"), small, horizon=10, chunk_size=1)
    np.testing.assert_array_equal(
        found.fits.deviance, jm.fit(jm.LiLee("population"), small).summary().deviance
    )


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
        write = sweep_module.SweepStore.write

        def write_then_kill(store, number, rows):
            write(store, number, rows)
            os.kill(workers[0].pid, signal.SIGKILL)

        monkeypatch.setattr(sweep_module.SweepStore, "write", write_then_kill)
        found = jm.sweep(
            MODELS, small, **SETTINGS, out=tmp_path / "out", executor=client, chunk_size=2
        )
        assert workers[0].wait(10) == -signal.SIGKILL
    assert_same(found, expected)
