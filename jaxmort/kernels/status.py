"""How a kernel ended. Kernels return these codes in place of raising."""

import enum


class Status(enum.IntEnum):
    """Saved fits hold these numbers, so new members go at the end.

    From TOO_FEW_DATA on there is no estimate at all.
    """

    CONVERGED = 0
    STILL_MOVING = 1
    STALLED = 2
    TOO_FEW_DATA = 3
    NOT_FINITE = 4
    SINGULAR = 5

    @property
    def reason(self) -> str:
        return _TEXTS[self][0]

    @property
    def remedy(self) -> str:
        return _TEXTS[self][1]


_TEXTS = {
    Status.CONVERGED: ("converged", ""),
    Status.STILL_MOVING: (
        "still moving at the step limit",
        "The data hardly determine some parameters: leave out sparse ages or cohorts, or use a "
        "model with fewer free terms.",
    ),
    Status.STALLED: (
        "no step improves the fit",
        "Look for extreme cells in the data, or use a model with fewer free terms.",
    ),
    Status.TOO_FEW_DATA: (
        "too few usable data",
        "Select more years or ages, or use a model with fewer parameters.",
    ),
    Status.NOT_FINITE: (
        "the fit is not finite",
        "Look for extreme cells in the data, or leave out sparse ages.",
    ),
    Status.SINGULAR: (
        "an index is constant, or a fixed combination of the others",
        "Give that index its own process, or use jm.RandomWalk().",
    ),
}
