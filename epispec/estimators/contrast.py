"""`contrast`: the minimum contrast estimator of Guy, Larédo and Vergu (2015).

Their U_N is, up to a factor and a constant, minus the Gaussian log-likelihood around one ODE path.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from epispec.errors import EpispecError
from epispec.estimators import lna
from epispec.estimators.problem import Estimate, Likelihood, Problem
from epispec.filters.data_schedule import Layout, lay_out
from epispec.filters.kalman import Gaussian, Schedule
from epispec.filters.kalman_pass import EXACT, PEEK
from epispec.model import Model
from epispec.optimise.search import maximise
from epispec.optimise.transform import Space

_TOLERANCE = 1e-8  # errors add up along the one path
_DIFFERENCE = 1e-5


def objection(problem: Problem) -> str | None:
    return problem.why_not_complete() or ("it cannot use observations" if problem.has_observations else None)


def _around_one_path(problem: Problem, layout: Layout) -> Likelihood:
    gaussian = Gaussian(problem.model, layout.schedule, offset=True, rtol=_TOLERANCE)
    return lna.gaussian_likelihood(problem, layout, gaussian, multimodal=False)


def likelihood(problem: Problem) -> Likelihood:
    return _around_one_path(problem, lay_out(problem))


def estimate(problem: Problem) -> Estimate:
    (layout, restarted, surface), starts = lna.prepared(problem), []
    with suppress(EpispecError):  # the contrast has many peaks, and the restarted likelihood has one, close by
        starts.append(maximise(problem, surface).theta)
    found = maximise(problem, _around_one_path(problem, layout), starts)
    use_limit_covariance(problem.model, layout.schedule, found)
    predicted = restarted.predictions(found.theta[None])
    found.predicted = layout, predicted.mean[:, 0], predicted.variance[:, 0]
    return found


def use_limit_covariance(model: Model, schedule: Schedule, found: Estimate) -> None:
    free = found.covariance.diagonal() > 0
    for direction in found.flat:  # what the data determine has the same variance wherever a ridge is held
        free[np.argmax(np.abs(direction) * free)] = False
    if free.any():
        matrix = information(model, schedule, found.theta, free)
        with suppress(np.linalg.LinAlgError):  # a singular limit leaves the observed curvature in place
            inverse = np.linalg.inv(matrix)
            found.covariance[:] = 0
            found.covariance[np.ix_(free, free)] = inverse


def information(model: Model, schedule: Schedule, theta: np.ndarray, free: np.ndarray) -> np.ndarray:
    """N I(n, theta)."""
    slopes = whitened_slopes(model, schedule, theta, free)
    return slopes.T @ slopes


def whitened_slopes(model: Model, schedule: Schedule, theta: np.ndarray, free: np.ndarray) -> np.ndarray:
    """[entry, parameter]: how many standard deviations a prediction moves, when the data are the ODE path itself."""
    read = schedule.kind == EXACT
    path = Gaussian(
        model, replace(schedule, kind=np.where(read, PEEK, schedule.kind)), spread=False, rtol=_TOLERANCE / 100
    )
    ideal = replace(schedule, value=np.where(read, path.predictions(theta[None]).mean[:, 0], schedule.value))
    gaussian = Gaussian(model, ideal, offset=True, rtol=_TOLERANCE)
    thetas, widths = nudged(model, theta, free)
    found = gaussian.predictions(np.vstack([theta, thetas]))
    means, variance = found.mean[:, 1:], found.variance[:, 0]
    counted = read & (variance > 0)
    slopes = np.zeros((len(read), len(widths)))
    slopes[counted] = (means[counted, ::2] - means[counted, 1::2]) / widths / np.sqrt(variance[counted, None])
    return slopes


def nudged(model: Model, theta: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of rows, with each free parameter a little up and a little down; and the distance within each pair."""
    space = Space(theta, model.bounds, free)
    steps = np.stack([np.eye(len(space.free)), -np.eye(len(space.free))], axis=1) * _DIFFERENCE
    thetas = space.theta(space.start + steps.reshape(-1, len(space.free)))
    return thetas, (thetas[::2] - thetas[1::2])[:, space.free].diagonal()
