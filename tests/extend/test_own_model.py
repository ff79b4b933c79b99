"""A model from a user's own file can do all that a built-in one can."""

import inspect
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort import extend
from tests.extend.own_model import Frozen, OwnLines
from tests.helpers import counts, first, matrix, values


@pytest.fixture(scope="module")
def fit(small):
    return jm.fit(OwnLines(), small)


def test_it_fits_and_projects(fit, small):
    deaths, exposures = (cells[:, -1] for cells in counts(first(small)))
    line = np.polyfit(small.ages + 0.5 - 75, np.log(deaths / exposures), 1, w=np.sqrt(deaths))
    assert [values(fit, name)[29] for name in ("slope", "level")] == pytest.approx(line)
    central, spread = (
        fit.forecast(10).life_expectancy(65),
        fit.simulate(10, 200).life_expectancy(65),
    )
    assert central.value.between(spread.lower, spread.upper).all()
    assert fit.forecast(10).checks().passed.all()
    frozen = fit.forecast(10, dynamics=Frozen()).rates().query("year == 2029")
    np.testing.assert_allclose(frozen.value, fit.rates().query("year == 2019").value)


def test_it_takes_marked_shocks(small):
    data = first(small).mark_shocks([2010, 2019])
    assert np.isfinite(matrix(jm.fit(OwnLines(), data).rates())).all()


def test_it_is_backtested_swept_and_plotted(fit, small, tmp_path):
    scores = jm.backtest({"own": OwnLines()}, small, 2009, measures="life_expectancy")
    assert (scores.query("metric == 'mape'").value < 5).all()
    swept = jm.sweep({"own": OwnLines()}, small, [range(1990, 2010)], horizon=10)
    assert (swept.fits.status == "converged").all() and len(swept.forecasts) == 40
    assert jm.plot.parameters(fit).axes and jm.plot.fan(fit.simulate(10, 200)).axes


def test_it_is_saved_without_code_and_needs_its_class_to_load(fit, tmp_path):
    path = tmp_path / "own.jaxmort"
    fit.save(path)
    pd.testing.assert_frame_equal(jm.load(path).forecast(10).rates(), fit.forecast(10).rates())
    code = f"import jaxmort; jaxmort.load({str(path)!r})"
    root = Path(jm.__file__).parent.parent
    elsewhere = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, cwd=root
    )
    assert "DataError" in elsewhere.stderr and "import the file that defines" in elsewhere.stderr


def test_an_unregistered_model_is_not_saved_and_a_taken_name_is_refused(small, tmp_path):
    class Unregistered(OwnLines):
        pass

    with pytest.raises(ValueError, match="register"):
        jm.fit(Unregistered(), small).save(tmp_path / "own.jaxmort")
    with pytest.raises(ValueError, match="is taken"):
        extend.register(type("LeeCarter", (OwnLines,), {}))


def test_the_interface_is_small():
    hooks = {
        name for name in vars(extend.Model) if name[0] != "_"
    } - extend.Model.__abstractmethods__
    assert len(hooks) <= 9  # eight methods, and `runs_on_numpy`


def test_the_types_that_public_functions_return_are_public():
    public = [getattr(module, name) for module in (jm, extend) for name in module.__all__]
    functions = [own for own in public if inspect.isfunction(own)]
    returned = {inspect.signature(function).return_annotation for function in functions}
    ours = {k for k in returned if inspect.isclass(k) and k.__module__.startswith("jaxmort")}
    assert ours and ours <= set(filter(inspect.isclass, public))
