"""Draws of what a forecast starts from: the parameters, and the state at the last row."""

import numpy as np

from epispec.data.counts import Counts
from epispec.dynamics.gaussian import Gaussian
from epispec.errors import ComputationError
from epispec.estimators import mle
from epispec.estimators.methods import ESTIMATORS
from epispec.estimators.problem import Problem
from epispec.estimators.schedule import lay_out
from epispec.estimators.space import Space
from epispec.inference.saved import SavedFit
from epispec.model import Model

_FREEDOM = 6  # of the proposal, whose tails must be heavier than the likelihood's
_FEWEST_EFFECTIVE = 0.1
_MOST_WORK = 3e7  # in states cubed times parameter vectors: a large model is filtered at fewer of those
_FEWEST_VECTORS = 100


def draw_parameters(
    problem: Problem, fit: SavedFit, runs: int, random: np.random.Generator, warnings: list[str]
) -> np.ndarray:
    """[run, parameter]: around the estimate in coordinates without bounds, then resampled by the likelihood."""
    model, estimator = problem.model, ESTIMATORS[fit.method]
    if not fit.uncertain.any():
        return np.tile(model.theta, (runs, 1))
    space = Space(model.theta, model.bounds, fit.uncertain)
    size, slopes = len(space.free), space.slopes(space.start)[space.free].diagonal()
    count = int(min(runs, max(_FEWEST_VECTORS, _MOST_WORK / len(model.compartments) ** 3)))
    normal, root = random.normal(size=(count, size)), _roots(fit.covariance / np.outer(slopes, slopes))
    likelihood = None if estimator.likelihood is None else estimator.likelihood_of(problem)
    if likelihood is None or not abs(likelihood.values(model.theta[None])[0] - fit.loglik) < 1e-3:
        if likelihood is not None and np.isfinite(fit.loglik):
            warnings.append(
                "the saved fit was made from other data. It gives the parameters, and these data the state."
            )
        return space.theta(space.start + normal @ root.T)[np.arange(runs) % count]
    steps = normal / np.sqrt(random.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)
    thetas = space.theta(np.clip(space.start + steps @ root.T, space.floor, space.ceiling))
    logs = likelihood.values(thetas) + (_FREEDOM + size) / 2 * np.log1p((steps**2).sum(axis=1) / _FREEDOM)
    weights = np.exp(logs - max(logs.max(), fit.loglik - 500))
    if not weights.any():
        raise ComputationError("E313", "the data are impossible all around the estimate", "Check the fit's warnings.")
    weights = np.minimum(weights, weights.mean() * np.sqrt(count))  # Ionides (2008)
    if weights.sum() ** 2 < _FEWEST_EFFECTIVE * count * (weights @ weights):
        warnings.append("the data determine the parameters only weakly, so the bands are rough and may be too narrow.")
    marks = (np.arange(runs) + random.random()) / runs * weights.sum()
    return thetas[np.minimum(np.searchsorted(weights.cumsum(), marks), count - 1)]


def _roots(covariances: np.ndarray) -> np.ndarray:
    """Of matrices that may be singular."""
    variances, axes = np.linalg.eigh(covariances)
    return axes * np.sqrt(np.maximum(variances, 0))[..., None, :]


def draw_states(problem: Problem, method: str, thetas: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """[run, cell] at the end of the problem's one series, with the schedule's counters after the compartments."""
    model = problem.model
    if not isinstance(problem.data, Counts):
        return np.tile(mle.final_state(problem), (len(thetas), 1))
    distinct, which = np.unique(thetas, axis=0, return_inverse=True)
    gaussian, states = Gaussian(model, lay_out(problem).schedule, spread=method != "ode"), []
    for mean, covariance in gaussian.last_moments(distinct):
        runs = int(np.sum(which.ravel() == len(states)))
        if not (np.isfinite(mean).all() and np.isfinite(covariance).all()):
            message = "the model cannot follow the data at parameter values that the fit allows"
            raise ComputationError("E313", message, "Narrow the 'bounds', or hold a parameter with --fix.")
        is_random = covariance.diagonal() > 0
        states.append(mean + is_random * (random.normal(size=(runs, len(mean))) @ _roots(covariance).T))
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
