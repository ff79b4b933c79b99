"""A model's settings as JSON values, and back. Only jaxmort's own classes are ever built."""

import dataclasses
import importlib
from typing import Any

import numpy as np

# A saved class is known by its name alone, so that moving it breaks no file.
_HOMES = {
    "APC": "models.gapc.apc",
    "CBD": "models.gapc.cbd",
    "CoDe": "models.code.model",
    "CohortSurvival": "models.cohort_survival.model",
    "Covariate": "models.survival.covariates",
    "Ensemble": "models.ensemble",
    "GAPC": "models.gapc.general",
    "HybridSurvival": "models.survival.hybrid",
    "LeeCarter": "models.gapc.lee_carter",
    "LiLee": "models.gapc.li_lee",
    "M6": "models.gapc.cbd",
    "M7": "models.gapc.cbd",
    "M8": "models.gapc.cbd",
    "Offset": "models.gapc.offset",
    "Plat": "models.gapc.apc",
    "RenshawHaberman": "models.gapc.renshaw_haberman",
    "SurvivalLink": "models.survival.link",
    "SurvivalRandomWalk": "models.survival.random_walk",
}


def encode(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, tuple | list):
        return [encode(item) for item in value]
    name = type(value).__name__
    if name not in _HOMES or type(value) is not _saved_class(name):
        raise ValueError(
            f"A fit that holds {name} cannot be saved, because a saved fit holds no code. Keep "
            "its tables, such as parameters(), instead."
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
    return getattr(importlib.import_module(f"jaxmort.{_HOMES[name]}"), name)
