"""The rule's weights in each year, by ridge regression on the outcomes known by then."""

import numpy as np

from jaxmort.kernels.pooled.hindsight import lessons
from jaxmort.kernels.pooled.rule import HORIZONS, PRIOR_WEIGHTS
from jaxmort.models.pooled.age_tables import horizons
from jaxmort.models.pooled.states import History, discounts

MEMORY = 20.0  # the half-life of a lesson, in years
_KNOTS = np.array([0, 20, 45, 65, 80, 100])
_RIDGE = 200.0
_GROUP_WIDTH = 4  # years of age


def learn(history: History) -> np.ndarray:
    """The weights [term, age, year]. Each is linear in age between the knots."""
    ages, years, terms = history.ages, history.counts.deaths.shape[2], len(PRIOR_WEIGHTS)
    unit = np.eye(len(_KNOTS))
    basis = np.stack([np.interp(ages.midpoints - 0.5, _KNOTS, knot) for knot in unit])
    # Only a knot and its neighbours share any age.
    first, second = np.nonzero(unit + np.eye(len(_KNOTS), k=1))
    labels = np.array(ages.starts) // _GROUP_WIDTH
    members = np.unique(labels)[:, None] == labels
    groups, at_groups = members / members.sum(1, keepdims=True), basis @ members.T / members.sum(1)
    knot_pairs = at_groups[first] * at_groups[second] * members.sum(1)
    tables = horizons(ages, HORIZONS), ages.widths.astype(float), groups, knot_pairs
    taught, pooled = np.zeros((len(first), terms, terms + 1, years)), history.pooled
    for rows, *states in history.batches(len(pooled) if pooled.any() else 0):
        taught += np.tensordot(pooled[rows], history.run(lessons, *states, shared=tables), 1)
    known = np.zeros((len(_KNOTS), len(_KNOTS), *taught.shape[1:]))
    known[first, second] = known[second, first] = taught @ discounts(years, MEMORY)
    differences = np.diff(unit, axis=0)
    penalty = _RIDGE * np.kron(np.eye(terms), unit + differences.T @ differences)
    gram = known[:, :, :, :-1].transpose(4, 2, 0, 3, 1).reshape(years, *penalty.shape)
    # The basis sums to one at each age, so the pairs of a knot sum to that knot alone.
    right = known[:, :, :, -1].sum(1).T.reshape(years, -1, 1)
    change = np.linalg.solve(gram + penalty, right).reshape(years, terms, -1) @ basis
    return np.ascontiguousarray((PRIOR_WEIGHTS[:, None] + change).transpose(1, 2, 0))
