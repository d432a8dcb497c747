"""The parameters that set how far reports scatter, and nothing else."""

import numpy as np

from epispec.estimators.problem import Problem
from epispec.filters.kalman import KalmanFilter


def dispersion_signs(problem: Problem, theta: np.ndarray) -> np.ndarray:
    """For each parameter: 1 if it only widens the reports, as an sd; -1 if it only narrows them, as a size; else 0."""
    model, uses = problem.model, problem.model.metadata.uses
    signs = np.zeros(len(theta))
    tried = problem.free & problem.used & ~(uses.process | uses.initial_counts)
    if not tried.any():
        return signs
    # Well inside the bounds, since an estimate may lie on a plateau.
    lower, upper = model.bounds.T
    inner = np.where(np.isfinite(lower), lower + np.minimum(upper - lower, 2) / 2, np.minimum(upper - 1, 1))
    centre, steps = np.where(tried, inner, theta), np.diag(np.minimum(upper - lower, 2) / 8)[tried]
    schedule = problem.schedule
    path = KalmanFilter(model, schedule, covariance=False)
    mean, variance = schedule.moments(path.arguments(np.vstack([centre, centre + steps])))
    # A log-normal's sd also moves its mean, but by far less than its spread.
    with np.errstate(all="ignore"):
        moved, widened = (np.nansum(np.log(own[:, 1:] / own[:, :1]), axis=0) for own in (np.abs(mean), variance))
    signs[tried] = np.sign(widened) * (np.abs(widened) > 3 * np.abs(moved))
    return signs
