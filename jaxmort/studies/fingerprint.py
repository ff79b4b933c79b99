"""Telling whether data, settings and a user's code are those of an earlier run."""

import dataclasses
import functools
import hashlib
import types
from typing import Any

import numpy as np


def fingerprint(value: Any) -> str:
    """A digest of data, settings or code that is the same in every process."""
    digest = hashlib.blake2b(digest_size=16)
    _feed(digest, value, set())
    return digest.hexdigest()


def _feed(digest: Any, value: Any, seen: set[int]) -> None:
    if hasattr(value, "__array__") and not isinstance(value, type):
        array = np.ascontiguousarray(value)
        digest.update(f"{array.dtype}{array.shape}".encode())
        digest.update(repr(array.tolist()).encode() if array.dtype == object else array.tobytes())
        return
    parts = _parts(value, seen)
    digest.update(repr(value if parts is None else (type(value).__name__, len(parts))).encode())
    for part in parts or ():
        _feed(digest, part, seen)


def _parts(value: Any, seen: set[int]) -> list[Any] | None:
    """What a value is made of; None if its repr says it all."""
    if value is None or isinstance(value, bool | int | float | str | bytes):
        return None
    if isinstance(value, tuple | list):
        return list(value)
    if isinstance(value, dict | frozenset):
        return (
            sorted(value.items(), key=lambda item: repr(item[0]))
            if isinstance(value, dict)
            else sorted(map(repr, value))
        )
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    if id(value) not in seen and isinstance(value, types.FunctionType | type):
        seen.add(id(value))
        if isinstance(value, type):
            methods = {n: m for n, m in vars(value).items() if isinstance(m, types.FunctionType)}
            return [value.__qualname__, methods]
        return [
            value.__code__,
            value.__defaults__,
            value.__kwdefaults__,
            [c.cell_contents for c in value.__closure__ or ()],
            _globals_read(value),
        ]
    if isinstance(value, types.MethodType):
        return [value.__func__, getattr(value.__self__, "__dict__", None)]
    if id(value) not in seen and callable(value):
        seen.add(id(value))
        if wrapped := getattr(value, "__wrapped__", None):
            return [wrapped]
        if isinstance(type(value).__call__, types.FunctionType):
            return [type(value), getattr(value, "__dict__", None)]
    return [getattr(value, "__name__", "")]


def _globals_read(function: types.FunctionType) -> dict[str, Any]:
    """The plain values that it names, and the functions and classes of its own module."""

    def names(code: types.CodeType) -> set[str]:
        inner = (names(own) for own in code.co_consts if isinstance(own, types.CodeType))
        return set(code.co_names).union(*inner)

    named = {
        n: function.__globals__[n] for n in names(function.__code__) & function.__globals__.keys()
    }
    return {
        name: value
        for name, value in named.items()
        if not isinstance(value, types.ModuleType)
        and (not callable(value) or getattr(value, "__module__", None) == function.__module__)
    }
