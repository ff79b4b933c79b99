"""A model's settings as JSON values, and back. Only registered classes are ever built."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxmort.errors import DataError
from jaxmort.models import registry
from jaxmort.results.storage.archive import require


def encode(value: Any, describe: Callable[[object], dict[str, Any] | None]) -> Any:
    """`describe` stores data or a fit, and gives None for anything else."""
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, tuple | list):
        return [encode(item, describe) for item in value]
    if (reference := describe(value)) is not None:
        return reference
    name = type(value).__name__
    entry = registry.find(name)
    if entry is None or type(value) is not entry.load():
        raise ValueError(
            f"A fit that holds {name} cannot be saved, because a saved fit holds no code. A model "
            "or process of your own can be, after jaxmort.extend.register. Otherwise keep the "
            "fit's tables, such as parameters()."
        )
    fields = {f.name: encode(getattr(value, f.name), describe) for f in dataclasses.fields(value)}
    return {"class": name, "fields": fields}


def decode(value: Any, rebuild: Callable[[dict[str, Any]], object]) -> Any:
    """`rebuild` reads back what `describe` gave to `encode`."""
    if isinstance(value, list):
        return tuple(decode(item, rebuild) for item in value)
    if not isinstance(value, dict):
        return value
    if "class" not in value:
        return rebuild(value)
    kind, saved = _saved_class(value["class"]), value["fields"]
    fields = {field.name: field for field in dataclasses.fields(kind)}
    unknown = sorted(saved.keys() - fields.keys())
    require(not unknown, f"{kind.__name__} has no setting {', '.join(unknown)}")
    # Fields are stored as converted, so `__init__` must not convert them again.
    built = object.__new__(kind)
    for name, field in fields.items():
        setting = decode(saved[name], rebuild) if name in saved else _default(field)
        object.__setattr__(built, name, setting)
    for base in kind.__mro__:
        if "__check_init__" in vars(base):
            vars(base)["__check_init__"](built)
    return built


def _default(field: dataclasses.Field[Any]) -> Any:
    """The value of a setting that is newer than the file."""
    if field.default_factory is not dataclasses.MISSING:
        default = field.default_factory()
    else:
        default = field.default
    require(default is not dataclasses.MISSING, f"the setting {field.name} is missing")
    converter = field.metadata.get("converter")
    return converter(default) if converter else default


def _saved_class(name: str) -> type[Any]:
    entry = registry.find(name)
    if entry is None:
        raise DataError(
            f"The saved fit holds a {name}, which jaxmort does not know. If it is a model of your "
            "own, import the file that defines and registers it, and then load the fit."
        )
    return entry.load()
