"""One self-contained HTML page."""

import base64
import contextlib
import importlib.resources
import math
import numbers
import os
import warnings as warning_filters
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from jaxmort.data.mortality import MortalityData
from jaxmort.plot.fans import describe
from jaxmort.plot.files import replacing, require_new
from jaxmort.plot.findings import Findings, data_summary, mean_scores, versions
from jaxmort.plot.gallery import Picture, exhibits, render
from jaxmort.plot.sources import data_of, is_synthetic, model_name

_MOST_ROWS = 500
_YEARS = ("year", "last year", "index")


def report(
    path: str | os.PathLike[str],
    fit: Any = None,
    projection: Any = None,
    *,
    data: MortalityData | None = None,
    scores: pd.DataFrame | None = None,
    title: str | None = None,
    settings: Mapping[str, object] | None = None,
    warnings: Iterable[object] = (),
    overwrite: bool = False,
) -> Path:
    """Write a page on the data, a fit, a forecast or simulation, and a backtest's `scores`.

    Each part is optional. The page lists the fit's own warnings, those raised while it is made,
    and any given as `warnings`. `settings` join those that the results know of themselves.
    """
    path = Path(path)
    require_new([path], overwrite)
    if fit is not None and not hasattr(fit, "summary"):
        raise TypeError(f"fit must come from jm.fit; got {type(fit).__name__}.")
    if projection is not None and not hasattr(projection, "horizon"):
        raise TypeError(
            f"projection must be a forecast or simulation; got {type(projection).__name__}."
        )
    data = next((own for own in map(data_of, (data, fit, projection)) if own is not None), None)
    if data is None and scores is None:
        raise ValueError("There is nothing to report: give a fit, a projection, data or scores.")
    findings = Findings(data, fit, projection, scores)
    given = [warnings] if isinstance(warnings, str) else warnings
    notices = [str(getattr(notice, "message", notice)) for notice in given]
    notices += [] if fit is None else [message for message, _ in fit._notices()]
    with _recording(notices):
        pictures = [render(exhibit) for exhibit in exhibits(findings)]
        tables = page_tables(findings)
    with replacing(path) as partial:
        text = page(findings, tables, pictures, notices, settings or {}, title)
        partial.write_text(text, encoding="utf-8", errors="replace")
    return path


@contextlib.contextmanager
def _recording(notices: list[str]) -> Iterator[None]:
    """Add warnings to `notices`, and then let each through once."""
    with warning_filters.catch_warnings(record=True) as caught:
        warning_filters.simplefilter("always", UserWarning)
        yield
    for text, own in {str(own.message): own for own in caught}.items():
        notices += [text] if issubclass(own.category, UserWarning) else []
        warning_filters.warn_explicit(own.message, own.category, own.filename, own.lineno)


def page_tables(findings: Findings) -> dict[str, pd.DataFrame]:
    tables = {} if findings.data is None else {"data": data_summary(findings.data)}
    if findings.fit is not None:
        parameters = findings.fit.parameters()
        single = parameters.loc[parameters["index"].isna()]
        constants = single.pivot(index=["population", "sex"], columns="parameter", values="value")
        tables |= {"summary": findings.fit.summary(), "constants": constants.reset_index()}
        tables["diagnostics"] = findings.diagnostics
    if findings.projection is not None:
        tables |= {"outlook": findings.outlook(), "dynamics": findings.projection.dynamics()}
    if findings.scores is not None:
        tables["scores"] = mean_scores(findings.scores)
    return {name: table.dropna(axis=1, how="all") for name, table in tables.items() if len(table)}


def page(
    findings: Findings,
    tables: Mapping[str, pd.DataFrame],
    pictures: Sequence[Picture],
    notices: Iterable[str],
    settings: Mapping[str, object],
    title: str | None = None,
) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    source = importlib.resources.files("jaxmort.plot").joinpath("report.html").read_text("utf-8")
    projected = findings.projection is not None
    subject = "forecast" if projected else "fit" if findings.fit is not None else "data"
    subject = "backtest" if subject == "data" and findings.scores is not None else subject
    return environment.from_string(source).render(
        title=title or f"Mortality {subject}",
        synthetic=is_synthetic(findings.data),
        model=model_name(findings.fit) or model_name(findings.projection),
        data=None if findings.data is None else _data_line(findings.data),
        expectancy=describe("life_expectancy", findings.expectancy_options) if projected else None,
        level=f"{100 * findings.level:g}%" if findings.has_paths else None,
        notices=list(dict.fromkeys(notices)),
        tables={name: _cells(table) for name, table in tables.items()},
        pictures=pictures,
        settings={**own_settings(findings), **settings},
        versions=versions(),
    )


def own_settings(findings: Findings) -> dict[str, object]:
    data, projection = findings.data, findings.projection
    found: dict[str, object] = {} if data is None else {"data": _data_line(data)}
    if model := model_name(findings.fit) or model_name(projection):
        found["model"] = model
    if projection is not None:
        groups = [own.group for block in projection._projected[:1] for own in block]
        found |= {f"dynamics of {', '.join(g.indices)}": repr(g.process) for g in groups}
        names = ("horizon", "jump_off", "paths", "seed", "correlated")
        found |= {name: getattr(projection, name) for name in names if hasattr(projection, name)}
    return found


def _data_line(data: MortalityData) -> str:
    return repr(data).splitlines()[0].removeprefix("MortalityData: ")


def _cells(table: pd.DataFrame) -> dict[str, Any]:
    shown = table.head(_MOST_ROWS)
    return {
        "columns": [(str(name), pd.api.types.is_numeric_dtype(table[name])) for name in table],
        "rows": [
            [cell_text(value, name) for name, value in zip(table.columns, row, strict=True)]
            for row in shown.itertuples(index=False, name=None)
        ],
        "hidden": len(table) - len(shown),
    }


def cell_text(value: Any, column: object) -> str:
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        return "" if pd.isna(value) else str(value)
    number = float(value)
    if not math.isfinite(number):
        return "" if math.isnan(number) else str(number)
    if column in _YEARS:
        return f"{number:.0f}"
    if isinstance(value, numbers.Integral):
        return f"{value:,}"
    return f"{number:,.2f}" if abs(number) >= 10 or number == 0 else f"{number:#.3g}"
