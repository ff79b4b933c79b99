"""Telling whether data and settings are those of an earlier run, in any version of Python.

A user's code is no part of a fingerprint: what it reads cannot be told from its text. A sweep
runs it again instead.
"""

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxmort.data.mortality import MortalityData
from jaxmort.results.fit import Fit

_CODE = b"code"


def fingerprint(value: Any) -> str:
    digest = hashlib.blake2b(digest_size=16)
    for piece in _pieces(value):
        digest.update(piece)
    return digest.hexdigest()


def holds_code(value: Any) -> bool:
    """Whether any of it is a function, or an object of a class that is not jaxmort's."""
    return any(piece is _CODE for piece in _pieces(value))


def _pieces(value: Any) -> Iterator[bytes]:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str | bytes | range):
        yield f"{value!r},".encode()
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield f"{value.dtype}{value.shape}".encode()
        yield value.tobytes()
    elif isinstance(value, tuple | list):
        yield f"[{len(value)}]".encode()
        for item in value:
            yield from _pieces(item)
    elif isinstance(value, Mapping):
        yield from _pieces(sorted(value.items(), key=lambda item: repr(item[0])))
    elif isinstance(value, MortalityData):
        # Where they were read from changes no result.
        rules = value._has_counts, value._clipped, value._shocks
        yield from _pieces((value._series, value._ages, rules))
    elif isinstance(value, Fit):
        # Its estimates follow from these, but for last digits that depend on the machine.
        yield from _pieces((value.model, value.data))
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        if not type(value).__module__.startswith("jaxmort."):
            yield _CODE
        yield from _pieces((type(value).__name__, *_settings(value)))
    else:
        yield _CODE


def _settings(instance: Any) -> Iterator[Any]:
    """A field marked as `added` in a later release counts only if it is not at its default."""
    for field in dataclasses.fields(instance):
        if field.metadata.get("derived"):  # from the others, to digits that vary with the machine
            continue
        value = getattr(instance, field.name)
        if not field.metadata.get("added"):
            yield value
        elif value != field.default:
            yield field.name, value
