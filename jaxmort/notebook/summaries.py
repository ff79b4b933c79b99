"""The small HTML summaries that a notebook shows. Users' names stay text."""

import html
from collections.abc import Mapping

import pandas as pd

_MOST_ROWS = 10
# These classes keep a notebook from reading a name between dollar signs as mathematics.
_FRAME = '<div class="jaxmort tex2jax_ignore mathjax_ignore">{}</div>'
_PROBLEM = "border-left: 4px solid #c0392b; padding-left: 0.7em; margin: 0.5em 0"


def summary_html(
    text: str, problems: Mapping[str, pd.DataFrame], tables: Mapping[str, pd.DataFrame]
) -> str:
    """The first line of `text` as a title, any problems that have rows, the rest, and tables."""
    title, *lines = (html.escape(line.strip()) for line in text.splitlines())
    parts = [f"<p><strong>{title}</strong></p>"]
    parts += [
        f'<div style="{_PROBLEM}">{_table(heading, table)}</div>'
        for heading, table in problems.items()
        if len(table)
    ]
    parts.append(f"<p>{'<br>'.join(lines)}</p>")
    parts += [_table(heading, table) for heading, table in tables.items()]
    return _FRAME.format("".join(parts))


def _table(heading: str, table: pd.DataFrame) -> str:
    shown = table.head(_MOST_ROWS).dropna(axis=1, how="all")
    cells = shown.to_html(index=False, escape=True, border=0, float_format="{:,.2f}".format)
    more = f"<p>and {len(table) - len(shown):,} more rows</p>" if len(table) > len(shown) else ""
    return f"<p><strong>{html.escape(heading)}</strong></p>{cells}{more}"
