"""The shared search: the global maximum of a likelihood, and an honest account of what it determines."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from epispec.errors import ComputationError
from epispec.model import Model
from epispec.optimise.curvature import describe_optimum, note_unused, weak_coordinates
from epispec.optimise.estimate import Estimate
from epispec.optimise.newton import Optimum, local_maximum
from epispec.optimise.objective import Likelihood, Objective
from epispec.optimise.transform import SEARCH_RADIUS, Transform

_SCAN_RADIUS = 2.6  # a little over a factor of ten
_RESTARTS = 4
_SAME_OPTIMUM = 1e-3


class Unknowns(Protocol):
    """What the search needs of an estimator's problem: the model's values, and two masks of its parameters."""

    @property
    def model(self) -> Model: ...

    @property
    def free(self) -> np.ndarray: ...

    @property
    def used(self) -> np.ndarray: ...


def maximise(problem: Unknowns, likelihood: Likelihood, starts: Sequence[np.ndarray] = ()) -> Estimate:
    """`starts` are further values of all the parameters, worth trying before the model's own."""
    model = problem.model
    transform = Transform(model.theta, model.bounds, problem.free & problem.used)
    objective = Objective(likelihood, transform)
    if not len(transform.free):
        value = float(likelihood.values(model.theta[None])[0])
        optimum = Optimum(objective, transform.start, value, np.zeros((0, 0)), True)
    else:
        given = [
            np.clip(transform.coordinates(theta[transform.free]), transform.floor, transform.ceiling)
            for theta in starts
        ]
        optimum = _highest(objective, [*(z for z in given if np.isfinite(z).all()), transform.start])
    if not np.isfinite(optimum.value):
        if likelihood.why_impossible:
            raise likelihood.why_impossible(model.theta)
        message = "the data are impossible at every value that was tried"
        raise ComputationError("E310", message, "Check the data against the model, and the starting values.")
    estimate = describe_optimum(model, optimum)
    estimate.warnings += likelihood.notes
    note_unused(model, estimate, problem.free & ~problem.used)
    return estimate


def _is_plain(optimum: Optimum) -> bool:
    return optimum.converged and not weak_coordinates(optimum).any()


def _slower_is_better(optimum: Optimum) -> bool:
    """Data in which little happens have a false maximum, where large flows cancel. Low rates are cheap to try."""
    shifts = np.vstack([np.outer([1.5, 3, 6, 10], np.ones(len(optimum.z))), 8 * np.eye(len(optimum.z))[:4]])
    return bool(
        optimum.objective.quick(np.maximum(optimum.z - shifts, optimum.objective.transform.floor)).max() > optimum.value
    )


def _highest(objective: Objective, starts: list[np.ndarray]) -> Optimum:
    best = local_maximum(objective, starts[0])
    if objective.likelihood.multimodal or not _is_plain(best) or _slower_is_better(best):
        for z in _further_starts(objective, starts[1:]):
            optimum = local_maximum(objective, z)
            confirmed = optimum.converged and best.converged and abs(optimum.value - best.value) < _SAME_OPTIMUM
            if optimum.value > best.value + _SAME_OPTIMUM * (1 if best.converged or not optimum.converged else -1):
                best = optimum
            if confirmed and _is_plain(best):
                break
    if np.isfinite(best.value) and not best.converged:
        best = _without_derivatives(best)
    return _past_the_box(best)


def _further_starts(objective: Objective, given: list[np.ndarray]) -> Iterator[np.ndarray]:
    """The best of a fixed scatter around the start, with points where all the parameters are off together."""
    transform, size = objective.transform, len(objective.transform.free)
    scatter = np.random.default_rng(0).uniform(-1, 1, (8 * min(2 * size, 12) - len(given), size))
    together = np.array([-3, -1.7, -1, -0.6, -0.3, 0.3, 0.6, 1])[:, None] * np.ones(size)
    points = np.vstack([*given, transform.start + _SCAN_RADIUS * np.vstack([scatter, together])])
    values = objective.quick(points)
    if not np.isfinite(values).any():
        values = objective.values(points)
    yield from (points[at] for at in np.argsort(-values)[:_RESTARTS] if np.isfinite(values[at]))


def _without_derivatives(optimum: Optimum) -> Optimum:
    """For a likelihood with kinks, or one that ends at a cliff."""
    from scipy.optimize import minimize

    objective, transform = optimum.objective, optimum.objective.transform
    simplex = np.clip(
        optimum.z + np.vstack([0 * optimum.z, 0.2 * np.eye(len(optimum.z))]), transform.floor, transform.ceiling
    )
    found = minimize(
        lambda z: min(-objective.quick(z[None])[0], 1e300),
        optimum.z,
        method="Nelder-Mead",
        bounds=list(zip(transform.floor, transform.ceiling, strict=True)),
        options={"initial_simplex": simplex, "xatol": 1e-6, "fatol": 1e-7, "adaptive": True},
    )
    polished = local_maximum(objective, found.x)
    return polished if polished.value >= optimum.value - _SAME_OPTIMUM else optimum


def _past_the_box(optimum: Optimum) -> Optimum:
    """A side of the box may mean a start that was a million times off, and not a bound."""
    transform = optimum.objective.transform
    if not np.isfinite(optimum.value) or not np.any((optimum.z <= transform.floor) | (optimum.z >= transform.ceiling)):
        return optimum
    transform.set_radius(2 * SEARCH_RADIUS)
    further = local_maximum(optimum.objective, optimum.z)
    if _is_plain(further):
        return further
    transform.set_radius(SEARCH_RADIUS)
    return optimum
