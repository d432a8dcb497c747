"""Convergence of chains, after Vehtari et al. (2021). Draws are [step, walker]."""

import math

import numpy as np


def _ranked_halves(draws: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri

    half = len(draws) // 2
    split = np.hstack([draws[:half], draws[-half:]])
    _, which, counts = np.unique(split, return_inverse=True, return_counts=True)
    ranks = (counts.cumsum() - (counts - 1) / 2)[which].reshape(split.shape)  # a rejected step is a tie
    return ndtri((ranks - 3 / 8) / (split.size + 1 / 4))


def _variances(scores: np.ndarray) -> tuple[float, float]:
    """Within the chains, and pooled."""
    within = scores.var(axis=0, ddof=1).mean()
    return within, within * (1 - 1 / len(scores)) + scores.mean(axis=0).var(ddof=1)


def rhat(draws: np.ndarray) -> float:
    """The larger of the bulk's and the tails'."""
    if not np.ptp(draws) > 0:
        return math.nan
    pairs = [_variances(_ranked_halves(x)) for x in (draws, np.abs(draws - np.median(draws)))]
    return max(math.sqrt(pooled / within) if within else math.inf for within, pooled in pairs)


def effective_size(draws: np.ndarray) -> float:
    if not np.ptp(draws) > 0:
        return math.nan
    scores = _ranked_halves(draws)
    steps, (within, pooled) = len(scores), _variances(scores)
    power = np.abs(np.fft.rfft(scores - scores.mean(axis=0), 2 * steps, axis=0)) ** 2
    correlations = 1 - (within - np.fft.irfft(power.mean(axis=1))[:steps] / steps) / pooled
    pairs = correlations[: steps - steps % 2].reshape(-1, 2).sum(axis=1)
    return float(scores.size / max(2 * np.minimum.accumulate(np.maximum(pairs, 0)).sum() - 1, 1))
