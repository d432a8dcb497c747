"""The ends of all profile intervals at once, after Venzon and Moolgavkar (1988), with the optimum's curvature."""

from collections.abc import Callable

import numpy as np

from epispec.optimise.newton import Optimum, differences_for

_ITERATIONS = 12
_TOLERANCE = 0.01  # a step, in standard errors; the error that it leaves is about its square


def quick_ends(
    optimum: Optimum,
    z_covariance: np.ndarray,
    measure: Callable[[np.ndarray], np.ndarray],
    slopes: np.ndarray,
    wanted: tuple[np.ndarray, np.ndarray, np.ndarray],
    show: Callable[[float], None],
) -> tuple[np.ndarray, np.ndarray]:
    """`wanted` holds each end's quantity, sign and cutoff. Returns the ends, NaN where this fails, and their points."""
    (quantities, signs, limits), size, steps = wanted, len(optimum.z), differences_for(optimum.hessian)
    offsets, leaning = np.vstack([np.zeros(size), np.diag(steps)]), slopes[quantities] @ z_covariance
    with np.errstate(all="ignore"):
        directions = (signs * np.sqrt(limits / (leaning * slopes[quantities]).sum(axis=1)))[:, None] * leaning
    z, ends = optimum.z + directions, np.full(len(signs), np.nan)
    going = np.flatnonzero(np.abs(directions).max(axis=1) < 3)
    for iteration in range(_ITERATIONS):
        if not len(going):
            break
        points, own = (z[going, None] + offsets).reshape(-1, size), np.arange(len(going))
        loglik = optimum.objective.quick(points).reshape(len(going), -1)
        values = measure(points).reshape(-1, len(going), size + 1)[quantities[going], own]
        with np.errstate(all="ignore"):
            gradient = (loglik[:, 1:] - loglik[:, :1]) / steps - steps * optimum.hessian.diagonal() / 2
            slope = (values[:, 1:] - values[:, :1]) / steps
            uphill, outward = gradient @ z_covariance, slope @ z_covariance
            slack = 2 * (loglik[:, 0] - optimum.value) + limits[going] + (gradient * uphill).sum(axis=1)
            step = uphill + (signs[going] * np.sqrt(slack / (slope * outward).sum(axis=1)))[:, None] * outward
            length = np.sqrt(np.abs(((step @ optimum.hessian) * step).sum(axis=1)))
        converged = length < _TOLERANCE
        z[going] += step
        ends[going[converged]] = (values[:, 0] + (slope * step).sum(axis=1))[converged]
        going = going[~converged & (np.abs(step).max(axis=1) < 1)]
        show((iteration + 1) / _ITERATIONS)
    return ends, z
