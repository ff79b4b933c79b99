"""For the API reference: models get their `__init__` from Equinox, which griffe cannot see."""

import inspect
from typing import Any

import griffe

import jaxmort as jm
from jaxmort.models.specification import Specification


class Signatures(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **kwargs: Any) -> None:
        for name in dir(jm):
            kind = getattr(jm, name)
            if inspect.isclass(kind) and issubclass(kind, Specification):
                described = pkg[f"{kind.__module__.removeprefix('jaxmort.')}.{name}"]
                given = inspect.signature(kind.__init__).parameters.values()
                parameters = griffe.Parameters(*map(_parameter, given))
                described.set_member("__init__", griffe.Function("__init__", parameters=parameters))


def _parameter(given: inspect.Parameter) -> griffe.Parameter:
    annotation = Any if given.annotation is given.empty else given.annotation
    return griffe.Parameter(
        given.name,
        annotation=inspect.formatannotation(annotation).replace("typing.", ""),
        kind=griffe.ParameterKind[given.kind.name.lower()],
        default=None if given.default is given.empty else repr(given.default),
    )
