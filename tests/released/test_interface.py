"""A program written against a release keeps working. Never edit the frozen lists."""

import ast
import json
from pathlib import Path

import pytest

from tests.released import interface

RELEASES = sorted(Path(__file__).parent.glob("*.json"))
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def same_default(before, now):
    """A grid of computed numbers may differ in its last bit between processors."""
    if before == now or now is None or not before[0] == now[0] == "(":
        return before == now
    return ast.literal_eval(now) == pytest.approx(ast.literal_eval(before), rel=1e-14)


def test_names_and_arguments_stay(released):
    today = interface.names()
    assert sorted(released["names"].keys() - today.keys()) == []
    for name, before in released["names"].items():
        if before is None:
            continue
        positional = [own for own in before if own[1] in POSITIONAL]
        assert [own[0] for own in today[name][: len(positional)]] == [own[0] for own in positional]
        now = {argument: (kind, default) for argument, kind, default in today[name]}
        for argument, kind, default in before:
            new_kind, new_default = now.pop(argument)
            assert new_kind in (kind, "POSITIONAL_OR_KEYWORD"), (name, argument)
            assert default is None or same_default(default, new_default), (name, argument)
        required = [
            own for own, (kind, default) in now.items() if not default and "VAR" not in kind
        ]
        assert required == [], name


def test_flags_and_their_defaults_stay(released):
    today = interface.flags()
    assert {flag: today.get(flag, "gone") for flag in released["flags"]} == released["flags"]
