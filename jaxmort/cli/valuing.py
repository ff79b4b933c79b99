"""The command `value`. What it prints and reports is about all members together, or by sex."""

import dataclasses
import enum
import functools
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxmort.cli import engine, inputs, projecting, uncertainty
from jaxmort.cli.folder import Folder
from jaxmort.cli.mortality import MembersFile, Mortality
from jaxmort.cli.options import Assumptions, ModelFile, Output, command_line, option, separated
from jaxmort.cli.terminal import Terminal, reporting

if TYPE_CHECKING:
    from jaxmort.valuation.appraisal import Appraisal

valuation = functools.partial(option, "Valuation")


class Timing(enum.StrEnum):
    due = "due"
    immediate = "immediate"


class Compounding(enum.StrEnum):
    annual = "annual"
    semiannual = "semiannual"
    continuous = "continuous"


@dataclasses.dataclass(frozen=True)
class Terms:
    interest: Annotated[
        str, valuation("Such as 0.03, or a file of spot rates with columns term and rate.", "RATE")
    ]
    year: Annotated[
        int | None,
        valuation("Value on 1 January of it. Default: the first after the data.", "YEAR"),
    ] = None
    date: Annotated[str | None, valuation("Or value on this date: 2024-06-30.", "DATE")] = None
    compounding: Annotated[
        Compounding | None, valuation("Of the interest. Default: as its file says, or annual.")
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


def value(
    members: Annotated[
        Path,
        typer.Argument(
            metavar="MEMBERS",
            help="A CSV or xlsx file of sex, age or birth_date, and yearly amount. It may have "
            "start_age, escalation, guarantee, mortality_multiple, spouse_amount and more.",
        ),
    ],
    *,
    terms: Terms,
    mortality: Mortality,
    future: Assumptions,
    model_file: ModelFile = None,
    output: Output,
    reading: MembersFile,
) -> None:
    """Value members' pensions, with cash flows, sensitivities and risk.

    Example: jaxmort value members.xlsx --fit fit.jaxmort --interest 0.03 --one-year
    """
    with reporting(output.quiet) as terminal:
        interest, options = _check(members, terms, mortality, future), reading.arguments()
        if mortality.table and not terms.random_deaths:
            terms = dataclasses.replace(terms, paths=0)  # all paths of a table are the same
        tables = ["value", "cash_flows", "summary", "checks"] + ["value_by_group"] * bool(terms.by)
        tables += ["one_year_risk", "one_year_paths"] * terms.one_year
        curve = interest if isinstance(interest, Path) else None
        sources = members, *mortality.files, curve, future.base_table, *(model_file or ())
        folder = Folder("value", output, [f"{name}.csv" for name in tables], sources)
        with terminal.step("Loading JAX"):
            engine.start(output)
        engine.load_model_files(model_file)
        from jaxmort.findings.tables import Findings
        from jaxmort.valuation.appraisal import appraise
        from jaxmort.valuation.members import load_members

        with terminal.step(f"Reading {members}"):
            people = load_members(members, **options, by=separated(terms.by))
        fit, drawn = mortality.load(terminal)
        drawn = uncertainty.replicates(fit, drawn, future, terms.paths, terminal)
        with terminal.step(f"Valuing {len(people):,} members"):
            appraisal = appraise(
                people,
                fit if drawn is None else drawn,
                interest,
                terms.year,
                date=terms.date,
                compounding=None if terms.compounding is None else terms.compounding.value,
                frequency=terms.frequency,
                timing=terms.timing.value,
                paths=terms.paths,
                seed=future.seed,
                level=future.level,
                random_deaths=terms.random_deaths,
                **projecting.arguments(future, fit.model, fit.data),
            )
            found = appraisal.tables(separated(terms.by))
        if terms.one_year:
            with terminal.step(f"Refitting on {terms.one_year_paths:,} paths"):
                sampling = terms.one_year_paths, terms.one_year_level, future.seed
                found |= appraisal.add_one_year_risk(*sampling)
        folder.write_tables(found)
        if terms.date is None:
            terms = dataclasses.replace(terms, year=appraisal.terms["date"].year)
        line = command_line(
            "value", members, mortality, terms, future, reading, model_file=model_file
        )
        settings = {"command": line, "members": len(people)}
        folder.finish(Findings.of_appraisal(appraisal), settings, terminal)
        _show(appraisal, terminal)
        folder.announce(terminal)


def _check(
    members: Path, terms: Terms, mortality: Mortality, future: Assumptions
) -> float | str | Path:
    """Whatever can be refused before JAX loads. Returns the interest."""
    mortality.check(needed=True)
    inputs.require_paths(members, *mortality.files)
    if terms.date and terms.year:
        raise ValueError("Give --year or --date, and not both.")
    if terms.one_year and mortality.table:
        raise ValueError("--one-year fits a model again, so it needs --fit and not --table.")
    projecting.check(future)
    if terms.frequency not in (1, 2, 4, 12):
        raise ValueError(f"--frequency is 1, 2, 4 or 12 payments a year; got {terms.frequency}.")
    if terms.random_deaths and not terms.paths:
        raise ValueError("--random-deaths is about simulated paths, and --paths is 0.")
    if not 0 < terms.one_year_level < 1:
        raise ValueError(f"--one-year-level is a share such as 0.995; got {terms.one_year_level}.")
    try:
        rate = float(terms.interest.removesuffix("%"))
        return terms.interest if terms.interest.endswith("%") else rate
    except ValueError:
        if Path(terms.interest).is_file():
            return Path(terms.interest)
    raise ValueError(
        "--interest takes a yearly rate, such as 0.03 for 3%, or the file of a yield curve; got "
        f"{terms.interest!r}."
    )


def _show(appraisal: "Appraisal", terminal: Terminal) -> None:
    from jaxmort.report import valuation

    terminal.say("\n" + " ".join(valuation.answer(appraisal)))
    for name, text in valuation.basis(appraisal).items():
        terminal.say(f"  {name}: {text}")
    for section in valuation.sections(appraisal):
        for caption, table in section.tables.items():
            terminal.show(caption, table)
    terminal.show_checks(appraisal.projection.checks())
