"""Reports that are still to be revised, for the methods that apply a distribution to a state that is known."""

import numpy as np

from epispec.distributions.observations import Distribution
from epispec.numerics.families import LOGNORMAL, NEGATIVE_BINOMIAL, POISSON


def has_room_for_spread(distribution: Distribution) -> bool:
    return distribution.family != POISSON and "probability" not in distribution.arguments


@np.errstate(all="ignore")
def as_published(
    distribution: Distribution, arguments: np.ndarray, share: np.ndarray, spread: np.ndarray
) -> np.ndarray:
    """[argument, ...] with the mean multiplied by the share, and where it can be by a factor of variance `spread`."""
    found = np.array(arguments, dtype=float)
    if "probability" in distribution.arguments:
        found[1] = np.where(arguments[1] > 1, arguments[1], np.minimum(arguments[1] * share, (1 + arguments[1]) / 2))
        if "concentration" in distribution.arguments:  # the beta keeps its relative variance
            ratio = np.nan_to_num((1 - found[1]) / (1 - arguments[1]) / share, nan=1, posinf=1e12)
            found[2] = np.where(arguments[2] > 0, np.maximum((arguments[2] + 1) * ratio - 1, arguments[2] / 2), np.nan)
        return found
    found[0] *= share
    if distribution.family == NEGATIVE_BINOMIAL:
        found[1] = np.where(arguments[1] > 0, arguments[1] / (1 + spread * (1 + arguments[1])), np.nan)
    elif distribution.family == LOGNORMAL:
        found[0] /= np.sqrt(1 + spread)
        found[1] = np.copysign(np.sqrt(arguments[1] ** 2 + np.log1p(spread)), arguments[1])
    elif distribution.family != POISSON:
        thinned = distribution.is_discrete * np.maximum(found[0], 0) * np.maximum(1 - share, 0)
        variance = (share * arguments[1]) ** 2 * (1 + spread) + spread * found[0] ** 2 + thinned
        found[1] = np.copysign(np.sqrt(variance), arguments[1])
    return found
