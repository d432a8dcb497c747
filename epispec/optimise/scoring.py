"""A climb whose steps cost in proportion to the parameters, and not to their square (Berndt et al. 1974).

The rows' scores stand in for the curvature. That is rough, so Newton's method must confirm a point that matters.
"""

import numpy as np

from epispec.optimise.newton import differences_for
from epispec.optimise.objective import Objective

_ITERATIONS = 30
_LONGEST_STEP = 1.5
# Each iteration tries these eight steps at once.
_DAMPINGS = np.array([1e-4, 1e-4, 1e-4, 1e-2, 0.3, 3, 30, 300])[:, None]
_MULTIPLES = np.array([2.5, 1, 0.4, 1, 1, 1, 0.7, 0.3])[:, None]


def climb_by_scores(
    objective: Objective, z: np.ndarray, held: np.ndarray, hessian: np.ndarray, least_gain: float
) -> tuple[np.ndarray, float]:
    """A point no lower than z, and its log-likelihood. `hessian`, from close by, sizes the first differences."""
    transform, axes, value = objective.transform, np.eye(len(z))[~held], -np.inf
    steps = differences_for(hessian)[~held]
    for _ in range(_ITERATIONS):
        terms = objective.terms(z + np.vstack([0 * z, steps[:, None] * axes, -steps[:, None] * axes]))
        value = float(np.fmax(value, terms[:, 0].sum()))
        if not np.isfinite(terms).all():
            break
        above, below = np.split(terms[:, 1:], 2, axis=1)
        scores = (above - below) / (2 * steps)
        is_rising = scores.sum(axis=0) > 0
        scores *= np.where(is_rising, (z < transform.ceiling)[~held], (z > transform.floor)[~held])
        sizes, directions = np.linalg.eigh(information := scores.T @ scores)
        parts = np.clip(scores.sum(axis=0) @ directions / (np.abs(sizes) + _DAMPINGS), -_LONGEST_STEP, _LONGEST_STEP)
        tried = np.clip(z + _MULTIPLES * parts @ directions.T @ axes, transform.floor, transform.ceiling)
        values, before = objective.quick(tried), value
        if values.max() > value:
            z, value, steps = tried[np.argmax(values)], float(values.max()), differences_for(information)
        if value < before + least_gain:
            break
    return z, value
