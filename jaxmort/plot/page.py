"""One self-contained HTML page."""

import base64
import contextlib
import importlib.resources
import os
import warnings as warning_filters
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from jaxmort.data.mortality import MortalityData
from jaxmort.plot.files import require_new
from jaxmort.plot.findings import Findings, data_line, data_summary, mean_scores, versions
from jaxmort.plot.gallery import Picture, exhibits, render
from jaxmort.plot.sources import data_of, is_synthetic, model_name
from jaxmort.plot.wording import cell_text, describe
from jaxmort.runtime.files import atomic_write

_MOST_ROWS = 500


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
        pictures = [picture for exhibit in exhibits(findings) for picture in render(exhibit)]
        tables = page_tables(findings)
    text = page(findings, tables, pictures, notices, settings or {}, title)
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(path) as file:
        file.write(text.encode(errors="replace"))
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
        tables |= {"outlook": findings.headline(), "dynamics": findings.projection.dynamics()}
    if findings.fits is not None:
        tables["statuses"] = findings.statuses()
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
    subject = subject if findings.fits is None else "sweep"
    return environment.from_string(source).render(
        title=title or f"Mortality {subject}",
        synthetic=is_synthetic(findings.data),
        model=model_name(findings.fit) or model_name(findings.projection),
        data=None if findings.data is None else data_line(findings.data),
        expectancy=describe("life_expectancy", findings.expectancy_options) if projected else None,
        level=f"{100 * findings.level:g}%" if findings.has_paths else None,
        notices=list(dict.fromkeys(notices)),
        tables={name: _cells(table) for name, table in tables.items()},
        pictures=pictures,
        settings={**findings.settings(), **settings},
        versions=versions(),
    )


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
