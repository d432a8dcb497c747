"""The range in which an observation's values fall, from its distribution."""

import numpy as np
from scipy import stats

from epispec.distributions.observations import Distribution

_POISSON = 1e-7  # a variance this near the mean, as a share of it, is a Poisson's
_NEARLY_NORMAL = 1e9  # SciPy's search for a quantile is slow or fails at larger counts


@np.errstate(all="ignore")
def count_range(mean: np.ndarray, variance: np.ndarray, level: float) -> np.ndarray:
    """[end, time], of the binomial, Poisson or negative binomial with these moments."""
    tails, excess = np.array([[1 - level], [1 + level]]) / 2, variance / mean - 1
    ends = np.maximum(mean + stats.norm.ppf(tails) * np.sqrt(variance), 0)
    is_small = (mean > 0) & (variance > 0) & (mean < _NEARLY_NORMAL) & (excess < _NEARLY_NORMAL)
    for own, law, arguments in (
        (excess > _POISSON, stats.nbinom, (mean / excess, mean / variance)),
        (np.abs(excess) <= _POISSON, stats.poisson, (mean,)),
        (excess < -_POISSON, stats.binom, (np.maximum(np.round(-mean / excess), 1), -excess)),
    ):
        ends[:, own & is_small] = law.ppf(tails, *(argument[own & is_small] for argument in arguments))
    return ends


@np.errstate(all="ignore")
def scatter_range(distribution: Distribution, arguments: np.ndarray, level: float) -> np.ndarray:
    """[end, time], from [argument, time]. It goes by the moments, which is exact for all but the beta-binomial."""
    mean, variance = distribution.moments(*arguments)
    given, tails = dict(zip(distribution.arguments, arguments, strict=True)), np.array([[1 - level], [1 + level]]) / 2
    scores = stats.norm.ppf(tails)
    if distribution.is_positive:
        log_variance = np.log1p(variance / mean**2)
        return mean * np.exp(scores * np.sqrt(log_variance) - log_variance / 2)
    if not distribution.is_discrete:
        return mean + scores * np.sqrt(variance)
    if "sd" in given:
        return np.maximum(np.round(mean + scores * given["sd"]), 0)
    if "concentration" in given:  # a beta keeps within the number tested
        size, chance = given["size"], given["probability"]
        weight = np.maximum(size**2 * chance * (1 - chance) / variance - 1, 1e-6)
        ends = np.round(size * stats.beta.ppf(tails, weight * chance, weight * (1 - chance)))
        return np.where(variance > 0, ends, mean)
    return count_range(mean, variance, level)
