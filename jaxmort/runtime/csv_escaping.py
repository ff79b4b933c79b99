"""The apostrophe that keeps a spreadsheet from taking a label in a CSV file for a formula."""

import re

FORMULA_STARTS = ("=", "+", "-", "@")
# A label that already looks escaped gets one more, so that every label reads back unchanged.
_NEEDS_ESCAPE = re.compile(rf"'*\s*[{re.escape(''.join(FORMULA_STARTS))}]")


def escape(label: str) -> str:
    return f"'{label}" if _NEEDS_ESCAPE.match(label) else label


def unescape(label: str) -> str:
    return label[1:] if label.startswith("'") and _NEEDS_ESCAPE.match(label) else label
