"""Draws of the parameters that a fit allows: the likelihood, read as a distribution within the bounds.

It is weighed on the parameters' own scale. Over logs, small reporting rates weigh too much, and bands cover too seldom.
"""

import numpy as np

from epispec.errors import ComputationError, listed
from epispec.estimators.problem import Problem
from epispec.inference.forecasting.fitted import FittedModel
from epispec.inference.forecasting.state_draws import matrix_roots
from epispec.inference.uncertainty.sandwich import row_scores, sandwich_factor
from epispec.optimise.objective import Likelihood
from epispec.optimise.transform import Transform, central_pairs

_FREEDOM = 6  # of the proposal, whose tails must be heavier than the likelihood's
_FEWEST_EFFECTIVE = 0.2
_MOST_WORK = 3e7  # in compartments cubed times parameter vectors: a large model is filtered at fewer of those
_FEWEST_VECTORS, _USUAL_VECTORS = 100, 2000
_WALKERS, _WARM_UP, _THINNING = 64, 200, 10
_TETHER = 3.0  # in logs: it keeps a parameter on a plateau of the likelihood from drifting off
_ON_THE_BOUND = 1e-3


def draw_parameters(
    problem: Problem, fit: FittedModel, runs: int, random: np.random.Generator, warnings: list[str]
) -> np.ndarray:
    """[run, parameter]."""
    model, estimator = problem.model, fit.estimator
    count = int(np.clip(_MOST_WORK / len(model.compartments) ** 3, _FEWEST_VECTORS, max(runs, _USUAL_VECTORS)))
    likelihood = estimator.likelihood(problem) if estimator.has_likelihood and not np.isnan(fit.loglik) else None
    if likelihood and not abs(likelihood.values(model.theta[None])[0] - fit.loglik) < 1e-3:
        warnings.append("the saved fit was made from other data. It gives the parameters, and these data the state.")
        likelihood = None
    margin = np.abs(model.bounds - model.theta[:, None]).min(axis=1)
    on_bound = fit.held & problem.used & (margin < _ON_THE_BOUND * (1 + np.abs(model.theta))) & (likelihood is not None)
    if (held := fit.held & ~on_bound).any():
        names = listed(np.array(model.parameters)[held])
        warnings.append(f"the forecast takes {names} as known, so it may be too narrow.")
    if not (fit.uncertain | on_bound).any():
        return np.tile(model.theta, (runs, 1))
    transform = Transform(model.theta, model.bounds, fit.uncertain | on_bound)
    if likelihood is None:
        steps = random.normal(size=(count, len(transform.free)))
        return transform.theta(transform.start + steps @ _root(fit, transform).T)[np.arange(runs) % count]
    density = _Density(fit, likelihood, transform)
    if not on_bound.any() and np.all(margin[fit.uncertain] > 2 * np.sqrt(fit.covariance.diagonal())):
        z, weights = _weighted(density, _root(fit, transform) * np.sqrt(density.factor), count, random)
        if weights.sum() ** 2 > _FEWEST_EFFECTIVE * count * (weights @ weights):
            marks = (np.arange(runs) + random.random()) / runs * weights.sum()
            return transform.theta(z[np.minimum(np.searchsorted(weights.cumsum(), marks), count - 1)])
    count = min(count, 10 * _WALKERS)
    return transform.theta(_walked(density, on_bound[transform.free], count, random))[np.arange(runs) % count]


def _root(fit: FittedModel, transform: Transform) -> np.ndarray:
    slopes = transform.slopes(transform.start)[transform.free].diagonal()
    return matrix_roots(fit.covariance / np.outer(slopes, slopes))


class _Density:
    """Its logarithm, over the transform's coordinates. It is widened where the method's intervals are."""

    def __init__(self, fit: FittedModel, likelihood: Likelihood, transform: Transform) -> None:
        self.fit, self.values, self.transform, self.factor = fit, likelihood.values, transform, 1.0
        if likelihood.quick and np.isfinite(likelihood.quick(fit.model.theta[None])[0]):
            self.values = likelihood.quick  # the model is not stiff here, so a draw that makes it so is far out
        transform.set_radius(25)
        if likelihood.terms is not None and fit.estimator.default_interval == "adjusted" and fit.uncertain.any():
            thetas, widths = central_pairs(fit.model.theta, fit.model.bounds, fit.uncertain)
            terms = likelihood.terms(thetas)
            self.factor = sandwich_factor(row_scores(terms[:, ::2], terms[:, 1::2], widths), fit.covariance)
        # Such as the size of a negative binomial that is nearly Poisson. On its own scale it would have no end.
        far = transform.theta(transform.start + 6 * np.eye(len(transform.free)))
        unbounded = np.isinf(transform.upper - transform.lower) & ~transform.is_linear & fit.uncertain[transform.free]
        self.on_plateau = unbounded & ((likelihood.quick or likelihood.values)(far) > fit.loglik - 10)

    def __call__(self, z: np.ndarray) -> np.ndarray:
        transform, inside = self.transform, np.all((z > self.transform.floor) & (z < self.transform.ceiling), axis=1)
        loglik = self.values(transform.theta(np.where(inside[:, None], z, transform.start))) - self.fit.loglik
        tether = (((z - transform.start) / _TETHER)[:, self.on_plateau] ** 2).sum(axis=1) / 2
        return np.where(inside, loglik / self.factor + transform.log_jacobian(z * ~self.on_plateau) - tether, -np.inf)


def _weighted(
    density: _Density, root: np.ndarray, count: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Importance sampling from a t distribution around the estimate."""
    steps = random.normal(size=(count, len(root))) / np.sqrt(random.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)
    z = density.transform.start + steps @ root.T
    logs = density(z) + (_FREEDOM + len(root)) / 2 * np.log1p((steps**2).sum(axis=1) / _FREEDOM)
    return z, np.exp(logs - max(logs.max(), -1e300))


def _walked(density: _Density, on_bound: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Differential evolution (ter Braak 2006), for a likelihood that is far from an ellipse."""
    size, halves, kept = len(on_bound), np.arange(_WALKERS).reshape(2, -1), []
    z = density.transform.start + np.where(on_bound, 0.5, 0.01) * random.normal(size=(_WALKERS, size))
    values = density(z)
    for step in range(_WARM_UP + _THINNING * -(-count // _WALKERS)):
        for movers, others in (halves, halves[::-1]):
            first, second = z[random.choice(others, (2, len(movers)))]
            tried = z[movers] + (first - second) * 2.38 / np.sqrt(2 * size) * random.choice([0.2, 1], (len(movers), 1))
            found = density(tried)
            taken = found > values[movers] + np.log(random.random(len(movers)))
            z[movers[taken]], values[movers[taken]] = tried[taken], found[taken]
        if step >= _WARM_UP and step % _THINNING == 0:
            kept.append(z[np.where(np.isfinite(values), np.arange(_WALKERS), values.argmax())])
    if not np.isfinite(values).any():
        raise ComputationError("E313", "the data are impossible all around the estimate", "Check the fit's warnings.")
    return np.vstack(kept)[:count]
