"""The work of `fit`, `forecast` and `demo`."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jaxmort as jm
from jaxmort.cli import engine, inputs, specs
from jaxmort.cli.folder import SAVED_FIT, Folder
from jaxmort.cli.options import Future, Output, Selection, command_line, flags
from jaxmort.cli.reading import Reading, read
from jaxmort.cli.terminal import Terminal

_FIT_FILES = ("summary.csv", "parameters.csv")
_PROJECTED = ("rates", "death_probabilities", "life_expectancy", "life_table")
_FORECAST_FILES = tuple(f"{name}.csv" for name in (*_PROJECTED, "indices", "dynamics"))
_BOUNDS = ("lower", "median", "upper")


@dataclasses.dataclass(frozen=True)
class Ahead:
    horizon: int
    paths: int
    expectancy_age: int | None = None
    correlated: bool = False


@dataclasses.dataclass(frozen=True)
class Job:
    """With no `source` the data are synthetic, and with no `ahead` there is no projection."""

    command: str
    output: Output
    source: Path | None = None
    model: str | None = None
    gdp: Path | None = None
    selection: Selection = dataclasses.field(default_factory=Selection)
    reading: Reading = dataclasses.field(default_factory=Reading)
    ahead: Ahead | None = None
    future: Future = dataclasses.field(default_factory=Future)
    details: Sequence[str] = ()

    @property
    def saved(self) -> bool:
        return self.source is not None and self.source.suffix.lower() == ".jaxmort"


def run(job: Job, terminal: Terminal) -> None:
    spec = specs.parse(job.model or "lc")
    processes = future_processes(job.future)
    folder = _check(job)
    with terminal.step("Loading JAX"):
        engine.start(job.output)
    from jaxmort.plot.findings import Findings

    if job.saved and job.source is not None:
        fit, selection, tables = jm.load(job.source), job.selection, {}
        model, data = fit.model, fit.data
        for message, _ in fit._notices():
            terminal.warn(message)
    else:
        model = specs.build_models([spec], job.gdp)[0]
        data, selection = _data(job, spec, model, terminal)
        fit, tables = None, {"data": data.to_frame()} if job.source is None else {}
    dynamics = specs.build_dynamics(processes, model, data._ages)
    _check_against(job, model, data, dynamics)
    if fit is None:
        with terminal.step(f"Fitting {model!r} to {len(data)} series"):
            fit = jm.fit(model, data)
    tables |= {"summary": fit.summary(), "parameters": fit.parameters()}
    tables |= {_detail_file(name): fit.details(name) for name in job.details}
    findings = Findings(data, fit)
    if job.ahead is not None:
        findings, projected = _project(fit, job.ahead, job.future, dynamics, terminal)
        tables |= projected
    with terminal.step("Writing the tables"):
        if not job.saved:
            folder.save_fit(fit)
        folder.write_tables(tables)
    folder.finish(findings, {"command": _repeat(job, selection)}, terminal)
    _show(findings, tables["summary"], terminal)
    folder.announce(terminal)


def _check(job: Job) -> Folder:
    inputs.check_options(job.source, job.selection, job.reading)
    if job.saved and job.ahead is None:
        raise ValueError(f"{job.source} is a saved fit, not data. Give it to jaxmort forecast.")
    fixed = flags(job.selection, job.reading, model=job.model, gdp=job.gdp)
    if job.saved and fixed:
        raise ValueError(f"A saved fit has its own data and model, so {fixed[0]} does not apply.")
    if job.ahead and job.ahead.correlated and not job.ahead.paths:
        raise ValueError("--correlated is about simulated paths, and --paths is 0.")
    files = [*_FIT_FILES, *(f"{_detail_file(name)}.csv" for name in job.details)]
    files += [*([] if job.saved else [SAVED_FIT]), *(_FORECAST_FILES if job.ahead else ())]
    files += ["data.csv"] if job.source is None else []
    return Folder(job.command, job.output, files, (job.source, job.gdp, job.reading.exposures))


def future_processes(future: Future) -> list[specs.Spec]:
    """Also checks the other options of the group."""
    if not 0 < future.level < 1:
        raise ValueError(f"--level is a share between 0 and 1, such as 0.95; got {future.level:g}.")
    return [specs.parse(text, "process") for text in future.dynamics or ()]


def _detail_file(name: str) -> str:
    return f"details_{name}"


def _data(job: Job, spec: specs.Spec, model: Any, terminal: Terminal) -> tuple[Any, Selection]:
    from jaxmort.results.fit import check_inputs
    from jaxmort.studies.backtest import accepted_series

    if job.source is None:
        data = jm.synthetic(years=range(1880 if spec.entry.whole_history else 1960, 2020))
    else:
        data = read(job.source, job.selection, job.reading, terminal)
    data, selection = inputs.narrow(data, job.selection, [spec.entry], terminal)
    check_inputs(model, data)
    # One short series must not stop a whole download, unless it was asked for by name.
    return data if selection.population else accepted_series(model, data, spec.name), selection


def _check_against(job: Job, model: Any, data: Any, dynamics: Any) -> None:
    """Mistakes that would otherwise show only after the fit."""
    from jaxmort.results.dynamics import resolve

    unknown = [name for name in job.details if name not in model.tables()]
    if unknown:
        known = ", ".join(model.tables()) or "none"
        raise ValueError(f"{model!r} has no table {unknown[0]!r}. Its tables: {known}.")
    if dynamics is not None:
        resolve(model.dynamics(data._ages), dynamics)
    age = job.ahead and job.ahead.expectancy_age
    if age is not None and age not in data.ages:
        raise ValueError(
            f"--expectancy-age must be among the fitted ages, {data._ages}; got {age}."
        )


def _project(
    fit: Any, ahead: Ahead, future: Future, dynamics: Any, terminal: Terminal
) -> tuple[Any, dict[str, Any]]:
    """Tables of the central path, with the simulation's bounds beside it."""
    from jaxmort.plot.findings import Findings, projected_tables

    options = {"jump_off": future.jump_off.value, "dynamics": dynamics}
    with terminal.step(f"Projecting {ahead.horizon} years"):
        projection = fit.forecast(ahead.horizon, **options)
        tables = projected_tables(projection, ahead.expectancy_age)
        tables |= {"indices": projection.indices(), "dynamics": projection.dynamics()}
    if not ahead.paths:
        return Findings(fit.data, fit, projection, age=ahead.expectancy_age), tables
    with terminal.step(f"Simulating {ahead.paths:,} paths"):
        options["correlated"] = ahead.correlated
        projection = fit.simulate(ahead.horizon, ahead.paths, future.seed, **options)
        findings = Findings(fit.data, fit, projection, None, future.level, ahead.expectancy_age)
        tables["indices"] = _with_bounds(tables["indices"], projection.indices(level=future.level))
    with terminal.step("Computing intervals of life expectancy"):
        tables["life_expectancy"] = _with_bounds(tables["life_expectancy"], findings.expectancy)
    with terminal.step("Computing intervals of death rates"):
        tables["rates"] = _with_bounds(tables["rates"], findings.rates)
    return findings, tables


def _with_bounds(central: Any, simulated: Any) -> Any:
    keys = [name for name in simulated if name not in ("value", *_BOUNDS)]
    return central.merge(simulated.drop(columns="value"), how="left", on=keys)


def _repeat(job: Job, selection: Selection) -> str:
    model = {} if job.saved else {"model": job.model or "lc", "gdp": job.gdp}
    if job.source is None and job.ahead is not None:
        ahead = {"horizon": job.ahead.horizon, "paths": job.ahead.paths, "seed": job.future.seed}
        return command_line(job.command, None, **model, **ahead)
    groups = (selection, job.reading, *(() if job.ahead is None else (job.ahead, job.future)))
    return command_line(job.command, job.source, *groups, **model, details=list(job.details))


def _show(findings: Any, summary: Any, terminal: Terminal) -> None:
    from jaxmort.plot.wording import describe

    converged = int((summary["status"] == "converged").sum())
    title = f"{findings.fit.model!r}: {converged} of {len(summary)} series converged"
    if findings.projection is None:
        terminal.show(title, summary[["population", "sex", "status", "deviance", "bic"]])
        return
    terminal.say(f"\n{title}")
    subject = describe("life_expectancy", findings.expectancy_options)
    subject += f", with {100 * findings.level:g}% intervals" if findings.has_paths else ""
    terminal.show(subject, findings.headline())
