"""Whether chains have mixed: the rank-normalised split R-hat and bulk effective sample size.

They follow Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), as ArviZ does. They stand here
because ArviZ is an extra, and BlackJAX's would sort in XLA, which takes longer than the sampling.
"""

from typing import Any

import numpy as np
from scipy import fft, special


def mixing(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R-hat and the effective sample size of each quantity, from [quantity, chain, draw]."""
    half = draws.shape[2] // 2
    split = np.concatenate([draws[..., :half], draws[..., -half:]], 1)
    scores = _normal_scores(split)
    folded = _normal_scores(np.abs(split - np.median(split, (1, 2), keepdims=True)))
    return np.maximum(_r_hat(scores), _r_hat(folded)), _effective_size(scores)


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    flat = draws.reshape(len(draws), -1)
    count = flat.shape[1]
    quantiles = special.ndtri((np.arange(1, count + 1) - 3 / 8) / (count + 1 / 4))
    scores = np.empty(flat.shape)
    np.put_along_axis(scores, flat.argsort(1), quantiles[None], 1)
    return scores.reshape(draws.shape)


def _variances(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Within chains, and in all."""
    length, within = draws.shape[2], draws.var(2, ddof=1).mean(1)
    return within, within * (length - 1) / length + draws.mean(2).var(1, ddof=1)


def _r_hat(draws: np.ndarray) -> np.ndarray:
    within, total = _variances(draws)
    return np.sqrt(total / within)


def _effective_size(draws: np.ndarray) -> np.ndarray:
    """Autocorrelations are summed in pairs while the pairs stay positive, and made to fall."""
    _, chains, length = draws.shape
    size = fft.next_fast_len(2 * length, real=True)
    waves: Any = fft.rfft(draws - draws.mean(2, keepdims=True), size)
    power = (waves.real**2 + waves.imag**2).mean(1)
    covariances = np.asarray(fft.irfft(power, size))[:, : length // 2 * 2] / length
    within, total = _variances(draws)
    correlations = 1 - (within[:, None] - covariances) / total[:, None]
    correlations[:, 0] = 1.0
    pairs = np.minimum.accumulate(correlations[:, ::2] + correlations[:, 1::2], 1)
    count = chains * length
    return count / np.maximum(2 * np.maximum(pairs, 0.0).sum(1) - 1, 1 / np.log10(count))
