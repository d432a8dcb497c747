"""Where the highest peak may be. The scatters are fixed, so the same input always gives the same estimate."""

from itertools import pairwise

import numpy as np

from epispec.optimise.least_squares import descend
from epispec.optimise.newton import Optimum, local_maximum
from epispec.optimise.objective import Objective

_NEAR, _FAR = 2.6, 5.0  # in logs: a little over a factor of ten, and of a hundred
_SHARES = (-9.0, 4.0)  # logits: from one in ten thousand to nearly all
_TOGETHER = np.array([-3, -1.7, -1, -0.6, -0.3, 0.3, 0.6, 1])
_SCANNED, _DESCENTS = 256, 24
_MOST_DESCENT_LANES = 200  # starts times parameters
_MOST_GAPS, _VALLEY = 10, 4.0  # on each side of a peak; and the fall in log-likelihood that ends the tries
_SWEEP = np.array([-9, -6, -4, -2.5, -1.2, 0, 1.2, 3])
_LADDER, _MOST_SWEEPS, _WORTH_A_LEAP = np.array([-5, -3, -1.6, -0.7, 0.7, 1.6, 3, 5]), 4, 2.0


class Candidates:
    """Points in the transform's coordinates. `is_time` marks the coordinates that are times of changes."""

    def __init__(self, objective: Objective, is_time: np.ndarray) -> None:
        self.objective, self.transform, self.size = objective, objective.transform, len(is_time)
        rows = np.unique(objective.likelihood.times)
        middles = (rows[1:] + rows[:-1]) / 2
        self.gaps: dict[int, np.ndarray] = {}  # for each time, the middle of each gap between rows
        self._rows: dict[int, np.ndarray] = {}  # and the rows themselves, within its bounds
        for at in np.flatnonzero(is_time).tolist():
            if len(inside := self._coordinates_of(middles, at)):
                self.gaps[at], self._rows[at] = inside, self._coordinates_of(rows, at)

    def _coordinates_of(self, times: np.ndarray, at: int) -> np.ndarray:
        """In order, and only those inside the box."""
        transform = self.transform
        z = transform.coordinates(times[:, None] * np.ones(self.size))[:, at]
        return np.sort(z[(z > transform.floor[at]) & (z < transform.ceiling[at])])

    def _inside(self, points: np.ndarray) -> np.ndarray:
        return np.clip(points, self.transform.floor, self.transform.ceiling)

    def scatter(self, count: int, radius: float) -> np.ndarray:
        """Around the start. But shares and times are spread over all that they can be, wherever they start."""
        transform, random = self.transform, np.random.default_rng(count)
        spread = (random.permuted(np.tile(np.arange(count), (self.size, 1)), axis=1).T + 0.5) / count
        points = transform.start + radius * (2 * spread - 1)
        points[:, transform.is_logit] = np.interp(spread[:, transform.is_logit], (0, 1), _SHARES)
        for at, gaps in self.gaps.items():
            points[:, at] = gaps[(spread[:, at] * len(gaps)).astype(int)]
        return self._inside(points)

    def near_start(self) -> np.ndarray:
        """With points where all the parameters are off together."""
        together = self._inside(self.transform.start + _NEAR * _TOGETHER[:, None])
        return np.vstack([self.scatter(8 * min(2 * self.size, 12), _NEAR), together])

    def swept(self, given: np.ndarray) -> np.ndarray:
        """The best of the given points, with each coordinate in turn at the best of several orders of magnitude."""
        values = self.objective.quick(given)
        z, value = given[np.argmax(values)], values.max()
        for _ in range(_MOST_SWEEPS):
            before = z
            for at in np.flatnonzero(~self.transform.is_ratio):
                tried = self._inside(z + np.outer(_LADDER, np.arange(self.size) == at))
                if (values := self.objective.quick(tried)).max() > value + _WORTH_A_LEAP:
                    z, value = tried[np.argmax(values)], values.max()
            if np.abs(z - before).max() < _NEAR:
                break
        return z

    def other_gaps(self, z: np.ndarray, value: float) -> list[np.ndarray]:
        """Beside the peak at z, the best points of the gaps in which one of its times does nearly as well.

        The likelihood has a kink at each row, so each gap can have a peak. They are tried one by one, outwards.
        """
        found = []
        for at in self.gaps:
            rows = self._rows[at]
            for side in (rows[rows < z[at]][::-1], rows[rows > z[at]]):
                last = z
                for near, far in pairwise(side[: _MOST_GAPS + 1]):
                    found.append(peak := self._within_gap(last, at, near, far))
                    if not peak.value > value - _VALLEY:
                        break
                    last = peak.z
        return [own.z for own in sorted(found, key=lambda own: -own.value) if own.value > value - _VALLEY]

    def _within_gap(self, z: np.ndarray, at: int, near: float, far: float) -> Optimum:
        floor, ceiling, start = self.transform.floor.copy(), self.transform.ceiling.copy(), z.copy()
        floor[at], ceiling[at] = sorted(near + (far - near) * np.array([0.03, 0.97]))
        start[at] = near + 0.15 * (far - near)
        return local_maximum(self.objective.within(floor, ceiling), start, tolerance=0.02, iterations=8)

    def of_rough_fits(self, given: np.ndarray) -> np.ndarray:
        """The minima of the likelihood's cheap stand-in, if it has one, with the best first."""
        misfits, transform = self.objective.likelihood.misfits, self.transform
        if misfits is None:
            return np.empty((0, self.size))

        def at(points: np.ndarray) -> np.ndarray:
            return misfits(transform.theta(points))

        wide = np.vstack([self.scatter(_SCANNED // 2, _FAR), self.scatter(_SCANNED // 2 + 8, _NEAR)])
        costs = np.nan_to_num((at(wide) ** 2).sum(axis=0), nan=np.inf)
        count = int(np.clip(_MOST_DESCENT_LANES // self.size, 3, _DESCENTS))
        order = np.argsort(costs)[: np.isfinite(costs).sum()]
        # The very best of a scan tend to share one basin, so the ranks are spread out.
        ranks = np.unique((np.linspace(0, 1, count) ** 2 * (len(order) - 1) / 2).astype(int) + np.arange(count))
        points = np.vstack([given, wide[order[ranks[ranks < len(order)]]]])
        felt = self._felt(at(np.vstack([points[-count:][:1], points[-count:][:1] + 0.1 * np.eye(self.size)])))
        points[:, ~felt] = transform.start[~felt]
        if not felt.any():
            return np.empty((0, self.size))
        found, _ = descend(at, points, transform.floor, transform.ceiling, self._units() * felt)
        return self._with_scatter_set(found, np.flatnonzero(~felt))

    def _felt(self, misfits: np.ndarray) -> np.ndarray:
        """Which coordinates move the stand-in, from its values at a point and beside it."""
        felt = ~np.all(np.abs(misfits[:, 1:] - misfits[:, :1]) < 1e-9, axis=0)
        felt[list(self.gaps)] = True
        return felt

    def _units(self) -> np.ndarray:
        units = np.ones(self.size)
        for at, gaps in self.gaps.items():
            units[at] = np.clip(np.ptp(gaps) / 8, 1e-3, 0.4) if len(gaps) > 1 else 1
        return units

    def _with_scatter_set(self, points: np.ndarray, unfelt: np.ndarray) -> np.ndarray:
        """A dispersion does not move the stand-in. The likelihood itself picks its order of magnitude."""
        for at in unfelt if len(points) else ():
            tried = np.tile(points[0], (len(_SWEEP), 1))
            tried[:, at] += _SWEEP
            points[:, at] = self._inside(tried)[np.argmax(self.objective.quick(self._inside(tried))), at]
        return points
