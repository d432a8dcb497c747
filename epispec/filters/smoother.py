"""The state given all the rows, for several parameter vectors at once."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epispec.filters import log_smoother
from epispec.filters.kalman import KalmanFilter
from epispec.filters.log_kalman import LogKalmanFilter
from epispec.filters.recording import Recording, in_three, recorded, side_by_side
from epispec.filters.schedule import Schedule
from epispec.model import Model

_MOST_NUMBERS = 2_000_000  # in the covariances of the vectors that are smoothed together
_TOLERANCE = 1e-5  # in place of a looser one: the noise between rows is a difference of two covariances


@dataclass(frozen=True)
class Track:
    """Arrays are [row of the schedule, parameter vector, cell], and a covariance has one more axis of cells."""

    filtered: np.ndarray
    filtered_covariance: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray


def paths(model: Model, schedule: Schedule, thetas: np.ndarray) -> Iterator[Track]:
    """Without noise: the ODE's own."""
    kalman = KalmanFilter(model, in_three(schedule), covariance=False)
    p, width, y = model.values(thetas), kalman.solver.width, kalman.solver.system.y
    for first in range(0, len(thetas), width):
        kalman.prepare(p[:, first : first + width])
        mean = np.empty((len(schedule.times), min(width, len(thetas) - first), len(y)))
        for row in range(len(mean)):
            kalman.run_rows(max(3 * row - 1, 0), 3 * row + 2)
            mean[row] = y.T[: mean.shape[1]]
        kalman.solver.check_interruption()
        none = np.broadcast_to(0.0, (*mean.shape, len(y)))
        yield Track(mean, none, mean, none)


def tracks(model: Model, schedule: Schedule, thetas: np.ndarray, kind: type[KalmanFilter]) -> Iterator[Track]:
    """For some of the rows of `thetas` at a time, in their order. A vector that the filter fails on gets NaN."""
    n = model.state_size + len(schedule.counters)
    kalman = kind(model, in_three(schedule), carried=n)
    kalman.solver.system.rtol = min(kalman.solver.system.rtol, _TOLERANCE)
    p, width, most = model.values(thetas), kalman.solver.width, max(1, _MOST_NUMBERS // (len(schedule.times) * n * n))
    size = most - most % width if most > width else min(width, 4 * most)
    for first in range(0, len(thetas), size):
        yield _track(kalman, schedule, p[:, first : first + size])


@np.errstate(all="ignore")
def _track(kalman: KalmanFilter, schedule: Schedule, p: np.ndarray) -> Track:
    batches = np.array_split(p, range(kalman.solver.width, p.shape[1], kalman.solver.width), axis=1)
    if isinstance(kalman, LogKalmanFilter) and kalman.model.latent and kalman.is_report.any():
        both = (
            (seen := recorded(kalman, schedule, own), log_smoother.sites_of(kalman, schedule, seen)) for own in batches
        )
        whole, sites = map(side_by_side, zip(*both, strict=True))
        moments = log_smoother.smoothed(whole, sites, schedule, kalman)
    else:
        whole = side_by_side([recorded(kalman, schedule, own) for own in batches])
        moments = _backwards(whole, schedule)
    return Track(whole.filtered, whole.filtered_covariance, *moments)


def _backwards(seen: Recording, schedule: Schedule) -> tuple[np.ndarray, np.ndarray]:
    """After Rauch, Tung and Striebel."""
    mean, covariance = seen.filtered.copy(), seen.filtered_covariance.copy()
    for row in np.flatnonzero(~schedule.restarts)[::-1]:
        resolvent = seen.resolvent[row]
        across = seen.filtered_covariance[row - 1] @ resolvent.swapaxes(1, 2)
        predicted = seen.noise[row] + resolvent @ across
        scale = np.sqrt(np.maximum(np.einsum("lii->li", predicted), 1e-12))
        scales = scale[:, None] * scale[..., None]
        gain = across @ (np.linalg.pinv(np.nan_to_num(predicted / scales), rcond=1e-9, hermitian=True) / scales)
        mean[row - 1] += (gain @ (mean[row] - seen.predicted[row])[..., None])[..., 0]
        covariance[row - 1] += gain @ (covariance[row] - predicted) @ gain.swapaxes(1, 2)
    return mean, covariance
