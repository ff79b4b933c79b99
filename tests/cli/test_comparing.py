import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from distributed import LocalCluster

import jaxmort as jm

SWEEP = "sweep data.csv --window 1990-2009 --horizon 10"


def test_backtest_gives_the_librarys_scores(run, small):
    run(
        "backtest data.csv --model svd=lc:method=svd --model lc --last-fit-year 2009 "
        "--measure rates --metric mape,rmse --by horizon --out o"
    )
    models = {"lc": jm.LeeCarter(), "svd": jm.LeeCarter("svd")}
    options = {"measures": "rates", "metrics": ["mape", "rmse"], "by": "horizon"}
    expected = jm.backtest(models, small, 2009, **options)
    pd.testing.assert_frame_equal(
        pd.read_csv("o/scores.csv"), expected, check_dtype=False, rtol=1e-7
    )
    assert Path("o/figures/scores.png").exists()
    command = json.loads(Path("o/run.json").read_text())["settings"]["command"]
    run(command.removeprefix("jaxmort") + " --out again --tables-only")
    assert Path("again/scores.csv").read_bytes() == Path("o/scores.csv").read_bytes()


def test_compare_gives_the_librarys_ranking(run, small):
    result = run("compare data.csv --model svd=lc:method=svd --model lc --sex male --out o")
    models = {"svd": jm.LeeCarter("svd"), "lc": jm.LeeCarter()}
    expected = jm.compare(models, small.select(sex="male"))
    written = pd.read_csv("o/comparison.csv")
    pd.testing.assert_frame_equal(written[["model", "bic"]], expected[["model", "bic"]], rtol=1e-7)
    assert "delta_bic" in result.stdout
    assert "delta_bic" in Path("o/report.html").read_text("utf-8")


def test_each_model_gets_its_own_years_and_the_verdict_is_printed(run):
    data = jm.synthetic(1, ages=range(60, 70), years=range(1940, 2020)).select(sex="male")
    data.to_frame().to_csv("long.csv", index=False)
    printed = run(
        "backtest long.csv --model lc,pooled --measure rates --out o --tables-only"
    ).stdout
    assert "the years 1960-2019 for lc" in printed
    assert "Judged by the sMAPE of death rates" in printed
    written = pd.read_csv("o/scores.csv")
    for name, model, first in (("lc", jm.LeeCarter(), 1960), ("pooled", jm.PooledTrend(), 1940)):
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            own = data.select(years=range(first, 2020))
            expected = jm.backtest(model, own, [1999, 2009], measures="rates")
        np.testing.assert_allclose(written[written.model == name].value, expected.value, 1e-7)
    swept = run("sweep long.csv --model lc,pooled --tables-only")
    assert "--window 1960-2009,1960-2019" in swept.stdout
    assert "pooled starts in 1960 too" in swept.stderr


def test_default_origins_leave_half_of_the_years_to_fit(run):
    run("backtest data.csv --measure rates --out o --tables-only")
    assert set(pd.read_csv("o/scores.csv")["last_fit_year"]) == {2009}


def test_a_sweep_resumes_refuses_to_mix_and_starts_afresh_if_asked(run):
    run(SWEEP)
    scores = Path("jaxmort-sweep/scores.csv")
    first = scores.read_bytes()
    assert len(pd.read_csv("jaxmort-sweep/fits.csv")) == 4
    scores.unlink()
    assert "Resuming" in run(SWEEP).stdout
    assert scores.read_bytes() == first
    assert "different seed" in run(f"{SWEEP} --seed 1", 1).stderr
    Path("jaxmort-sweep/notes.txt").write_text("mine")
    assert "notes.txt" in run(f"{SWEEP} --seed 1 --overwrite", 1).stderr
    assert scores.read_bytes() == first
    Path("jaxmort-sweep/notes.txt").unlink()
    run(f"{SWEEP} --sex male --overwrite --tables-only")
    assert set(pd.read_csv(scores)["sex"]) == {"male"}
    assert not Path("jaxmort-sweep/report.html").exists()


def test_a_sweep_takes_the_options_of_a_projection(run, small):
    future = "--jump-off observed --dynamics random-walk:lookback=10 --long-term 0.02"
    run(f"{SWEEP} {future} --out o --tables-only")
    options = {"jump_off": "observed", "dynamics": jm.RandomWalk(10)}
    options["long_term"] = jm.LongTermRate(0.02)
    expected = jm.backtest(jm.LeeCarter(), small, 2009, 10, **options)
    pd.testing.assert_series_equal(pd.read_csv("o/scores.csv").value, expected.value, rtol=1e-7)
    command = json.loads(Path("o/run.json").read_text())["settings"]["command"]
    assert "Resuming" in run(command.removeprefix("jaxmort") + " --out o --tables-only").stdout


def test_a_sweep_runs_on_a_scheduler(run):
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:
        run(f"{SWEEP} --out far --tables-only --scheduler {cluster.scheduler_address}")
        assert cluster.workers[0].state.executed_count > 0
    run(f"{SWEEP} --out near --tables-only")
    for name in ("fits.csv", "forecasts.csv", "scores.csv"):
        assert Path("far", name).read_bytes() == Path("near", name).read_bytes()


def test_a_silent_scheduler_gets_a_message(run, monkeypatch):
    def client(*_, **__):
        raise OSError("Timed out")

    monkeypatch.setattr("distributed.Client", client)
    assert "No Dask scheduler answers at mock" in run(f"{SWEEP} --scheduler mock", 1).stderr


def test_a_sweep_in_which_everything_fails_says_why(run):
    result = run("sweep data.csv --window 1900-1920 --tables-only", 1)
    assert "they cover 1990-2019" in result.stderr
