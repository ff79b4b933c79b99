"""Options that several commands share. A field `jump_off` is the flag `--jump-off`."""

import dataclasses
import functools
import inspect
import shlex
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxmort.models.registry import by_short_name
from jaxmort.studies.defaults import RECENT_YEARS

JUMP_OFFS = ("fitted", "observed")


def option(panel: str, text: str, metavar: str | None = None, *names: str, **rest: Any) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel, **rest)


data = functools.partial(option, "Data")
model = functools.partial(option, "Model")
projection = functools.partial(option, "Projection")
measures = functools.partial(option, "Tables")
output = functools.partial(option, "Output")

MODEL_HELP = (
    f"One of {', '.join(by_short_name('model'))}. Settings follow a colon, named as in Python: "
    "lc:method=svd,adjust=deaths."
)
DataPath = Annotated[
    Path,
    typer.Argument(
        metavar="DATA", help="An HMD folder or zip, or your own CSV, text or xlsx file."
    ),
]
ModelFile = Annotated[
    list[Path] | None,
    model("Run this Python file first, so that the models it registers can be used.", "FILE"),
]
Horizon = Annotated[int, projection("Years to project.", "YEARS", min=1, max=1000)]
Paths = Annotated[int, projection("Paths behind the intervals; 0 for none.", "N", min=0, max=10**7)]
Seed = Annotated[int, projection("The seed of the paths.", "N", min=0)]


@dataclasses.dataclass(frozen=True)
class Selection:
    population: Annotated[
        list[str] | None, data("Such as SWE. Repeat it, or write SWE,NOR. Default: all.", "NAME")
    ] = None
    sex: Annotated[
        list[str] | None, data("female, male or total. Default for HMD: female and male.", "SEX")
    ] = None
    ages: Annotated[
        str | None, data("Such as 20-95, 55- or all. Default: those that suit the model.", "RANGE")
    ] = None
    years: Annotated[
        str | None,
        data(f"Such as 1960-2000, 1980- or all. Default: the latest {RECENT_YEARS}.", "RANGE"),
    ] = None
    clip_cohorts: Annotated[
        int | None,
        data(
            "Give no weight to the N oldest and N youngest cohorts. Default: 3 for most models "
            "with a cohort effect, else 0.",
            "N",
            min=0,
        ),
    ] = None
    shocks: Annotated[
        list[str] | None,
        data(
            "Keep passing shocks out of the trend: years such as 2020-2022, detect or none.",
            "YEARS",
        ),
    ] = None
    half_life: Annotated[
        float | None, data("The years in which a shock's excess halves. Default: 1.5.", "YEARS")
    ] = None
    lasting: Annotated[bool, data("Learn the part of the shocks that lasts.", "", "--lasting")] = (
        False
    )
    pool: Annotated[str | None, data("Sum the populations into one of this name.", "NAME")] = None
    group_ages: Annotated[
        str | None,
        data(
            "Sum ages into groups that start at these, as in 0,1,5-90/5. The last is open.", "AGES"
        ),
    ] = None
    ungroup_ages: Annotated[
        bool, data("Split age groups, and an open group, into single ages.", "", "--ungroup-ages")
    ] = False


@dataclasses.dataclass(frozen=True)
class Modelling:
    """Each of the first four goes to every model that has such a setting."""

    smooth: Annotated[
        bool, model("Smooth the parameters, for a small population.", "", "--smooth")
    ] = False
    cohort_fit: Annotated[
        str | None, model("joint, or residual for cohort effects that project safely.", "HOW")
    ] = None
    reference: Annotated[
        Path | None, model("Data to learn from, or a saved .jaxmort fit to lean on.", "PATH")
    ] = None
    gdp: Annotated[
        Path | None, model("A World Bank CSV of GDP per head, as a covariate.", "FILE")
    ] = None
    model_file: ModelFile = None

    @property
    def files(self) -> list[Path]:
        return [path for path in (self.reference, self.gdp, *(self.model_file or ())) if path]


@dataclasses.dataclass(frozen=True)
class Future:
    dynamics: Annotated[
        list[str] | None,
        projection(
            f"One of {', '.join(by_short_name('process'))}, with settings as for --model: "
            "arima:1,1,0. For one index, write kappa=arima:1,1,0. Default: the model's own.",
            "PROCESS",
        ),
    ] = None
    jump_off: Annotated[
        str, projection("The last year's rates to start from: fitted or observed.", "RATES")
    ] = "fitted"
    long_term: Annotated[
        str | None,
        projection(
            "A yearly improvement to converge to, such as 0.015. More settings of "
            "jm.LongTermRate may follow: 0.015,age_period=20.",
            "RATE",
        ),
    ] = None
    uncertainty: Annotated[
        str | None,
        projection("posterior or bootstrap: also draw the parameters of each path.", "HOW"),
    ] = None
    draws: Annotated[
        int | None,
        projection("The posterior's draws a chain, or the bootstrap's. Default: 1000.", "N", min=2),
    ] = None
    closure: Annotated[
        str | None,
        projection(
            "How life tables go on at the oldest ages, with the settings of jm.Closure: "
            "law=gompertz,fit_ages=80-90,last_age=120.",
            "SETTINGS",
        ),
    ] = None
    seed: Seed = 0
    level: Annotated[float, projection("The share of paths inside an interval.", "SHARE")] = 0.95


@dataclasses.dataclass(frozen=True)
class Assumptions(Future):
    """A forecast may also start from a base table, which a test on past years may not."""

    jump_off: Annotated[
        str,
        projection(
            "The rates to start from: fitted, observed, or a file with a dated base table.", "RATES"
        ),
    ] = "fitted"

    @property
    def base_table(self) -> Path | None:
        return None if self.jump_off in JUMP_OFFS else Path(self.jump_off)


@dataclasses.dataclass(frozen=True)
class Ahead:
    """How far a forecast goes, and what it tabulates."""

    horizon: Horizon = 30
    paths: Paths = 5000
    correlated: Annotated[
        bool, projection("Keep the correlation between series.", "", "--correlated")
    ] = False
    expectancy_age: Annotated[
        list[str] | None,
        measures("Life expectancy at these ages: 0,65. Default: the lowest.", "AGES"),
    ] = None
    annuity_age: Annotated[
        list[str] | None, measures("Also value annuities at these ages: 60,65 or 60-70.", "AGES")
    ] = None
    interest: Annotated[
        list[str] | None, measures("The annuities' yearly rates: 0.02,0.03.", "RATES")
    ] = None
    improvements: Annotated[
        bool, measures("Also write the yearly improvements in q.", "", "--improvements")
    ] = False
    born: Annotated[
        list[str] | None,
        measures("Also write the generational tables of these birth years.", "YEARS"),
    ] = None
    inequality: Annotated[
        bool, measures("Also write lifespan disparity and Gini's coefficient.", "", "--inequality")
    ] = False
    standardise: Annotated[
        str | None, measures("Also write age-standardised rates: european or who.", "STANDARD")
    ] = None


@dataclasses.dataclass(frozen=True)
class Output:
    out: Annotated[
        Path | None, output("Where to write. Default: a new folder, jaxmort-COMMAND.", "FOLDER")
    ] = None
    overwrite: Annotated[bool, output("Replace earlier output.", "", "--overwrite")] = False
    tables_only: Annotated[
        bool, output("Skip the figures and the report.", "", "--tables-only")
    ] = False
    xlsx: Annotated[bool, output("Also write the tables as a workbook.", "", "--xlsx")] = False
    wide: Annotated[
        bool, output("A column for each year, in tables by age and year.", "", "--wide")
    ] = False
    quiet: Annotated[bool, output("Print only warnings and errors.", "", "--quiet")] = False
    no_cache: Annotated[bool, output("Keep no compiled code between runs.", "", "--no-cache")] = (
        False
    )


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of each group of options, and hand the command the group."""
    parameters = inspect.signature(command).parameters
    groups = {
        name: inspect.signature(parameter.annotation).parameters
        for name, parameter in parameters.items()
        if inspect.isclass(parameter.annotation) and dataclasses.is_dataclass(parameter.annotation)
    }
    flat = [
        field
        for name, one in parameters.items()
        for field in groups.get(name, {name: one}).values()
    ]

    def run(**values: Any) -> None:
        for name, fields in groups.items():
            group = parameters[name].annotation
            values[name] = group(**{field: values.pop(field) for field in fields})
        command(**values)

    keywords = [field.replace(kind=field.KEYWORD_ONLY) for field in flat]
    run.__name__, run.__doc__ = command.__name__, command.__doc__
    run.__annotations__ = {field.name: field.annotation for field in flat}
    run.__dict__["__signature__"] = inspect.Signature(keywords)
    return run


def flags(*groups: object, **values: object) -> list[str]:
    """The words that give these options."""
    words = []
    for group in groups:
        values = values | vars(group)
    for name, value in values.items():
        flag = f"--{name.replace('_', '-')}"
        for item in value if isinstance(value, list) else [value]:
            if item is not None and item is not False:
                words += [flag] if item is True else [flag, str(item)]
    return words


def command_line(command: str, source: Path | None, *groups: object, **values: object) -> str:
    given = [] if source is None else [str(source)]
    return shlex.join(["jaxmort", command, *given, *flags(*groups, **values)])


def is_saved_fit(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() == ".jaxmort"


def separated(texts: Sequence[str] | None) -> list[str]:
    return [part.strip() for text in texts or () for part in text.split(",")]
