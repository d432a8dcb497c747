"""A cheap stand-in for any likelihood of counts: how far the ODE's path is from the data, on a scale of factors."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from epispec.estimators.problem import Problem
from epispec.filters.kalman import KalmanFilter
from epispec.filters.schedule import EXACT, PEEK

_SIZE = 4.0  # of the negative binomial whose deviance measures a misfit
_STEPS_IN_ALL, _FEWEST_STEPS = 3000, 40  # past these, a path's rates are too fast for the data to be of them


class PathMisfits:
    """Gives deviance residuals, [entry, parameter vector]."""

    def __init__(self, problem: Problem) -> None:
        self.model, self.schedule = problem.model, problem.schedule

    @cached_property
    def _path(self) -> KalmanFilter:
        schedule = replace(self.schedule, kind=np.where(self.schedule.kind == EXACT, PEEK, self.schedule.kind))
        path = KalmanFilter(self.model, schedule, covariance=False, rtol=1e-5)
        path.solver.make_rough(max(_FEWEST_STEPS, _STEPS_IN_ALL // len(schedule.times)))
        return path

    def means(self, thetas: np.ndarray) -> np.ndarray:
        return self.schedule.moments(self._path.arguments(thetas))[0][self.schedule.read]

    def __call__(self, thetas: np.ndarray) -> np.ndarray:
        seen, mean = self.schedule.value[self.schedule.read, None], self.means(thetas)
        with np.errstate(all="ignore"):
            if seen.min() < 0:  # no counts, so differences serve
                return 10 * (seen - mean) / np.abs(seen).max()
            mean = np.maximum(mean, 0) + 1e-12
            half = seen * np.log(np.maximum(seen, 1e-300) / mean) - (seen + _SIZE) * np.log(
                (seen + _SIZE) / (mean + _SIZE)
            )
            return np.copysign(np.sqrt(2 * np.abs(half)), seen - mean)
