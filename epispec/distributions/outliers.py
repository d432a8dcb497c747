"""The wide distributions that a share of an observation's rows come from. Each keeps about the usual mean.

A positive value is Lomax with shape 2, so the chance of passing k times the mean is 1 / (1 + k)^2. A count is such a
value, rounded down, with a half added to the mean. A real number is Student's t with two degrees of freedom.
"""

from typing import TYPE_CHECKING

import numpy as np

from epispec.distributions.observations import Distribution
from epispec.numerics.families import OUTLIER_SDS, WIDE_COUNT, WIDE_POSITIVE

if TYPE_CHECKING:
    from epispec.numerics.variates import Variates


@np.errstate(all="ignore")
def _log_density(family: int, value: np.ndarray | float, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    if family == WIDE_COUNT:
        scale = np.maximum(mean, 0) + 0.5
        near, far = scale / (value + scale), scale / (value + 1 + scale)
        return np.log((near + far) * near * far / scale)
    if family == WIDE_POSITIVE:
        return np.where(value >= 0, np.log(2 / mean) - 3 * np.log1p(value / mean), -np.inf)
    square = OUTLIER_SDS**2 * variance
    return -0.5 * np.log(square) - 1.5 * np.log(2 + (value - mean) ** 2 / square)


@np.errstate(all="ignore")
def log_density_with(
    distribution: Distribution, share: np.ndarray | None, value: np.ndarray | float, *arguments: np.ndarray
) -> np.ndarray:
    """With this share of outliers, if any. Minus infinity where it or the arguments are out of range."""
    usual = distribution.log_density(value, *arguments)
    if share is None:
        return usual
    wide = np.fmax(_log_density(distribution.outlier_family, value, *distribution.moments(*arguments)), -np.inf)
    found = np.logaddexp(usual + np.log1p(-share), wide + np.log(share))
    return np.where((share >= 0) & (share < 1) & distribution.is_valid(*arguments), found, -np.inf)


def draw_with(
    distribution: Distribution, share: np.ndarray | None, variates: "Variates", *arguments: np.ndarray
) -> np.ndarray:
    usual = distribution.draw(variates, *arguments)
    if share is None:
        return usual
    (mean, variance), family = distribution.moments(*arguments), distribution.outlier_family
    is_outlier, level = variates.uniform(usual.shape) < share, variates.uniform(usual.shape)
    if family == WIDE_COUNT:
        wide = np.floor((np.maximum(mean, 0) + 0.5) * (level**-0.5 - 1))
    elif family == WIDE_POSITIVE:
        wide = mean * (level**-0.5 - 1)
    else:
        wide = mean + OUTLIER_SDS * np.sqrt(variance) * (2 * level - 1) / np.sqrt(2 * level * (1 - level))
    return np.where(is_outlier, wide, usual)
