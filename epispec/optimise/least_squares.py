"""Levenberg-Marquardt from many starts at once. It is rough and cheap, and only suggests where to climb from."""

from collections.abc import Callable

import numpy as np

_DIFFERENCE = 2e-3
_ITERATIONS = 40
_LONGEST_STEP = 1.5
_SETTLED = 0.02  # a fall in the sum of squares that is not worth another step
_SAME_PLACE = 0.1


def descend(
    misfits: Callable[[np.ndarray], np.ndarray], z: np.ndarray, floor: np.ndarray, ceiling: np.ndarray, unit: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The distinct minima below the rows of z, lowest first, and their sums of squares.

    `misfits` gives [residual, point]. `unit` is a long step in each coordinate; zero holds one where it is.
    """
    moves = np.diag(unit)[unit > 0]
    count, size = len(z), len(moves)
    offsets = np.vstack([np.zeros(len(unit)), _DIFFERENCE * moves])
    z, trial, cost, damping = z.copy(), z.copy(), np.full(count, np.inf), np.full(count, 1e-2)
    normal, pull = np.zeros((count, size, size)), np.zeros((count, size))
    going, distinct = np.arange(count), np.ones(count, dtype=bool)
    for iteration in range(_ITERATIONS):
        around = misfits((trial[going, None] + offsets).reshape(-1, len(unit))).T.reshape(len(going), size + 1, -1)
        found = np.where(np.isfinite(around).all(axis=(1, 2)), (around[:, 0] ** 2).sum(axis=1), np.inf)
        better = found < cost[going]
        taken, around = going[better], around[better]
        settled = np.isinf(found) & np.isinf(cost[going])
        settled[better] = cost[taken] - found[better] < _SETTLED + 1e-4 * found[better]
        slopes = (around[:, 1:] - around[:, :1]) / _DIFFERENCE
        z[taken], cost[taken] = trial[taken], found[better]
        normal[taken], pull[taken] = slopes @ slopes.swapaxes(1, 2), (slopes @ around[:, 0, :, None])[..., 0]
        damping[going] *= np.where(better, 0.2, 10)
        gaps = np.abs((z[going, None] - z)[..., unit > 0] / unit[unit > 0]).max(axis=2)
        distinct[going] = ~np.any((gaps < _SAME_PLACE) & (cost < cost[going, None]), axis=1)
        going = going[~settled & distinct[going] & (damping[going] < 1e3)]
        if iteration % 10 == 9:  # the worse half of the stragglers
            going = going[np.argsort(cost[going])[: max(4, len(going) // 2)]]
        if not len(going):
            break
        trial[going] = np.clip(z[going] - _steps(normal[going], pull[going], damping[going]) @ moves, floor, ceiling)
    order = [at for at in np.argsort(cost) if distinct[at] and np.isfinite(cost[at])]
    return z[order], cost[order]


def _steps(normal: np.ndarray, pull: np.ndarray, damping: np.ndarray) -> np.ndarray:
    """Damped further until they are short enough: scaling a step down would let a flat direction freeze the rest."""
    sizes, axes = np.linalg.eigh(normal)
    along = np.einsum("pij,pi->pj", axes, pull)
    extra = damping[:, None] * np.sqrt(np.abs(sizes[:, -1:])) * 0.1 + 1e-9
    parts = along / (np.abs(sizes) * (1 + damping[:, None]) + extra)
    longest = _LONGEST_STEP / (1 + damping[:, None])
    return np.einsum("pij,pj->pi", axes, np.clip(parts, -longest, longest))
