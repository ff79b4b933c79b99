"""One self-contained HTML page."""

import base64
import hashlib
import importlib.resources
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from jaxmort.findings.sources import is_synthetic, model_name
from jaxmort.findings.tables import Findings, data_line, versions
from jaxmort.findings.wording import MOST_ROWS, text_table
from jaxmort.report import scores, valuation
from jaxmort.report.charts import series_charts
from jaxmort.report.overview import overview
from jaxmort.report.problems import flags, problems_by_series
from jaxmort.report.sections import detail_sections, opening_sections


class Picture(NamedTuple):
    name: str  # of its file
    section: str  # the title of the part of the page that shows it
    caption: str
    png: bytes
    inches: float


class Page:
    """Making it does all the work that may warn, so that `html` can list the warnings."""

    def __init__(self, findings: Findings) -> None:
        self.findings = findings
        problems, verdict = problems_by_series(findings), scores.verdict(findings)
        self.flags = flags(findings, problems)
        self.overview = overview(findings, problems, verdict)
        self.ranked = [row.key for row in self.overview.rows]
        self.charts = series_charts(findings, self.ranked[:MOST_ROWS])
        self.opening = opening_sections(findings, verdict)
        self.details = detail_sections(findings)

    def html(
        self, pictures: Sequence[Picture], notices: Iterable[str], settings: Mapping[str, object]
    ) -> bytes:
        import jinja2  # a command that writes only tables never needs it

        findings, script = self.findings, _resource("report.js")
        appraisal, data = findings.appraisal, findings.modelled_data
        rows = self.overview.rows[:MOST_ROWS]
        series = [
            {"name": row.name, "country": row.country, "sentence": row.sentence, "charts": charts}
            | row.problems._asdict()
            for row, charts in zip(rows, self.charts, strict=True)
        ]
        environment = jinja2.Environment(
            autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        environment.filters |= {"base64": _base64, "text_table": text_table}
        environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
        text = environment.from_string(_resource("report.html")).render(
            title=findings.title or _title(findings),
            synthetic=is_synthetic(findings.data),
            model=model_name(findings.fit) or model_name(findings.projection),
            data=None if data is None else data_line(data),
            overview=self.overview,
            answer=self.overview.answer if appraisal is None else valuation.answer(appraisal),
            basis={} if appraisal is None else valuation.basis(appraisal),
            flags=self.flags,
            rows=rows,
            notices=list(dict.fromkeys(notices)),
            opening=self.opening,
            details=self.details,
            pictures=pictures,
            series=series,
            settings={**findings.settings(), **settings},
            versions=versions(),
            style=_resource("report.css"),
            script=script,
            script_hash=_base64(hashlib.sha256(script.encode()).digest()),
        )
        return text.encode(errors="replace")


def _title(findings: Findings) -> str:
    parts = {
        "Value of pensions": findings.appraisal,
        "Comparison of models": findings.comparison,
        "Mortality sweep": findings.fits,
        "Mortality forecast": findings.projection,
        "Mortality fit": findings.fit,
        "Mortality backtest": findings.scores,
    }
    return next((title for title, part in parts.items() if part is not None), "Mortality data")


def _resource(name: str) -> str:
    return importlib.resources.files("jaxmort.report").joinpath(name).read_text("utf-8")


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()
