"""The work of `compare`, `backtest` and `sweep`."""

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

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

if TYPE_CHECKING:
    from distributed import Client

    from jaxmort.data.mortality import MortalityData
    from jaxmort.models.base import Model
    from jaxmort.projection.dynamics import Dynamics

_FITTED_YEARS = 40  # by default, before the earliest origin that the user names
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

    def load(
        self, named: dict[str, specs.Spec], since: int | None, terminal: Terminal
    ) -> tuple[dict[str, "Model"], "MortalityData", "Comparison"]:
        """The models, the data, and this comparison with its defaults filled in."""
        with terminal.step("Loading JAX"):
            engine.start(self.output)
        built = modelling.build_models([*named.values()], self.modelling, terminal)
        data = read(self.source, self.selection, self.reading, terminal)
        models = dict(zip(named, built, strict=True))
        entries = [spec.entry.for_model(models[name]) for name, spec in named.items()]
        data, selection = inputs.narrow(data, self.selection, entries, terminal, since)
        return models, data, dataclasses.replace(self, selection=selection)

    def settings(
        self, command: str, models: dict[str, "Model"], *groups: object, **values: object
    ) -> dict[str, object]:
        groups = self.modelling, self.selection, self.reading, *groups
        line = command_line(command, self.source, *groups, model=list(self.models), **values)
        return {**{f"model {name}": repr(own) for name, own in models.items()}, "command": line}


def compare(comparison: Comparison, terminal: Terminal) -> None:
    named = comparison.check()
    folder = Folder("compare", comparison.output, ["comparison.csv"], comparison.inputs)
    models, data, comparison = comparison.load(named, None, terminal)
    from jaxmort.findings.tables import Findings, Section

    with terminal.step(f"Fitting {', '.join(models)} to {len(data)} series"):
        table = jm.compare(models, data)
    folder.write_tables({"comparison": table})
    brief = table[["population", "sex", "model", "status", "group", "rank", "delta_bic"]]
    caption = (
        "Each series' models by BIC, best first. Only the fits of one group, which share their "
        "likelihood and cells, can be compared. BIC judges the fit to the past, not the forecast."
    )
    section = Section("Comparison", {caption: brief, "The statistics of each fit.": table})
    findings = Findings(data, title="Comparison of models", sections=[section])
    folder.finish(findings, comparison.settings("compare", models), terminal)
    terminal.show("Models by BIC, within each group of one likelihood and the same cells", brief)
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
    since = min(origins) - _FITTED_YEARS + 1 if origins else None
    models, data, comparison = comparison.load(named, since, terminal)
    import pandas as pd

    from jaxmort.findings.tables import Findings, mean_scores
    from jaxmort.studies.backtest import named_models

    if not origins:
        origins = _default_origins(data.years.tolist(), (20, 10))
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
            own = {name: dynamics[name]}
            parts.append(jm.backtest({name: model}, data, origins, dynamics=own, **options))
    scores = pd.concat(parts)
    scores = scores.sort_values(list(scores.columns[:-1]), ignore_index=True)
    tables = {"scores": scores, "mean_scores": mean_scores(scores)}
    folder.write_tables(tables)
    settings = comparison.settings("backtest", models, scoring, future, last_fit_year=list(origins))
    folder.finish(Findings(data, scores=scores), settings, terminal)
    terminal.show("Mean scores", tables["mean_scores"])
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
    models, data, comparison = comparison.load(named, min(spans)[0] if spans else None, terminal)
    from jaxmort.findings.tables import Findings, mean_scores

    if not spans:
        years = data.years.tolist()
        spans = [(years[0], last) for last in (*_default_origins(years, (10,)), years[-1])]
        terminal.say(f"Chosen by default: --window {','.join(f'{a}-{b}' for a, b in spans)}")
    options = _future_options(future)
    options["dynamics"] = _dynamics(processes, models, data)
    options |= {"horizon": asked.horizon, "paths": asked.paths or None}
    options |= {"forecasts": asked.forecast} if asked.forecast else {}
    window = [f"{first}-{last}" for first, last in spans]
    settings = comparison.settings("sweep", models, asked, future, window=window)
    with _executor(scheduler) as executor, folder.writing(terminal):
        terminal.say(f"Fits to sweep: {len(models) * len(spans) * len(data):,}")
        result = jm.sweep(models, data, spans, folder.path, executor, **options)
        means = {"mean_scores": mean_scores(result.scores)} if len(result.scores) else {}
        written = {"fits": result.fits, "forecasts": result.forecasts, "scores": result.scores}
        folder.write_tables(means, written)
        findings = Findings(data, scores=result.scores if means else None, fits=result.fits)
        folder.finish(findings, settings, terminal)
    terminal.show("Fits", findings.statuses())
    for table in means.values():
        terminal.show("Mean scores", table)
    folder.announce(terminal)
    if result.fits["status"].str.startswith("failed").all():
        raise ValueError(f"Every fit failed. The first {result.fits['status'].iloc[0]}")


def _future_options(future: Future) -> dict[str, Any]:
    """The arguments that `jm.backtest` and `jm.sweep` share."""
    return {
        "jump_off": future.jump_off,
        "long_term": projecting.long_term(future),
        "seed": future.seed,
        "level": future.level,
    }


def _default_origins(years: Sequence[int], gaps: Sequence[int]) -> list[int]:
    """So many years before the last, if that leaves half to fit; else three quarters through."""
    counts = {sum(year <= years[-1] - gap for year in years) for gap in gaps}
    origins = [years[count - 1] for count in sorted(counts) if 2 * count >= len(years)]
    return origins or [years[max(3 * len(years) // 4 - 1, 0)]]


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
            [p for p in processes if p.label in known[name]], own, data._ages
        )
        for name, own in models.items()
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
