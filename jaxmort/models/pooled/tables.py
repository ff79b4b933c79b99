"""What the model learned, and how it reached each forecast."""

import numpy as np

from jaxmort.extend import Columns, Estimate, Panel, check_count
from jaxmort.kernels.pooled import rule
from jaxmort.kernels.pooled.rule import HORIZONS, STEPS
from jaxmort.kernels.pooled.states import Own, Shared
from jaxmort.models.pooled import central, spread
from jaxmort.models.pooled.age_tables import horizons


def states_of(estimate: Estimate) -> tuple[Own, Shared]:
    """Of the series and their pools, at the origins."""
    own, pool = (estimate.parameters[name].swapaxes(0, 1) for name in ("_own", "_pool"))
    return Own(*own), Shared(*pool)


def rule_table(panel: Panel, estimate: Estimate) -> list[Columns]:
    """`term, age, weight, prior`: each term's weight as learned, and before."""
    keys = {"term": np.array(list(rule.PRIORS), object)[:, None], "age": panel.ages.starts}
    prior = rule.PRIOR_WEIGHTS[:, None]
    return [keys | {"weight": own, "prior": prior} for own in estimate.parameters["_weights"]]


def contributions(panel: Panel, estimate: Estimate, horizon: int = 20) -> list[Columns]:
    """`term, age, year, value`: what each part adds to log m, from the origin to that year."""
    check_count("horizon", horizon, 1, STEPS[-1])
    saved = estimate.parameters
    # Fits that were saved by 0.2.0 have no easing.
    ahead = horizons(panel.ages, (horizon,), float(saved.get("_easing", [0.0])[0]))
    given = *states_of(estimate), saved["_weights"], saved["long_run_trend"], ahead, slice(None)
    parts = np.moveaxis(np.concatenate(central.rule_parts(*given)), -1, 0)
    coherence = saved["_future"][:, horizon] - saved["level"] - parts.sum(1)
    keys = {"term": np.array([*rule.PARTS, "coherence"], object)[:, None], "age": panel.ages.starts}
    return [
        keys | {"year": origin + horizon, "value": np.vstack([own, rest])}
        for origin, own, rest in zip(saved["_origin"], parts, coherence, strict=True)
    ]


def past_errors(panel: Panel, estimate: Estimate) -> list[Columns]:
    """`origin, horizon, age, value`: the log of observed over forecast deaths near that age."""
    tables = []
    for errors, first in zip(
        estimate.details["errors"], estimate.details["first_year"], strict=True
    ):
        origins, horizons, bands = np.nonzero(np.isfinite(errors))
        keys = {"origin": first + origins, "horizon": np.array(HORIZONS)[horizons]}
        values = errors[origins, horizons, bands]
        tables.append(keys | {"age": spread.centres(panel.ages)[bands], "value": values})
    return tables
