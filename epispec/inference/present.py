"""Draws of the state at the last row, from which a forecast starts."""

import numpy as np

from epispec.data.counts import Counts
from epispec.dynamics.gaussian import Gaussian
from epispec.errors import ComputationError
from epispec.estimators import mle
from epispec.estimators.problem import Problem
from epispec.estimators.schedule import lay_out
from epispec.model import Model


def matrix_roots(covariances: np.ndarray) -> np.ndarray:
    """Of matrices that may be singular."""
    variances, axes = np.linalg.eigh(covariances)
    return axes * np.sqrt(np.maximum(variances, 0))[..., None, :]


def draw_states(problem: Problem, method: str, thetas: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """[run, cell] at the end of the problem's one series, with the schedule's counters after the compartments."""
    model = problem.model
    if not isinstance(problem.data, Counts):
        return np.tile(mle.final_state(problem), (len(thetas), 1))
    distinct, which = np.unique(thetas, axis=0, return_inverse=True)
    gaussian, states = Gaussian(model, lay_out(problem).schedule, spread=method != "ode"), list[np.ndarray]()
    for mean, covariance in gaussian.last_moments(distinct):
        runs = int(np.sum(which.ravel() == len(states)))
        if not (np.isfinite(mean).all() and np.isfinite(covariance).all()):
            message = "the model cannot follow the data at parameter values that the fit allows"
            raise ComputationError("E313", message, "Narrow the 'bounds', or hold a parameter with --fix.")
        is_random = covariance.diagonal() > 0
        states.append(mean + is_random * (random.normal(size=(runs, len(mean))) @ matrix_roots(covariance).T))
    found = np.empty((len(thetas), states[0].shape[1]))
    found[np.argsort(which.ravel(), kind="stable")] = np.vstack(states)
    return _not_negative(model, found)


def _not_negative(model: Model, states: np.ndarray) -> np.ndarray:
    """What a negative count gains is taken from the largest that shares a conserved total with it."""
    raised, counts = np.maximum(states, 0), slice(len(model.compartments))
    for law in model.laws:
        largest = np.argmax(raised[:, counts] * (law != 0) - (law == 0), axis=1)
        raised[np.arange(len(states)), largest] -= (raised - states)[:, counts] @ law / law[largest]
    return np.maximum(raised, 0)


def rounded(states: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Through the running total, which keeps the whole and the means."""
    return np.diff(np.floor(np.round(states.cumsum(axis=1), 6) + random.random((len(states), 1))), prepend=0)
