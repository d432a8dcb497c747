"""A filter's pass, with the state kept at every row, for the smoothers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from epispec.filters.kalman import KalmanFilter
from epispec.filters.schedule import MODELLED, RESET, Schedule

Arrays = TypeVar("Arrays")


@dataclass(frozen=True)
class Recording:
    """The first axis is the row, and the second the parameter vector."""

    predicted: np.ndarray
    resolvent: np.ndarray  # from the row before; zero where a series begins
    noise: np.ndarray  # the covariance that was added since then
    filtered: np.ndarray
    filtered_covariance: np.ndarray
    reference: np.ndarray  # the state at which the row's observations were last linearised
    moments: np.ndarray  # there: each one's mean, and then each one's variance
    slopes: np.ndarray  # of their means, as [..., observation, cell]


def side_by_side(parts: Sequence[Arrays]) -> Arrays:
    """Records of arrays, joined along their axis of parameter vectors."""
    arrays = zip(*(vars(part).values() for part in parts), strict=True)
    return type(parts[0])(*(np.concatenate(own, axis=1) for own in arrays))


def in_three(schedule: Schedule) -> Schedule:
    """Each row is split (arrive, read, reset), so that the state can be looked at in between."""
    return replace(
        schedule,
        times=np.repeat(schedule.times, 3),
        restarts=np.column_stack([schedule.restarts, np.zeros((len(schedule.times), 2), dtype=bool)]).ravel(),
        row=3 * schedule.row + schedule.read + 2 * (schedule.kind == RESET),
    )


def recorded(kalman: KalmanFilter, schedule: Schedule, p: np.ndarray) -> Recording:
    """The filter follows the schedule `in_three`, and carries a column for each cell."""
    kalman.prepare(p)
    system, observations, lanes, rows = kalman.solver.system, kalman.state.observations, p.shape[1], len(schedule.times)
    n, count = system.n, observations.count
    mean, matrix = system.y[:n, :lanes].T, np.moveaxis(system.y[n:].reshape(n, 2 * n, -1), 2, 0)
    predicted, filtered, reference = (np.empty((rows, lanes, n)) for _ in range(3))
    resolvent, noise, after = (np.empty((rows, lanes, n, n)) for _ in range(3))
    moments, slopes = np.empty((rows, lanes, 2 * count)), np.empty((rows, lanes, count * n))
    kept = np.ones((rows, n))
    kept[schedule.row[schedule.kind == RESET], schedule.target[schedule.kind == RESET]] = 0
    for row in range(rows):
        kalman.run_rows(3 * row, 3 * row + 1)
        predicted[row], noise[row], resolvent[row] = mean, matrix[:lanes, :, :n], matrix[:lanes, :, n:]
        kalman.run_rows(3 * row + 1, 3 * row + 2)
        filtered[row], after[row], reference[row] = mean, matrix[:lanes, :, :n], system.x[:, :lanes].T
        moments[row], slopes[row] = observations.out[: 2 * count, :lanes].T, observations.slopes[: count * n, :lanes].T
        kalman.run_rows(3 * row + 2, 3 * row + 3)
        kalman.solver.check_interruption()
        matrix[:, :, n:] = np.diag(kept[row])
    resolvent[schedule.restarts] = 0
    later = np.flatnonzero(~schedule.restarts)
    noise[later] -= resolvent[later] @ after[later - 1] @ resolvent[later].swapaxes(2, 3)
    is_plain = ~np.isin(np.arange(rows), schedule.row[schedule.kind == MODELLED])
    reference[is_plain] = predicted[is_plain]
    return Recording(
        predicted, resolvent, noise, filtered, after, reference, moments, slopes.reshape(rows, lanes, count, n)
    )
