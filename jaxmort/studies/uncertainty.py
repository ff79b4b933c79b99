"""The `uncertainty=` of backtests, sweeps and commands: where paths get their parameters."""

import dataclasses
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Literal

from jaxmort.data.mortality import MortalityData
from jaxmort.errors import Message, Remedy, check_choice, check_count
from jaxmort.models.base import Model
from jaxmort.results.fit import Fit
from jaxmort.studies.bootstrap import bootstrap, resampled_likelihood

if TYPE_CHECKING:
    from jaxmort.studies.replicates import Replicates

Method = Literal["posterior", "bootstrap"]


@dataclasses.dataclass(frozen=True)
class Uncertainty:
    method: Method
    draws: int  # of each chain, or the bootstrap's replicates

    @classmethod
    def of(cls, method: Any, draws: int | None, paths: int | None) -> "Uncertainty | None":
        check_choice("uncertainty", method, (None, "posterior", "bootstrap"))
        if method is None and draws is not None:
            needed = Remedy("uncertainty", "posterior")
            raise ValueError(Message(Remedy("draws", draws), " needs ", needed, " or a bootstrap."))
        if method is None:
            return None
        if not paths:
            given = Remedy("uncertainty", method)
            raise ValueError(Message(given, " needs paths: give ", Remedy("paths", 1000), "."))
        if draws is None:
            # A replicate is a whole fit, and one that no path takes is wasted.
            draws = 1000 if method == "posterior" else min(max(paths, 2), 1000)
        check_count("draws", draws, 8 if method == "posterior" else 2)
        return cls(method, int(draws))

    def check(self, models: Iterable[Model], data: MortalityData) -> None:
        """Refuse before anything is fitted."""
        from jaxmort.studies.posterior.result import with_posterior

        for model in models:
            (with_posterior if self.method == "posterior" else resampled_likelihood)(model, data)

    def around(self, fit: Fit, seed: int) -> "Replicates":
        if self.method == "bootstrap":
            return bootstrap(fit, self.draws, seed)
        from jaxmort.studies.posterior.result import posterior

        return posterior(fit, self.draws, seed=seed)
