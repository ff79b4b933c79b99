"""A model's settings as JSON values, and back. Only registered classes are ever built."""

import dataclasses
from typing import Any

import numpy as np

from jaxmort.errors import DataError
from jaxmort.models import registry


def encode(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, tuple | list):
        return [encode(item) for item in value]
    name = type(value).__name__
    entry = registry.find(name)
    if entry is None or type(value) is not entry.load():
        raise ValueError(
            f"A fit that holds {name} cannot be saved, because a saved fit holds no code. A model "
            "or process of your own can be, after jaxmort.extend.register. Otherwise keep the "
            "fit's tables, such as parameters()."
        )
    fields = {field.name: encode(getattr(value, field.name)) for field in dataclasses.fields(value)}
    return {"class": name, "fields": fields}


def decode(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(decode, value))
    if not isinstance(value, dict):
        return value
    kind, saved = _saved_class(value["class"]), value["fields"]
    fields = {field.name: field for field in dataclasses.fields(kind)}
    if saved.keys() - fields.keys():
        raise KeyError(f"{kind.__name__}.{min(saved.keys() - fields.keys())}")
    # Fields are stored as converted, so `__init__` must not convert them again.
    built = object.__new__(kind)
    for name, field in fields.items():
        absent = name not in saved and field.default is not dataclasses.MISSING
        object.__setattr__(built, name, field.default if absent else decode(saved[name]))
    return built


def _saved_class(name: str) -> type[Any]:
    entry = registry.find(name)
    if entry is None:
        raise DataError(
            f"The saved fit holds a {name}, which jaxmort does not know. If it is a model of your "
            "own, import the file that defines and registers it, and then load the fit."
        )
    return entry.load()
