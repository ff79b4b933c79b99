"""What models and processes share: they are settings, and static arguments of compiled code."""

import dataclasses
from typing import TYPE_CHECKING, Any

import equinox as eqx


class Specification(eqx.Module):
    """Fields must be hashable."""

    if not TYPE_CHECKING:
        # Equinox makes each bound method a pytree, which would take a third of a small fit's time.
        __getattribute__ = object.__getattribute__

    def __init_subclass__(cls, **options: Any) -> None:
        """`runs_on_numpy` vouches for one `surface` or `project`, and not for a subclass's."""
        super().__init_subclass__(**options)
        names = {"runs_on_numpy", "surface", "project"}
        nearest = next((vars(base) for base in cls.__mro__ if names & vars(base).keys()), {})
        if "runs_on_numpy" not in nearest:
            cls.runs_on_numpy = False

    def _settings(self) -> tuple[Any, ...]:
        return type(self), *(getattr(self, field.name) for field in dataclasses.fields(self))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Specification) and self._settings() == other._settings()

    def __hash__(self) -> int:
        return hash(self._settings())

    def __repr__(self) -> str:
        """The class, with the settings that differ from the defaults."""
        fields = sorted(dataclasses.fields(self), key=lambda field: bool(field.kw_only))
        values = [(field, getattr(self, field.name)) for field in fields]
        changed = [f"{f.name}={value!r}" for f, value in values if f.repr and value != f.default]
        return f"{type(self).__name__}({', '.join(changed)})"
