"""What only a fresh process can show: its imports, its exit status and its cache."""

import os
import subprocess
import sys

import pytest

import jaxmort as jm


def launch(*words, **environment):
    """The finished process, and the packages that it imported."""
    inherited = {name: own for name, own in os.environ.items() if "CACHE" not in name}
    command = [sys.executable, "-X", "importtime", "-m", "jaxmort", *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True, env=inherited | environment)
    lines = [line for line in done.stderr.splitlines() if line.startswith("import time:")]
    return done, {line.rpartition("|")[2].strip() for line in lines}


@pytest.mark.parametrize(
    ("words", "status", "text"),
    [
        (["--help"], 0, "backtest"),
        (["--version"], 0, f"jaxmort {jm.__version__}"),
        (["forecast", "--help"], 0, "cohort-survival"),
        (["fit", "absent.csv"], 1, "Error: There is no file or folder absent.csv."),
    ],
)
def test_help_and_quick_errors_load_nothing_heavy(words, status, text):
    done, imported = launch(*words, COLUMNS="200")
    assert done.returncode == status
    assert text in done.stdout + done.stderr
    assert "typer" in imported
    assert not imported & {"jax", "pandas", "numpy"}


def test_a_command_loads_nothing_needless_and_mends_its_cache(small, tmp_path):
    small.select(sex="male").to_frame().to_csv(tmp_path / "data.csv", index=False)
    words = "fit", tmp_path / "data.csv", "--model", "lc:method=svd", "--out", tmp_path / "out"
    needless = {"scipy.stats", "optax", "distributed"}
    done, imported = launch(*words, "--tables-only", JAXMORT_CACHE_DIR=str(tmp_path / "cache"))
    assert done.returncode == 0, done.stderr[-2000:]
    assert not imported & {"matplotlib", "jinja2", *needless}
    parameters = (tmp_path / "out" / "parameters.csv").read_bytes()
    entries = [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]
    assert entries
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:100])
    done, imported = launch(*words, "--overwrite", JAXMORT_CACHE_DIR=str(tmp_path / "cache"))
    assert done.returncode == 0, done.stderr[-2000:]
    assert (tmp_path / "out" / "parameters.csv").read_bytes() == parameters
    assert any(entry.exists() and entry.stat().st_size > 100 for entry in entries)
    assert "matplotlib" in imported
    assert not imported & needless
