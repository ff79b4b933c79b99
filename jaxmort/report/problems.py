"""What went wrong with each series, and whether it is grave."""

import collections
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.errors import listing
from jaxmort.findings.sources import column, data_of
from jaxmort.findings.tables import Findings
from jaxmort.measures.tables import SeriesKey

# Most recent data fail this check, which must not bury the series with absurd numbers.
MILD_CHECK = "unmarked_shocks"
SHOCK = "unmarked shock"


class Problems(NamedTuple):
    """A few words on each."""

    grave: list[str]
    mild: list[str]


class Flag(NamedTuple):
    kind: str  # passed, caution or failed
    text: str


def problems_by_series(findings: Findings) -> dict[SeriesKey, Problems]:
    """The fits that did not converge, the checks that failed and the scores that are missing."""
    sources = filter(None, map(data_of, (findings.data, findings.fit, findings.projection)))
    problems = {key: Problems([], []) for data in sources for key in data.series}

    def add(rows: pd.DataFrame, texts: pd.Series) -> None:
        models = rows["model"].astype(str) + ": " if "model" in rows else [""] * len(rows)
        for *key, model, text in zip(rows["population"], rows["sex"], models, texts, strict=True):
            found = problems.setdefault(tuple(key), Problems([], []))
            listed = found.mild if text == MILD_CHECK else found.grave
            text = model + (SHOCK if text == MILD_CHECK else text.replace("_", " "))
            listed += [] if text in listed else [text]

    for fits in (None if findings.fit is None else findings.summary, findings.fits):
        if fits is not None:
            failed = fits.loc[fits["status"] != "converged"]
            add(failed, failed["status"].str.split(":").str[0])
    if findings.checks is not None:
        failed = findings.checks.loc[~findings.checks["passed"]]
        add(failed, failed["check"])
    if findings.fits is not None:
        failed = findings.fits.loc[findings.fits["failed_checks"] != ""]
        failed = failed.assign(check=failed["failed_checks"].str.findall(r"\w+")).explode("check")
        add(failed, failed["check"])
    if findings.scores is not None:
        failed = findings.scores.loc[~np.isfinite(column(findings.scores, "value").astype(float))]
        add(failed, pd.Series(["a score is missing"] * len(failed)))
    return problems


def flags(findings: Findings, problems: Mapping[SeriesKey, Problems]) -> list[Flag]:
    """How the series fared, in a sentence or two."""

    def series(count: int) -> str:
        everyone = {1: "The series", 2: "Both series"}.get(count, f"All {count:,} series")
        return everyone if count == len(problems) else f"{count:,} of {len(problems):,} series"

    grave = [found.grave for found in problems.values() if found.grave]
    shocked = sum(any(SHOCK in text for text in found.mild) for found in problems.values())
    if findings.projection is not None:
        counts = collections.Counter(text for texts in grave for text in texts).most_common()
        named = [f"{text} ({count})" if len(problems) > 2 else text for text, count in counts]
        them = "it as it is" if len(grave) == 1 else "them as they are"
        failed = f"failed a check: {listing(named, 4)}. Do not rely on {them}."
        passed = "passed every check."
    elif findings.fit is not None:
        failed, passed = "did not converge.", "converged."
    else:
        failed, passed = "had a problem with at least one model.", ""
    found = [Flag("failed", f"{series(len(grave))} {failed}")] if grave else []
    if shocked:
        text = (
            f"{series(shocked)} {'has' if shocked == 1 else 'have'} a shock that is not marked, "
            "which bends the trend and widens the intervals."
        )
        found.append(Flag("caution", text if grave else f"{text} No other check failed."))
    return found or ([Flag("passed", f"{series(len(problems))} {passed}")] if passed else [])
