"""Estimates in a saved fit, and the checks that they belong to its model and data."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxmort.data.mortality import MortalityData
from jaxmort.errors import Message, Remedy
from jaxmort.kernels.ages import Ages
from jaxmort.kernels.status import Status
from jaxmort.models.base import Estimate, Model, surface_ages
from jaxmort.projection.blocks import Block
from jaxmort.results.storage.archive import (
    ArchiveReader,
    ArchiveWriter,
    Shape,
    require,
    typed,
    whole,
)

# By their keys in the manifest.
_FIELDS = {name: name for name in ("parameters", "indices", "statistics", "details", "notes")}
_FIELDS["doubts"] = "convergence_notes"


def describe_block(block: Block, archive: ArchiveWriter) -> dict[str, Any]:
    estimate = block.estimate
    parts = {
        key: {name: archive.store(array) for name, array in getattr(estimate, field).items()}
        for key, field in _FIELDS.items()
    }
    notes = [*estimate.notes, *estimate.convergence_notes]
    return {
        "series": [int(position) for position in block.positions],
        "width": int(block.width),
        "estimate": parts,
        "messages": [_describe_message(note) for note in notes if isinstance(note, Message)],
    }


def rebuild_blocks(
    saved: Any, model: Model, data: MortalityData, archive: ArchiveReader
) -> tuple[Block, ...]:
    positions = [typed(n, int, "a series' position") for own in saved for n in own["series"]]
    require(sorted(positions) == list(range(len(data))), "a series has no estimate, or has two")
    blocks = tuple(_rebuild_block(own, model, data, archive) for own in saved)
    names = {frozenset(block.estimate.statistics) for block in blocks}
    require(len(names) == 1, "its series have different statistics")
    return blocks


def check_built_in(blocks: Sequence[Block], model: Model, ages: Ages) -> None:
    """What holds for every model of format 1, whose files have no checksum to show an edit."""
    named = {name for group in model.dynamics(ages) for name in group.indices}
    for block in blocks:
        require(named == set(block.estimate.indices), f"its indices are not those of {model!r}")
        for name, array in block.estimate.parameters.items():
            by_age = array.shape[1:] in ((), (len(ages),))
            require(by_age or name.startswith("_"), f"the parameter {name} has shape {array.shape}")
        parts = [getattr(block.estimate, field) for field in _FIELDS.values()]
        kinds = {array.dtype.kind for part in parts for array in part.values()}
        require(kinds <= set("biuf"), "an estimate holds no numbers")
        _check_surface(block, model, ages)


def _rebuild_block(saved: Any, model: Model, data: MortalityData, archive: ArchiveReader) -> Block:
    positions, ages = tuple(saved["series"]), data._ages
    longest = max(len(data._series[position].listed) for position in positions)
    width = whole(saved["width"], "a block's width", longest, 2 * longest + 256)
    rows = len(positions)
    index_shapes = {
        name: (rows, width if group.axis == "year" else width + len(ages) - 1)
        for group in model.dynamics(ages)
        for name in group.indices
    }
    shapes: dict[str, dict[str, Shape]] = {
        "indices": dict(index_shapes),
        "details": {"used": (rows, len(ages), width)},
    }
    messages = {str(own): own for own in map(_rebuild_message, saved.get("messages", []))}

    def arrays(key: str) -> dict[str, np.ndarray]:
        found = {}
        for name, member in saved["estimate"][key].items():
            shape = shapes.get(key, {}).get(name)
            free = shape is None and key in ("parameters", "indices", "details")
            array = archive.fetch(member, f"{name!r:.40}", shape or (rows,), more_axes=free)
            found[messages.get(name, name)] = array
        return found

    estimate = Estimate(**{field: arrays(key) for key, field in _FIELDS.items()})
    for name in index_shapes:
        require(name in estimate.indices, f"{model!r} needs the index {name}, which it lacks")
        require(estimate.indices[name].dtype.kind in "fi", f"the index {name} holds no numbers")
    statuses = set(estimate.statistics["status"].tolist())
    require(statuses <= set(Status), "a status is unknown")
    return Block(positions, width, estimate)


def _check_surface(block: Block, model: Model, ages: Ages) -> None:
    """Trace the model's surface on the estimate's shapes, which compiles and computes nothing."""
    one = block.estimate.take(0)
    with jax.enable_x64(True):
        surface = jax.eval_shape(
            lambda parameters, indices, years: model.surface(parameters, indices, ages, years),
            dict(one.parameters),
            dict(one.indices),
            np.arange(block.width),
        )
    expected = len(surface_ages(model, ages)), block.width
    require(surface.rates.shape == expected, f"its parameters are not those of {model!r}")


def _describe_message(message: Message) -> dict[str, Any]:
    def described(part: str | Remedy) -> Any:
        if not isinstance(part, Remedy):
            return str(part)
        value = part.value
        if isinstance(value, range):
            value = [value.start, value.stop, value.step]
        elif not (value is None or type(value) in (str, bool, int, float)):
            return str(part)
        return {"argument": part.argument, "value": value, "python": part.python}

    return {"parts": [described(part) for part in message.parts], "topic": message.topic}


def _rebuild_message(saved: Any) -> Message:
    def rebuilt(part: Any) -> str | Remedy:
        if isinstance(part, str):
            return part
        value = range(*part["value"]) if isinstance(part["value"], list) else part["value"]
        return Remedy(part["argument"], value, part["python"])

    return Message(*map(rebuilt, saved["parts"]), topic=saved["topic"])
