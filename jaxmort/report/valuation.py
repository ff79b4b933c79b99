"""A valuation in words and tables. Nothing here says more of a member than the totals do."""

import math
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.errors import listing, year_spans
from jaxmort.findings.sources import model_name
from jaxmort.findings.wording import Section, counted
from jaxmort.results.given_rates import GivenRates
from jaxmort.valuation.appraisal import Appraisal
from jaxmort.valuation.interest import YieldCurve

_SENSITIVITIES = {
    "interest_down": "Interest one point lower",
    "interest_up": "Interest one point higher",
    "mortality_down": "Every q 20% lower",
}
_FREQUENCIES = {1: "Yearly", 2: "Half-yearly", 4: "Quarterly", 12: "Monthly"}
_MONTHS = (
    *("January", "February", "March", "April", "May", "June", "July", "August", "September"),
    *("October", "November", "December"),
)
_COMPOUNDED = {"annual": "yearly", "semiannual": "half-yearly", "continuous": "continuously"}
_SHOWN_TERMS = (1, 10, 30)  # of a yield curve


def answer(appraisal: Appraisal) -> list[str]:
    row, risk = appraisal.total.iloc[0], appraisal.risk
    whose = f"the pensions of {counted(len(appraisal.members), 'member')}"
    if not math.isfinite(row["value"]):
        return [f"There is no value for {whose}, as some of their rates are missing."]
    text = f"On {_date(appraisal)}, {whose} are worth {_amount(row['value'])}"
    if appraisal.simulation is not None:
        bounds = f"{_amount(row['lower'])} to {_amount(row['upper'])}"
        text += f" ({100 * appraisal.level:g}% interval {bounds})"
    sentences = [f"{text}."]
    if risk is not None and math.isfinite(risk["capital"].item()):
        capital = _amount(risk["value_at_risk"].item() - risk["best_estimate"].item())
        sentences.append(
            f"The capital for one year at {100 * risk['level'].item():g}% is {capital}, or "
            f"{risk['capital'].item():.2%} of the value."
        )
    return sentences


def basis(appraisal: Appraisal) -> dict[str, str]:
    """What the value rests on."""
    terms = appraisal.terms
    timing = "in advance" if terms["timing"] == "due" else "in arrears"
    return {
        "Mortality": _mortality(appraisal),
        "Shocks": _shocks(appraisal),
        "Interest": _interest(appraisal.curve),
        "Timing": f"{_FREQUENCIES[terms['frequency']]} payments, {timing}.",
        "Covered": _covered(appraisal),
        "Interval": _interval(appraisal),
    }


def sections(appraisal: Appraisal) -> list[Section]:
    total = appraisal.total
    changed = total.iloc[0][list(_SENSITIVITIES)].to_numpy(float)
    changes = pd.DataFrame({"basis": list(_SENSITIVITIES.values()), "value": changed})
    changes["change, %"] = 100 * (changed / (total["value"].item() or math.nan) - 1)
    headline = total.drop(columns=[*_SENSITIVITIES, "median"], errors="ignore")
    headline.insert(0, "members", len(appraisal.members))
    value = {f"Value on {_date(appraisal)}": _whole(headline), "Sensitivities": _whole(changes)}
    flows = {"The payments expected in each year, not discounted": _yearly_payments(appraisal)}
    found = [Section("Value", value), Section("Cash flows", flows)]
    if appraisal.risk is not None:
        risk: Any = appraisal.risk
        capital = pd.DataFrame(risk[["best_estimate", "value_at_risk"]])
        capital["capital"] = risk["value_at_risk"] - risk["best_estimate"]
        capital["capital, %"] = 100 * risk["capital"]
        capital["standard error, %"] = 100 * risk["standard_error"]
        capital[["paths", "failed"]] = risk[["paths", "failed"]]
        caption = f"One-year risk at {100 * risk['level'].item():g}%"
        found.insert(1, Section("One-year risk", {caption: _whole(capital)}))
    return found


def _date(appraisal: Appraisal) -> str:
    date = appraisal.terms["date"]
    return f"{date.day} {_MONTHS[date.month - 1]} {date.year}"


def _mortality(appraisal: Appraisal) -> str:
    projection, data = appraisal.projection, appraisal.projection.data
    populations = listing(list(dict.fromkeys(population for population, _ in data.series)), 4)
    start = projection.jump_off
    start = f"the last year's {start} rates" if isinstance(start, str) else repr(start)
    text = (
        f"{model_name(projection)}, fitted to {populations} at ages {data._ages} in "
        f"{data.years[0]}-{data.years[-1]}, and projected from {start}"
    )
    if isinstance(projection.model, GivenRates):
        text = "The rates that were given"
    elif not projection.model.dynamics(data._ages):
        text = f"{projection.model!r}, from the base year {data.years[-1]}"
    if projection.long_term is not None:
        text += f" towards {projection.long_term!r}"
    if projection.closure is not None:
        text += f", with {projection.closure!r}"
    if appraisal.central is appraisal.simulation:
        return f"{text}. The value is the mean of the paths."
    return f"{text}. The value is on the central forecast."


def _shocks(appraisal: Appraisal) -> str:
    years = appraisal.projection.data.shocks()["year"]
    if years.empty:
        return "No year is set aside."
    return f"Set aside from the trend and its volatility: {year_spans(years)}."


def _interest(curve: YieldCurve) -> str:
    compounded = f"compounded {_COMPOUNDED[curve.compounding]}"
    if len(curve.rates) == 1:
        return f"{100 * curve.rates[0]:g}% a year, {compounded}."
    spots = zip(_SHOWN_TERMS, curve.spot(np.array(_SHOWN_TERMS, float)), strict=True)
    rates = ", ".join(f"{rate:.2%} for {counted(term, 'year')}" for term, rate in spots)
    return f"A yield curve, with spot rates of {rates}, {compounded}."


def _covered(appraisal: Appraisal) -> str:
    members = appraisal.members
    sexes = pd.Series(members.sex).value_counts(sort=False)
    deferred = int((members.start_age > members.age).sum())
    rising = int((members.escalation != 0).sum())
    text = (
        f"{counted(len(members), 'member')} "
        f"({', '.join(f'{count:,} {sex}' for sex, count in sexes.items() if count)}), with "
        f"pensions of {_amount(members.amount.sum())} a year: {len(members) - deferred:,} in "
        f"payment and {deferred:,} deferred. "
    )
    text += f"Escalation applies to {rising:,}." if rising else "No pension rises."
    further = {
        "a spouse's pension": members.with_spouse,
        "a guaranteed period": members.guarantee > 0,
        "a multiple of mortality": members.mortality_multiple != 1,
    }
    counts = [f"{own.sum():,} with {name}" for name, own in further.items() if own.any()]
    text += f" There are {', and '.join(counts)}." if counts else ""
    if members.with_spouse.any() or members.guarantee.any():
        return text
    return f"{text} Each pension ends at the member's death."


def _interval(appraisal: Appraisal) -> str:
    if appraisal.simulation is None:
        return "None: no paths were simulated."
    text = (
        f"It holds {100 * appraisal.level:g}% of {appraisal.simulation.paths:,} paths of future "
        "mortality"
    )
    if appraisal.random_deaths:
        return (
            f"{text}, with the chance in the members' own deaths. It leaves out doubt about the "
            "model and about interest."
        )
    return (
        f"{text}. It leaves out the chance in the members' own deaths, and doubt about the model "
        "and about interest."
    )


def _yearly_payments(appraisal: Appraisal) -> pd.DataFrame:
    flows = appraisal.cash_flows.pivot(index="year", columns="sex", values="value")
    flows = flows.rename_axis(columns=None)
    if len(flows.columns) > 1:
        flows["all"] = flows.sum(axis=1, skipna=False)
    if flows.notna().all(axis=None) and flows.to_numpy().max() >= 1e4:
        flows = flows.round().astype("int64")
        flows = flows.loc[: flows.any(axis=1)[::-1].idxmax()]  # to the last year above 0
    return flows.reset_index()


def _amount(amount: float) -> str:
    return f"{amount:,.0f}" if abs(amount) >= 1e4 else f"{amount:,.2f}"


def _whole(table: pd.DataFrame) -> pd.DataFrame:
    """Large sums without their cents."""
    large = [name for name in table.select_dtypes(float) if table[name].between(1e4, 1e18).all()]
    return table.round(dict.fromkeys(large, 0)).astype(dict.fromkeys(large, "int64"))
