"""The opening of a report: the answer in a sentence, and the series ranked, problems first."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from jaxmort.findings.sources import KEYS
from jaxmort.findings.tables import Findings
from jaxmort.findings.wording import cell_text, counted, describe
from jaxmort.measures.tables import SeriesKey
from jaxmort.report.countries import COUNTRIES
from jaxmort.report.problems import Problems
from jaxmort.report.scores import Verdict

_MOST_NAMED = 2  # series that each get a sentence at the top of the page
ProblemsBySeries = dict[SeriesKey, Problems]


class Bar(NamedTuple):
    """A change and its interval, each in percent of the width of a scale shared by all rows."""

    zero: float
    lower: float
    centre: float
    upper: float


@dataclasses.dataclass(frozen=True)
class Row:
    key: SeriesKey
    problems: Problems
    cells: list[tuple[str, str]]  # a figure, and a note to put under it
    score: float = 0.0  # higher comes first
    bar: Bar | None = None
    sentence: str = ""

    @property
    def name(self) -> str:
        return " ".join(map(str, self.key))

    @property
    def country(self) -> str:
        return COUNTRIES.get(self.key[0], "")


class Overview(NamedTuple):
    answer: list[str]
    caption: str
    headings: list[str]
    rows: list[Row]


def overview(findings: Findings, problems: ProblemsBySeries, verdict: Verdict | None) -> Overview:
    if findings.projection is not None:
        found = _of_projection(findings, problems)
    elif verdict is not None:
        found = _of_scores(verdict, problems)
    elif findings.fit is not None:
        found = _of_fit(findings, problems)
    else:
        found = Overview([], "", [], [Row(key, problems[key], []) for key in problems])

    def rank(row: Row) -> tuple[int, int, float]:
        score = row.score if math.isfinite(row.score) else math.inf
        return -len(row.problems.grave), -len(row.problems.mild), -score

    return found._replace(rows=sorted(found.rows, key=rank))


def _of_projection(findings: Findings, problems: ProblemsBySeries) -> Overview:
    table = findings.headline().rename(columns={"median": "projected"})
    table = table.reindex(
        columns=[*KEYS, "last year", "observed", "year", "projected", "lower", "upper"]
    )
    changes = table[["lower", "projected", "upper"]].sub(table["observed"], axis=0).to_numpy()
    subject = describe("life_expectancy", findings.expectancy_options())
    level = f"{100 * findings.level:g}%"
    rows = []
    for record, change, bar in zip(table.to_numpy(), changes[:, 1], _bars(changes), strict=True):
        population, sex, last_year, observed, year, projected, lower, upper = record
        start, end = f"in {cell_text(last_year, 'year')}", f"in {cell_text(year, 'year')}"
        bounds = f"{lower:.1f} to {upper:.1f}" if math.isfinite(upper - lower) else ""
        cells = [
            (_years(observed), start if math.isfinite(observed) else ""),
            (_years(projected), f"{end}, {bounds}" if bounds else end),
            (_years(change, "+"), ""),
        ]
        origin = f"goes from {observed:.1f} {start} to" if math.isfinite(observed) else "is"
        interval = f" ({level} interval {bounds})" if bounds else ""
        outcome = f"{subject.lower()} {origin} {projected:.1f} {end}{interval}"
        if not math.isfinite(projected):
            outcome = "there is no forecast"
        key, sentence = (population, sex), f"{population} {sex}: {outcome}."
        rows.append(Row(key, problems[key], cells, projected, bar, sentence))
    answer = [row.sentence for row in rows] if len(rows) <= _MOST_NAMED else []
    known = changes[np.isfinite(changes[:, 1]), 1]
    if len(known) and not answer:
        answer.append(
            f"Over {counted(findings.projected.horizon, 'year')}, {subject.lower()} changes by "
            f"{np.median(known):+.1f} years in the median series. The {len(known):,} series range "
            f"from {known.min():+.1f} to {known.max():+.1f}."
        )
    caption = f"{subject}, on the period basis. Problems come first, then the highest forecast."
    if findings.has_paths:
        caption += (
            f" The forecast is the median of the simulated paths, and the interval holds {level} "
            "of them. It leaves out doubt about the model itself."
        )
    return Overview(answer, caption, ["Observed", "Forecast", "Change"], rows)


def _years(value: float, sign: str = "") -> str:
    return f"{value:{sign}.2f}" if math.isfinite(value) else "–"


def _bars(changes: np.ndarray) -> list[Bar | None]:
    """From rows of lower, centre and upper. An absurd series must not squeeze all the others."""
    ends = np.where(np.isnan(changes), changes[:, 1:2], changes)
    drawn = np.isfinite(ends.sum(1))
    if not drawn.any():
        return [None] * len(ends)
    reach = 4 * max(float(np.median(np.abs(ends[drawn]).max(1))), 0.1)
    low, high = np.clip([min(ends[drawn].min(), 0), max(ends[drawn].max(), 0.1)], -reach, reach)
    places = np.clip(100 * (np.insert(ends, 0, 0.0, axis=1) - low) / (high - low), 0, 100).round(1)
    return [Bar(*row) if shown else None for row, shown in zip(places.tolist(), drawn, strict=True)]


def _of_fit(findings: Findings, problems: ProblemsBySeries) -> Overview:
    table = findings.summary.merge(findings.diagnostics, on=KEYS, suffixes=("_of_model", ""))
    rows = []
    for population, sex, *values in table[[*KEYS, "dispersion", "deviance", "bic"]].to_numpy():
        cells = [(cell_text(value, ""), "") for value in values]
        rows.append(Row((population, sex), problems[population, sex], cells, values[0]))
    caption = (
        "Problems come first, then the loosest fit. With pure Poisson noise the dispersion is "
        "near 1."
    )
    return Overview([], caption, ["Dispersion", "Deviance", "BIC"], rows)


def _of_scores(verdict: Verdict, problems: ProblemsBySeries) -> Overview:
    errors = verdict.by_series
    errors = errors.reindex(list(dict.fromkeys([*problems, *errors.index])))
    rows = []
    for key, values in zip(errors.index, errors.to_numpy(), strict=True):
        found, least = problems.get(key, Problems([], [])), values.min()
        if np.isnan(least) and not found.grave:
            found = found._replace(mild=[*found.mild, "not tested with every model"])
        cells = [(cell_text(value, "", value == least and len(values) > 1), "") for value in values]
        rows.append(Row(key, found, cells, least))
    caption = (
        f"Each model's mean {verdict.subject}; ★ marks the least. Problems come first, then the "
        "series that is hardest for its best model."
    )
    return Overview(verdict.sentences, caption, list(map(str, errors.columns)), rows)
