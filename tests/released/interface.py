"""The public interface as plain values: names, arguments and flags."""

import inspect
import typing

import pandas as pd
import typer

import jaxmort as jm
from jaxmort.cli.commands import app

# What a model or process does for the engine is not called by users' programs.
SETTINGS_ONLY = ("estimate", "calibrate")


def arguments(function):
    """Each parameter's name, kind and default."""
    return [
        [own.name, own.kind.name, None if own.default is own.empty else _plain(own.default)]
        for own in inspect.signature(function).parameters.values()
        if own.name != "self"
    ]


def _plain(default):
    return repr(default) if isinstance(default, str | int | float | tuple | None) else "an object"


def names():
    """The arguments of every public function, class and method; None for other attributes."""
    data = jm.synthetic(1, ages=range(60, 70), years=range(2000, 2010))
    found = {}
    for module in (jm, jm.extend, jm.kernels, jm.plot):
        for name in module.__all__:
            found |= _describe(f"{module.__name__}.{name}", getattr(module, name))
    found |= _members("bootstrap()", type(jm.bootstrap(jm.fit(jm.LeeCarter(), data), 2)))
    return found | _members("sweep()", type(jm.sweep(jm.LeeCarter(), data, horizon=1)))


def _describe(name, value):
    if typing.get_origin(value):  # an alias of a type
        return {name: None}
    if not inspect.isclass(value):
        return {name: arguments(value) if callable(value) else None}
    if any(hasattr(value, method) for method in SETTINGS_ONLY):
        return {name: arguments(value.__init__)}
    if issubclass(value, BaseException):
        return {name: None}
    return {name: None} | _members(name, value)


def _members(name, kind):
    # What comes from Python or pandas differs between their versions.
    foreign = [tuple, int, *(base for base in (str, pd.DataFrame) if issubclass(kind, base))]
    inherited = {member for base in foreign for member in dir(base)}
    own = {*getattr(kind, "__dataclass_fields__", ()), *dir(kind)} - inherited
    members = {member: getattr(kind, member, None) for member in own if member[0] != "_"}
    return {
        f"{name}.{member}": arguments(value) if _is_method(value) else None
        for member, value in sorted(members.items())
    }


def _is_method(value):
    return inspect.isroutine(value) and callable(value)  # a cached property is no method


def flags():
    """Each command's flags and arguments, with their defaults."""
    return {
        f"{name} {word}": _plain(getattr(option.default, "value", option.default))
        for name, command in typer.main.get_command(app).commands.items()
        for option in command.params
        for word in option.opts
    }
