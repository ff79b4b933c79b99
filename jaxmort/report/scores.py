"""A backtest in words and tables: which model did best, and whether that could be chance."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmort.errors import listing
from jaxmort.findings.sources import KEYS, split
from jaxmort.findings.tables import Findings, mean_scores
from jaxmort.findings.wording import METRICS, Section, TextTable, cell_text, counted, text_table
from jaxmort.studies.paired import case_errors, judged_score, paired_test, years_scored

_SIGNIFICANCE = 0.05
_SUBJECTS = {"rates": "death rates", "life_expectancy": "life expectancy"}
_MEANINGS = {
    "smape": "The mean gap between forecast and observed, in percent of their average.",
    "mape": "The mean gap between forecast and observed, in percent of the observed.",
    "rmse": "The root of the mean squared gap, in the measure's units. The largest values rule it.",
    "crps": "The error of all the paths, in the measure's units. True, narrow intervals win.",
}


class Verdict(NamedTuple):
    subject: str  # the score that is judged
    sentences: list[str]
    by_series: pd.DataFrame  # its mean, with a column for each model, the best first
    tests: pd.DataFrame | None


def verdict(findings: Findings) -> Verdict | None:
    """None if there is no error on which all the models can be compared."""
    scores = findings.scores
    if scores is None or (judged := judged_score(scores)) is None:
        return None
    measure, metric = judged
    errors = case_errors(scores, measure, metric)
    by_series = errors.groupby(KEYS, sort=False, observed=True).mean()
    subject = f"{METRICS.get(metric, metric).removesuffix(', %')} of "
    subject += _SUBJECTS.get(measure, measure)
    unit = "%" * metric.endswith("mape")
    means = {str(model): cell_text(mean, "") + unit for model, mean in errors.mean().items()}
    best, *rivals = means
    if not rivals:
        return Verdict(subject, [f"The {subject} is {means[best]} for {best}."], by_series, None)
    others = listing([f"{means[rival]} for {rival}" for rival in rivals])
    text = f"Judged by the {subject}, {best} has the least error: {means[best]}, against {others}."
    wins = _best(mean_scores(scores), findings.level).groupby("model", observed=True).sum()
    if (count := int(wins.to_numpy().sum())) > 1:
        text += f" It is best in {wins.sum(axis=1)[errors.columns[0]]} of {count} scores"
        first = int((by_series.idxmin(axis=1) == errors.columns[0]).sum())
        many = len(by_series) > 1
        text += f", and on this one in {first:,} of {len(by_series):,} series." if many else "."
    tests = paired_test(scores, measure, metric) if years_scored(scores) else None
    origins = errors.reset_index().get("last_fit_year", pd.Series([0])).nunique()
    return Verdict(subject, [text, _chance(best, origins, tests)], by_series, tests)


def _chance(best: str, origins: int, tests: pd.DataFrame | None) -> str:
    if origins < 2:
        return "It is too close to call: one origin cannot tell skill from chance. Give several."
    if tests is None:
        return "That may be chance. The table does not say which years were scored, so no test ran."
    # Bonferroni's correction, since the winner was picked from all the pairs.
    against = tests.loc[tests["model"].astype(str) == best]
    p_values = np.minimum(against["p_value"] * len(tests), 1.0)
    results = [
        (p < _SIGNIFICANCE, f"{rival} ({'p < 0.001' if p < 0.001 else f'p = {p:.2g}'})")
        for rival, p in zip(against["rival"], p_values, strict=True)
    ]
    clear = [text for significant, text in results if significant]
    close = [text for significant, text in results if not significant]
    sentences = [f"Its lead over {listing(clear)} is more than chance."] if clear else []
    if close:
        sentences.append(
            f"On {counted(origins, 'origin')}, its lead over {listing(close)} could be chance, so "
            "it is too close to call. More origins, or a shorter horizon, may tell."
        )
    return " ".join(sentences)


def score_table(scores: pd.DataFrame, level: float, by: list[str]) -> dict[Any, TextTable]:
    """The mean scores of each group of `by`, or of all under the key (), with the best marked."""
    means = mean_scores(scores, by)
    best = _best(means, level, by).drop(columns="model")
    best = best.reindex(columns=means.columns.drop(by), fill_value=False)
    groups = split(means, by) if by else {(): means}
    return {
        key: text_table(rows.drop(columns=by), best.loc[rows.index]) for key, rows in groups.items()
    }


def _best(means: pd.DataFrame, level: float, by: list[str] | None = None) -> pd.DataFrame:
    """`model`, and for each metric whether it has the best value among two or more."""
    keys = [*(by or ()), "measure"]
    losses = means.drop(columns=[*keys, "model"])
    if "coverage" in losses:
        losses["coverage"] = (losses["coverage"] - level).abs()
    rivals = losses.groupby([means[key] for key in keys], observed=True)
    best = (losses == rivals.transform("min")) & (rivals.transform("count") > 1)
    return best.assign(model=means["model"])


def section(findings: Findings, found: Verdict | None) -> Section:
    tables: dict[str, pd.DataFrame | TextTable] = {}
    scores = findings.scores
    if scores is not None:
        caption = "Means over the cases that every model scored. ★ marks the best in each column."
        tables[caption] = score_table(scores, findings.level, [])[()]
    if found is not None and found.tests is not None and found.tests["p_value"].notna().any():
        caption = (
            f"Each pair's difference in the {found.subject}, with a 95% interval that allows for "
            "overlapping years and related series. At the top of the page, each p is multiplied "
            "by the number of pairs."
        )
        tables[caption] = found.tests.drop(columns=["measure", "metric"])
    if findings.fits is not None:
        caption = "How the fits ended. The file fits.csv has the reason for each failure."
        tables[caption] = findings.statuses()
    return Section("Scores", tables, {} if scores is None else _glossary(findings, scores))


def _glossary(findings: Findings, scores: pd.DataFrame) -> dict[str, str]:
    steps, data = years_scored(scores), findings.data
    origins = [
        f"{year} (scored to {year + steps[year]})" if year in steps else str(year)
        for year in sorted(set(scores.get("last_fit_year", ())))
    ]
    terms = {
        "Origins": f"{listing(origins, 8)}. Each model is fitted up to an origin, and scored on "
        "the years after it. A case is one series from one origin."
    }
    if findings.fitted_from:
        starts = [f"{model} from {year}" for model, year in findings.fitted_from.items()]
        terms["Fitted years"] = f"{listing(starts, 20)}."
    ages, span = "each age", "from the lowest age of the data to the end of their ages"
    if data is not None:
        axis = data._ages
        ages = f"the ages {axis}"
        span = f"from age {axis.starts[0]} to age {axis.edges[-1 - axis.open_early]}"
    meanings = {
        "rates": f"Death rates at {ages}.",
        "survival": f"Period survival from the lowest age through {ages}.",
        "life_expectancy": f"The years lived {span}, on each calendar year's rates.",
        **_MEANINGS,
        "coverage": f"The share of observed values inside the {100 * findings.level:g}% interval. "
        f"The best is nearest to {findings.level:g}; in every other score, lower is better.",
    }
    used = {*scores["measure"].unique(), *scores["metric"].unique()}
    return terms | {name: text for name, text in meanings.items() if name in used}
