"""When a filter's likelihood should not be trusted: counts that are too small, and rates that only the scatter sets."""

import numpy as np

from epispec.errors import listed
from epispec.estimators.problem import Problem
from epispec.filters.kalman import KalmanFilter
from epispec.optimise.estimate import Estimate
from epispec.optimise.newton import differences_for

_SMALL_VARIANCE = 3.0  # of a count, given the rows before
_UNSURE = 1.0  # the variance of a report's mean over its square: past this, chance extinction is in play
_CORRELATED = 0.9
_FROM_SCATTER = 9.0  # a rate's variance from the trend alone, over its variance from all that the data say


def while_active(problem: Problem) -> np.ndarray:
    """A mask of the data, without the zeros before each column's first case and after its last."""
    schedule = problem.schedule
    active = schedule.read
    if np.any(schedule.value[active] == 0):
        column = (schedule.series * 8 + schedule.kind) * (schedule.target.max() + 1) + schedule.target
        _, column = np.unique(column, return_inverse=True)
        order, positive = np.arange(len(column)), schedule.value != 0
        first, last = np.full(column.max() + 1, len(column)), np.full(column.max() + 1, -1)
        np.minimum.at(first, column[positive], order[positive])
        np.maximum.at(last, column[positive], order[positive])
        trimmed = active & (order >= first[column]) & (order <= last[column])
        active = trimmed if trimmed.any() else active
    return active


def small_counts(problem: Problem, name: str, variance: np.ndarray, relative_variance: np.ndarray) -> list[str]:
    """By entry. `relative_variance` is that of a report's mean, and NaN for an entry that is scored as a Gaussian."""
    schedule, is_gaussian = problem.schedule, np.isnan(relative_variance)
    active = while_active(problem) & (variance > 0)
    counts, reports = active & is_gaussian, active & ~is_gaussian
    if np.any(schedule.value[counts] % 1):  # so they are measurements
        counts &= schedule.is_count
    better = "particle" if problem.why_not_complete() else "exact"
    if counts.any() and np.median(variance[counts]) < _SMALL_VARIANCE and not np.any(schedule.value[counts] % 1):
        return [f"most counts are too small for a Gaussian, so {name} is rough here. Use --method {better}."]
    if reports.any() and np.median(relative_variance[reports]) > _UNSURE:
        return [
            f"the counts behind most reports are too small for the approximation, so {name} is rough here. "
            f"Use --method {better}."
        ]
    return []


def from_scatter_alone(problem: Problem, kalman: KalmanFilter, found: Estimate) -> list[str]:
    """Compares the information in the predicted means with that in the means and the variances."""
    if not found.converged or found.optimum is None or found.z_covariance is None:
        return []
    optimum, transform = found.optimum, found.optimum.objective.transform
    sd = np.sqrt(np.maximum(found.z_covariance.diagonal(), 0))
    inner, is_rate = np.flatnonzero(sd > 0), problem.model.metadata.uses.rates[transform.free]
    correlations = (found.z_covariance[inner] / sd[inner, None])[:, inner] / sd[inner] - np.eye(len(inner))
    if np.abs(correlations[is_rate[inner]]).max(initial=0) < _CORRELATED:
        return []
    steps = np.diag(differences_for(optimum.hessian))[inner]
    around = kalman.predictions(transform.theta(optimum.z + np.vstack([steps, -steps])))
    counted = problem.schedule.read & np.all(around.variance > 0, axis=1)
    (above, below), (wider, narrower) = (np.split(own[counted], 2, axis=1) for own in (around.mean, around.variance))
    trend, scatter = (above - below) / np.sqrt(wider), np.log(wider / narrower) / np.sqrt(2)
    of_trend, of_scatter = trend.T @ trend, scatter.T @ scatter
    # Other parameters, such as a dispersion, may rest on the scatter.
    without = of_trend + np.diag(of_scatter.diagonal() * (~is_rate[inner] + 1e-9) + 1e-30)
    ratios = np.linalg.inv(without).diagonal() / np.linalg.pinv(of_trend + of_scatter).diagonal().clip(1e-300)
    loose = transform.free[inner][is_rate[inner] & (ratios > _FROM_SCATTER)]
    if not len(loose):
        return []
    names = listed(problem.model.parameters[at] for at in loose)
    return [
        f"the trend of the data gives only a combination of {names}, such as a rate of growth. The rest comes from the "
        "scatter alone, so any error in the counts makes the rates too high. Hold one with --fix, or describe the "
        "errors under 'observations'."
    ]
