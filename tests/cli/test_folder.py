"""What a command may do to the files in its output folder."""

import errno
import json
import os
from pathlib import Path

import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.runtime.locks import sole_writer
from jaxmort.studies.sweep.store import SweepStore

FORECAST = "forecast data.csv --horizon 10 --paths 0 --out o"
SWEEP = "sweep data.csv --window 1990-2009 --horizon 10 --out o"


@pytest.fixture(autouse=True)
def _quick_report(monkeypatch):
    def report_files(findings, notices, settings):
        yield "figures/one.png", os.urandom(8)
        yield "report.html", os.urandom(8)

    monkeypatch.setattr("jaxmort.plot.documents.report_files", report_files)


def contents():
    files = (path for path in Path("o").rglob("*") if path.is_file())
    return {path.relative_to("o").as_posix(): path.read_bytes() for path in files}


def recorded():
    return {*json.loads(Path("o/run.json").read_text())["files"], "run.json"}


def test_a_full_disk_leaves_the_earlier_run_whole(run, monkeypatch):
    run(FORECAST)
    before, writes, fsync = contents(), [], os.fsync

    def filling(descriptor):
        writes.append(descriptor)
        if len(writes) == 3:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", filling)
    message = " ".join(run(f"{FORECAST} --sex male --overwrite", 1).stderr.split())
    assert f"{Path('o/parameters.csv')}: No space left" in message
    assert contents() == before
    writes.clear()
    run(f"{FORECAST}-new", 1)
    assert not Path("o-new").exists()


def test_a_file_that_is_open_elsewhere_is_named(run, monkeypatch):
    run(FORECAST)
    before, rename = contents(), Path.rename

    def as_on_windows(source, target):
        if source == Path("o/rates.csv"):
            raise PermissionError(errno.EACCES, "Access is denied", str(source), None, str(target))
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", as_on_windows)
    message = " ".join(run(f"{FORECAST} --sex male --overwrite", 1).stderr.split())
    assert f"{Path('o/rates.csv')}: Access is denied" in message and "Excel" in message
    assert contents() == before


@pytest.mark.parametrize("earlier", [f"{FORECAST} --xlsx", SWEEP])
def test_no_file_of_another_command_outlives_an_overwrite(run, earlier):
    run(earlier)
    before = contents()
    run("fit data.csv --out o --tables-only", 1)
    assert contents() == before
    Path("o/notes.csv").write_text("mine")
    run("fit data.csv --sex male --out o --tables-only --overwrite")
    assert {path.name for path in Path("o").iterdir()} == recorded() | {"notes.csv"}


def test_a_saved_fit_that_was_read_stays_until_its_run_is_replaced(run):
    run("fit data.csv --out o")
    run("forecast o/fit.jaxmort --horizon 10 --paths 0 --out o --overwrite")
    assert Path("o/fit.jaxmort").exists()
    run(f"{SWEEP} --overwrite")
    assert not Path("o/fit.jaxmort").exists()


@pytest.mark.parametrize("command", [FORECAST, SWEEP])
def test_an_unrelated_figure_blocks_nothing_and_stays(run, command):
    Path("o/figures").mkdir(parents=True)
    Path("o/figures/mine.png").write_text("mine")
    run(command)
    run(f"{command} --overwrite")
    assert Path("o/figures/mine.png").read_text() == "mine"


def test_a_users_figure_of_the_same_name_is_not_replaced(run):
    Path("o/figures").mkdir(parents=True)
    Path("o/figures/one.png").write_text("mine")
    assert "figures/one.png" in run(FORECAST, 1).stderr
    assert contents() == {"figures/one.png": b"mine"}


def test_resuming_only_adds(run):
    run(f"{SWEEP} --tables-only")
    first = contents()
    run(f"{SWEEP} --xlsx")
    second = contents()
    assert first.items() < second.items() and {"tables.xlsx", "report.html"} < second.keys()
    run(SWEEP)
    assert contents() == second
    run(f"{SWEEP} --sex male --tables-only --overwrite")
    assert contents().keys() == first.keys()
    assert set(pd.read_csv("o/fits.csv").sex) == {"male"}


@pytest.mark.parametrize("command", [FORECAST, SWEEP])
def test_a_folder_in_use_is_refused_even_with_overwrite(run, command):
    run(SWEEP)
    before = contents()
    with sole_writer(Path("o")):
        assert "one writer" in " ".join(run(f"{command} --overwrite", 1).stderr.split())
    assert contents() == before


@pytest.mark.parametrize("failing", [1, 2, 4, 8])
def test_a_full_disk_leaves_the_earlier_sweep_whole(run, monkeypatch, failing):
    run(SWEEP)
    before, writes, fsync = contents(), [], os.fsync

    def filling(descriptor):
        writes.append(descriptor)
        if len(writes) >= failing:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", filling)
    assert "No space left" in " ".join(run(f"{SWEEP} --sex male --overwrite", 1).stderr.split())
    assert contents() == before


@pytest.mark.parametrize("then", ["male", "female"])
def test_an_interrupted_overwrite_leaves_the_earlier_sweep(run, monkeypatch, then):
    def interrupt(*_):
        raise KeyboardInterrupt

    run(SWEEP)
    before = contents()
    with monkeypatch.context() as patch:
        patch.setattr(SweepStore, "write_tables", interrupt)
        run(f"{SWEEP} --sex male --overwrite", 130)
    assert before.items() < contents().items()
    run(f"{SWEEP} --sex {then} --overwrite")
    assert contents().keys() == before.keys()
    assert set(jm.read_sweep("o").fits.sex) == {then}


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such rights")
@pytest.mark.parametrize("command", [FORECAST, SWEEP])
def test_private_files_stay_private(run, command):
    run(command)
    paths = [Path("o", name) for name in contents()]
    for path in (*paths, Path("o/figures")):
        path.chmod(0o700)
    run(f"{command} --overwrite")
    assert {path.stat().st_mode & 0o777 for path in (*paths, Path("o/figures"))} == {0o700}


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such rights")
def test_a_lock_is_open_to_other_users(monkeypatch):
    lock, umask = Path("o/.jaxmort.lock"), os.umask(0o077)
    try:
        with sole_writer(Path("o")):
            assert lock.stat().st_mode & 0o777 == 0o666
            monkeypatch.setattr(os, "access", lambda *_: False)  # as for another user's file
            with pytest.raises(jm.DataError, match="one writer"), sole_writer(Path("o")):
                pass
    finally:
        os.umask(umask)
    Path("o").mkdir(exist_ok=True)
    lock.touch(0o444)
    with sole_writer(Path("o")):
        assert lock.exists()
