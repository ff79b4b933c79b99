"""The public interface as plain values: names, attributes, arguments and flags.

`python -m tests.released.interface` pins it, in a file named after today's version.
"""

import inspect
import json
import typing
from pathlib import Path

import typer

import jaxmort as jm
from jaxmort.cli.commands import app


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
    for module in (jm, *(getattr(jm, name, None) for name in ("extend", "kernels", "plot"))):
        for name in getattr(module, "__all__", ()):
            found |= _describe(f"{module.__name__}.{name}", getattr(module, name))
    found |= _members("bootstrap()", type(jm.bootstrap(jm.fit(jm.LeeCarter(), data), 2)))
    return found | _members("sweep()", type(jm.sweep(jm.LeeCarter(), data, horizon=1)))


def _describe(name, value):
    if typing.get_origin(value) or not callable(value):  # an alias of a type, or a constant
        return {name: None}
    if inspect.isclass(value):
        is_setting = hasattr(value, "estimate") or hasattr(value, "calibrate")
        return {name: arguments(value.__init__) if is_setting else None} | _members(name, value)
    result = inspect.signature(value).return_annotation
    of_kernel = inspect.isclass(result) and result.__module__.startswith("jaxmort.kernels")
    return {name: arguments(value)} | (_members(f"{name}()", result) if of_kernel else {})


def _members(name, kind):
    # What comes from Python or a library differs between their versions.
    ours = [base for base in kind.__mro__ if base.__module__.startswith("jaxmort")]
    declared = {member for base in ours for member in (*vars(base), *inspect.get_annotations(base))}
    members = {member: getattr(kind, member, None) for member in declared if member[0] != "_"}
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


def pin(path):
    """A line for each name, so that the file can be read."""
    parts = []
    for title, entries in (("names", names()), ("flags", flags())):
        lines = [f"  {json.dumps(key)}: {json.dumps(entries[key])}" for key in sorted(entries)]
        parts.append(f' "{title}": {{\n' + ",\n".join(lines) + "\n }")
    with path.open("x") as file:
        file.write("{\n" + ",\n".join(parts) + "\n}\n")


if __name__ == "__main__":
    pin(Path(__file__).with_name(f"{jm.__version__}.json"))
