"""Fisher information on the free parameters along the ODE path, in the limit of a large population."""

from collections import Counter
from dataclasses import replace

import numpy as np

from epispec.data.events import Events
from epispec.dynamics.quadrature import time_nodes
from epispec.errors import InputError
from epispec.estimators.base import Estimator, Plan
from epispec.estimators.gaussian import limit_information
from epispec.estimators.problem import Problem
from epispec.filters.kalman import KalmanFilter
from epispec.filters.schedule import MODELLED
from epispec.optimise.transform import central_pairs
from epispec.simulators import ode

_NODES_AT_ONCE = 64


def planned(problem: Problem, estimator: Estimator) -> np.ndarray:
    model = problem.model
    if model.latent:
        message = f"design has no limit to plan by for a spec with the latent quantity '{model.latent[0]}'"
        raise InputError("E220", message, "Use 'epispec study' for this spec.")
    if model.metadata.has_outliers or any(problem.free[block].any() for block in model.metadata.weekday_blocks):
        message = "design cannot plan for 'outliers', or for 'weekday' factors that are estimated"
        raise InputError("E220", message, "Use 'epispec study' for this spec.")
    if model.metadata.noise:
        message = "environmental noise does not vanish in a large population, so there is no limit to plan by"
        raise InputError("E220", message, "Use 'epispec study' for this spec.")
    if estimator.plan in (Plan.EVENT_LOG, Plan.COUNTS_AND_EVENTS):
        return continuous(problem, events_seen=True)
    if np.any(problem.schedule.kind == MODELLED):
        return _of_observations(problem, estimator)
    return limit_information(model, problem.schedule, model.theta, problem.free)


def _of_observations(problem: Problem, estimator: Estimator) -> np.ndarray:
    """Of Gaussian observations that lie on the ODE path. Their variances count too: a dispersion moves nothing else."""
    model, schedule, read = problem.model, problem.schedule, problem.schedule.read
    thetas, widths = central_pairs(model.theta, model.bounds, problem.free)

    def on_the_path(thetas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return schedule.moments(KalmanFilter(model, schedule, covariance=False, rtol=1e-10).arguments(thetas))

    if not estimator.has_process_noise:
        mean, variance = on_the_path(thetas)
    else:
        ideal = replace(schedule, value=np.where(read, on_the_path(model.theta[None])[0][:, 0], schedule.value))
        found = KalmanFilter(model, ideal, offset=True, rtol=1e-8).predictions(thetas)
        mean, variance = found.mean, found.variance
    counted = read & np.all(variance > 0, axis=1)
    mean, variance = mean[counted], variance[counted]
    slopes = np.vstack(
        [
            (mean[:, ::2] - mean[:, 1::2]) / np.sqrt(variance[:, ::2]),
            np.log(variance[:, ::2] / variance[:, 1::2]) / np.sqrt(2),
        ]
    )
    return slopes.T @ slopes / widths / widths[:, None]


def continuous(problem: Problem, events_seen: bool = False) -> np.ndarray:
    """Guy et al.'s bound N I_b, or with `events_seen` that of the event log, which also tells like jumps apart."""
    model, data = problem.model, problem.data
    if isinstance(data, Events):
        spans = [(run.start, run.until, run.initial) for run in data.histories]
    else:
        spans = [
            (s.series.times[0], s.series.times[-1], s.counts[0])
            if s.anchored and not problem.planned
            else (model.start, s.series.times[-1], None)
            for s in problem.states
        ]
    alike = Counter((start, end, None if x is None else tuple(x)) for start, end, x in spans)
    return np.sum([count * _along_path(problem, *span, events_seen) for span, count in alike.items()], axis=0)


def _along_path(
    problem: Problem, start: float, end: float, initial: tuple[float, ...] | None, events_seen: bool
) -> np.ndarray:
    model, p = problem.model, problem.model.values()
    t, weights = time_nodes(model, p, np.array([start, end]), smooth=True)
    x = ode.solve(model, t, (), covariance=False, begin=(start, np.array(initial or ())))[0].T
    total = np.zeros((problem.free.sum(),) * 2)
    for first in range(0, len(t), _NODES_AT_ONCE):
        nodes = slice(first, first + _NODES_AT_ONCE)
        roots = np.sqrt(np.maximum(model.rates(t[nodes], x[:, nodes], p), 0)).T[..., None]
        slopes = model.rate_slopes(t[nodes], x[:, nodes], model.theta)[..., problem.free].swapaxes(0, 1)
        scores = np.divide(slopes, roots, out=np.zeros_like(slopes), where=roots > 0)
        if not events_seen and np.linalg.matrix_rank(model.jumps) < len(model.jumps):
            loadings = roots * model.jumps
            scores = loadings @ (np.linalg.pinv(loadings, rcond=1e-10) @ scores)  # the part that moves the counts
        total += np.einsum("k,kli,klj->ij", weights[nodes], scores, scores)
    return total
