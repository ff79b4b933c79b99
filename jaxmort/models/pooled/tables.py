"""What the model learned, and how it reached each forecast."""

import numpy as np

from jaxmort.extend import Columns, Estimate, Panel, check_count
from jaxmort.models.pooled import central, rule, spread
from jaxmort.models.pooled.estimate import states_of
from jaxmort.models.pooled.learning import HORIZONS


def rule_table(panel: Panel, estimate: Estimate) -> list[Columns]:
    """`term, age, weight, prior`: each term's weight as learned, and before."""
    keys = {"term": np.array(list(rule.PRIORS), object)[:, None], "age": panel.ages.starts}
    prior = rule.PRIOR_WEIGHTS[:, None]
    return [keys | {"weight": own, "prior": prior} for own in estimate.parameters["_weights"]]


def contributions(panel: Panel, estimate: Estimate, horizon: int = 20) -> list[Columns]:
    """`term, age, year, value`: what each part adds to log m, from the origin to that year."""
    check_count("horizon", horizon, 1, central.STEPS[-1])
    tables = []
    for row in range(len(panel)):
        one = estimate.take([row])
        parts = central.parts(*states_of(one), one.parameters["_weights"], panel.ages)
        values = np.stack([part[0, horizon] for part in (*parts, one.parameters["_coherence"])])
        keys = {"term": np.array(central.PARTS, object)[:, None], "age": panel.ages.starts}
        tables.append(keys | {"year": one.parameters["_origin"][0] + horizon, "value": values})
    return tables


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
