"""The tables of the page: those that open it, and the details that close it."""

import pandas as pd

from jaxmort.findings.sources import KEYS
from jaxmort.findings.tables import Findings, data_summary
from jaxmort.findings.wording import Section
from jaxmort.report import scores, valuation


def opening_sections(findings: Findings, verdict: scores.Verdict | None) -> list[Section]:
    sections = [] if findings.appraisal is None else valuation.sections(findings.appraisal)
    if findings.comparison is not None:
        caption = (
            "Each series' models by BIC, best first. Only the fits of one group, which share their "
            "likelihood and cells, can be compared. BIC judges the fit to the past, not the "
            "forecast."
        )
        tables = {caption: ranks(findings.comparison)}
        tables["The statistics of each fit."] = findings.comparison
        sections.append(Section("Comparison", tables))
    if findings.scores is not None or findings.fits is not None:
        sections.append(scores.section(findings, verdict))
    return sections


def ranks(comparison: pd.DataFrame) -> pd.DataFrame:
    return comparison.loc[:, [*KEYS, "model", "status", "group", "rank", "delta_bic"]]


def detail_sections(findings: Findings) -> list[Section]:
    sections = []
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
        sections.append(Section("Fit", tables))
    if findings.projection is not None and len(processes := findings.projection.dynamics()):
        caption = "The processes that carry the indices forward."
        sections.append(Section("Dynamics", {caption: processes}))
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
        sections.append(Section("Data", tables))
    return sections
