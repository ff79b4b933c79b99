"""The reports. Their pictures are drawn here, and handed to the page."""

import contextlib
import os
import warnings as warning_filters
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from jaxmort.data.mortality import MortalityData
from jaxmort.export.files import require_new
from jaxmort.export.sheets import export as export
from jaxmort.findings.sources import KEYS, observed_data
from jaxmort.findings.tables import Findings
from jaxmort.plot import gallery
from jaxmort.report.page import Page
from jaxmort.results.fit import Fit
from jaxmort.results.projection import Forecast, Projection
from jaxmort.results.simulation import Simulation
from jaxmort.runtime.files import atomic_write
from jaxmort.valuation.appraisal import appraise

_SCORE_COLUMNS = (*KEYS, "model", "measure", "metric", "value")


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
    if all(part is None for part in (data, fit, projection, scores)):
        raise ValueError("There is nothing to report: give a fit, a projection, data or scores.")
    given = [warnings] if isinstance(warnings, str) else warnings
    notices = [
        str(notice.message if isinstance(notice, warning_filters.WarningMessage) else notice)
        for notice in given
    ]
    level = 0.95 if scores is None or projection is not None else scores.attrs.get("level", 0.95)
    findings = Findings(
        observed_data(data, fit, projection), fit, projection, scores, level, title=title
    )
    return _write(path, findings, notices, settings)


def valuation_report(
    path: str | os.PathLike[str],
    members: Any,
    mortality: Fit | Forecast | Simulation,
    interest: Any,
    *,
    one_year_paths: int = 0,
    one_year_level: float = 0.995,
    title: str | None = None,
    overwrite: bool = False,
    **options: Any,
) -> Path:
    """Value members' pensions, and write the report of the command `jaxmort value`.

    It opens with the value and its basis, and then has the sensitivities and the cash flows. It
    shows nothing of any one member.

    Args:
        path: The file to write.
        members: As for `jm.value`.
        mortality: A fit, which is projected as far as the members need; or a forecast or a
            simulation, which is used as it is.
        interest: As for `jm.value`.
        one_year_paths: With a fit, the refits behind the one-year risk; 0 for none.
        one_year_level: The share of those paths that the capital covers.
        title: The page's heading.
        overwrite: Replace the file if it exists.
        **options: `year`, `frequency`, `timing`, `level` and `random_deaths`, as for `jm.value`.
            With a fit, also `paths` (5000, or 0 for no interval), `seed` and the assumptions of
            `Fit.forecast`, such as `long_term`.

    Returns:
        The path written.
    """
    require_new([Path(path)], overwrite)
    notices: list[str] = []
    with _recording(notices):
        appraisal = appraise(members, mortality, interest, **options)
        if one_year_paths:
            appraisal.add_one_year_risk(one_year_paths, one_year_level, options.get("seed", 0))
    return _write(Path(path), Findings.of_appraisal(appraisal, title), notices, None)


def report_files(
    findings: Findings, notices: Sequence[str], settings: Mapping[str, object]
) -> Iterator[tuple[str, bytes]]:
    """The name and content of each figure of a command, and then of its report.

    `notices` is read last, so that it may grow with the warnings raised on the way.
    """
    page = Page(findings)
    pictures = gallery.page_pictures(findings, page.ranked)
    for picture in (*pictures, *gallery.series_pictures(findings, page.ranked)):
        yield f"figures/{picture.name}.png", picture.png
    yield "report.html", page.html(pictures, notices, settings)


def _write(
    path: Path, findings: Findings, notices: list[str], settings: Mapping[str, object] | None
) -> Path:
    if findings.fit is not None:
        notices += [message for message, _ in findings.fit._notices()]
    with _recording(notices):
        page = Page(findings)
        pictures = gallery.page_pictures(findings, page.ranked)
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(path) as file:
        file.write(page.html(pictures, notices, settings or {}))
    return path


@contextlib.contextmanager
def _recording(notices: list[str]) -> Iterator[None]:
    """Add warnings to `notices`, and then let each through once."""
    with warning_filters.catch_warnings(record=True) as caught:
        warning_filters.simplefilter("always", UserWarning)
        yield
    for text, warning in {str(warning.message): warning for warning in caught}.items():
        notices += [text] if issubclass(warning.category, UserWarning) else []
        warning_filters.warn_explicit(
            warning.message, warning.category, warning.filename, warning.lineno
        )
