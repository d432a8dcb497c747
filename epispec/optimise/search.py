"""The shared optimiser: the highest peak of a likelihood, and an honest account of what it determines."""

from collections.abc import Iterator, Sequence

import numpy as np

from epispec.errors import ComputationError
from epispec.estimators.problem import Estimate, Likelihood, Problem
from epispec.optimise.curvature import describe_peak, note_unused, weak_coordinates
from epispec.optimise.newton import Peak, climb
from epispec.optimise.transform import REACH, Space, Surface

_SCAN_REACH = 2.6  # a little over a factor of ten
_RESTARTS = 4
_SAME_PEAK = 1e-3


def maximise(problem: Problem, likelihood: Likelihood, starts: Sequence[np.ndarray] = ()) -> Estimate:
    """`starts` are further values of all the parameters, worth trying before the model's own."""
    model = problem.model
    space = Space(model.theta, model.bounds, problem.free & problem.used)
    surface = Surface(likelihood, space)
    if not len(space.free):
        value = float(likelihood.values(model.theta[None])[0])
        peak = Peak(surface, space.start, value, np.zeros((0, 0)), True)
    else:
        given = [np.clip(space.coordinates(theta[space.free]), space.floor, space.ceiling) for theta in starts]
        peak = _highest(surface, [*(z for z in given if np.isfinite(z).all()), space.start])
    if not np.isfinite(peak.value):
        if likelihood.why_impossible:
            raise likelihood.why_impossible(model.theta)
        message = "the data are impossible at every value that was tried"
        raise ComputationError("E310", message, "Check the data against the model, and the starting values.")
    estimate = describe_peak(model, peak)
    estimate.warnings += likelihood.notes
    note_unused(model, estimate, problem.free & ~problem.used)
    return estimate


def _is_plain(peak: Peak) -> bool:
    return peak.converged and not weak_coordinates(peak).any()


def _slower_is_better(peak: Peak) -> bool:
    """Data in which little happens have a false peak, where large flows cancel. Low rates are cheap to try."""
    shifts = np.vstack([np.outer([1.5, 3, 6, 10], np.ones(len(peak.z))), 8 * np.eye(len(peak.z))[:4]])
    return bool(peak.surface.rough(np.maximum(peak.z - shifts, peak.surface.space.floor)).max() > peak.value)


def _highest(surface: Surface, starts: list[np.ndarray]) -> Peak:
    best = climb(surface, starts[0])
    if surface.likelihood.multimodal or not _is_plain(best) or _slower_is_better(best):
        for z in _further_starts(surface, starts[1:]):
            peak = climb(surface, z)
            confirmed = peak.converged and best.converged and abs(peak.value - best.value) < _SAME_PEAK
            if peak.value > best.value + _SAME_PEAK * (1 if best.converged or not peak.converged else -1):
                best = peak
            if confirmed and _is_plain(best):
                break
    if np.isfinite(best.value) and not best.converged:
        best = _without_derivatives(best)
    return _past_the_walls(best)


def _further_starts(surface: Surface, given: list[np.ndarray]) -> Iterator[np.ndarray]:
    """The best of a fixed scatter around the start, with points where all the parameters are off together."""
    space, size = surface.space, len(surface.space.free)
    scatter = np.random.default_rng(0).uniform(-1, 1, (8 * min(2 * size, 12) - len(given), size))
    together = np.array([-3, -1.7, -1, -0.6, -0.3, 0.3, 0.6, 1])[:, None] * np.ones(size)
    points = np.vstack([*given, space.start + _SCAN_REACH * np.vstack([scatter, together])])
    values = surface.rough(points)
    if not np.isfinite(values).any():
        values = surface.values(points)
    yield from (points[at] for at in np.argsort(-values)[:_RESTARTS] if np.isfinite(values[at]))


def _without_derivatives(peak: Peak) -> Peak:
    """For a likelihood with kinks, or one that ends at a cliff."""
    from scipy.optimize import minimize

    surface, space = peak.surface, peak.surface.space
    simplex = np.clip(peak.z + np.vstack([0 * peak.z, 0.2 * np.eye(len(peak.z))]), space.floor, space.ceiling)
    found = minimize(
        lambda z: min(-surface.rough(z[None])[0], 1e300),
        peak.z,
        method="Nelder-Mead",
        bounds=list(zip(space.floor, space.ceiling, strict=True)),
        options={"initial_simplex": simplex, "xatol": 1e-6, "fatol": 1e-7, "adaptive": True},
    )
    polished = climb(surface, found.x)
    return polished if polished.value >= peak.value - _SAME_PEAK else peak


def _past_the_walls(peak: Peak) -> Peak:
    """A wall may mean a start that was a million times off, and not a bound."""
    space = peak.surface.space
    if not np.isfinite(peak.value) or not np.any((peak.z <= space.floor) | (peak.z >= space.ceiling)):
        return peak
    space.set_reach(2 * REACH)
    further = climb(peak.surface, peak.z)
    if _is_plain(further):
        return further
    space.set_reach(REACH)
    return peak
