"""The order searches of AutoARIMA and VARIMA, against the same ones through statsmodels."""

import json
import warnings
from typing import Any, NamedTuple

import numpy as np
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.statespace.varmax import VARMAX
from statsmodels.tsa.stattools import kpss

import jaxmort as jm
from bench.harness import compare, once, real_folder, report, warm
from jaxmort.models.processes.base import History
from jaxmort.runtime.workers import single_threaded_blas

MOVES = [(-1, 0), (0, -1), (1, 0), (0, 1), (-1, -1), (-1, 1), (1, -1), (1, 1)]
VECTOR_ORDERS = [(0, 0), (1, 0), (2, 0), (3, 0), (0, 1), (1, 1)]


class Choice(NamedTuple):
    d: int
    aicc: float
    fits: int


def peer_aicc(changes: np.ndarray, p: int, q: int, constant: bool) -> float:
    """Differenced, at unit size and with the scale concentrated out, which suits statsmodels."""
    scale = changes.std()
    trend = "c" if constant else "n"
    model = ARIMA(changes / scale, order=(p, 0, q), trend=trend, concentrate_scale=True)
    try:
        if model.k_params:
            fit = model.fit(cov_type="none", method_kwargs={"maxiter": 300})
        else:
            fit = model.filter([], cov_type="none")
    except np.linalg.LinAlgError:
        return np.inf
    if np.abs([*fit.arroots, *fit.maroots, np.inf]).min() < 1.01:
        return np.inf
    count, size = len(changes), p + q + constant + 1
    return -2 * (fit.llf - count * np.log(scale)) + 2 * size * count / (count - size - 1)


def peer_search(values: np.ndarray) -> Choice:
    d = 0
    while d < 2 and kpss(values, nlags=int(3 * len(values) ** 0.5 / 13))[0] > 0.463:
        values, d = np.diff(values), d + 1
    allowed = d < 2
    starts = [(2, 2, allowed), (0, 0, allowed), (1, 0, allowed), (0, 1, allowed), (0, 0, False)]
    scores = {order: peer_aicc(values, *order) for order in dict.fromkeys(starts)}
    while True:
        p, q, constant = best = min(scores, key=scores.__getitem__)
        near = [(p + a, q + b, constant) for a, b in MOVES] + [(p, q, allowed and not constant)]
        waiting = [o for o in near if o not in scores and 0 <= min(o[:2]) <= max(o[:2]) <= 5]
        if not waiting:
            return Choice(d, scores[best], len(scores))
        scores[waiting[0]] = peer_aicc(values, *waiting[0])


def history(rows: np.ndarray) -> History:
    return History(rows[..., None], np.zeros(len(rows), int), np.ones(len(rows), int), ("index",))


def peer_vector_aicc(changes: np.ndarray, p: int, q: int) -> float:
    """On differences of unit size. VARMAX refuses order zero, which has a closed form."""
    count, width = changes.shape
    scale = changes.std(0)
    if p or q:
        fit: Any = VARMAX(changes / scale, order=(p, q)).fit(
            maxiter=200, cov_type="none", disp=False
        )
        loglik = fit.llf - count * np.log(scale).sum()
    else:
        spread = np.linalg.slogdet(2 * np.pi * np.e * np.cov(changes.T, ddof=0))[1]
        loglik = -count * spread / 2
    size = width * (width * (p + q) + 1) + width * (width + 1) / 2
    return -2 * loglik + 2 * size * count * width / (count * width - size - 1)


def vector_search(rows: np.ndarray) -> None:
    """Three indices of each of the six reference populations, as many as HybridSurvival has."""
    groups = rows.reshape(-1, 4, rows.shape[1])[:, :3].swapaxes(1, 2)
    padded = np.pad(groups, ((0, 0), (64 - rows.shape[1], 0), (0, 0)), constant_values=np.nan)
    past = History(padded, np.zeros(len(groups), int), np.ones(len(groups), int), ("a", "b", "c"))
    process = jm.VARIMA(d=1)
    report("VARIMA, first call with compilation", once(lambda: process.calibrate(past)))
    ours = warm(lambda: process.calibrate(past))
    scores: list[float] = []

    def peer() -> None:
        for changes in np.diff(groups, axis=1):
            scores.append(min(peer_vector_aicc(changes, p, q) for p, q in VECTOR_ORDERS))

    with warnings.catch_warnings(), single_threaded_blas():
        warnings.simplefilter("ignore")
        theirs = once(peer)
    gaps = process.calibrate(past).coefficients["aicc"][:, 0] - scores
    report("VARIMA's AICc less statsmodels'", " ".join(f"{gap:.2f}" for gap in gaps))
    compare(f"VARIMA's order search, {len(groups)} groups", ours, "VARMAX", theirs)


def main() -> None:
    cases = json.loads((real_folder() / "reference" / "auto-arima.json").read_text())
    rows = np.array([case["values"] for case in cases])
    padded = history(np.pad(rows, ((0, 0), (64 - rows.shape[1], 0)), constant_values=np.nan))
    process = jm.AutoARIMA()
    report("AutoARIMA, first call with compilation", once(lambda: process.calibrate(padded)))
    ours = warm(lambda: process.calibrate(padded))
    choices: list[Choice] = []
    with warnings.catch_warnings(), single_threaded_blas():
        warnings.simplefilter("ignore")
        peer_search(rows[0])
        theirs = once(lambda: choices.extend(map(peer_search, rows)))

    found = process.calibrate(padded).coefficients
    d, aicc = found["d"][:, 0], found["aicc"][:, 0]
    assert d.tolist() == [case["order"][1] for case in cases] == [own.d for own in choices]
    excess = aicc - [case["aicc"] for case in cases]
    assert excess.max() <= 0.01
    report("AICc above R's, at most", f"{excess.max():.4f}")
    gaps = aicc - [own.aicc for own in choices]
    report(
        f"AICc against statsmodels' ({sum(own.fits for own in choices)} fits)",
        f"within 0.01 in {(abs(gaps) <= 0.01).sum()}, lower in {(gaps < -0.01).sum()}, "
        f"higher in {(gaps > 0.01).sum()}",
    )
    compare("AutoARIMA, 24 series", ours, "statsmodels", theirs)

    vector_search(rows)

    walks = history(np.random.default_rng(0).normal(size=(2000, 400)).cumsum(1))
    cohort = jm.ARIMA(1, 1, 0)
    report("ARIMA(1,1,0), first call with compilation", once(lambda: cohort.calibrate(walks)))
    report("ARIMA(1,1,0), 2,000 series of 400", warm(lambda: cohort.calibrate(walks)))


if __name__ == "__main__":
    main()
