"""The hidden compartments under the LNA: filtered, and smoothed after Rauch, Tung and Striebel."""

from dataclasses import dataclass, replace

import numpy as np

from epispec.filters.kalman import KalmanFilter
from epispec.filters.schedule import RESET, Schedule
from epispec.model import Model

Moments = tuple[np.ndarray, np.ndarray]  # a mean and a covariance


@dataclass(frozen=True)
class Track:
    """One series, at each time of its schedule."""

    times: np.ndarray
    filtered: np.ndarray  # [time, mean or sd, compartment as shown]
    smoothed: np.ndarray


def tracks(model: Model, schedule: Schedule, theta: np.ndarray, kind: type[KalmanFilter]) -> list[Track]:
    """Each row is split in three (arrive, read, reset), so that the state can be looked at in between."""
    count = len(schedule.times)
    split = replace(
        schedule,
        times=np.repeat(schedule.times, 3),
        restarts=np.column_stack([schedule.restarts, np.zeros((count, 2), dtype=bool)]).ravel(),
        row=3 * schedule.row + 1 + (schedule.kind == RESET),
    )
    n = len(model.compartments) + len(schedule.counters)
    kalman = kind(model, split, carried=n)
    kalman.solver.prepare(model.values(theta[None]))
    y = kalman.solver.system.y
    matrix = y[n:].reshape(n, 2 * n, -1)

    def after(row: int) -> Moments:
        kalman.run_rows(row, row + 1)
        kalman.solver.check_interruption()
        return y[:n, 0].copy(), matrix[:, :n, 0].copy()

    found, (firsts,) = [], np.nonzero(schedule.restarts)
    for first, stop in zip(firsts, [*firsts[1:], count], strict=True):
        steps = []
        for row in range(first, stop):
            predicted, resolvent = after(3 * row), matrix[:, n:, 0].copy()
            steps.append((predicted, resolvent, after(3 * row + 1)))
            after(3 * row + 2)
            kept = ~np.isin(np.arange(n), schedule.target[(schedule.row == row) & (schedule.kind == RESET)])
            matrix[:, n:] = np.diag(kept)[:, :, None]
        filtered = [own for _, _, own in steps]
        found.append(Track(schedule.times[first:stop], _summary(model, filtered), _summary(model, _backwards(steps))))
    return found


def _summary(model: Model, moments: list[Moments]) -> np.ndarray:
    sums = np.zeros((len(model.shown), len(moments[0][0])))
    for row, cells in zip(sums, model.shown.values(), strict=True):
        row[cells] = 1
    return np.array(
        [
            [np.maximum(sums @ mean, 0), np.sqrt(np.maximum((sums @ covariance * sums).sum(axis=1), 0))]
            for mean, covariance in moments
        ]
    )


def _backwards(steps: list[tuple[Moments, np.ndarray, Moments]]) -> list[Moments]:
    smoothed = [steps[-1][2]]
    for (_, _, (mean, covariance)), ((ahead, predicted), resolvent, _) in zip(steps[-2::-1], steps[:0:-1], strict=True):
        scale = np.sqrt(np.maximum(predicted.diagonal(), 1e-12))
        inverse = (
            np.linalg.pinv(predicted / scale / scale[:, None], rcond=1e-9, hermitian=True) / scale / scale[:, None]
        )
        gain, (later, later_covariance) = covariance @ resolvent.T @ inverse, smoothed[-1]
        smoothed.append((mean + gain @ (later - ahead), covariance + gain @ (later_covariance - predicted) @ gain.T))
    return smoothed[::-1]
