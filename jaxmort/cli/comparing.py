"""The work of `compare`, `backtest` and `sweep`."""

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import jaxmort as jm
from jaxmort.cli import engine, inputs, modelling, projecting, specs
from jaxmort.cli.folder import Folder, SweepFolder
from jaxmort.cli.options import (
    Future,
    Modelling,
    Output,
    Selection,
    command_line,
    is_saved_fit,
    separated,
)
from jaxmort.cli.reading import Reading, read
from jaxmort.cli.terminal import Terminal
from jaxmort.studies import defaults

if TYPE_CHECKING:
    from distributed import Client

    from jaxmort.data.mortality import MortalityData
    from jaxmort.findings.tables import Findings
    from jaxmort.models.base import Model
    from jaxmort.projection.dynamics import Dynamics

_CONNECT_SECONDS = 10


@dataclasses.dataclass(frozen=True)
class Scoring:
    """A backtest's own options, by the names of their flags."""

    horizon: int | None
    paths: int
    by: str | None
    measure: list[str]
    metric: list[str]
    expectancy: str


@dataclasses.dataclass(frozen=True)
class Tabulating:
    """The same for a sweep."""

    horizon: int
    paths: int
    forecast: list[str]


@dataclasses.dataclass(frozen=True)
class Comparison:
    source: Path
    models: Sequence[str]
    modelling: Modelling
    selection: Selection
    reading: Reading
    output: Output

    @property
    def inputs(self) -> tuple[Path | None, ...]:
        return self.source, self.reading.exposures, *self.modelling.files

    def check(self) -> dict[str, specs.Spec]:
        """Whatever can be refused before JAX loads. Returns the models, by label."""
        inputs.check_options(self.source, self.selection, self.reading)
        inputs.require_paths(*self.modelling.files)
        if is_saved_fit(self.source):
            raise ValueError(f"{self.source} is a saved fit, and this command needs data.")
        engine.load_model_files(self.modelling.model_file)
        return specs.parse_models(self.models)

    def load(self, named: dict[str, specs.Spec], since: int | None, terminal: Terminal) -> "Loaded":
        with terminal.step("Loading JAX"):
            engine.start(self.output)
        built = modelling.build_models([*named.values()], self.modelling, terminal)
        data = read(self.source, self.selection, self.reading, terminal)
        models = dict(zip(named, built, strict=True))
        entries = {name: spec.entry.for_model(models[name]) for name, spec in named.items()}
        data, selection = inputs.narrow(data, self.selection, [*entries.values()], terminal, since)
        years = {}
        if selection.years is None:
            spans = {name: defaults.default_years(data, entries[name], since) for name in named}
            years = {name: span for name, span in spans.items() if span}
        return Loaded(models, data, years, dataclasses.replace(self, selection=selection))


class Loaded(NamedTuple):
    models: dict[str, "Model"]
    data: "MortalityData"
    years: dict[str, range]  # of the models that by default get fewer than the data have
    comparison: Comparison  # with its defaults filled in

    def data_by_model(self, terminal: Terminal) -> dict[str, "MortalityData"]:
        for name, span in self.years.items():
            terminal.say(f"Chosen by default: the years {inputs.span_text(span)} for {name}")
        chosen = {name: self.data.select(years=span) for name, span in self.years.items()}
        return dict.fromkeys(self.models, self.data) | chosen

    def settings(self, command: str, *groups: object, **values: object) -> dict[str, object]:
        """The models, and the command that repeats the work."""
        found: dict[str, object] = {}
        for name, model in self.models.items():
            years = f", on {inputs.span_text(self.years[name])}" if name in self.years else ""
            found[f"model {name}"] = f"{model!r}{years}"
        given = self.comparison
        groups = given.modelling, given.selection, given.reading, *groups
        line = command_line(command, given.source, *groups, model=list(given.models), **values)
        return found | {"command": line}


def compare(comparison: Comparison, terminal: Terminal) -> None:
    named = comparison.check()
    folder = Folder("compare", comparison.output, ["comparison.csv"], comparison.inputs)
    loaded = comparison.load(named, None, terminal)
    from jaxmort.findings.tables import Findings
    from jaxmort.report.sections import ranks
    from jaxmort.studies.backtest import named_models
    from jaxmort.studies.compare import compare_on

    models, data = named_models(loaded.models, loaded.data), loaded.data_by_model(terminal)
    with terminal.step(f"Fitting {', '.join(models)} to {len(loaded.data)} series"):
        table = compare_on(models, data)
    folder.write_tables({"comparison": table})
    folder.finish(Findings(loaded.data, comparison=table), loaded.settings("compare"), terminal)
    title = "Models by BIC, within each group of one likelihood and the same cells"
    terminal.show(title, ranks(table))
    folder.announce(terminal)


def backtest(
    comparison: Comparison,
    origins: Sequence[int],
    future: Future,
    scoring: Scoring,
    terminal: Terminal,
) -> None:
    named = comparison.check()
    processes = projecting.check(future)
    folder = Folder(
        "backtest", comparison.output, ("scores.csv", "mean_scores.csv"), comparison.inputs
    )
    loaded = comparison.load(named, defaults.first_year_before(origins), terminal)
    models, data, data_of = loaded.models, loaded.data, loaded.data_by_model(terminal)
    import pandas as pd

    from jaxmort.findings.tables import Findings, mean_scores
    from jaxmort.studies.backtest import named_models

    if not origins:
        shortest = min((one.years.tolist() for one in data_of.values()), key=len)
        origins = defaults.default_origins(shortest)
        terminal.say(f"Chosen by default: --last-fit-year {','.join(map(str, origins))}")
    named_models(models, data)
    dynamics = _dynamics(processes, models, data)
    options = _future_options(future)
    options |= {"horizon": scoring.horizon, "paths": scoring.paths or None}
    options |= {"by": scoring.by, "expectancy": scoring.expectancy}
    options |= {"measures": scoring.measure} if scoring.measure else {}
    options |= {"metrics": scoring.metric} if scoring.metric else {}
    parts = []
    for number, (name, model) in enumerate(models.items(), 1):
        with terminal.step(f"Testing {name} on {len(data)} series ({number} of {len(models)})"):
            options["dynamics"] = {name: dynamics[name]}
            parts.append(jm.backtest({name: model}, data_of[name], origins, **options))
    scores = pd.concat(parts)
    scores = scores.sort_values(list(scores.columns[:-1]), ignore_index=True)
    scores.attrs = parts[0].attrs
    tables = {"scores": scores, "mean_scores": mean_scores(scores)}
    folder.write_tables(tables)
    settings = loaded.settings("backtest", scoring, future, last_fit_year=list(origins))
    starts = {name: int(one.years[0]) for name, one in data_of.items()}
    findings = Findings(data, scores=scores, level=future.level, fitted_from=starts)
    folder.finish(findings, settings, terminal)
    _show_scores(findings, terminal)
    folder.announce(terminal)


def sweep(
    comparison: Comparison,
    windows: Sequence[str],
    scheduler: str | None,
    future: Future,
    asked: Tabulating,
    terminal: Terminal,
) -> None:
    named = comparison.check()
    processes = projecting.check(future)
    spans = [_window(text) for text in separated(windows)]
    folder = SweepFolder(comparison.output, comparison.inputs)
    loaded = comparison.load(named, min(spans)[0] if spans else None, terminal)
    models, data = loaded.models, loaded.data
    from jaxmort.findings.tables import Findings, mean_scores

    if not spans:
        years = next(iter(loaded.years.values()), data.years.tolist())
        spans = defaults.default_windows(years)
        if loaded.years:
            others = ", ".join(name for name in models if name not in loaded.years)
            terminal.warn(
                f"A sweep gives every model the same windows, so {others} starts in {years[0]} "
                "too, where alone it would get all years. jaxmort backtest gives each its own."
            )
        terminal.say(f"Chosen by default: --window {','.join(f'{a}-{b}' for a, b in spans)}")
    options = _future_options(future)
    options["dynamics"] = _dynamics(processes, models, data)
    options |= {"horizon": asked.horizon, "paths": asked.paths or None}
    options |= {"forecasts": asked.forecast} if asked.forecast else {}
    window = [f"{first}-{last}" for first, last in spans]
    settings = loaded._replace(years={}).settings("sweep", asked, future, window=window)
    with _executor(scheduler) as executor, folder.writing(terminal):
        terminal.say(f"Fits to sweep: {len(models) * len(spans) * len(data):,}")
        result = folder.run(lambda out: jm.sweep(models, data, spans, out, executor, **options))
        means = {"mean_scores": mean_scores(result.scores)} if len(result.scores) else {}
        written = {"fits": result.fits, "forecasts": result.forecasts, "scores": result.scores}
        folder.write_tables(means, written)
        scores = result.scores if means else None
        steps = {last: min(int(data.years[-1]) - last, asked.horizon) for _, last in spans}
        result.scores.attrs["years_scored"] = steps
        findings = Findings(data, scores=scores, level=future.level, fits=result.fits)
        folder.finish(findings, settings, terminal)
    terminal.show("Fits", findings.statuses())
    _show_scores(findings, terminal)
    folder.announce(terminal)
    if result.fits["status"].str.startswith("failed").all():
        raise ValueError(f"Every fit failed. The first {result.fits['status'].iloc[0]}")


def _show_scores(findings: "Findings", terminal: Terminal) -> None:
    from jaxmort.report.scores import score_table, verdict

    if findings.scores is not None:
        table = score_table(findings.scores, findings.level, [])[()]
        terminal.show("Mean scores; ★ marks the best", table)
    if (found := verdict(findings)) is not None:
        terminal.say("\n" + "\n".join(found.sentences))


def _future_options(future: Future) -> dict[str, Any]:
    """The arguments that `jm.backtest` and `jm.sweep` share."""
    return {
        "jump_off": future.jump_off,
        "long_term": projecting.long_term(future),
        "closure": projecting.closure(future),
        "uncertainty": future.uncertainty,
        "draws": future.draws,
        "seed": future.seed,
        "level": future.level,
    }


def _dynamics(
    processes: Sequence[specs.Spec], models: dict[str, "Model"], data: "MortalityData"
) -> dict[str, "Dynamics"]:
    """A process for a named index goes to the models that have that index."""
    known = {
        name: {None, *(n for g in model.dynamics(data._ages) for n in (g.name, *g.indices))}
        for name, model in models.items()
    }
    every = set().union(*known.values())
    unknown = [process.label for process in processes if process.label not in every]
    if unknown:
        names = ", ".join(sorted(filter(None, every)))
        raise ValueError(f"Unknown index {unknown[0]!r}. These models have {names}.")
    return {
        name: specs.build_dynamics(
            [p for p in processes if p.label in known[name]], model, data._ages
        )
        for name, model in models.items()
    }


def _window(text: str) -> tuple[int, int]:
    first, last = inputs.parse_span("--window", text)
    if first is None or last is None or first == last:
        raise ValueError(f"--window needs a first and a last year, as in 1970-1999; got {text!r}.")
    return first, last


@contextlib.contextmanager
def _executor(address: str | None) -> Iterator["Client | None"]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--scheduler needs Dask: pip install distributed") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        message = f"No Dask scheduler answers at {address}. Start one with: dask scheduler"
        raise ConnectionError(message) from error
    with client:
        if not client.nthreads():
            from jaxmort.errors import warn

            warn(f"Waiting for a worker. Start one with: dask worker {address}", UserWarning)
        yield client
