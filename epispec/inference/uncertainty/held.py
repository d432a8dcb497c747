"""A likelihood with some reported quantities held at given values."""

from collections.abc import Callable

import numpy as np

from epispec.optimise.objective import Objective, Values

_NUDGE = 1e-6


class Held(Objective):
    """It solves for as many `leading` coordinates as there are targets. `measure` gives [quantity, point]."""

    def __init__(
        self,
        objective: Objective,
        measure: Callable[[np.ndarray], np.ndarray],
        targets: np.ndarray,
        tolerance: np.ndarray | float,
        leading: np.ndarray,
    ) -> None:
        super().__init__(objective.likelihood, objective.transform)
        self.measure, self.targets, self._leading = measure, targets, leading
        self._tolerance = tolerance + 1e-14 * np.abs(targets)
        self.leads = np.isin(np.arange(len(self.transform.free)), leading)
        self._nudges = np.vstack([0 * self.leads, _NUDGE * np.eye(len(self.leads))[leading]])

    def solved(self, points: np.ndarray) -> np.ndarray:
        """NaN where no values within the bounds reach the targets."""
        points, count = points.copy(), len(self.targets)
        for _ in range(60):
            around = (points[:, None] + self._nudges).reshape(-1, points.shape[1])
            values = self.measure(around).T.reshape(len(points), -1, count)
            with np.errstate(all="ignore"):
                misses = self.targets - values[:, 0]
                reached = np.all(np.abs(misses) <= self._tolerance, axis=1)
                if reached.all():
                    break
                slopes = _finite((values[:, 1:] - values[:, :1]).swapaxes(1, 2) / _NUDGE)
                inverse = _finite(1 / slopes) if count == 1 else np.linalg.pinv(slopes)
                step = _finite(inverse @ _finite(misses)[..., None])[..., 0]
            longest = np.maximum(2, self.transform.is_linear[self._leading] * np.abs(points[:, self._leading]))
            points[:, self._leading] += step / np.maximum(1, np.abs(step / longest).max(axis=1, keepdims=True))
        return np.where(reached[:, None], points, np.nan)

    def _through(self, evaluate: Values, points: np.ndarray) -> np.ndarray:
        values, solved = np.full(len(points), -np.inf), self.solved(_finite(points))
        if (possible := np.isfinite(solved[:, 0])).any():
            values[possible] = evaluate(solved[possible])
        return values

    def values(self, points: np.ndarray) -> np.ndarray:
        return self._through(super().values, points)

    def terms(self, points: np.ndarray) -> np.ndarray:
        solved = self.solved(_finite(points))
        return super().terms(solved) if np.isfinite(solved).all() else np.full((1, len(points)), -np.inf)

    def quick(self, points: np.ndarray) -> np.ndarray:
        return self._through(super().quick, points)


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0)
