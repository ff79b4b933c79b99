"""From the options of a projection to its tables."""

import contextlib
import dataclasses
import re
from typing import TYPE_CHECKING, Any

import jaxmort as jm
from jaxmort.cli import specs
from jaxmort.cli.inputs import parse_numbers
from jaxmort.cli.options import JUMP_OFFS, Ahead, Assumptions, Future, separated
from jaxmort.cli.terminal import Terminal
from jaxmort.errors import check_choice, listing, quiet
from jaxmort.measures.interest import as_number, check_interest, is_percentage

if TYPE_CHECKING:
    import pandas as pd

    from jaxmort.data.mortality import MortalityData
    from jaxmort.findings.tables import Findings
    from jaxmort.kernels.closure import Closure
    from jaxmort.models.base import Model
    from jaxmort.projection.assumptions.long_term import LongTermRate
    from jaxmort.results.fit import Fit
    from jaxmort.studies.replicates import Replicates

_ALWAYS = ("rates", "death_probabilities", "life_expectancy", "life_table", "indices", "dynamics")
_BOUNDS = ("lower", "median", "upper")
_MOST_AGES_SHOWN = 3


def check(future: Future) -> list[specs.Spec]:
    """Whatever can be refused before JAX loads. Returns the processes."""
    if not 0 < future.level < 1:
        raise ValueError(f"--level is a share between 0 and 1, such as 0.95; got {future.level:g}.")
    if future.uncertainty not in (None, "posterior", "bootstrap"):
        raise ValueError(f"--uncertainty takes posterior or bootstrap; got {future.uncertainty!r}.")
    if isinstance(future, Assumptions):
        if future.base_table is not None and not future.base_table.is_file():
            raise ValueError(
                "--jump-off takes fitted, observed or the file of a base table, and there is no "
                f"file {future.base_table}."
            )
    elif future.jump_off not in JUMP_OFFS:
        raise ValueError(f"--jump-off takes fitted or observed here; got {future.jump_off!r}.")
    return [specs.parse(text, "process") for text in future.dynamics or ()]


def arguments(future: Assumptions, model: "Model", data: "MortalityData") -> dict[str, Any]:
    """The arguments of `forecast` and `simulate`, checked as far as they can be without a fit."""
    from jaxmort.projection.dynamics import resolve

    dynamics = specs.build_dynamics(check(future), model, data._ages)
    resolve(model.dynamics(data._ages), dynamics)
    found: dict[str, Any] = {"jump_off": future.jump_off, "dynamics": dynamics}
    if future.base_table is not None:
        from jaxmort.projection.assumptions.base_table import BaseTable

        found["jump_off"] = BaseTable.read(future.base_table)
    return found | {"long_term": long_term(future), "closure": closure(future)}


def long_term(future: Future) -> "LongTermRate | None":
    return None if future.long_term is None else specs.build(jm.LongTermRate, future.long_term)


def closure(future: Future) -> "Closure | None":
    if future.closure is None:
        return None

    def listed(span: re.Match[str]) -> str:
        return str(list(range(int(span[1]), int(span[2]) + 1)))

    return specs.build(jm.Closure, re.sub(r"\b(\d{1,3})-(\d{1,3})\b", listed, future.closure))


@dataclasses.dataclass(frozen=True)
class Request:
    """The options of `Ahead`, with their lists read."""

    ahead: Ahead
    expectancy_ages: list[int]
    annuity_ages: list[int]
    interest: list[float | str]
    born: list[int]

    @classmethod
    def of(cls, ahead: Ahead) -> "Request":
        if ahead.correlated and not ahead.paths:
            raise ValueError("--correlated is about simulated paths, and --paths is 0.")
        if bool(ahead.annuity_age) != bool(ahead.interest):
            raise ValueError("Annuities need both options, as in --annuity-age 65 --interest 0.03.")
        check_choice("--standardise", ahead.standardise or "who", ("european", "who"))
        return cls(
            ahead,
            parse_numbers("--expectancy-age", ahead.expectancy_age, "ages, as in 0,65"),
            parse_numbers("--annuity-age", ahead.annuity_age, "ages, as in 60,65 or 60-70"),
            list(dict.fromkeys(map(_interest, separated(ahead.interest)))),
            parse_numbers("--born", ahead.born, "years of birth, as in 1950,1960 or 1940-1980"),
        )

    @property
    def table_names(self) -> list[str]:
        asked = {
            "annuities": self.annuity_ages,
            "improvements": self.ahead.improvements,
            "generational_table": self.born,
            "lifespan_disparity": self.ahead.inequality,
            "gini": self.ahead.inequality,
            "standardised_rate": self.ahead.standardise,
        }
        return [*_ALWAYS, "checks", *(name for name, wanted in asked.items() if wanted)]

    def with_intervals(self, projection: Any, level: float) -> dict[str, "pd.DataFrame"]:
        """The tables that were asked for and that get bounds from a simulation."""
        tables = {}
        if self.annuity_ages:
            tables["annuities"] = projection.annuity(self.annuity_ages, self.interest, level=level)
        for name in ("lifespan_disparity", "gini") if self.ahead.inequality else ():
            tables[name] = getattr(projection, name)(self.expectancy_ages or None, level=level)
        if standard := self.ahead.standardise:
            tables["standardised_rate"] = projection.standardised_rate(standard, level=level)
        return tables

    def check_ages(self, model: "Model", data: "MortalityData") -> None:
        from jaxmort.models.base import surface_ages

        ages = surface_ages(model, data._ages)
        asked = {"--expectancy-age": self.expectancy_ages, "--annuity-age": self.annuity_ages}
        for flag, wanted in asked.items():
            if unknown := [age for age in wanted if age not in ages.starts]:
                raise ValueError(f"{flag} must be among the fitted ages, {ages}; got {unknown[0]}.")


def _interest(text: str) -> float | str:
    try:
        rate = text if is_percentage(text) else float(text)
    except ValueError:
        raise ValueError(
            f"--interest takes yearly rates, such as 0.03 for 3%; got {text!r}."
        ) from None
    check_interest([as_number(rate)], [is_percentage(rate)])
    return rate


def project(
    fit: "Fit",
    replicates: "Replicates | None",
    request: Request,
    future: Future,
    options: dict[str, Any],
    terminal: Terminal,
) -> tuple["Findings", dict[str, "pd.DataFrame"]]:
    """Tables of the central path, with the simulation's bounds beside it.

    `options` are those of `arguments`.
    """
    from jaxmort.findings.tables import Findings, projected_tables, with_age_limits

    ahead, ages = request.ahead, request.expectancy_ages
    with terminal.step(f"Projecting {ahead.horizon} years"):
        # The simulation gives the same warnings, and those of its intervals too.
        with quiet() if ahead.paths else contextlib.nullcontext():
            projection = central = fit.forecast(ahead.horizon, **options)
        tables = projected_tables(central, ages)
        tables |= {"indices": central.indices(), "dynamics": central.dynamics()}
        tables |= request.with_intervals(central, future.level)
        if ahead.improvements:
            tables["improvements"] = central.improvements()
        if request.born:
            tables["generational_table"] = central.generational_table(request.born)
    if ahead.paths:
        with terminal.step(f"Simulating {ahead.paths:,} paths"):
            projection = (fit if replicates is None else replicates).simulate(
                ahead.horizon, ahead.paths, future.seed, correlated=ahead.correlated, **options
            )
    if replicates is not None:
        tables["uncertainty"] = replicates.summary()
        tables["parameter_intervals"] = replicates.parameters(level=future.level)
    findings = Findings(fit.data, fit, projection, level=future.level, ages=ages)
    if findings.has_paths:
        with terminal.step("Computing intervals"):
            simulated = {"indices": findings.indices, "rates": findings.rates}
            simulated["life_expectancy"] = with_age_limits(findings)
            simulated |= request.with_intervals(projection, future.level)
            tables |= {name: _with_bounds(tables[name], table) for name, table in simulated.items()}
        if replicates is not None:
            _warn_if_outside(tables["life_expectancy"], terminal)
    return findings, tables | {"checks": projection.checks()}


def _warn_if_outside(table: "pd.DataFrame", terminal: Terminal) -> None:
    """A posterior's cohort term can differ much from the fit's, which the data hold only weakly."""
    outside = table.query("value < lower or value > upper")
    if names := list(dict.fromkeys(outside["population"] + " " + outside["sex"])):
        terminal.warn(
            f"For {listing(names)}, the plain fit's life expectancy, in `value`, leaves the "
            "interval that --uncertainty gives. Read `median` with those bounds."
        )


def _with_bounds(central: "pd.DataFrame", simulated: "pd.DataFrame") -> "pd.DataFrame":
    keys = [name for name in simulated.columns if name not in ("value", *_BOUNDS)]
    return central.merge(simulated.loc[:, [*keys, *_BOUNDS]], how="left", on=keys)


def show(findings: "Findings", terminal: Terminal) -> None:
    """Life expectancy at each age, with the series that failed a check first, and the checks."""
    from jaxmort.findings.wording import describe
    from jaxmort.report.problems import problems_by_series

    problems = problems_by_series(findings)
    for age in findings.expectancy_ages[:_MOST_AGES_SHOWN]:
        subject = describe("life_expectancy", findings.expectancy_options(age))
        subject += f", with {100 * findings.level:g}% intervals" if findings.has_paths else ""
        table = findings.headline(age)
        keys = zip(table["population"], table["sex"], strict=True)
        found = (problems[key] for key in keys)
        table["checks"] = [
            "FAILED" if p.grave else "caution" if p.mild else "passed" for p in found
        ]
        terminal.show(subject, table.sort_values("checks", kind="stable"))
    terminal.show_checks(findings.checks)
