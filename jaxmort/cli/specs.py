"""Models and processes from text such as `lc:method=svd`. The text is parsed, and never run."""

import ast
import difflib
import inspect
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jaxmort as jm
from jaxmort.errors import Message
from jaxmort.models.registry import Entry, Kind, by_short_name

_SPEC = re.compile(r"(?:(?P<label>[^=:(]+)=)?\s*(?P<name>[\w-]+)\s*(?::(?P<a>.*)|\((?P<b>.*)\))?")
_QUOTED_OR_HYPHENED = re.compile(r"""("[^"]*"|'[^']*')|\b[A-Za-z]\w*(?:-[A-Za-z]\w*)+""")
_CONSTANTS = {"none": None, "true": True, "false": False}


class Spec(NamedTuple):
    label: str | None
    name: str
    settings: str
    text: str
    entry: Entry


def parse(text: str, kind: Kind = "model") -> Spec:
    """`[label=]name[:settings]`. This loads nothing, so a mistyped name fails at once."""
    known = by_short_name(kind)
    match = _SPEC.fullmatch(text.strip())
    if match is None:
        raise ValueError(
            f"Cannot read the {kind} {text!r}. Write a name, and then any settings after a colon, "
            "as in lc:method=svd or arima:1,1,0."
        )
    name = _short_name(match["name"], known)
    if name is None:
        close = difflib.get_close_matches(match["name"].lower(), known, 1)
        hint = f" Did you mean {close[0]}?" if close else ""
        raise ValueError(f"Unknown {kind} {match['name']!r}.{hint} Choose from {', '.join(known)}.")
    label = match["label"] and match["label"].strip()
    return Spec(label, name, match["a"] or match["b"] or "", text.strip(), known[name])


def parse_models(texts: Iterable[str]) -> dict[str, Spec]:
    """By label. `lc,rh` is two models."""
    specs = [
        parse(part)
        for text in texts
        for part in ([text] if re.search("[:(=]", text) else text.split(","))
    ]
    named = {spec.label or spec.text: spec for spec in specs}
    if len(named) < len(specs):
        raise ValueError("Two models have the same name. Label one, as in svd=lc:method=svd.")
    return named


def build_models(specs: Sequence[Spec], gdp: Path | None) -> list[Any]:
    """GDP goes to each model that takes covariates."""
    takers = [spec for spec in specs if "covariates" in _parameters(spec.entry)]
    if gdp is not None and not takers:
        raise ValueError("--gdp is for a model with covariates: use --model survival-link.")
    extra = {} if gdp is None else {"covariates": jm.read_world_bank(gdp)}
    return [_build(s, extra if s in takers else {}) for s in specs]


def build_dynamics(specs: Sequence[Spec], model: Any, ages: Any) -> Any:
    """The `dynamics=` of a forecast. A process without a label is for every other index."""
    if not specs:
        return None
    processes = {spec.label: _build(spec, {}) for spec in specs}
    if len(processes) < len(specs):
        raise ValueError("--dynamics names an index twice. Write INDEX=PROCESS for each.")
    general = processes.pop(None, None)
    if not processes:
        return general
    groups = [] if general is None else model.dynamics(ages)
    return {group.name: general for group in groups if not group.exogenous} | processes


def _short_name(word: str, known: Mapping[str, Entry]) -> str | None:
    """The Python name, in any case, does too."""
    plain = re.sub("[-_]", "", word).lower()
    found = (n for n, own in known.items() if plain in (n.replace("-", ""), own.name.lower()))
    return next(found, None)


def _parameters(entry: Entry) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(entry.load().__init__).parameters


def _build(spec: Spec, extra: Mapping[str, Any]) -> Any:
    source = _QUOTED_OR_HYPHENED.sub(lambda m: m[1] or m[0].replace("-", "_"), spec.settings)
    try:
        call = ast.parse(f"f({source})", mode="eval").body
    except (SyntaxError, ValueError):
        call = None
    if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
        raise ValueError(f"Cannot read the settings of {spec.text!r}. Write name=value,name=value.")
    return _construct(spec.entry, call, extra)


def _construct(entry: Entry, call: ast.Call, extra: Mapping[str, Any]) -> Any:
    known = list(_parameters(entry))[1:]
    settings = {str(keyword.arg): _value(keyword.value) for keyword in call.keywords}
    unknown = [name for name in settings if name not in known]
    if unknown:
        raise ValueError(
            f"{entry.name} has no setting {unknown[0]!r}. Its settings: "
            f"{', '.join(known) or 'none'}."
        )
    if len(settings) < len(call.keywords):
        raise ValueError(f"A setting of {entry.name} is given twice.")
    if isinstance(members := settings.get("members"), tuple):
        settings["members"] = [
            build_models([parse(own)], None)[0] if isinstance(own, str) else own for own in members
        ]
    try:
        return entry.load()(*map(_value, call.args), **settings, **extra)
    except (TypeError, ValueError) as error:
        raise ValueError(Message(f"{entry.name}: ", error)) from error


def _value(node: ast.expr) -> Any:
    """A literal, in which bare words are text and calls are models or processes."""
    match node:
        case ast.Name(word):
            return _CONSTANTS.get(word.lower(), word)
        case ast.List(items) | ast.Tuple(items):
            return tuple(map(_value, items))
        case ast.Dict(keys, values) if None not in keys:
            return {_value(k): _value(v) for k, v in zip(keys, values, strict=True) if k}
        case ast.Call(ast.Name(word)):
            known = by_short_name("model") | by_short_name("process")
            if name := _short_name(word, known):
                return _construct(known[name], node, {})
    try:
        return ast.literal_eval(node)
    except ValueError:
        raise ValueError(
            f"Cannot read the setting {ast.unparse(node)!r}. Use a number, a word, a [list], a "
            "{mapping}, or a model such as lc()."
        ) from None
