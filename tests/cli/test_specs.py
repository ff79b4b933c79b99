import inspect
import pickle

import pytest

import jaxmort as jm
from jaxmort.cli import specs
from jaxmort.cli.inputs import parse_numbers, parse_span
from jaxmort.cli.reading import Reading
from jaxmort.cli.terminal import as_flag
from jaxmort.errors import Message, Remedy
from jaxmort.models.base import Model
from jaxmort.models.processes.base import Process
from jaxmort.models.registry import BUILT_IN
from tests.released import interface


def model(text):
    return specs.build_model(specs.parse(text))


def public(kind):
    classes = {name: getattr(jm, name) for name in jm.__all__}
    return {name for name, own in classes.items() if inspect.isclass(own) and issubclass(own, kind)}


def test_everything_that_needs_no_code_has_a_short_name():
    assert {
        entry.load().__name__ for entry in BUILT_IN if entry.short_name and entry.kind == "model"
    } == public(Model) - {"Custom", "GAPC"}
    assert {entry.name for entry in BUILT_IN if entry.kind == "process"} == public(Process)


def test_every_option_of_read_table_has_a_flag():
    own = set(inspect.signature(jm.read_table).parameters) - {"path", "populations", "sex"}
    assert own - {"columns", "year"} == set(vars(Reading())) - {"column", "hmd_files", "table_year"}


def test_settings_are_those_of_python():
    assert model("lc:method=svd,adjust=deaths") == jm.LeeCarter("svd", "deaths")
    assert model("LeeCarter(method='svd', adjust=None)") == jm.LeeCarter("svd")
    assert model("cbd:3,method=least-squares") == jm.CBD(3, "least_squares")
    link = jm.SurvivalLink(annualised=False, zeta=-0.5)
    assert model("survival-link:annualised=false,zeta=-0.5") == link
    code = jm.CoDe(bounds={"M": (60, 100)}, fixed={"g": 0.5})
    assert model("code:fixed={g:0.5},bounds={M:[60,100]}") == code
    assert model("ensemble:members=[li-lee,cbd(3)]") == jm.Ensemble([jm.LiLee(), jm.CBD(3)])


def test_models_are_named_by_label_or_text():
    named = specs.parse_models(["lc,rh", "fast=lc:method=svd", "cbd:3"])
    assert {label: spec.name for label, spec in named.items()} == {
        "lc": "lc",
        "rh": "rh",
        "fast": "lc",
        "cbd:3": "cbd",
    }


def test_a_process_without_a_label_is_for_the_other_indices(small):
    texts = ["gamma=arima:1,1,0", "random-walk:lookback=10"]
    parsed = [specs.parse(text, "process") for text in texts]
    dynamics = specs.build_dynamics(parsed, jm.RenshawHaberman(), small._ages)
    assert dynamics["gamma"] == jm.ARIMA(1, 1, 0)
    assert dynamics["period"] == jm.RandomWalk(10)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("platt", "Did you mean plat"),
        ("lc:colour=red", "no setting 'colour'. Its settings: method"),
        ("lc:method=sdv", "method must be one of"),
        ("lc:method=", "Cannot read the settings"),
        ("lc:terms=1,terms=2", "twice"),
        ("lc:terms=len('ab')", "Cannot read the setting"),
        ("lc:terms=1)(2", "Cannot read the settings"),
    ],
)
def test_bad_settings_are_explained_and_never_run(text, message):
    with pytest.raises(ValueError, match=message):
        model(text)


def test_ranges():
    good = {"20-95": (20, 95), "55-": (55, None), "55+": (55, None), "-89": (None, 89)}
    good |= {"65": (65, 65), "0-110+": (0, 110), "all": (None, None)}
    assert {text: parse_span("--ages", text) for text in good} == good
    for text in ("95-20", "20,95", "20 95", "-", "", "1960-20019", "19601999", "old"):
        with pytest.raises(ValueError, match="rising range"):
            parse_span("--years", text)


def test_lists_of_numbers():
    assert parse_numbers("--born", ["65,0", "1-3,5-20/5", "2"], "") == [
        65,
        0,
        1,
        2,
        3,
        5,
        10,
        15,
        20,
    ]
    for text in ("", "5-", "20-5", "5-20/0", "1.5", "1-99999999999"):
        with pytest.raises(ValueError, match="--born takes"):
            parse_numbers("--born", [text], "years")


@pytest.mark.parametrize(
    ("remedy", "flag"),
    [
        (Remedy("shocks", "detect", "data.mark_shocks()"), "--shocks detect"),
        (Remedy("cohort_fit", "residual"), "--cohort-fit residual"),
        (Remedy("smooth", True), "--smooth"),
        (Remedy("horizon", 55), "--horizon 55"),
        (Remedy("model", "lc:method=svd"), "--model lc:method=svd"),
    ],
)
def test_the_remedies_of_a_forecast_are_flags_that_exist(remedy, flag):
    assert as_flag(remedy) == flag
    assert f"forecast {flag.split()[0]}" in interface.flags()


@pytest.mark.parametrize(
    ("remedy", "python", "flag"),
    [
        (Remedy("decimal", ","), 'decimal=","', '--decimal ","'),
        (Remedy("rates_per", 1000), "rates_per=1000", "--rates-per 1000"),
        (Remedy("encoding"), "encoding=", "--encoding"),
        (Remedy("columns", {"age": "a b"}), 'columns={"age": "a b"}', '--column age="a b"'),
        (Remedy("ages", range(90)), "select(ages=range(0, 90))", "--ages 0-89"),
    ],
)
def test_each_front_end_words_a_remedy(remedy, python, flag):
    inner = jm.DataError(Message("A column is named sheet=. Use ", remedy, "."))
    error = pickle.loads(pickle.dumps(jm.DataError("File: " + Message(inner))))
    assert error.remedies == (remedy,)
    assert str(error) == f"File: A column is named sheet=. Use {python}."
    assert error.args[0].worded(as_flag) == f"File: A column is named sheet=. Use {flag}."
