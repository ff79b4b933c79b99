"""The warning for failed checks: the series, what is wrong, the likely cause and the remedy."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxmort.data.mortality import MortalityData
from jaxmort.data.series import Series
from jaxmort.errors import Message, Remedy, listing, year_spans
from jaxmort.models.base import Model
from jaxmort.projection.plan import Plan
from jaxmort.projection.series import SeriesProjection
from jaxmort.results.checks.limits import Check, unmarked_shocks

_FEW_DEATHS = 10  # in the median cell
_FINDINGS = {
    "life_expectancy_gain": "life expectancy rises by {value:.1f} years (limit {limit:.1f})",
    "life_expectancy_loss": "life expectancy falls by {value:.1f} years (limit {limit:.1f})",
    "gain_against_past_pace": (
        "life expectancy rises by {value:.1f} years, where the past pace allows {limit:.1f}"
    ),
    "interval_width": (
        "the 95% interval of life expectancy is {value:.1f} years wide (limit {limit:.1f})"
    ),
    "rate_rise": "some death rates rise {value:.3g}-fold (limit {limit:.3g})",
    "fall_with_age": "some death rates are {value:.3g} times those ten years of age later",
    "not_finite": "{value:,.0f} rates are missing, zero or infinite",
    "unconverged_fit": "the fit did not converge",
    "unmarked_shocks": "the data hold a shock that is not marked",
}
_OF_THE_FIT = ("unconverged_fit", "unmarked_shocks")


def failure_message(
    subject: str,
    plan: Plan,
    projections: Sequence[SeriesProjection],
    checks: Sequence[Sequence[Check]],
) -> Message | None:
    """One line for each check that failed, with its worst case. None if all passed."""
    model, data = plan.model, plan.data
    failures: dict[str, list[tuple[Series, Check]]] = {}
    for series, own in zip(data._series, checks, strict=True):
        for check in own:
            if not check.passed:
                failures.setdefault(check.name, []).append((series, check))
    if not failures:
        return None
    failed = {series for cases in failures.values() for series, _ in cases}
    lines = [
        f"This {subject} of {model!r} fails its checks for {len(failed)} of {len(data)} series."
    ]
    for name in (name for name in _FINDINGS if name in failures):
        cases = sorted(failures[name], key=lambda case: case[1].limit - case[1].value)
        finding = _FINDINGS[name].format(**cases[0][1]._asdict())
        worst = " in the first of them" if len(cases) > 1 and name not in _OF_THE_FIT else ""
        lines.append(f"\n- {listing([series.name for series, _ in cases])}: {finding}{worst}.")
    shocks = {year for one in projections for year in unmarked_shocks(data, one)}
    causes = [Message("\n", cause) for cause in _causes(model, data, failures, shocks)]
    table = Remedy("checks", python="checks()")
    return Message(*lines, *causes, "\n", table, " lists every check.", topic="failed checks")


def _causes(
    model: Model,
    data: MortalityData,
    failures: dict[str, list[tuple[Series, Check]]],
    shocks: set[int],
) -> Iterator[Message]:
    if shocks:
        yield Message(
            f"A passing shock ({year_spans(shocks)}) bends the trend and widens the intervals. "
            "Mark it with ",
            Remedy("shocks", "detect", "data.mark_shocks()"),
            ", and fit again.",
        )
    symptoms = [cases for name, cases in failures.items() if name != "unmarked_shocks"]
    concerned = [series for cases in symptoms for series, _ in cases]
    if not concerned:
        return
    causes = list(_model_causes(model, data, concerned))
    yield from causes
    if "unconverged_fit" in failures:
        summary = Remedy("summary", python="summary()")
        yield Message("An unconverged fit is no basis for a forecast: see its ", summary, ".")
    elif not causes:
        yield Message(
            "The likely cause is a trend or a volatility in the fitted years that does not last. "
            "Fit other years, shorten the horizon, or use ",
            Remedy("model", "pooled", "jm.PooledTrend()"),
            " or ",
            Remedy("model", "ensemble", "jm.Ensemble()"),
            ".",
        )


def _model_causes(model: Model, data: MortalityData, concerned: list[Series]) -> Iterator[Message]:
    traits = model.traits(data._ages)
    sparse = data._has_counts and any(map(_has_few_deaths, concerned))
    advice = [traits.advice]
    advice += [traits.advice_if_clipped] if data.ages[0] < data._clipped else []
    advice += [traits.advice_if_sparse] if sparse else []
    return map(Message, filter(None, advice))


def _has_few_deaths(series: Series) -> bool:
    deaths = series.deaths[series.weights > 0]
    return not len(deaths) or bool(np.median(deaths) < _FEW_DEATHS)
