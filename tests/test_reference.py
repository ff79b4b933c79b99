"""Every public name is in the reference, explains itself, and has examples that run."""

import doctest
import inspect
import re
from pathlib import Path

import pytest

import jaxmort as jm

REFERENCE = Path(__file__).parent.parent / "docs" / "reference"
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (jm, jm.plot, jm.extend, jm.kernels)
    for name in module.__all__
    if not inspect.ismodule(own := getattr(module, name))
    and (module is jm or own is not getattr(jm, name, None))
}
RESULTS = (jm.MortalityData, jm.Fit, jm.Forecast, jm.Simulation, jm.Bootstrap, jm.Posterior)
METHODS = {
    method.__qualname__: method
    for kind in RESULTS
    for name, method in inspect.getmembers(kind, inspect.isroutine)
    if name[0] != "_"
}
MAIN = ("fit", "backtest", "compare", "value", "read_table", "PooledTrend", "LeeCarter", "sweep")


def unexplained(name, thing):
    text = inspect.getdoc(thing) or ""
    specification = inspect.isclass(thing) and issubclass(
        thing, jm.extend.Model | jm.extend.Process
    )
    if not (inspect.isroutine(thing) or specification):
        return [] if text else ["a docstring"]
    # The reference explains these two once, for all measures.
    shared = {"self", "level", "draws"} if name.startswith("Measures.") else {"self"}
    arguments = inspect.signature(thing).parameters.keys() - shared
    missing = [own for own in arguments if not re.search(rf"^\s+\**{own}:", text, re.MULTILINE)]
    returns = not specification and inspect.signature(thing).return_annotation is not None
    return missing + (["Returns"] if returns and "Returns:" not in text else [])


def test_the_reference_lists_every_public_name():
    text = "".join(page.read_text() for page in REFERENCE.glob("*.md"))
    assert set(re.findall(r"^::: (\S+)", text, re.MULTILINE)) == set(PUBLIC)


def test_arguments_and_results_are_explained():
    lacking = {name: unexplained(name, thing) for name, thing in (PUBLIC | METHODS).items()}
    assert {name: own for name, own in lacking.items() if own} == {}


def test_the_main_names_have_examples():
    assert [name for name in MAIN if ">>>" not in getattr(jm, name).__doc__] == []


@pytest.mark.parametrize(
    "name", [name for name, thing in (PUBLIC | METHODS).items() if ">>>" in (thing.__doc__ or "")]
)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc((PUBLIC | METHODS)[name])
    example = doctest.DocTestParser().get_doctest(text, {"jm": jm}, name, None, None)
    assert doctest.DocTestRunner().run(example).failed == 0
