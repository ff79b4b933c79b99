"""Opening a saved fit or posterior."""

import os
from pathlib import Path
from typing import Any

from jaxmort.results.fit import Fit
from jaxmort.results.storage.archive import ArchiveReader
from jaxmort.results.storage.fit_file import FitParts, read_fit


def load(path: str | os.PathLike[str]) -> Any:
    """Read a saved fit or posterior.

    Args:
        path: A file that `Fit.save` or `Posterior.save` wrote, in this release or an earlier one.

    Returns:
        The `Fit` or the `Posterior` that was saved, with its data.
    """
    return read_fit(Path(path), Fit, _rebuild)


def _rebuild(parts: FitParts, draws: Any, archive: ArchiveReader) -> Any:
    fit = Fit(*parts)
    if draws is None:
        return fit
    from jaxmort.studies.posterior.result import Posterior
    from jaxmort.studies.posterior.saving import rebuild_samples

    return Posterior(fit, *rebuild_samples(draws, fit, archive))
