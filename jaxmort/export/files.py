"""File names from users' labels, and care for files that exist."""

import os
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from jaxmort.errors import listing

# Windows takes the first for devices, and Excel keeps the last for itself.
_RESERVED = re.compile(r"con|prn|aux|nul|com\d|lpt\d|history", re.IGNORECASE)


def safe_names(labels: Iterable[str], most: int = 50) -> list[str]:
    """A name for each label, of letters, digits, `-` and `_`. No two differ only by case."""
    names, taken = [], set()
    for label in labels:
        stem = re.sub(r"[^\w-]+", "_", unicodedata.normalize("NFKC", label)).strip("_-") or "table"
        stem += "_" if _RESERVED.fullmatch(stem) else ""
        name, number = _cut(stem, most), 1
        while name.casefold() in taken:
            number += 1
            name = f"{_cut(stem, most - len(str(number)) - 1)}-{number}"
        taken.add(name.casefold())
        names.append(name)
    return names


def _cut(stem: str, most: int) -> str:
    """Keep both ends, as either may tell it from the others."""
    return stem if len(stem) <= most else f"{stem[: most // 2]}-{stem[-((most - 1) // 2) :]}"


def require_new(paths: Iterable[Path], overwrite: bool) -> None:
    existing = [path for path in paths if os.path.lexists(path)]
    if existing and not overwrite:
        raise FileExistsError(
            f"There is already {listing(existing, 3)}. Choose another path, or pass overwrite=True."
        )
