"""CSV files in which users' labels stay text."""

from pathlib import Path
from typing import Any

import pandas as pd

from jaxmort.runtime.files import atomic_write

FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Numbers keep every digit. The file is written whole or not at all."""
    header = [_defused(name) for name in table.columns]
    table = table.set_axis(range(len(header)), axis=1)
    for number in range(len(header)):
        if not pd.api.types.is_numeric_dtype(table[number]):
            labels = table[number].astype(object)
            changed = {own: new for own in labels.unique() if (new := _defused(own)) is not own}
            if changed:
                table[number] = [changed.get(label, label) for label in labels]
    with atomic_write(path) as file:
        # With these line ends the writer quotes a label that holds either kind of line break.
        table.to_csv(file, header=header, index=False, encoding="utf-8", lineterminator="\r\n")


def _defused(label: Any) -> Any:
    """A leading apostrophe keeps spreadsheets from running a label as a formula."""
    risky = isinstance(label, str) and label.lstrip().startswith(FORMULA_STARTS)
    return f"'{label}" if risky else label
