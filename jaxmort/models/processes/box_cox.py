"""The Box-Cox transform of an index: (y^power - 1) / power, or log y at power 0."""

import numbers
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.errors import DataError
from jaxmort.models.processes.base import History
from jaxmort.runtime.batching import map_series

BoxCox = float | Literal["auto"] | None
_POWERS = np.arange(201) / 100


def check_box_cox(setting: Any) -> None:
    number = isinstance(setting, numbers.Real) and not isinstance(setting, bool)
    if not (0 <= float(setting) <= 2 if number else setting in (None, "auto")):
        raise ValueError(
            f'box_cox must be None, "auto", or a power from 0 (the logarithm) to 2; got '
            f"{setting!r}. A negative power can send a simulated index to infinity."
        )


def transform(history: History, setting: BoxCox) -> tuple[np.ndarray, np.ndarray | None]:
    """The values to model, and the power [series, index] if there is one."""
    values = history.values
    if setting is None:
        return values, None
    if (values <= 0).any():
        row, time, index = np.argwhere(values <= 0)[0]
        raise DataError(
            f"Box-Cox needs positive values, but {history.names[index]} is "
            f"{values[row, time, index]:.4g} in {history.last[row] + time + 1 - values.shape[1]}. "
            "Use box_cox only for positive indices, by giving dynamics= a mapping by index name."
        )
    if setting == "auto":
        powers = np.asarray(map_series(_guerrero, values))
    else:
        powers = np.full(values.shape[::2], float(setting))
    logs, power = np.log(values), powers[:, None, :]
    return np.where(power == 0, logs, np.expm1(power * logs) / np.where(power, power, 1)), powers


def restore(path: Array, powers: Array | None) -> Array:
    """Back to the index's own scale. A value below the transform's range becomes zero."""
    if powers is None:
        return path
    powers = powers[None, :]
    return jnp.exp(jnp.where(powers == 0, path, jnp.log1p(jnp.maximum(powers * path, -1)) / powers))


def _guerrero(values: Array) -> Array:
    """The power that makes the spread within pairs of years most even (Guerrero, 1993)."""
    pairs = values[len(values) % 2 :].reshape(1, -1, 2, values.shape[1])
    spread, level = jnp.abs(pairs[:, :, 1] - pairs[:, :, 0]), pairs.mean(2)
    ratios = spread * level ** (_POWERS[:, None, None] - 1)
    unevenness = jnp.nanstd(ratios, 1) / jnp.nanmean(ratios, 1)
    best = jnp.asarray(_POWERS)[jnp.argmin(unevenness, 0)]
    return jnp.where(unevenness.max(0) > 0, best, 1.0)
