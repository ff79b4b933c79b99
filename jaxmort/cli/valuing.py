"""The command `value`. What it prints and reports is about all members together, or by sex."""

import dataclasses
import enum
import functools
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import jaxmort as jm
from jaxmort.cli import engine, inputs, projecting
from jaxmort.cli.folder import Folder
from jaxmort.cli.options import Assumptions, ModelFile, Output, command_line, option, separated
from jaxmort.cli.reading import Reading, file, named_columns
from jaxmort.cli.terminal import Terminal, reporting

if TYPE_CHECKING:
    import pandas as pd

    from jaxmort.findings.tables import Section
    from jaxmort.results.fit import Fit
    from jaxmort.results.projection import Projection
    from jaxmort.valuation.interest import YieldCurve
    from jaxmort.valuation.members import Members

valuation = functools.partial(option, "Valuation")
_CHANGES = {
    "interest_down": "Interest one point lower",
    "interest_up": "Interest one point higher",
    "mortality_down": "Every q 20% lower",
}


class Timing(enum.StrEnum):
    due = "due"
    immediate = "immediate"


@dataclasses.dataclass(frozen=True)
class Terms:
    fit: Annotated[Path, valuation("A saved fit, from jaxmort fit.", "FILE")]
    interest: Annotated[
        str, valuation("Such as 0.03, or a file of spot rates with columns term and rate.", "RATE")
    ]
    year: Annotated[
        int | None,
        valuation("Value on 1 January of it. Default: the first after the data.", "YEAR"),
    ] = None
    frequency: Annotated[int, valuation("Payments in a year: 1, 2, 4 or 12.", "N")] = 1
    timing: Annotated[Timing, valuation("In advance (due) or in arrears.")] = Timing.due
    by: Annotated[
        list[str] | None, valuation("Also write a table by this column of the members.", "NAME")
    ] = None
    paths: Annotated[
        int, valuation("Paths behind the interval; 0 for none.", "N", min=0, max=10**7)
    ] = 5000
    random_deaths: Annotated[
        bool, valuation("Add the chance in the members' own deaths.", "", "--random-deaths")
    ] = False
    one_year: Annotated[
        bool, valuation("Also find the one-year risk, by a refit on each path.", "", "--one-year")
    ] = False
    one_year_paths: Annotated[int, valuation("The number of refits.", "N", min=2, max=10**6)] = (
        10_000
    )
    one_year_level: Annotated[float, valuation("The share that the capital covers.", "SHARE")] = (
        0.995
    )


@dataclasses.dataclass(frozen=True)
class MembersFile:
    column: Annotated[
        list[str] | None, file("The file's name for a column, as in amount=Rente.", "ROLE=NAME")
    ] = None
    sheet: Annotated[str | None, file("The sheet, or the file in a zip.", "NAME")] = None
    male_code: Annotated[str | None, file("The code for men, such as 2.", "CODE")] = None
    decimal: Annotated[str | None, file("The decimal mark: . or ,", "MARK")] = None
    encoding: Annotated[str | None, file("Such as cp1250.", "NAME")] = None


def value(
    members: Annotated[
        Path,
        typer.Argument(
            metavar="MEMBERS",
            help="A CSV or xlsx file of sex, age and yearly amount, and perhaps population, "
            "start_age and escalation.",
        ),
    ],
    *,
    terms: Terms,
    future: Assumptions,
    model_file: ModelFile = None,
    output: Output,
    reading: MembersFile,
) -> None:
    """Value members' pensions, with cash flows, sensitivities and risk.

    Example: jaxmort value members.xlsx --fit fit.jaxmort --interest 0.03 --one-year
    """
    with reporting(output.quiet) as terminal:
        interest = _check(members, terms, future)
        columns = named_columns(Reading(column=reading.column))
        tables = ["value", "cash_flows"] + ["value_by_group"] * bool(terms.by)
        tables += ["one_year_risk", "one_year_paths"] * terms.one_year
        curve = interest if isinstance(interest, Path) else None
        sources = members, terms.fit, curve, future.base_table, *(model_file or ())
        folder = Folder("value", output, [f"{name}.csv" for name in tables], sources)
        with terminal.step("Loading JAX"):
            engine.start(output)
        engine.load_model_files(model_file)
        from jaxmort.valuation.interest import YieldCurve
        from jaxmort.valuation.members import load_members

        with terminal.step(f"Reading {members}"):
            options = reading.sheet, reading.male_code, reading.decimal, reading.encoding
            people = load_members(members, columns, *options)
        job = _Job.of(people, jm.load(terms.fit), YieldCurve.of(interest), terms, future)
        line = command_line("value", members, job.terms, future, reading, model_file=model_file)
        _run(job, folder, line, terminal)


def _check(members: Path, terms: Terms, future: Assumptions) -> float | Path:
    """Whatever can be refused before JAX loads. Returns the interest."""
    inputs.require_paths(members, terms.fit)
    projecting.check(future)
    if terms.frequency not in (1, 2, 4, 12):
        raise ValueError(f"--frequency is 1, 2, 4 or 12 payments a year; got {terms.frequency}.")
    if terms.random_deaths and not terms.paths:
        raise ValueError("--random-deaths is about simulated paths, and --paths is 0.")
    if not 0 < terms.one_year_level < 1:
        raise ValueError(f"--one-year-level is a share such as 0.995; got {terms.one_year_level}.")
    try:
        return float(terms.interest)
    except ValueError:
        if Path(terms.interest).is_file():
            return Path(terms.interest)
    raise ValueError(
        "--interest takes a yearly rate, such as 0.03 for 3%, or the file of a yield curve; got "
        f"{terms.interest!r}."
    )


@dataclasses.dataclass(frozen=True)
class _Job:
    members: "Members"
    fit: "Fit"
    curve: "YieldCurve"
    terms: Terms  # with its year filled in
    future: Assumptions
    basis: dict[str, Any]  # the arguments of `forecast`
    horizon: int

    @classmethod
    def of(
        cls, members: "Members", fit: "Fit", curve: "YieldCurve", terms: Terms, future: Assumptions
    ) -> "_Job":
        from jaxmort.valuation.portfolio import Lives, needed_horizon

        portfolio = Lives.match(
            members, fit.data, fit._surface_ages, terms.year, terms.frequency, terms.timing.value
        )
        terms = dataclasses.replace(terms, year=portfolio[0].year)
        basis = projecting.arguments(future, fit.model, fit.data)
        return cls(members, fit, curve, terms, future, basis, needed_horizon(portfolio, fit.data))

    @property
    def payments(self) -> dict[str, Any]:
        terms = self.terms
        return {"year": terms.year, "frequency": terms.frequency, "timing": terms.timing.value}

    def values(
        self, forecast: "Projection[Any]", simulation: "Projection[Any] | None", by: list[str]
    ) -> "pd.DataFrame":
        """On the central path, with the simulation's bounds beside it."""
        value_on = functools.partial(
            jm.value, self.members, interest=self.curve, by=by, **self.payments
        )
        table = value_on(forecast, sensitivities=True)
        if simulation is None:
            return table
        spread = value_on(
            simulation, random_deaths=self.terms.random_deaths, level=self.future.level
        )
        bounds = spread[["lower", "median", "upper"]]
        return table[[*by, "value"]].join([bounds, table.drop(columns=[*by, "value"])])


def _run(job: _Job, folder: Folder, line: str, terminal: Terminal) -> None:
    import pandas as pd

    from jaxmort.findings.tables import Findings

    fit, terms, future = job.fit, job.terms, job.future
    for message, _ in fit._notices():
        terminal.warn(message)
    with terminal.step(f"Valuing {len(job.members):,} members"):
        forecast, simulation = fit.forecast(job.horizon, **job.basis), None
        if terms.paths:
            simulation = fit.simulate(
                job.horizon, terms.paths, future.seed, correlated=True, **job.basis
            )
        tables = {
            "value": job.values(forecast, simulation, []),
            "cash_flows": jm.cash_flows(job.members, forecast, by="sex", **job.payments),
        }
        if terms.by:
            tables["value_by_group"] = job.values(forecast, simulation, separated(terms.by))
    if terms.one_year:
        with terminal.step(f"Refitting on {terms.one_year_paths:,} paths"):
            sampling = terms.one_year_paths, terms.one_year_level, future.seed
            risk = jm.one_year_risk(
                fit, job.members, job.curve, *sampling, **job.payments, **job.basis
            )
        paths = pd.DataFrame({"path": range(len(risk.draws)), "value": risk.draws})
        tables |= {"one_year_risk": risk, "one_year_paths": paths}
    folder.write_tables(tables)
    sections = _sections(job, tables)
    findings = Findings(
        fit.data,
        fit,
        simulation or forecast,
        level=future.level,
        title="Value of pensions",
        sections=sections,
    )
    folder.finish(findings, {"command": line, "members": len(job.members)}, terminal)
    for section in sections:
        for caption, table in section.tables.items():
            terminal.show(caption, table)
    terminal.show_checks(findings.checks)
    folder.announce(terminal)


def _sections(job: _Job, tables: dict[str, "pd.DataFrame"]) -> list["Section"]:
    """Without the table by group, whose groups may be single members."""
    import pandas as pd

    from jaxmort.findings.tables import Exhibit, Section

    terms, row = job.terms, tables["value"].iloc[0]
    rates = job.curve.rates
    interest = f"at {100 * rates[0]:g}% interest" if len(rates) == 1 else "on the yield curve"
    caption = f"Value on 1 January {terms.year}, {interest}"
    caption += f", with a {100 * job.future.level:g}% interval" if terms.paths else ""
    headline = tables["value"].drop(columns=[*_CHANGES, "median"], errors="ignore")
    headline.insert(0, "members", len(job.members))
    changed = row[list(_CHANGES)].to_numpy(float)
    changes = {"basis": list(_CHANGES.values()), "value": changed}
    changes["change, %"] = 100 * (changed / (row["value"] or float("nan")) - 1)
    flows = Exhibit(
        "cash_flows",
        "The payments that are expected in each year, on the central forecast.",
        lambda: jm.plot.cash_flows(tables["cash_flows"]),
    )
    shown = {caption: _whole(headline), "Sensitivities": _whole(pd.DataFrame(changes))}
    sections = [Section("Value", shown, [flows])]
    if terms.one_year:
        risk: Any = tables["one_year_risk"]
        capital = risk[["best_estimate", "value_at_risk"]].assign(
            **{
                "capital, %": 100 * risk["capital"],
                "standard error, %": 100 * risk["standard_error"],
            },
            paths=risk["paths"],
            failed=risk["failed"],
        )
        spread = Exhibit(
            "one_year_risk",
            "On each path, the model was fitted again to one more year of data.",
            lambda: jm.plot.one_year_risk(risk),
        )
        caption = f"One-year risk at {100 * terms.one_year_level:g}%"
        sections.append(Section("One-year risk", {caption: _whole(capital)}, [spread]))
    return sections


def _whole(table: "pd.DataFrame") -> "pd.DataFrame":
    """Large sums without their cents."""
    large = [name for name in table.select_dtypes(float) if table[name].between(1e4, 1e18).all()]
    return table.round(dict.fromkeys(large, 0)).astype(dict.fromkeys(large, "int64"))
