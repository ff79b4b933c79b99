"""`--uncertainty`, and saved posteriors, for the commands that project one fit."""

from pathlib import Path
from typing import TYPE_CHECKING

import jaxmort as jm
from jaxmort.cli.options import Future
from jaxmort.cli.terminal import Terminal

if TYPE_CHECKING:
    from jaxmort.data.mortality import MortalityData
    from jaxmort.models.base import Model
    from jaxmort.results.fit import Fit
    from jaxmort.studies.replicates import Replicates


def load(path: Path) -> tuple["Fit", "Replicates | None"]:
    """A saved fit, and its draws if the file is a posterior's."""
    saved = jm.load(path)
    return (saved, None) if isinstance(saved, jm.Fit) else (saved.fit, saved)


def check(future: Future, paths: int, model: "Model", data: "MortalityData") -> None:
    if future.uncertainty or future.draws:
        from jaxmort.studies.uncertainty import Uncertainty

        if wanted := Uncertainty.of(future.uncertainty, future.draws, paths):
            wanted.check([model], data)


def replicates(
    fit: "Fit", saved: "Replicates | None", future: Future, paths: int, terminal: Terminal
) -> "Replicates | None":
    """What the paths take their parameters from. Saved draws serve unless others are asked for."""
    if saved is not None and future.uncertainty != "bootstrap" and future.draws is None:
        return saved if paths else None
    if not (future.uncertainty or future.draws):
        return None
    from jaxmort.studies.uncertainty import Uncertainty

    wanted = Uncertainty.of(future.uncertainty, future.draws, paths)
    with terminal.step(f"Drawing the {future.uncertainty} of {len(fit.data)} series"):
        return wanted and wanted.around(fit, future.seed)
