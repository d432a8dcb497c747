"""Copies of one filter that share out the parameter vectors, for a likelihood that is costly."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from epispec.filters.kalman import KalmanFilter

_WORTH_A_THREAD = 60_000  # equations times rows, over all of a call's batches
_CLOSE = 0.1  # relatively, as the points of a finite difference are

Measure = Callable[[KalmanFilter, np.ndarray], np.ndarray]  # at rows of thetas, with the last axis for them


class FilterTeam:
    """A batch of lanes gives the same result on any of the copies, so nothing depends on their number."""

    def __init__(self, first: KalmanFilter, workers: int) -> None:
        self.filters, self.workers = [first], workers

    def evaluate(self, measure: Measure, thetas: np.ndarray) -> np.ndarray:
        """Batches may take different steps, which a loose solver would show in their differences.

        So among close points every batch also has the first, and is shifted to agree on it.
        """
        first, width = self.filters[0], self.filters[0].solver.width
        if not (first.is_loose and len(thetas) > width > 1 and np.allclose(thetas, thetas[0], _CLOSE, 0.01)):
            return self._shared(measure, thetas)
        others = np.arange(1, len(thetas))
        order = np.insert(others, np.arange(0, len(others), width - 1), 0)
        found = self._shared(measure, thetas[order])
        with np.errstate(invalid="ignore"):
            drifts = np.nan_to_num(found[..., ::width] - found[..., :1], posinf=0, neginf=0)
        found -= np.repeat(drifts, width, axis=-1)[..., : len(order)]
        return found[..., np.append(0, np.flatnonzero(order))]

    def _shared(self, measure: Measure, thetas: np.ndarray) -> np.ndarray:
        first, width = self.filters[0], self.filters[0].solver.width
        batches = -(-len(thetas) // width)
        threads = min(
            self.workers, batches, batches * first.solver.system.size * len(first.schedule.times) // _WORTH_A_THREAD
        )
        if threads < 2:
            return measure(first, thetas)
        while len(self.filters) < threads:
            self.filters.append(type(first)(first.model, first.schedule))
        shares = np.array_split(thetas, width * (np.arange(1, threads) * batches // threads))
        with ThreadPoolExecutor(threads - 1) as pool:
            try:
                others = [pool.submit(measure, *own) for own in zip(self.filters[1:], shares[1:], strict=False)]
                return np.concatenate([measure(first, shares[0]), *(own.result() for own in others)], axis=-1)
            except BaseException:
                for own in self.filters[1:]:
                    own.is_cancelled = True
                del self.filters[1:]
                raise
