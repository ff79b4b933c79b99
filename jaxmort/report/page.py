"""One self-contained HTML page."""

import base64
import contextlib
import hashlib
import importlib.resources
import os
import warnings as warning_filters
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from jaxmort.data.mortality import MortalityData
from jaxmort.export.files import require_new
from jaxmort.findings.sources import KEYS, data_of, is_synthetic, model_name
from jaxmort.findings.tables import Findings, data_line, data_summary, mean_scores, versions
from jaxmort.findings.wording import MOST_ROWS, Cells, cells_of
from jaxmort.plot import gallery
from jaxmort.report.charts import series_charts
from jaxmort.report.overview import Overview, overview
from jaxmort.results.fit import Fit
from jaxmort.results.projection import Projection
from jaxmort.runtime.files import atomic_write

_SCORE_COLUMNS = (*KEYS, "model", "measure", "metric", "value")


class _Part(NamedTuple):
    """A section of the page, ready to be written."""

    title: str
    tables: dict[str, Cells]
    pictures: Sequence[gallery.Picture]


def report(
    path: str | os.PathLike[str],
    fit: Fit | None = None,
    projection: Projection[Any] | None = None,
    *,
    data: MortalityData | None = None,
    scores: pd.DataFrame | None = None,
    title: str | None = None,
    settings: Mapping[str, object] | None = None,
    warnings: Iterable[object] = (),
    overwrite: bool = False,
) -> Path:
    """Write one HTML page that works offline. Each of its parts is optional.

    It opens with the answer and its checks, ranks the series with problems first, and draws the
    one that the reader picks.

    Args:
        path: The file to write.
        fit: A fit, for its parameters and residuals.
        projection: A forecast or simulation.
        data: Data to show in place of the fitted ones, such as data that go on for longer.
        scores: The table of `jm.backtest`.
        title: The page's heading.
        settings: Facts needed to repeat the work, beyond those that the results know.
        warnings: Earlier warnings to list, beside the fit's own and those raised meanwhile.
        overwrite: Replace the file if it exists.

    Returns:
        The path written.
    """
    for name, value, kind, wanted in (
        ("path", path, str | os.PathLike, "the name of a file"),
        ("fit", fit, Fit | None, "the result of jm.fit"),
        ("projection", projection, Projection | None, "a forecast or simulation"),
        ("data", data, MortalityData | None, "MortalityData"),
        ("scores", scores, pd.DataFrame | None, "the table of jm.backtest"),
        ("settings", settings, Mapping | None, "a mapping from names to values"),
        ("warnings", warnings, Iterable, "a list of warnings or texts"),
    ):
        if not isinstance(value, kind):
            raise TypeError(f"{name} must be {wanted}; got {type(value).__name__}.")
    if scores is not None and not set(_SCORE_COLUMNS) <= set(scores.columns):
        raise ValueError(f"scores must have the columns {', '.join(_SCORE_COLUMNS)}.")
    path = Path(path)
    require_new([path], overwrite)
    data = next((own for own in map(data_of, (data, fit, projection)) if own is not None), None)
    if data is None and scores is None:
        raise ValueError("There is nothing to report: give a fit, a projection, data or scores.")
    given = [warnings] if isinstance(warnings, str) else warnings
    notices = [
        str(own.message if isinstance(own, warning_filters.WarningMessage) else own)
        for own in given
    ]
    notices += [] if fit is None else [message for message, _ in fit._notices()]
    with _recording(notices):
        page = _Page(Findings(data, fit, projection, scores, title=title))
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(path) as file:
        file.write(page.html(notices, settings or {}))
    return path


def report_files(
    findings: Findings, notices: Sequence[str], settings: Mapping[str, object]
) -> Iterator[tuple[str, bytes]]:
    """The name and content of each figure of a command, and then of its report.

    `notices` is read last, so that it may grow with the warnings raised on the way.
    """
    page = _Page(findings)
    pictures = [picture for part in (*page.opening, *page.details) for picture in part.pictures]
    exhibits = list(gallery.series_exhibits(findings, page.shown))
    for picture in (*pictures, *gallery.render(exhibits, page.shown.remark)):
        yield f"figures/{picture.name}.png", picture.png
    yield "report.html", page.html(notices, settings)


@contextlib.contextmanager
def _recording(notices: list[str]) -> Iterator[None]:
    """Add warnings to `notices`, and then let each through once."""
    with warning_filters.catch_warnings(record=True) as caught:
        warning_filters.simplefilter("always", UserWarning)
        yield
    for text, own in {str(own.message): own for own in caught}.items():
        notices += [text] if issubclass(own.category, UserWarning) else []
        warning_filters.warn_explicit(own.message, own.category, own.filename, own.lineno)


class _Page:
    """Making it does all the work that may warn, so that `html` can list the warnings."""

    def __init__(self, findings: Findings) -> None:
        self.findings = findings
        self.overview: Overview = overview(findings)
        ranked = [row.key for row in self.overview.rows]
        self.shown = gallery.Shown.first_of(ranked)
        self.charts = series_charts(findings, ranked[:MOST_ROWS])
        self.opening = [
            _part(section.title, section.tables, gallery.render(section.figures))
            for section in findings.sections
        ]
        self.opening += _score_parts(findings)
        self.details = _detail_parts(findings, self.shown)

    def html(self, notices: Iterable[str], settings: Mapping[str, object]) -> bytes:
        import jinja2  # a command that writes only tables never needs it

        findings, script = self.findings, _resource("report.js")
        environment = jinja2.Environment(
            autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        environment.filters["base64"] = _base64
        environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
        text = environment.from_string(_resource("report.html")).render(
            title=findings.title or f"Mortality {_subject(findings)}",
            synthetic=is_synthetic(findings.data),
            model=model_name(findings.fit) or model_name(findings.projection),
            data=None if findings.data is None else data_line(findings.data),
            overview=self.overview,
            answer=[] if findings.sections else self.overview.answer,
            rows=self.overview.rows[:MOST_ROWS],
            notices=list(dict.fromkeys(notices)),
            opening=self.opening,
            details=self.details,
            charts=self.charts,
            settings={**findings.settings(), **settings},
            versions=versions(),
            style=_resource("report.css"),
            script=script,
            script_hash=_base64(hashlib.sha256(script.encode()).digest()),
        )
        return text.encode(errors="replace")


def _subject(findings: Findings) -> str:
    parts = {
        "sweep": findings.fits,
        "forecast": findings.projection,
        "fit": findings.fit,
        "backtest": findings.scores,
    }
    return next((subject for subject, part in parts.items() if part is not None), "data")


def _part(
    title: str, tables: Mapping[str, pd.DataFrame], pictures: Sequence[gallery.Picture] = ()
) -> _Part:
    filled = {caption: table.dropna(axis=1, how="all") for caption, table in tables.items()}
    return _Part(title, {c: cells_of(table) for c, table in filled.items() if len(table)}, pictures)


def _score_parts(findings: Findings) -> list[_Part]:
    tables = {}
    if findings.scores is not None:
        caption = (
            "Plain means over the cases (series, origin, and any age or horizon) that every model "
            "scored. MAPE and sMAPE are in percent."
        )
        tables[caption] = mean_scores(findings.scores)
    if findings.fits is not None:
        caption = "How the fits ended. The file fits.csv has the reason for each failure."
        tables[caption] = findings.statuses()
    pictures = gallery.render(gallery.score_exhibits(findings))
    return [_part("Scores", tables, pictures)] if tables else []


def _detail_parts(findings: Findings, shown: gallery.Shown) -> list[_Part]:
    parts = []
    if findings.fit is not None:
        single = findings.parameters.loc[findings.parameters["index"].isna()]
        constants = single.pivot(index=KEYS, columns="parameter", values="value").reset_index()
        tests = (
            "Tests on the residuals. With pure Poisson noise the dispersion is near 1, and about "
            "1 percent of pairs of ages or years are significantly correlated."
        )
        tables = {
            "Trust a series only if its status is converged.": findings.summary,
            "Parameters that are single numbers.": constants,
            tests: findings.diagnostics,
        }
        pictures = gallery.render(gallery.model_exhibits(findings, shown), shown.remark)
        parts.append(_part("Fit", tables, pictures))
    if findings.projection is not None:
        caption = "The processes that carry the indices forward."
        parts.append(_part("Dynamics", {caption: findings.projection.dynamics()}))
    if findings.data is not None:
        caption = (
            "A cell is one age in one year. Cells that are missing, have no exposure or lie in a "
            "clipped cohort have zero weight."
        )
        tables = {caption: data_summary(findings.data)}
        if findings.data._reconciliation is not None:
            caption = (
                "What the reading found, kept and left out, before any ages or years were chosen."
            )
            tables[caption] = findings.data.reconciliation()
        parts.append(_part("Data", tables))
    return [part for part in parts if part.tables or part.pictures]


def _resource(name: str) -> str:
    return importlib.resources.files("jaxmort.report").joinpath(name).read_text("utf-8")


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()
