"""`moments`: Bu and Xue's (2020) estimator, which matches the ODE to one late observation."""

import numpy as np

from epispec.data.counts import Counts
from epispec.estimators import contrast, lna
from epispec.estimators.problem import Estimate, Likelihood, Problem
from epispec.filters.data_schedule import lay_out
from epispec.filters.kalman import Gaussian
from epispec.filters.kalman_pass import EXACT
from epispec.optimise.search import maximise

_REWEIGHTINGS = 50
_MATCHED = 1e-4  # a squared distance, in standard deviations


def objection(problem: Problem) -> str | None:
    if not isinstance(problem.data, Counts):
        return "it needs counts"
    if problem.has_observations:
        return "it cannot use observations"
    start = problem.model.start
    late = (np.sum(s.series.times > (s.series.times[0] if s.anchored else start)) for s in problem.states)
    return None if all(rows == 1 for rows in late) else "it needs a single row after the start of each series"


def estimate(problem: Problem) -> Estimate:
    layout = lay_out(problem)
    gaussian, read = Gaussian(problem.model, layout.schedule, rtol=1e-9), layout.schedule.kind == EXACT
    observed = layout.schedule.value[read, None]

    def closeness(thetas: np.ndarray) -> np.ndarray:
        """Minus half the squared distance to the ODE, weighted by the limit covariance."""
        found = gaussian.predictions(thetas)
        mean, variance = found.mean[read], found.variance[read]
        squares = np.divide((observed - mean) ** 2, variance, out=np.zeros_like(mean), where=variance > 0)
        return np.where(np.isfinite(found.score).all(axis=0), -squares.sum(axis=0) / 2, -np.inf)

    why_impossible = lna.gaussian_likelihood(problem, layout, gaussian, False).why_impossible
    found = maximise(problem, Likelihood(closeness, gaussian.impatiently(closeness), False, why_impossible))
    numbers = np.count_nonzero(gaussian.predictions(found.theta[None]).variance[read])
    assert found.peak is not None
    if found.converged and numbers <= len(found.peak.z) and found.peak.value < -_MATCHED:
        found.warnings.append("no values within the bounds match the data. These come closest.")
    if found.converged and numbers > len(found.peak.z) and not found.flat:
        _reweight(problem, gaussian, found)
    contrast.use_limit_covariance(problem.model, layout.schedule, found)
    found.loglik = found.peak = None
    return found


def _reweight(problem: Problem, gaussian: Gaussian, found: Estimate) -> None:
    """Weights that move with theta reward a large variance. So finish with the weights held at each step."""
    free, schedule = found.covariance.diagonal() > 0, gaussian.schedule
    for _ in range(_REWEIGHTINGS if free.any() else 0):
        slopes = contrast.whitened_slopes(problem.model, schedule, found.theta, free)
        predicted, counted = gaussian.predictions(found.theta[None]), slopes.any(axis=1)
        residuals = (schedule.value - predicted.mean[:, 0])[counted] / np.sqrt(predicted.variance[counted, 0])
        step = np.linalg.lstsq(slopes[counted], residuals, rcond=None)[0]
        lower, upper = problem.model.bounds[free].T
        if not np.all((lower < found.theta[free] + step) & (found.theta[free] + step < upper)):
            break
        found.theta[free] += step
        if np.linalg.norm(slopes @ step) < 1e-4:
            return
    if free.any():
        found.give_up(problem.free)


def covariance_at(problem: Problem, theta: np.ndarray, free: np.ndarray) -> np.ndarray:
    """For their test, whose variance is taken under the null."""
    covariance = np.zeros((len(theta), len(theta)))
    covariance[np.ix_(free, free)] = np.linalg.pinv(
        contrast.information(problem.model, lay_out(problem).schedule, theta, free)
    )
    return covariance
