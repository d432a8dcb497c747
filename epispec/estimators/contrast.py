"""`contrast`: the minimum contrast estimator of Guy, Larédo and Vergu (2015).

Their U_N is, up to a factor and a constant, minus the Gaussian log-likelihood around one ODE path.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from epispec.dynamics.gaussian import Gaussian, Schedule
from epispec.dynamics.observations import streams_of
from epispec.errors import EpispecError
from epispec.estimators import lna
from epispec.estimators.optimiser import maximise
from epispec.estimators.problem import Estimate, Likelihood, Problem
from epispec.estimators.schedule import lay_out
from epispec.estimators.space import Space
from epispec.model import Model
from epispec.numerics.kalman import EXACT, PEEK

_TOLERANCE = 1e-8  # errors add up along the one path
_DIFFERENCE = 1e-5


def objection(problem: Problem) -> str | None:
    return problem.why_not_complete() or (
        "it cannot use observations" if problem.columns & streams_of(problem.model).keys() else None
    )


def likelihood(problem: Problem) -> Likelihood:
    layout = lay_out(problem)
    gaussian = Gaussian(problem.model, layout.schedule, offset=True, rtol=_TOLERANCE)
    return lna.gaussian_likelihood(problem, layout, gaussian, multimodal=False)


def estimate(problem: Problem) -> Estimate:
    starts = []
    with suppress(EpispecError):  # the contrast has many peaks, and the restarted likelihood has one, close by
        starts.append(lna.estimate(problem).theta)
    found = maximise(problem, likelihood(problem), starts)
    use_limit_covariance(problem, found)
    return found


def use_limit_covariance(problem: Problem, found: Estimate) -> None:
    free = found.covariance.diagonal() > 0
    for direction in found.flat:  # what the data determine has the same variance wherever a ridge is held
        free[np.argmax(np.abs(direction) * free)] = False
    if free.any():
        matrix = information(problem.model, lay_out(problem).schedule, found.theta, free)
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
    variance, (thetas, widths) = gaussian.predictions(theta[None]).variance[:, 0], nudged(model, theta, free)
    means, counted = gaussian.predictions(thetas).mean, read & (variance > 0)
    slopes = np.zeros((len(read), len(widths)))
    slopes[counted] = (means[counted, ::2] - means[counted, 1::2]) / widths / np.sqrt(variance[counted, None])
    return slopes


def nudged(model: Model, theta: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of rows, with each free parameter a little up and a little down; and the distance within each pair."""
    space = Space(theta, model.bounds, free)
    steps = np.stack([np.eye(len(space.free)), -np.eye(len(space.free))], axis=1) * _DIFFERENCE
    thetas = space.theta(space.start + steps.reshape(-1, len(space.free)))
    return thetas, (thetas[::2] - thetas[1::2])[:, space.free].diagonal()
