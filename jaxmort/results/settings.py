"""A model's settings as JSON values, and back. Only jaxmort's own classes are ever built."""

import dataclasses
import importlib
from typing import Any

import numpy as np

# A saved class is known by its name alone, so that moving it breaks no file.
_HOMES = {
    "APC": "models.apc",
    "CBD": "models.cbd",
    "CoDe": "models.code",
    "CohortSurvival": "models.cohort_survival",
    "Covariate": "models.covariates",
    "Ensemble": "studies.ensemble",
    "GAPC": "models.gapc",
    "HybridSurvival": "models.hybrid_survival",
    "LeeCarter": "models.lee_carter",
    "LiLee": "models.li_lee",
    "M6": "models.cbd",
    "M7": "models.cbd",
    "M8": "models.cbd",
    "Offset": "models.offset",
    "Plat": "models.apc",
    "RenshawHaberman": "models.renshaw_haberman",
    "SurvivalLink": "models.survival_link",
    "SurvivalRandomWalk": "models.survival_random_walk",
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
