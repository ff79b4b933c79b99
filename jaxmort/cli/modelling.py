"""The models of a command, with the options that they share."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import jaxmort as jm
from jaxmort.cli import specs, uncertainty
from jaxmort.cli.options import Modelling, Selection, is_saved_fit
from jaxmort.cli.reading import Reading, read
from jaxmort.cli.terminal import Terminal, as_flag
from jaxmort.errors import Remedy
from jaxmort.models.registry import by_short_name

if TYPE_CHECKING:
    from jaxmort.data.mortality import MortalityData
    from jaxmort.models.base import Model
    from jaxmort.results.fit import Fit


def build_models(
    chosen: Sequence[specs.Spec], options: Modelling, terminal: Terminal
) -> list["Model"]:
    """Each option goes to the models that have its setting, and must reach at least one."""
    given = {
        "smooth": options.smooth,
        "cohort_fit": options.cohort_fit,
        "reference": options.reference,
        "covariates": options.gdp,
    }
    for setting, value in given.items():
        flag = as_flag(Remedy(setting))
        needy = [spec.name for spec in chosen if specs.needs(spec.entry, setting)]
        if needy and not value:
            raise ValueError(f"--model {needy[0]} needs {flag}.")
        if value and not any(specs.takes(spec.entry, setting) for spec in chosen):
            known = by_short_name("model")
            takers = [name for name, entry in known.items() if specs.takes(entry, setting)]
            names = ", ".join(spec.name for spec in chosen)
            raise ValueError(
                f"{flag} does not apply to {names}. It is for --model {', '.join(takers)}."
            )
    shared: dict[str, object] = {setting: value for setting, value in given.items() if value}
    if options.reference is not None:
        shared["reference"] = _reference(options.reference, terminal)
    if options.gdp is not None:
        shared["covariates"] = jm.read_world_bank(options.gdp)
    return [specs.build_model(spec, shared) for spec in chosen]


def _reference(path: Path, terminal: Terminal) -> "Fit | MortalityData":
    if is_saved_fit(path):
        return uncertainty.load(path)[0]
    return read(path, Selection(), Reading(), terminal)
