"""The models and processes that saved fits and the command line know by name.

Importing this loads no JAX, so that the command line can show its help at once.
"""

import dataclasses
import importlib
from typing import Any, Literal, TypeVar, cast

Class = TypeVar("Class", bound=type)
Kind = Literal["model", "process", "setting"]


@dataclasses.dataclass(frozen=True)
class Entry:
    """A class, and the data that the command line gives it by default."""

    home: str | type  # a built-in one's path below `jaxmort.models`, or the class itself
    short_name: str | None = None  # None if the command line cannot build it
    kind: Kind = "model"
    ages: tuple[int, int] = (0, 100)
    whole_history: bool = False  # whether it gets all years, or only the latest
    clipped: int = 0  # cohorts at each end
    open_group: bool = False  # whether a last group such as 90+ can stay

    @property
    def name(self) -> str:
        """A saved class is known by this alone, so that moving it breaks no file."""
        return self.home.rpartition(".")[2] if isinstance(self.home, str) else self.home.__name__

    def load(self) -> type[Any]:
        if not isinstance(self.home, str):
            return self.home
        module = importlib.import_module(f"jaxmort.models.{self.home.rpartition('.')[0]}")
        return getattr(module, self.name)

    def for_model(self, model: object) -> "Entry":
        """The default data for a model of this class, given its settings."""
        if self.name == "Law":
            return dataclasses.replace(
                self, ages=_LAW_AGES.get(getattr(model, "name", ""), (0, 100))
            )
        # Residual cohorts are shrunk, so clipping would only cost the last years their infants.
        residual = getattr(model, "cohort_fit", None) == "residual"
        return dataclasses.replace(self, clipped=0) if residual and self.ages[0] == 0 else self


_LAW_AGES = {"gompertz": (55, 95), "makeham": (30, 95), "kannisto": (80, 100)}
BUILT_IN = (
    Entry("gapc.lee_carter.LeeCarter", "lc", open_group=True),
    Entry("gapc.renshaw_haberman.RenshawHaberman", "rh", clipped=3),
    Entry("gapc.apc.APC", "apc", clipped=3),
    Entry("gapc.cbd.CBD", "cbd", ages=(55, 89)),
    Entry("gapc.cbd.M6", "m6", ages=(55, 89), clipped=3),
    Entry("gapc.cbd.M7", "m7", ages=(55, 89), clipped=3),
    Entry("gapc.cbd.M8", "m8", ages=(55, 89), clipped=3),
    Entry("gapc.apc.Plat", "plat", ages=(20, 100), clipped=3),
    Entry("gapc.li_lee.LiLee", "li-lee", open_group=True),
    Entry("gapc.general.GAPC"),
    Entry("gapc.offset.Offset", kind="setting"),
    Entry("survival.link.SurvivalLink", "survival-link", ages=(60, 99)),
    Entry("survival.hybrid.HybridSurvival", "hybrid-survival", ages=(60, 90)),
    Entry("survival.random_walk.SurvivalRandomWalk", "survival-random-walk", ages=(60, 99)),
    Entry("survival.covariates.Covariate", kind="setting"),
    Entry("code.model.CoDe", "code"),
    Entry("cohort_survival.model.CohortSurvival", "cohort-survival", whole_history=True),
    Entry("standard.functional.Functional", "functional", open_group=True),
    Entry("standard.compositional.Compositional", "compositional", open_group=True),
    Entry("standard.law.Law", "law"),
    Entry("relative.model.Relative", "relative", open_group=True),
    Entry("published.PublishedTable"),
    Entry("pooled.model.PooledTrend", "pooled", whole_history=True, open_group=True),
    Entry("ensemble.Ensemble", "ensemble"),
    Entry("processes.random_walk.RandomWalk", "random-walk", "process"),
    Entry("processes.arima.ARIMA", "arima", "process"),
    Entry("processes.auto_arima.AutoARIMA", "auto-arima", "process"),
    Entry("processes.varima.VARIMA", "varima", "process"),
    Entry("processes.structural.IntegratedRandomWalk", "integrated-random-walk", "process"),
    Entry("processes.structural.DynamicRegression", "dynamic-regression", "process"),
)
_ENTRIES = {entry.name: entry for entry in BUILT_IN}


def register(cls: Class) -> Class:
    """Let fits that hold this model or process be saved and loaded. Use it as a decorator.

    A file keeps only the class's name and its fields, which must be numbers, text, None, tuples
    of these, or registered classes. Whoever loads it must import the class first.

    Args:
        cls: A subclass of `Model` or of `Process`, with a name that no other has.

    Returns:
        The class, unchanged.
    """
    from jaxmort.models.base import Model
    from jaxmort.models.processes.base import Process

    if not (isinstance(cls, type) and issubclass(cls, Model | Process)):
        raise TypeError(f"register takes a subclass of Model or of Process; got {cls!r}.")
    earlier = _ENTRIES.get(cls.__name__)
    # A notebook's cell may run again, and so define its own class anew.
    if earlier is not None and earlier.load().__module__ != cls.__module__:
        raise ValueError(
            f"The name {cls.__name__} is taken by a class in {earlier.load().__module__}. A saved "
            "fit knows a class by its name alone, so give yours another."
        )
    if earlier not in BUILT_IN:
        kind = "model" if issubclass(cls, Model) else "process"
        _ENTRIES[cls.__name__] = Entry(cls, cls.__name__.lower(), kind)
    return cast(Class, cls)


def find(name: str) -> Entry | None:
    """The entry of a class, by the class's name."""
    return _ENTRIES.get(name)


def by_short_name(kind: Kind) -> dict[str, Entry]:
    """What the command line can build. A built-in name is never displaced."""
    found: dict[str, Entry] = {}
    for entry in _ENTRIES.values():
        if entry.short_name and entry.kind == kind:
            found.setdefault(entry.short_name, entry)
    return found
