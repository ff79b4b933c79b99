"""The opening of a report: the answer in a sentence, and the series ranked, problems first."""

import collections
import dataclasses
import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.errors import listing
from jaxmort.findings.sources import KEYS, column, data_of, split
from jaxmort.findings.tables import Findings, comparable, mean_scores
from jaxmort.findings.wording import METRICS, cell_text, counted, describe
from jaxmort.measures.tables import SeriesKey

Problems = dict[str, bool]  # a few words on each, and whether it is grave
# Most recent data fail this check, which must not bury the series with absurd numbers.
_MILD_CHECK = "unmarked_shocks"
_MOST_NAMED = 2  # series that each get a sentence of their own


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

    @property
    def name(self) -> str:
        return " ".join(map(str, self.key))


@dataclasses.dataclass(frozen=True)
class Overview:
    answer: list[str]
    caption: str
    headings: list[str]
    rows: list[Row]
    verdict: str = ""

    @property
    def troubled(self) -> int:
        return sum(bool(row.problems) for row in self.rows)


def overview(findings: Findings) -> Overview:
    problems = problems_by_series(findings)
    if findings.projection is not None:
        found = _of_projection(findings, problems)
    elif findings.scores is not None and len(comparable(findings.scores)):
        found = _of_scores(findings.scores, problems)
    elif findings.fit is not None:
        found = _of_fit(findings, problems)
    else:
        found = Overview([], "", [], [Row(key, own, []) for key, own in problems.items()])

    def rank(row: Row) -> tuple[int, int, float]:
        score = row.score if math.isfinite(row.score) else math.inf
        return -sum(row.problems.values()), -len(row.problems), -score

    ranked = dataclasses.replace(found, rows=sorted(found.rows, key=rank))
    return dataclasses.replace(ranked, verdict=_verdict(findings, ranked))


def problems_by_series(findings: Findings) -> dict[SeriesKey, Problems]:
    """A few words on each fit that did not converge, and on each check that failed."""
    sources = map(data_of, (findings.data, findings.fit, findings.projection))
    keys = [key for data in sources if data is not None for key in data.series]
    problems: dict[SeriesKey, Problems] = {key: {} for key in keys}

    def add(rows: pd.DataFrame, texts: pd.Series, checks: pd.Series | None = None) -> None:
        grave = [True] * len(rows) if checks is None else checks != _MILD_CHECK
        keys = zip(rows["population"], rows["sex"], strict=True)
        for key, text, own in zip(keys, texts, grave, strict=True):
            problems.setdefault(key, {})[text] = bool(own)

    if findings.fit is not None:
        failed = findings.summary.loc[findings.summary["status"] != "converged"]
        add(failed, failed["status"])
    if findings.checks is not None:
        failed = findings.checks.loc[~findings.checks["passed"]]
        add(failed, failed["check"].str.replace("_", " "), failed["check"])
    if findings.fits is not None:
        failed = findings.fits.loc[findings.fits["status"] != "converged"]
        add(failed, failed["model"] + ": " + failed["status"].str.split(":").str[0])
        failed = findings.fits.loc[findings.fits["failed_checks"] != ""]
        names = failed["failed_checks"]
        add(failed, failed["model"] + ": " + names.str.replace("_", " "), names)
    if findings.scores is not None:
        failed = findings.scores.loc[~np.isfinite(column(findings.scores, "value").astype(float))]
        add(failed, failed["model"].astype(str) + ": a score is missing")
    return problems


def _verdict(findings: Findings, found: Overview) -> str:
    count, troubled = len(found.rows), found.troubled
    everyone = {1: "The series", 2: "Both series"}.get(count, f"All {count:,} series")
    some = everyone if troubled == count else f"{troubled:,} of {count:,} series"
    if findings.projection is not None:
        if troubled:
            them = "it as it is" if troubled == 1 else "them as they are"
            return f"{some} failed a check: {_commonest(found.rows)}. Do not rely on {them}."
        return f"{everyone} passed every check."
    if findings.fit is not None:
        return f"{some} did not converge." if troubled else f"{everyone} converged."
    return f"{some} had a problem with at least one model." if troubled else ""


def _commonest(rows: list[Row]) -> str:
    counts = collections.Counter(problem for row in rows for problem in row.problems)
    named = [f"{problem} ({count})" for problem, count in counts.most_common()]
    return listing(named if len(rows) > _MOST_NAMED else list(counts), 4)


def _of_projection(findings: Findings, problems: dict[SeriesKey, Problems]) -> Overview:
    table = findings.headline().rename(columns={"median": "projected"})
    table = table.reindex(
        columns=[*KEYS, "last year", "observed", "year", "projected", "lower", "upper"]
    )
    changes = table[["lower", "projected", "upper"]].sub(table["observed"], axis=0).to_numpy()
    subject = describe("life_expectancy", findings.expectancy_options())
    level = f"{100 * findings.level:g}%"
    rows, sentences = [], []
    for record, change, bar in zip(table.to_numpy(), changes[:, 1], _bars(changes), strict=True):
        population, sex, last_year, observed, year, projected, lower, upper = record
        start, end = f"in {cell_text(last_year, 'year')}", f"in {cell_text(year, 'year')}"
        bounds = f"{lower:.1f} to {upper:.1f}" if math.isfinite(upper - lower) else ""
        cells = [
            (_years(observed), start if math.isfinite(observed) else ""),
            (_years(projected), f"{end}, {bounds}" if bounds else end),
            (_years(change, "+"), ""),
        ]
        rows.append(Row((population, sex), problems[population, sex], cells, projected, bar))
        if not math.isfinite(projected):
            sentences.append(f"{population} {sex}: there is no forecast.")
            continue
        origin = f"goes from {observed:.1f} {start} to" if math.isfinite(observed) else "is"
        interval = f" ({level} interval {bounds})" if bounds else ""
        sentences.append(
            f"{population} {sex}: {subject.lower()} {origin} {projected:.1f} {end}{interval}."
        )
    known = changes[np.isfinite(changes[:, 1]), 1]
    if len(rows) > _MOST_NAMED:
        horizon = counted(findings.projected.horizon, "year")
        sentences = []
        if len(known):
            sentences.append(
                f"Over {horizon}, {subject.lower()} changes by {np.median(known):+.1f} years in "
                f"the median series. The {len(known):,} series range from {known.min():+.1f} to "
                f"{known.max():+.1f}."
            )
    caption = f"{subject}, on the period basis. Problems come first, then the highest forecast."
    if findings.has_paths:
        caption += (
            f" The forecast is the median of the simulated paths, and the interval holds {level} "
            "of them. It leaves out doubt about the model itself."
        )
    return Overview(sentences, caption, ["Observed", "Forecast", "Change"], rows)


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
    return [Bar(*own) if shown else None for own, shown in zip(places.tolist(), drawn, strict=True)]


def _of_fit(findings: Findings, problems: dict[SeriesKey, Problems]) -> Overview:
    table = findings.summary.merge(findings.diagnostics, on=KEYS, suffixes=("_own", ""))
    rows = [
        Row(
            (population, sex),
            problems[population, sex],
            [(cell_text(value, ""), "") for value in values],
            values[0],
        )
        for population, sex, *values in table[[*KEYS, "dispersion", "deviance", "bic"]].to_numpy()
    ]
    caption = (
        "Problems come first, then the loosest fit. With pure Poisson noise the dispersion is "
        "near 1."
    )
    return Overview([], caption, ["Dispersion", "Deviance", "BIC"], rows)


def _of_scores(scores: pd.DataFrame, problems: dict[SeriesKey, Problems]) -> Overview:
    """By one measure and metric: the first of those in which lower is better."""
    errors = comparable(scores.loc[scores["metric"] != "coverage"])
    if errors.empty:
        return Overview([], "", [], [Row(key, own, []) for key, own in problems.items()])
    measure, metric = errors[["measure", "metric"]].iloc[0]
    means = mean_scores(errors)
    means = means.loc[means["measure"] == measure].dropna(subset=metric).sort_values(metric)
    models, subject = list(means["model"]), f"{measure.replace('_', ' ')}"
    subject += f" ({METRICS.get(metric, metric)})"
    results = ", ".join(
        f"{model} {cell_text(value, '')}"
        for model, value in zip(models, means[metric], strict=True)
    )
    chosen = scores.loc[(scores["measure"] == measure) & (scores["metric"] == metric)]
    rows, by_series, untested = [], split(chosen, KEYS), pd.DataFrame(chosen.head(0))
    for key in dict.fromkeys([*problems, *by_series]):
        own = by_series.get(key, untested)
        values = own.groupby("model", observed=True)["value"].mean().reindex(models)
        cells = [(cell_text(value, ""), "") for value in values]
        missing = {} if len(own) else {"not tested": False}
        rows.append(Row(key, problems.get(key) or missing, cells, values.min()))
    lead = f"{models[0]} has the least error in" if len(models) > 1 else "The mean error in"
    caption = (
        f"Each model's mean error in {subject}. Problems come first, then the series that is "
        "hardest for its best model."
    )
    return Overview([f"{lead} {subject}: {results}."], caption, list(map(str, models)), rows)
