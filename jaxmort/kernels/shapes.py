"""The check that a public kernel's arguments have the shapes that their annotations state."""

import inspect
import typing
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

# What annotations do not say, by the argument's name.
_LABELS = {"ages": ["age"], "edges": ["age+1"]}  # tuples, with an entry for each row
_ANY_COLUMNS = ("rates",)  # only the ages must come first
_BROADCAST = ("weights", "offset")  # may hold one value for a whole row or column


def check_shapes(function: Callable[..., Any], arguments: Mapping[str, Any]) -> None:
    """Raise a ValueError unless each named axis has one length in all the arguments."""
    lengths: dict[str, int] = {}
    sources: dict[str, str] = {}
    annotations = inspect.get_annotations(function)
    for argument, value in arguments.items():
        for name, axes, shape in _arrays(argument, annotations.get(argument), value):
            has = f"{name} has the shape {shape}"
            if len(shape) != len(axes) and not _rank_is_free(name, axes, shape):
                raise ValueError(
                    f"{function.__name__} needs {name} with the axes [{', '.join(axes)}], but "
                    f"{has}. Kernels take one series; use jax.vmap for several."
                )
            for axis, length in _paired(name, axes, shape):
                if axis.isidentifier() and axis not in lengths:
                    lengths[axis], sources[axis] = length, has
                elif (wanted := _length(axis, lengths)) not in (None, length):
                    causes = dict.fromkeys(sources[known] for known in sources if known in axis)
                    raise ValueError(
                        f"{function.__name__} got shapes that disagree: "
                        f"{' and '.join([*causes, has])}, where its axis '{axis}' must have the "
                        f"length {wanted}."
                    )


def _arrays(name: str, annotation: Any, value: Any) -> Iterator[tuple[str, list[str], Any]]:
    """The name, axes and shape of an argument, or of each field of a named tuple."""
    if value is None:
        return
    if hasattr(value, "_fields"):
        for field, kind in inspect.get_annotations(type(value)).items():
            yield from _arrays(f"{name}.{field}", kind, getattr(value, field))
    elif name in _LABELS and isinstance(value, tuple | range):
        yield name, _LABELS[name], (len(value),)
    elif hasattr(value, "shape"):
        for kind in (annotation, *typing.get_args(annotation)):
            if hasattr(kind, "dim_str"):
                yield name, kind.dim_str.split(), np.shape(value)
                return


def _rank_is_free(name: str, axes: list[str], shape: tuple[int, ...]) -> bool:
    if name in _BROADCAST and len(shape) < len(axes):
        return True
    return (name in _ANY_COLUMNS and bool(shape)) or any(map(_is_variadic, axes))


def _paired(name: str, axes: list[str], shape: tuple[int, ...]) -> list[tuple[str, int]]:
    """Each axis that can be checked, with its length."""
    if name in _BROADCAST:
        pairs = zip(axes[::-1], shape[::-1], strict=False)
        return [(axis, length) for axis, length in pairs if length != 1]
    fixed = next((n for n, axis in enumerate(axes) if _is_variadic(axis)), len(axes))
    return list(zip(axes[:fixed], shape, strict=False))


def _is_variadic(axis: str) -> bool:
    return axis.startswith(("*", "..."))


def _length(axis: str, lengths: Mapping[str, int]) -> int | None:
    """Of an axis such as 'age', '3' or 'age+year-1'; None if it holds a name not yet met."""
    total = 0
    for term in axis.replace("-", "+-").split("+"):
        word = term.removeprefix("-")
        if not word.isdigit() and word not in lengths:
            return None
        size = int(word) if word.isdigit() else lengths[word]
        total += -size if term.startswith("-") else size
    return total
