"""Cutting a run of years from arrays whose last axis is the year."""

import numpy as np


def window(cells: np.ndarray, first_year: int, start: int, end: int) -> np.ndarray:
    """The years `start` to `end` of cells that begin in `first_year`, with NaN outside theirs."""
    low, high, size = start - first_year, end + 1 - first_year, cells.shape[-1]
    if low >= 0 and high <= size:
        return cells[..., low:high]
    cut = np.full((*cells.shape[:-1], high - low), np.nan)
    inside = cells[..., max(low, 0) : max(high, 0)]
    cut[..., max(-low, 0) :][..., : inside.shape[-1]] = inside
    return cut
