"""The commands and their help."""

import enum
import functools
from pathlib import Path
from typing import Annotated

import typer

from jaxmort.cli import comparing, experience, fitting, valuing
from jaxmort.cli import options as shared
from jaxmort.cli.inputs import parse_years
from jaxmort.cli.options import (
    MODEL_HELP,
    Ahead,
    Assumptions,
    DataPath,
    Future,
    Horizon,
    Modelling,
    Output,
    Paths,
    Seed,
    Selection,
    separated,
    with_groups,
)
from jaxmort.cli.reading import Reading
from jaxmort.cli.terminal import reporting
from jaxmort.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Model = Annotated[str | None, shared.model(f"{MODEL_HELP} Default: lc.", "MODEL")]
Models = Annotated[
    list[str] | None,
    shared.model(f"{MODEL_HELP} Repeat it, or write lc,rh. Default: lc.", "MODEL"),
]
Details = Annotated[
    list[str] | None,
    shared.output("Also write this table of the model's, such as standard_errors.", "NAME"),
]
scoring = functools.partial(shared.option, "Scoring")
sweeping = functools.partial(shared.option, "Sweep")
_MEASURES = "rates, survival or life_expectancy."


class By(enum.StrEnum):
    age = "age"
    horizon = "horizon"


class Expectancy(enum.StrEnum):
    life_table = "life_table"
    survival_sum = "survival_sum"


def _version(asked: bool) -> None:
    if asked:
        typer.echo(f"jaxmort {__version__}")
        raise typer.Exit


@app.callback()
def jaxmort(
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Show the version.", metavar="", callback=_version, is_eager=True
        ),
    ] = False,
) -> None:
    """Fit and project human mortality.

    Each command writes CSV tables, figures and an HTML report. Start with: jaxmort demo
    """


@app.command()
@with_groups
def demo(
    *,
    model: Model = None,
    horizon: Horizon = 30,
    paths: Paths = 1000,
    seed: Seed = 0,
    output: Output,
) -> None:
    """Fit and project made-up populations. It needs no data."""
    ahead, future = Ahead(horizon, paths), Assumptions(seed=seed)
    with reporting(output.quiet) as terminal:
        terminal.say("This demo uses synthetic data: none of its figures describes real people.")
        fitting.run(fitting.Job("demo", output, model=model, ahead=ahead, future=future), terminal)
        terminal.say("Next, on real data: jaxmort forecast HMD_FOLDER --population SWE")


@app.command()
@with_groups
def fit(
    source: DataPath,
    *,
    selection: Selection,
    model: Model = None,
    modelling: Modelling,
    output: Output,
    details: Details = None,
    reading: Reading,
) -> None:
    """Fit a model to each population and sex, and save the fit.

    Example: jaxmort fit hmd/ --population SWE --ages 20-95 --model rh --out out/
    """
    job = fitting.Job("fit", output, source, model, modelling, selection, reading, details or ())
    with reporting(output.quiet) as terminal:
        fitting.run(job, terminal)


@app.command()
@with_groups
def forecast(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="DATA", help="An HMD folder or zip, your own table, or a saved .jaxmort fit."
        ),
    ],
    *,
    selection: Selection,
    model: Model = None,
    modelling: Modelling,
    ahead: Ahead,
    future: Assumptions,
    output: Output,
    details: Details = None,
    reading: Reading,
) -> None:
    """Project death rates, life tables and life expectancy, with intervals.

    Example: jaxmort forecast hmd/ --population SWE --sex female --shocks detect --horizon 30
    """
    job = fitting.Job(
        "forecast",
        output,
        source,
        model,
        modelling,
        selection,
        reading,
        details or (),
        ahead,
        future,
    )
    with reporting(output.quiet) as terminal:
        fitting.run(job, terminal)


@app.command()
@with_groups
def compare(
    source: DataPath,
    *,
    selection: Selection,
    model: Models = None,
    modelling: Modelling,
    output: Output,
    reading: Reading,
) -> None:
    """Rank models by how well they fit, where their BICs can be compared.

    Example: jaxmort compare hmd/ --population SWE --ages 60-89 --model lc,rh,apc
    """
    comparison = comparing.Comparison(
        source, model or ["lc"], modelling, selection, reading, output
    )
    with reporting(output.quiet) as terminal:
        comparing.compare(comparison, terminal)


@app.command()
@with_groups
def backtest(
    source: DataPath,
    *,
    selection: Selection,
    model: Models = None,
    modelling: Modelling,
    last_fit_year: Annotated[
        list[str] | None,
        scoring("Such as 1990,2000. Default: 20 and 10 years before the data end.", "YEAR"),
    ] = None,
    horizon: Annotated[
        int | None, scoring("The most years to score. Default: all.", "YEARS", min=1)
    ] = None,
    measure: Annotated[list[str] | None, scoring(f"{_MEASURES} Default: all.", "NAME")] = None,
    metric: Annotated[
        list[str] | None, scoring("mape, smape, rmse; with --paths, coverage and crps.", "NAME")
    ] = None,
    by: Annotated[By | None, scoring("Break the scores down.")] = None,
    expectancy: Annotated[
        Expectancy, scoring("How life expectancy is computed.")
    ] = Expectancy.life_table,
    paths: Paths = 0,
    future: Future,
    output: Output,
    reading: Reading,
) -> None:
    """Compare models on years that they were not fitted to.

    Example: jaxmort backtest hmd/ --ages 60-89 --model lc,rh,cbd --last-fit-year 1990,2000
    """
    comparison = comparing.Comparison(
        source, model or ["lc"], modelling, selection, reading, output
    )
    asked = comparing.Scoring(
        horizon, paths, by and by.value, separated(measure), separated(metric), expectancy.value
    )
    with reporting(output.quiet) as terminal:
        comparing.backtest(comparison, parse_years(last_fit_year), future, asked, terminal)


@app.command()
@with_groups
def sweep(
    source: DataPath,
    *,
    selection: Selection,
    model: Models = None,
    modelling: Modelling,
    window: Annotated[
        list[str] | None,
        sweeping("Such as 1970-1999. Default: with and without the last 10 years.", "RANGE"),
    ] = None,
    forecast: Annotated[
        list[str] | None, sweeping(f"What to tabulate: {_MEASURES} Default: the last.", "NAME")
    ] = None,
    scheduler: Annotated[
        str | None, sweeping("Run on this Dask scheduler. Default: here, on every core.", "ADDRESS")
    ] = None,
    horizon: Horizon = 20,
    paths: Paths = 0,
    future: Future,
    output: Output,
    reading: Reading,
) -> None:
    """Fit, project and score every series, model and window. Run it again to resume.

    Example: jaxmort sweep hmd/ --ages 60-89 --model lc,rh --window 1960-1989,1970-1999
    """
    comparison = comparing.Comparison(
        source, model or ["lc"], modelling, selection, reading, output
    )
    asked = comparing.Tabulating(horizon, paths, separated(forecast))
    with reporting(output.quiet) as terminal:
        comparing.sweep(comparison, window or (), scheduler, future, asked, terminal)


app.command()(with_groups(experience.experience))
app.command()(with_groups(valuing.value))
