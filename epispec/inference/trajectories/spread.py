"""A few parameter vectors that stand for all that a fit allows: a centre, and a pair along each axis of a normal."""

import math
from dataclasses import dataclass

import numpy as np

from epispec.estimators.problem import Problem
from epispec.inference.forecasting.fitted import FittedModel
from epispec.inference.forecasting.parameter_draws import Allowed

STEP = math.sqrt(3)  # in sds: the outer nodes of the three-point Gauss-Hermite rule
_FEW_ROWS = 100  # with more, the weekday factors are too well known to matter


@dataclass(frozen=True)
class Spread:
    """`thetas` are the estimate and any other peaks, then the centre, and then the pairs."""

    thetas: np.ndarray
    centre: int = 0
    is_known: bool = True

    @property
    def peaks(self) -> slice:
        return slice(max(self.centre, 1))

    @property
    def above(self) -> slice:
        return slice(self.centre + 1, None, 2)

    @property
    def below(self) -> slice:
        return slice(self.centre + 2, None, 2)


def spread_of(problem: Problem, fit: FittedModel) -> Spread:
    allowed, peaks = Allowed(problem, fit), [fit.model.theta, *fit.other_peaks]
    transform, (z, root) = allowed.transform, allowed.as_normal()
    centre = transform.theta(z)
    pairs = [transform.theta(z + sign * STEP * axis) for axis in root.T for sign in (1, -1)]
    if len(problem.schedule.times) <= _FEW_ROWS * len(problem.states):
        axes = np.eye(len(allowed.weekdays.free))
        pairs += [allowed.with_weekdays(centre, sign * STEP * axis) for axis in axes for sign in (1, -1)]
    return Spread(np.array([*peaks, centre, *pairs]), len(peaks))
