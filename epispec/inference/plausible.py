"""Draws of the parameters that a fit allows: the likelihood, read as a distribution in coordinates without bounds."""

import numpy as np

from epispec.errors import ComputationError, listed
from epispec.estimators.methods import ESTIMATORS
from epispec.estimators.problem import Likelihood, Problem
from epispec.estimators.space import Space
from epispec.inference.present import matrix_roots
from epispec.inference.saved import SavedFit

_FREEDOM = 6  # of the proposal, whose tails must be heavier than the likelihood's
_FEWEST_EFFECTIVE = 0.1
_MOST_WORK = 3e7  # in compartments cubed times parameter vectors: a large model is filtered at fewer of those
_FEWEST_VECTORS = 100
_WALKERS, _WARM_UP, _THINNING = 64, 300, 10
_TETHER = 3.0  # in logs: it keeps a parameter on a plateau of the likelihood from drifting off
_ON_THE_BOUND = 1e-3


def draw_parameters(
    problem: Problem, fit: SavedFit, runs: int, random: np.random.Generator, warnings: list[str]
) -> np.ndarray:
    """[run, parameter]."""
    model, estimator = problem.model, ESTIMATORS[fit.method]
    count = int(min(runs, max(_FEWEST_VECTORS, _MOST_WORK / len(model.compartments) ** 3)))
    likelihood = None if estimator.likelihood is None or np.isnan(fit.loglik) else estimator.likelihood_of(problem)
    if likelihood and not abs(likelihood.values(model.theta[None])[0] - fit.loglik) < 1e-3:
        warnings.append("the saved fit was made from other data. It gives the parameters, and these data the state.")
        likelihood = None
    near = np.abs(model.bounds - model.theta[:, None]).min(axis=1) < _ON_THE_BOUND * (1 + np.abs(model.theta))
    released = fit.held & problem.used & near & (likelihood is not None)
    if (held := fit.held & ~released).any():
        warnings.append(
            f"the forecast takes {listed(np.array(model.parameters)[held])} as known, so it may be too narrow."
        )
    if likelihood and (released := released | _near_a_bound(fit, likelihood)).any():
        return _walked(fit, likelihood, released, count, random)[np.arange(runs) % count]
    if not fit.uncertain.any():
        return np.tile(model.theta, (runs, 1))
    space = Space(model.theta, model.bounds, fit.uncertain)
    size, slopes = len(space.free), space.slopes(space.start)[space.free].diagonal()
    steps, root = random.normal(size=(count, size)), matrix_roots(fit.covariance / np.outer(slopes, slopes))
    if likelihood is None:
        return space.theta(space.start + steps @ root.T)[np.arange(runs) % count]
    steps /= np.sqrt(random.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)
    thetas = space.theta(np.clip(space.start + steps @ root.T, space.floor, space.ceiling))
    logs = likelihood.values(thetas) - fit.loglik + (_FREEDOM + size) / 2 * np.log1p((steps**2).sum(axis=1) / _FREEDOM)
    return thetas[_resampled(logs, runs, random, warnings)]


def _near_a_bound(fit: SavedFit, likelihood: Likelihood) -> np.ndarray:
    """Estimates within two standard errors of a bound. Not those, like a Poisson-like size, with no upper limit."""
    theta, bounds, near = fit.model.theta, fit.model.bounds, fit.uncertain.copy()
    se, room = np.sqrt(fit.covariance.diagonal()), np.abs(bounds - theta[:, None]).min(axis=1)
    near[fit.uncertain] = room[fit.uncertain] < 2 * se
    for at in np.flatnonzero(near & np.isinf(bounds[:, 1])):
        far = theta + 100 * room * (np.arange(len(theta)) == at)
        near[at] = (likelihood.rough or likelihood.values)(far[None])[0] < fit.loglik - 5
    return near


def _resampled(logs: np.ndarray, runs: int, random: np.random.Generator, warnings: list[str]) -> np.ndarray:
    if not np.isfinite(logs).any():
        raise ComputationError("E313", "the data are impossible all around the estimate", "Check the fit's warnings.")
    weights = np.exp(logs - logs.max())
    weights = np.minimum(weights, weights.mean() * np.sqrt(len(logs)))  # Ionides (2008)
    if weights.sum() ** 2 < _FEWEST_EFFECTIVE * len(logs) * (weights @ weights):
        warnings.append("the data determine the parameters only weakly, so the bands are rough and may be too narrow.")
    marks = (np.arange(runs) + random.random()) / runs * weights.sum()
    return np.minimum(np.searchsorted(weights.cumsum(), marks), len(logs) - 1)


def _walked(
    fit: SavedFit, likelihood: Likelihood, released: np.ndarray, count: int, random: np.random.Generator
) -> np.ndarray:
    """An estimate at a bound has no ellipse around it, so differential evolution (ter Braak 2006) explores instead.

    Its log has no end, so that parameter is weighed on its own scale.
    """
    space = Space(fit.model.theta, fit.model.bounds, fit.uncertain | released)
    own, size = released[space.free], len(space.free)
    space.set_reach(25)

    def density(z: np.ndarray) -> np.ndarray:
        inside = np.all((z > space.floor) & (z < space.ceiling), axis=1)
        found = (likelihood.rough or likelihood.values)(space.theta(np.where(inside[:, None], z, space.start)))
        tether = (((z - space.start) / _TETHER)[:, ~own & ~space.is_linear] ** 2).sum(axis=1) / 2
        return np.where(inside, found + space.log_jacobian(z * own) - tether, -np.inf)

    z, kept = space.start + np.where(own, 0.5, 0.01) * random.normal(size=(_WALKERS, size)), []
    values, halves = density(z), np.arange(_WALKERS).reshape(2, -1)
    for step in range(_WARM_UP + _THINNING * -(-count // _WALKERS)):
        for movers, others in (halves, halves[::-1]):
            first, second = z[random.choice(others, (2, len(movers)))]
            tried = z[movers] + (first - second) * 2.38 / np.sqrt(2 * size) * random.choice([0.2, 1], (len(movers), 1))
            found = density(tried)
            taken = found > values[movers] + np.log(random.random(len(movers)))
            z[movers[taken]], values[movers[taken]] = tried[taken], found[taken]
        if step >= _WARM_UP and step % _THINNING == 0:
            kept.append(z[np.where(np.isfinite(values), np.arange(_WALKERS), values.argmax())])
    return space.theta(np.vstack(kept)[:count])
