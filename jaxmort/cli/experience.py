"""The command `experience`: from members' records to deaths, exposure and a fund's own fit."""

import dataclasses
import enum
import functools
import re
from pathlib import Path
from typing import Annotated

import typer

import jaxmort as jm
from jaxmort.cli import engine, inputs
from jaxmort.cli.folder import SAVED_FIT, Folder
from jaxmort.cli.mortality import MembersFile, Mortality
from jaxmort.cli.options import ModelFile, Output, command_line, option, separated
from jaxmort.cli.terminal import reporting

counting = functools.partial(option, "Experience")


class Weight(enum.StrEnum):
    amount = "amount"


class Shape(enum.StrEnum):
    smooth = "smooth"
    level = "level"


@dataclasses.dataclass(frozen=True)
class Counting:
    years: Annotated[str, counting("The calendar years to count, such as 2015-2024.", "RANGE")]
    ages: Annotated[str | None, counting("Such as 60-95 or 60-. Default: all.", "RANGE")] = None
    by: Annotated[
        list[str] | None, counting("A population for each value of this column.", "NAME")
    ] = None
    weight: Annotated[Weight | None, counting("Weigh each member by the pension.")] = None
    shape: Annotated[Shape, counting("The fund's ratio to the mortality, by age.")] = Shape.smooth


def experience(
    records: Annotated[
        Path,
        typer.Argument(
            metavar="RECORDS",
            help="A CSV or xlsx file of sex, birth_date, entry_date, exit_date, and died or "
            "death_date.",
        ),
    ],
    *,
    counted: Counting,
    mortality: Mortality,
    model_file: ModelFile = None,
    output: Output,
    reading: MembersFile,
) -> None:
    """Count deaths and exposure from members' records, and compare them with a fit or a table.

    Example: jaxmort experience records.xlsx --years 2015-2024 --fit nation.jaxmort
    """
    with reporting(output.quiet) as terminal:
        mortality.check(needed=False)
        inputs.require_paths(records, *mortality.files)
        years, options = _span("--years", counted.years), reading.arguments()
        ages = None if counted.ages is None else _span("--ages", counted.ages, open_end=True)
        compared = bool(mortality.fit or mortality.table)
        names = ["experience", *["actual_expected", "ratio", "summary"] * compared]
        files = [*(f"{name}.csv" for name in names), *[SAVED_FIT] * compared]
        folder = Folder(
            "experience", output, files, [records, *mortality.files, *(model_file or ())]
        )
        with terminal.step("Loading JAX"):
            engine.start(output)
        engine.load_model_files(model_file)
        from jaxmort.findings.tables import Findings

        with terminal.step(f"Reading {records}"):
            weight = "amount" if counted.weight else None
            data = jm.read_records(records, years, separated(counted.by), weight, **options)
        if ages is not None:
            data = data.select(ages=[age for age in data.ages.tolist() if age in ages] or ages)
        terminal.say(repr(data))
        tables, fit = {"experience": data.to_frame()}, None
        if compared:
            fit = jm.fit(jm.Relative(mortality.load(terminal)[0], counted.shape.value), data)
            tables["actual_expected"] = fit.details("actual_expected", by="age")
            tables |= {"ratio": fit.details("ratio"), "summary": fit.summary()}
            folder.save_fit(fit)
        folder.write_tables(tables)
        line = command_line(
            "experience", records, counted, mortality, reading, model_file=model_file
        )
        folder.finish(Findings(data, fit), {"command": line}, terminal)
        if fit is not None:
            terminal.show("Actual against expected deaths", fit.details("actual_expected", by=None))
        folder.announce(terminal)


def _span(flag: str, text: str, open_end: bool = False) -> range:
    found = re.fullmatch(r"(\d{1,4})(-(\d{1,4})?)?", text.strip())
    if found is None or (found[2] == "-" and not open_end):
        raise ValueError(f"{flag} takes one number, or two with a dash between; got {text!r}.")
    return range(int(found[1]), int(found[3] or (200 if found[2] else found[1])) + 1)
