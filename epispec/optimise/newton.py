"""Newton's method on finite differences.

A likelihood gives eight values for the price of one, so a whole stencil or a whole line search is one
call. SciPy's optimisers ask for one point at a time; the optimiser falls back on them where this fails.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from epispec.optimise.objective import Objective

LARGEST_DIFFERENCE = 2e-3
_DIFFERENCE_IN_SD = 0.05
_ITERATIONS = 150
_LONGEST_STEP = 1.5
_STEP_MULTIPLES = np.array([2, 1.3, 1, 0.6, 0.3, 0.1, 0.02, 0.002])[:, None]
_GAIN_AT_OPTIMUM = 1e-7  # twice what a further step would add to the log-likelihood
_GAIN_IN_NOISE = 1e-3
_HOPELESS = 15.0  # in log-likelihood, below the best peak


@dataclass(frozen=True)
class Optimum:
    objective: Objective
    z: np.ndarray
    value: float
    hessian: np.ndarray
    converged: bool


@cache
def _pairs(size: int) -> tuple[np.ndarray, ...]:
    return np.triu_indices(size, 1)


@cache
def stencil_of(size: int) -> np.ndarray:
    """The offsets, in steps, at which values give a gradient and a Hessian."""
    (rows, columns), axes = _pairs(size), np.eye(size)
    pairs = axes[rows] + axes[columns]
    return np.vstack([np.zeros((1, size)), axes, -axes, pairs, -pairs])


def stencil_derivatives(values: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the values at a stencil, along the last axis."""
    size, rises = len(steps), values[..., 1:] - values[..., :1]
    (rows, columns), axes = _pairs(size), np.arange(size)
    up, down, pairs = rises[..., :size], rises[..., size : 2 * size], rises[..., 2 * size :]
    bends, hessian = up + down, np.empty((*up.shape, size))
    crossed = (pairs[..., : len(rows)] + pairs[..., len(rows) :] - bends[..., rows] - bends[..., columns]) / 2
    hessian[..., axes, axes], hessian[..., rows, columns], hessian[..., columns, rows] = bends, crossed, crossed
    return (up - down) / (2 * steps), hessian / steps / steps[:, None]


def derivatives(objective: Objective, z: np.ndarray, steps: np.ndarray) -> tuple[float, np.ndarray, np.ndarray] | None:
    """The value, gradient and Hessian; None where the likelihood vanishes close by."""
    values = objective.values(z + stencil_of(len(z)) * steps)
    return (float(values[0]), *stencil_derivatives(values, steps)) if np.isfinite(values).all() else None


def differences_for(hessian: np.ndarray, least: float = 1e-7) -> np.ndarray:
    """Small beside the standard error, yet large beside the solver's tolerance."""
    return np.clip(_DIFFERENCE_IN_SD / np.sqrt(np.abs(hessian.diagonal()) + 1e-300), least, LARGEST_DIFFERENCE)


def _uphill_step(gradient: np.ndarray, hessian: np.ndarray) -> tuple[np.ndarray, bool]:
    """Newton's step with every curvature taken as downward, and whether they all were."""
    scale = 1 / np.sqrt(np.abs(hessian.diagonal()) + 1e-9)
    curvatures, axes = np.linalg.eigh(-hessian * scale * scale[:, None])
    step = scale * (axes @ ((scale * gradient) @ axes / np.maximum(np.abs(curvatures), 1e-6)))
    return step, bool(curvatures[0] > 0)


def local_maximum(
    objective: Objective,
    z: np.ndarray,
    held: np.ndarray | None = None,
    known: Sequence[Optimum] = (),
    tolerance: float = _GAIN_AT_OPTIMUM,
    iterations: int = _ITERATIONS,
    enough: float = np.inf,
) -> Optimum:
    """The local maximum above z, within the transform's box and with the `held` coordinates unchanged.

    A climb that comes close to a `known` peak returns that one. One that will end far below them stops, unconverged,
    and so does one whose value is `enough`.
    """
    transform, size = objective.transform, len(z)
    steps, hessian, value = np.full(size, LARGEST_DIFFERENCE), np.zeros((size, size)), -np.inf
    fallback: np.ndarray | None = None  # where an unchecked step began
    for _ in range(iterations):
        local = derivatives(objective, z, steps) or derivatives(objective, z, steps / 100)
        careful = fallback is not None and (local is None or local[0] < value)
        if careful:
            assert fallback is not None
            z, local = fallback, derivatives(objective, fallback, steps)
        if local is None:
            return Optimum(objective, z, float(objective.values(z[None])[0]), hessian, False)
        value, gradient, hessian = local
        if value > enough:
            return Optimum(objective, z, value, hessian, False)
        for peak in known:
            if peak.converged and -1e-3 < peak.value - value < 1 and (z - peak.z) @ peak.hessian @ (peak.z - z) < 2:
                return peak
        moving = ~((z <= transform.floor) & (gradient < 0) | (z >= transform.ceiling) & (gradient > 0))
        moving &= True if held is None else ~held
        if not moving.any():
            return Optimum(objective, z, value, hessian, True)
        step = np.zeros(size)
        step[moving], concave = _uphill_step(gradient[moving], hessian[moving][:, moving])
        gain, length = float(gradient @ step), float(np.abs(step).max())
        if known and concave and value + 10 * gain < max(peak.value for peak in known) - _HOPELESS:
            return Optimum(objective, z, value, hessian, False)
        used, steps = steps, differences_for(hessian, 1e-7 if gain < 10 else 1e-4)
        steps_agree = bool(np.all(used < 3 * steps))
        if gain < tolerance and steps_agree:
            last = np.clip(z + step, transform.floor, transform.ceiling) if length < 1e-2 else z
            return Optimum(objective, last, value, hessian, True)
        if concave and length < 0.1 and not careful:  # close enough to skip the line search
            fallback, z = z, np.clip(z + step, transform.floor, transform.ceiling)
            continue
        longest = _LONGEST_STEP * np.maximum(1, transform.is_linear * np.abs(z))
        step /= max(1.0, float(np.max(np.abs(step) / longest)))
        fallback, higher = None, _line_search(objective, z, value, step)
        if higher is None and steps_agree:
            return Optimum(objective, z, value, hessian, gain < _GAIN_IN_NOISE)
        z = z if higher is None else higher
    return Optimum(objective, z, value, hessian, False)


def _line_search(objective: Objective, z: np.ndarray, value: float, step: np.ndarray) -> np.ndarray | None:
    points = np.clip(z + _STEP_MULTIPLES * step, objective.transform.floor, objective.transform.ceiling)
    values = objective.quick(points)
    if not np.isfinite(values[-1]):  # even beside z, so the model is stiff here
        values = objective.values(points)
    return points[np.argmax(values)] if values.max() > value + 1e-10 else None
