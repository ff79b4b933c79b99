"""What each of a fit's parameters runs over, and the order in which to draw them."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from jaxmort.findings.sources import Drawable, column, modelled, split

_AXIS_ORDER = ("Age", "Year", "Year of birth", "")


def parameter_axes(table: pd.DataFrame, sources: Iterable[Drawable]) -> dict[str, str]:
    """The label of each parameter's axis, in drawing order. A single number's is empty."""
    known = {
        name: "Year" if group.axis == "year" else "Year of birth"
        for result in map(modelled, sources)
        if result is not None
        for group in result.model.dynamics(result.data._ages)
        for name in group.indices
    }
    axes = {}
    for name, rows in split(table, "parameter").items():
        index = column(rows, "index").astype(float)
        if np.isnan(index).all():
            axes[name] = ""
        else:
            axes[name] = known.get(name, "Age" if np.nanmax(index) < 200 else "Year")
    order = sorted(axes, key=lambda name: (_AXIS_ORDER.index(axes[name]), *_natural(name)))
    return {name: axes[name] for name in order}


def _natural(name: str) -> tuple[str, int]:
    """So that kappa2 comes before kappa10."""
    stem = name.rstrip("0123456789")
    return stem, int(name[len(stem) :] or -1)
