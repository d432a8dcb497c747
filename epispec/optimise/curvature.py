"""From a peak to a covariance. Bounds, ridges and plateaus get words, and never a made-up standard error."""

import numpy as np

from epispec.errors import listed
from epispec.estimators.problem import Estimate
from epispec.model import Model
from epispec.optimise.newton import Peak, climb

_WEAK_CURVATURE = 1e-2
_AS_GOOD = 1e-4  # a loss of log-likelihood that counts as none
_SUSPECT_RIDGE = 1e-3  # an eigenvalue of the Hessian in correlation form
_FOLLOWED = 7.0  # a factor of a thousand
_RIDGE_WALK = 0.2


def weak_coordinates(peak: Peak) -> np.ndarray:
    space = peak.surface.space
    return (-peak.hessian.diagonal() < _WEAK_CURVATURE) | (peak.z <= space.floor) | (peak.z >= space.ceiling)


def describe_peak(model: Model, peak: Peak) -> Estimate:
    space, size = peak.surface.space, len(model.parameters)
    estimate = Estimate(space.theta(peak.z), np.zeros((size, size)), peak.converged, peak.value, peak=peak)
    estimate.spread = np.zeros_like(peak.hessian)
    interior = _set_aside_edges(model, peak, estimate) if peak.converged else None
    if interior is not None and interior.any():
        _add_covariance(model, peak, interior, estimate)
    if not estimate.converged:
        estimate.give_up(space.free)
    return estimate


def _set_aside_edges(model: Model, peak: Peak, estimate: Estimate) -> np.ndarray:
    """Find the parameters that do as well at a bound, or anywhere. Returns a mask of the other coordinates."""
    space = peak.surface.space
    interior = np.ones(len(peak.z), dtype=bool)
    for coordinate in np.flatnonzero(weak_coordinates(peak)).tolist():
        at, ends = int(space.free[coordinate]), np.tile(peak.z, (2, 1))
        ends[:, coordinate] = space.floor[coordinate], space.ceiling[coordinate]
        as_good = (peak.surface.rough(ends) >= peak.value - _AS_GOOD) | (ends[:, coordinate] == peak.z[coordinate])
        name, interior[coordinate] = model.parameters[at], not as_good.any()
        if as_good.all():
            estimate.unknown.append(at)
            estimate.warnings.append(f"{name} cannot be estimated: the data hold no information on it.")
        elif as_good.any():
            note_bound(model, estimate, at, space.bound_towards(coordinate, 1 if as_good[1] else -1))
    # If others followed one towards infinity, they are on a ridge, and holding it there would be arbitrary.
    if np.isinf([*estimate.at_bound.values()]).any():
        estimate.converged &= not np.any(np.abs(peak.z - space.start)[interior & ~space.is_linear] > _FOLLOWED)
    return interior


def note_bound(model: Model, estimate: Estimate, at: int, bound: float) -> None:
    name = model.parameters[at]
    estimate.at_bound[at] = bound
    if np.isfinite(bound):
        estimate.warnings.append(
            f"{name} is at its bound, {bound:g}. It has no standard error, and the others take it as known."
        )
    else:
        estimate.warnings.append(
            f"{name} has no finite estimate: the fit keeps improving towards {bound:g}. The others take it as there."
        )


def note_ridge(model: Model, estimate: Estimate, direction: np.ndarray, involved: np.ndarray) -> None:
    estimate.flat.append(direction)
    names = listed(model.parameters[at] for at in involved)
    warning = f"{names} are not identifiable: the data cannot separate them, only a combination. Hold one with --fix."
    estimate.warnings += [warning] * (warning not in estimate.warnings)


def note_unused(model: Model, estimate: Estimate, unused: np.ndarray) -> None:
    if places := np.flatnonzero(unused).tolist():
        estimate.unknown += places
        names = listed(model.parameters[at] for at in places)
        estimate.warnings.append(f"{names} cannot be estimated: these data do not depend on it. Use --fix.")


def invert_information(
    model: Model, theta: np.ndarray, free: np.ndarray, information: np.ndarray, least: float = 1e-9
) -> Estimate:
    """From a matrix over the free parameters. In correlation form, an eigenvalue below `least` is zero."""
    estimate = Estimate(theta, np.zeros((len(theta), len(theta))))
    felt, places = information.diagonal() > 0, np.flatnonzero(free)
    note_unused(model, estimate, np.isin(np.arange(len(theta)), places[~felt]))
    scale = np.sqrt(information.diagonal()[felt])
    sizes, axes = np.linalg.eigh(information[np.ix_(felt, felt)] / scale / scale[:, None])
    for size, axis in zip(sizes, axes.T, strict=True):
        direction = np.zeros(len(theta))
        direction[places[felt]] = np.where((size >= least) | (np.abs(axis) > 1e-4), axis, 0) / scale
        if size < least:
            note_ridge(model, estimate, direction, np.flatnonzero(direction))
        else:
            estimate.covariance += np.outer(direction, direction) / size
    return estimate


def _add_covariance(model: Model, peak: Peak, interior: np.ndarray, estimate: Estimate) -> None:
    space, information = peak.surface.space, -peak.hessian[np.ix_(interior, interior)]
    scale = 1 / np.sqrt(np.abs(information.diagonal()) + 1e-300)
    curvatures, axes = np.linalg.eigh(information * scale * scale[:, None])
    directions = np.zeros((len(peak.z), len(scale)))
    directions[interior] = axes * scale[:, None]
    slopes = space.slopes(peak.z)
    for curvature, axis, direction in zip(curvatures, axes.T, directions.T, strict=True):
        moved = slopes @ direction
        if curvature < _SUSPECT_RIDGE and _is_ridge(peak, direction, interior):
            moved[space.free[interior][np.abs(axis) < 1e-3]] = 0
            note_ridge(model, estimate, moved, np.flatnonzero(moved))
        elif curvature > 0:
            estimate.covariance += np.outer(moved, moved) / curvature
            estimate.spread += np.outer(direction, direction) / curvature
        else:
            estimate.converged = False


def _is_ridge(peak: Peak, direction: np.ndarray, interior: np.ndarray) -> bool:
    """Finite differences cannot tell a tiny curvature from none. So walk along, and see whether it costs anything."""
    lead = int(np.argmax(np.abs(direction)))
    held = ~interior | (np.arange(len(direction)) == lead)
    walks = (peak.z + sign * _RIDGE_WALK * direction / direction[lead] for sign in (-1, 1))
    return any(abs(climb(peak.surface, z, held).value - peak.value) < _AS_GOOD for z in walks)
