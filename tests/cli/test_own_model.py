"""A model in the user's own file works in the commands and in every figure."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.models import registry

LOAD = f"--model-file {shlex.quote(str(Path(__file__).with_name('own_model.py')))}"


@pytest.fixture(autouse=True)
def _forget_the_model(monkeypatch):
    monkeypatch.setattr(registry, "_ENTRIES", dict(registry._ENTRIES))


def test_it_is_fitted_saved_projected_tested_and_drawn(run, small):
    assert "Unknown model 'parallel'" in run("fit data.csv --model parallel", 1).stderr
    run(f"fit data.csv {LOAD} --model parallel:lookback=10 --sex male --out fit --tables-only")
    run(f"forecast fit/fit.jaxmort {LOAD} --horizon 10 --paths 100 --out o")
    assert "Parameter pace" in Path("o/report.html").read_text("utf-8")
    assert len(list(Path("o/figures").glob("*.png"))) == 6
    fit = jm.load("fit/fit.jaxmort")
    assert repr(fit.model) == "Parallel(lookback=10)"
    np.testing.assert_allclose(pd.read_csv("o/rates.csv").value, fit.forecast(10).rates().value)
    run(f"backtest data.csv {LOAD} --model parallel,lc --measure rates --out b --tables-only")
    scores = pd.read_csv("b/scores.csv")
    assert set(scores["model"]) == {"parallel", "lc"}
    for figure in (jm.plot.survival(fit), jm.plot.age_at_death(fit), jm.plot.backtest(scores)):
        assert np.isfinite(figure.axes[0].lines[0].get_xydata()).all()


def test_a_fault_in_the_file_names_its_line(run):
    Path("mine.py").write_text("import jaxmort\nundefined_name\n")
    assert "mine.py, line 2: NameError" in run("fit data.csv --model-file mine.py", 1).stderr
    assert "a Python file" in run("fit data.csv --model-file data.csv", 1).stderr
