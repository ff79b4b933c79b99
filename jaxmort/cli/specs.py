"""Models and processes from text such as `lc:method=svd`. The text is parsed, and never run."""

import ast
import dataclasses
import difflib
import inspect
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, get_args

from jaxmort.errors import Message
from jaxmort.models.registry import Entry, Kind, by_short_name

if TYPE_CHECKING:
    from jaxmort.kernels.ages import Ages
    from jaxmort.models.base import Model
    from jaxmort.projection.dynamics import Dynamics

T = TypeVar("T")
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


def build_model(spec: Spec, shared: Mapping[str, object] | None = None) -> "Model":
    """Of the `shared` settings, the model gets those that it has."""
    taken = {name: value for name, value in (shared or {}).items() if takes(spec.entry, name)}
    return build(spec.entry.load(), spec.settings, taken)


def needs(entry: Entry, setting: str) -> bool:
    parameter = _parameters(entry.load()).get(setting)
    return parameter is not None and parameter.default is parameter.empty


def takes(entry: Entry, setting: str) -> bool:
    return setting in _parameters(entry.load())


def build_dynamics(specs: Sequence[Spec], model: "Model", ages: "Ages") -> "Dynamics":
    """The `dynamics=` of a forecast. A process without a label is for every other index."""
    if not specs:
        return None
    processes = {spec.label: build(spec.entry.load(), spec.settings) for spec in specs}
    if len(processes) < len(specs):
        raise ValueError("--dynamics names an index twice. Write INDEX=PROCESS for each.")
    general = processes.pop(None, None)
    if not processes:
        return general
    groups = [] if general is None else model.dynamics(ages)
    others = {group.name: general for group in groups if not group.exogenous}
    return others | {str(label): process for label, process in processes.items()}


def _short_name(word: str, known: Mapping[str, Entry]) -> str | None:
    """The Python name, in any case, does too."""
    plain = re.sub("[-_]", "", word).lower()
    found = (n for n, entry in known.items() if plain in (n.replace("-", ""), entry.name.lower()))
    return next(found, None)


def _parameters(kind: type) -> dict[str, inspect.Parameter]:
    return dict(list(inspect.signature(kind.__init__).parameters.items())[1:])


def build(kind: type[T], settings: str, shared: Mapping[str, object] | None = None) -> T:
    """An instance from text such as `3,method=svd`, which wins over any `shared` setting."""
    source = _QUOTED_OR_HYPHENED.sub(lambda m: m[1] or m[0].replace("-", "_"), settings)
    try:
        call = ast.parse(f"f({source})", mode="eval").body
    except (SyntaxError, ValueError):
        call = None
    if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
        raise ValueError(
            f"Cannot read the settings {settings!r} of {kind.__name__}. "
            "Write name=value,name=value."
        )
    return _construct(kind, call, shared or {})


def _construct(kind: type[T], call: ast.Call, shared: Mapping[str, object]) -> T:
    known = _parameters(kind)
    settings = {str(keyword.arg): _value(keyword.value) for keyword in call.keywords}
    unknown = [name for name in settings if name not in known]
    if unknown:
        raise ValueError(
            f"{kind.__name__} has no setting {unknown[0]!r}. Its settings: "
            f"{', '.join(known) or 'none'}."
        )
    if len(settings) < len(call.keywords):
        raise ValueError(f"A setting of {kind.__name__} is given twice.")
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    types = {field.name: field.type for field in fields}
    for name, value in settings.items():
        if isinstance(value, tuple) and _holds_models(types.get(name)):
            settings[name] = [build_model(parse(v)) if isinstance(v, str) else v for v in value]
    try:
        return kind(*map(_value, call.args), **{**shared, **settings})
    except (TypeError, ValueError) as error:
        raise ValueError(Message(f"{kind.__name__}: ", error)) from error


def _holds_models(annotation: object) -> bool:
    """In a list of such a type, a bare word is a model's name."""
    from jaxmort.models.base import Model

    return annotation is Model or any(map(_holds_models, get_args(annotation)))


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
                return _construct(known[name].load(), node, {})
    try:
        return ast.literal_eval(node)
    except ValueError:
        raise ValueError(
            f"Cannot read the setting {ast.unparse(node)!r}. Use a number, a word, a [list], a "
            "{mapping}, or a model such as lc()."
        ) from None
