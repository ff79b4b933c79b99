"""The work of `fit`, `forecast` and `demo`."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import jaxmort as jm
from jaxmort.cli import engine, inputs, modelling, projecting, specs, uncertainty
from jaxmort.cli.folder import SAVED_FIT, Folder
from jaxmort.cli.options import (
    Ahead,
    Assumptions,
    Modelling,
    Output,
    Selection,
    command_line,
    flags,
    is_saved_fit,
)
from jaxmort.cli.reading import Reading, read
from jaxmort.cli.terminal import Terminal
from jaxmort.plot.table_figures import TABLE_FIGURES

if TYPE_CHECKING:
    from jaxmort.data.mortality import MortalityData
    from jaxmort.findings.tables import Findings
    from jaxmort.models.base import Model


@dataclasses.dataclass(frozen=True)
class Job:
    """With no `source` the data are synthetic, and with no `ahead` there is no projection."""

    command: str
    output: Output
    source: Path | None = None
    model: str | None = None
    modelling: Modelling = dataclasses.field(default_factory=Modelling)
    selection: Selection = dataclasses.field(default_factory=Selection)
    reading: Reading = dataclasses.field(default_factory=Reading)
    details: Sequence[str] = ()
    ahead: Ahead | None = None
    future: Assumptions = dataclasses.field(default_factory=Assumptions)

    @property
    def saved(self) -> bool:
        return is_saved_fit(self.source)


def run(job: Job, terminal: Terminal) -> None:
    engine.load_model_files(job.modelling.model_file)
    spec = specs.parse(job.model or "lc")
    request = None if job.ahead is None else projecting.Request.of(job.ahead)
    _check(job)
    folder = _folder(job, request)
    with terminal.step("Loading JAX"):
        engine.start(job.output)
    from jaxmort.findings.tables import Findings

    if job.saved and job.source is not None:
        (fit, drawn), selection, tables = uncertainty.load(job.source), job.selection, {}
        model, data = fit.model, fit.data
        for message, _ in fit._notices():
            terminal.warn(message)
    else:
        (model,) = modelling.build_models([spec], job.modelling, terminal)
        data, selection = _data(job, spec, model, terminal)
        fit, drawn, tables = None, None, {"data": data.to_frame()} if job.source is None else {}
    # These mistakes would otherwise show only after the fit.
    _check_details(job, model)
    options = projecting.arguments(job.future, model, data)
    if request is not None:
        request.check_ages(model, data)
        uncertainty.check(job.future, request.ahead.paths, model, data)
    if fit is None:
        with terminal.step(f"Fitting {model!r} to {len(data)} series"):
            fit = jm.fit(model, data)
    findings, projected = Findings(fit.data, fit), {}
    if request is not None:
        drawn = uncertainty.replicates(fit, drawn, job.future, request.ahead.paths, terminal)
        findings, projected = projecting.project(fit, drawn, request, job.future, options, terminal)
    tables |= {"summary": findings.summary, "parameters": findings.parameters}
    details = dict.fromkeys(
        [*job.details, *(name for name in TABLE_FIGURES if name in model.tables())]
    )
    tables |= {_detail_table(name): fit.details(name) for name in details}
    if fit.data._has_counts and not fit.data.shocks().empty:
        tables["excess_deaths"] = fit.excess_deaths()
    if not job.saved:
        folder.save_fit(fit)
    folder.write_tables(tables | projected)
    folder.finish(findings, {"command": _repeat(job, selection)}, terminal)
    _show(findings, terminal)
    folder.announce(terminal)


def _check(job: Job) -> None:
    """Whatever can be refused before JAX loads."""
    inputs.check_options(job.source, job.selection, job.reading)
    inputs.require_paths(*job.modelling.files)
    projecting.check(job.future)
    if job.saved and job.ahead is None:
        raise ValueError(f"{job.source} is a saved fit, not data. Give it to jaxmort forecast.")
    settings = dataclasses.replace(job.modelling, model_file=None)
    fixed = flags(job.selection, job.reading, settings, model=job.model)
    if job.saved and fixed:
        raise ValueError(f"A saved fit has its own data and model, so {fixed[0]} does not apply.")


def _folder(job: Job, request: projecting.Request | None) -> Folder:
    tables = ["summary", "parameters", "excess_deaths"]
    tables += [*map(_detail_table, (*job.details, *TABLE_FIGURES))]
    tables += [] if request is None else request.table_names
    tables += ["uncertainty", "parameter_intervals"] if job.future.uncertainty or job.saved else []
    tables += ["data"] if job.source is None else []
    files = [*(f"{name}.csv" for name in tables), *([] if job.saved else [SAVED_FIT])]
    sources = job.source, job.reading.exposures, job.future.base_table, *job.modelling.files
    return Folder(job.command, job.output, files, sources)


def _detail_table(name: str) -> str:
    return f"details_{name}"


def _data(
    job: Job, spec: specs.Spec, model: "Model", terminal: Terminal
) -> tuple["MortalityData", Selection]:
    from jaxmort.results.fit import check_inputs
    from jaxmort.studies.backtest import accepted_series

    if job.source is None:
        data = jm.synthetic(years=range(1880 if spec.entry.whole_history else 1960, 2020))
    else:
        data = read(job.source, job.selection, job.reading, terminal)
    data, selection = inputs.narrow(data, job.selection, [spec.entry.for_model(model)], terminal)
    check_inputs(model, data)
    # One short series must not stop a whole download, unless it was asked for by name.
    return data if selection.population else accepted_series(model, data, spec.name), selection


def _check_details(job: Job, model: "Model") -> None:
    unknown = [name for name in job.details if name not in model.tables()]
    if unknown:
        known = ", ".join(model.tables()) or "none"
        raise ValueError(f"{model!r} has no table {unknown[0]!r}. Its tables: {known}.")


def _repeat(job: Job, selection: Selection) -> str:
    model = None if job.saved else job.model or "lc"
    if job.source is None and job.ahead is not None:
        ahead = {"horizon": job.ahead.horizon, "paths": job.ahead.paths, "seed": job.future.seed}
        return command_line(job.command, None, model=model, **ahead)
    groups = [job.modelling, selection, job.reading]
    groups += [] if job.ahead is None else [job.ahead, job.future]
    return command_line(job.command, job.source, *groups, model=model, details=list(job.details))


def _show(findings: "Findings", terminal: Terminal) -> None:
    summary = findings.summary
    converged = summary["status"] == "converged"
    title = f"{findings.fitted.model!r}: {converged.sum()} of {len(summary)} series converged"
    if findings.projection is None:
        failures_first = summary.loc[converged.sort_values(kind="stable").index]
        terminal.show(title, failures_first[["population", "sex", "status", "deviance", "bic"]])
    else:
        terminal.say(f"\n{title}")
        projecting.show(findings, terminal)
