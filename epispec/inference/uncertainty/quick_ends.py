"""The ends of all profile intervals at once, after Venzon and Moolgavkar (1988), with the optimum's curvature."""

from collections.abc import Callable

import numpy as np

from epispec.optimise.newton import Optimum, differences_for

_ITERATIONS = 12
_LONGEST_STEP, _FARTHEST = 0.9, 6.0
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
    # Where a walk would cost much, each end learns the curvature around it, and goes on after a long step.
    learns, covariances = optimum.objective.likelihood.is_costly, np.tile(z_covariance, (len(signs), 1, 1))
    moves, gradients = directions.copy(), np.zeros_like(directions)
    for iteration in range(iterations := _ITERATIONS * (1 + learns)):
        if not len(going):
            break
        points, own = (z[going, None] + offsets).reshape(-1, size), np.arange(len(going))
        loglik = optimum.objective.quick(points).reshape(len(going), -1)
        values = measure(points).reshape(-1, len(going), size + 1)[quantities[going], own]
        with np.errstate(all="ignore"):
            gradient = (loglik[:, 1:] - loglik[:, :1]) / steps - steps * optimum.hessian.diagonal() / 2
            slope = (values[:, 1:] - values[:, :1]) / steps
            if learns:
                covariances[going] = _updated(covariances[going], moves[going], gradients[going] - gradient)
            uphill, outward = (np.einsum("ei,eij->ej", own, covariances[going]) for own in (gradient, slope))
            slack = 2 * (loglik[:, 0] - optimum.value) + limits[going] + (gradient * uphill).sum(axis=1)
            reaches = slack > 0
            slack = np.maximum(slack, 0) if learns else slack
            step = uphill + (signs[going] * np.sqrt(slack / (slope * outward).sum(axis=1)))[:, None] * outward
            length = np.sqrt(np.abs(((step @ optimum.hessian) * step).sum(axis=1)))
            if learns:
                step /= np.maximum(1, np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP)
        converged = (length < _TOLERANCE * (1 + 2 * learns)) & reaches
        moves[going], gradients[going] = step, gradient
        z[going] += step
        ends[going[converged]] = (values[:, 0] + (slope * step).sum(axis=1))[converged]
        is_near = np.abs(z[going] - optimum.z).max(axis=1) < (_FARTHEST if learns else np.inf)
        going = going[~converged & (np.abs(step).max(axis=1) < 1) & is_near]
        show((iteration + 1) / iterations)
    return ends, z


def _updated(covariances: np.ndarray, moves: np.ndarray, falls: np.ndarray) -> np.ndarray:
    """By BFGS, from how the gradients fell over the moves. One that did not fall leaves its covariance as it is."""
    bend = (moves * falls).sum(axis=1)[:, None, None]
    turn = np.eye(moves.shape[1]) - moves[:, :, None] * falls[:, None] / bend
    found = turn @ covariances @ turn.swapaxes(1, 2) + moves[:, :, None] * moves[:, None] / bend
    return np.where(bend > 0, found, covariances)


def ends_along_lines(
    optimum: Optimum,
    z_covariance: np.ndarray,
    measure: Callable[[np.ndarray], np.ndarray],
    slopes: np.ndarray,
    quantities: np.ndarray,
    cutoffs: np.ndarray,
) -> np.ndarray:
    """[quantity, side]: where the deviance meets the cutoff, with the others following as the curvature says."""
    which, wanted = np.repeat(quantities, 2), np.repeat(np.sqrt(cutoffs), 2)
    leaning, transform = slopes[which] @ z_covariance, optimum.objective.transform
    lines = leaning * (np.tile([-1, 1], len(quantities)) / np.sqrt((leaning * slopes[which]).sum(axis=1)))[:, None]
    reach, going = wanted.copy(), np.arange(len(which))

    def points(chosen: np.ndarray) -> np.ndarray:
        return np.clip(optimum.z + reach[chosen, None] * lines[chosen], transform.floor, transform.ceiling)

    for _ in range(_ITERATIONS):
        if not len(going):
            break
        roots = np.sqrt(np.maximum(2 * (optimum.value - optimum.objective.quick(points(going))), 1e-9))
        reach[going] *= np.clip(wanted[going] / roots, 0.5, 2)
        going = going[np.abs(roots - wanted[going]) > 5 * _TOLERANCE]
    return measure(points(np.arange(len(which))))[which, np.arange(len(which))].reshape(-1, 2)
