"""The flat baseline, as the FluSight hub defines it."""

from collections.abc import Sequence
from functools import cache

import numpy as np

STATEMENT = (
    "The baseline is flat: its median is the last value known at the origin. Its spread adds up, over the steps ahead, "
    "that series' past changes from one row to the next and their negatives. It is cut at zero."
)

_PATHS = 10_001
_SHARES = np.linspace(0, 1, _PATHS)


@cache
def _shuffle(step: int) -> np.ndarray:
    """The same in every backtest, so that the baseline does not depend on a seed."""
    return np.random.default_rng(step).permutation(_PATHS).astype(np.int16)


def flat_quantiles(steps: np.ndarray, values: np.ndarray, ahead: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """[step ahead, level], from the `values` at past `steps`. NaN if there are none, and no spread without a change."""
    steps, values = steps[~np.isnan(values)], values[~np.isnan(values)]
    if not len(values) or not len(ahead):
        return np.full((len(ahead), len(levels)), np.nan)
    changes = np.diff(values)[np.round(np.diff(steps)) == 1]
    both = np.sort(np.concatenate([changes, -changes])) if len(changes) else np.zeros(1)
    moves = np.interp(_SHARES, np.linspace(0, 1, len(both)), both)
    distances, paths, found = np.round(ahead - steps[-1]).astype(int), np.maximum(values[-1] + moves, 0), {}
    for distance in range(1, distances.max() + 1):
        paths = paths + moves[_shuffle(distance)] if distance > 1 else paths
        if distance in distances:
            *quantiles, median = np.interp([*levels, 0.5], _SHARES, np.sort(paths))
            found[distance] = np.maximum(np.array(quantiles) - median + values[-1], 0).round(9)
    return np.array([found[distance] for distance in distances])
