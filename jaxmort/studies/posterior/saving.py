"""The draws in a saved posterior, and the checks that they belong to its fit."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxmort.kernels.posterior.priors import Priors
from jaxmort.models.gapc.base import GapcModel
from jaxmort.results.fit import Fit
from jaxmort.results.storage.archive import ArchiveReader, ArchiveWriter, DamageError, require
from jaxmort.studies.posterior.sampling import STATISTICS, Sample, Settings, value_shapes


def describe_samples(
    settings: Settings, samples: Sequence[Sample], archive: ArchiveWriter
) -> dict[str, Any]:
    blocks = [
        {
            "values": {name: archive.store(array) for name, array in sample.values.items()},
            "divergent": archive.store(sample.divergent),
            "statistics": {name: archive.store(sample.statistics[name]) for name in STATISTICS},
        }
        for sample in samples
    ]
    described = dataclasses.asdict(settings) | {"priors": settings.priors._asdict()}
    return {"settings": described, "blocks": blocks}


def rebuild_samples(
    saved: Any, fit: Fit, archive: ArchiveReader
) -> tuple[Settings, tuple[Sample, ...]]:
    model = fit.model
    if not isinstance(model, GapcModel):
        raise DamageError(f"{model!r} has no posterior")
    settings = Settings(**saved["settings"] | {"priors": Priors(**saved["settings"]["priors"])})
    require(len(saved["blocks"]) == len(fit._blocks), "a series has no draws, or has them twice")

    def fetch(member: str, name: str, shape: tuple[int, ...], kind: type = float) -> np.ndarray:
        array = archive.fetch(member, name, shape)
        require(array.dtype == kind, f"{name} holds {array.dtype}")
        return array

    samples = []
    for block, members in zip(fit._blocks, saved["blocks"], strict=True):
        panel, series = fit.data._panel(block.positions, block.width), len(block.positions)
        shapes, rows = value_shapes(model, panel, block.estimate), (series, settings.rows)
        values = {n: fetch(members["values"][n], n, rows + shape) for n, shape in shapes.items()}
        statistics = {n: fetch(members["statistics"][n], n, (series,)) for n in STATISTICS}
        divergent = fetch(members["divergent"], "divergent", rows, bool)
        samples.append(Sample(values, divergent, statistics))
    return settings, tuple(samples)
