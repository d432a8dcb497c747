"""`log-lna`: the linear noise approximation between rows, with each report scored by its own distribution."""

from epispec.estimators.lna import Lna
from epispec.estimators.problem import Problem
from epispec.filters.log_kalman import LogKalmanFilter
from epispec.numerics.families import GAUSSIAN


class LogLna(Lna):
    default_interval = "profile"
    statistics = ("lr", "adjusted", "wald")
    filter = LogKalmanFilter
    precedence = 1

    def claim(self, problem: Problem, needs_likelihood: bool) -> str | None:
        observations = problem.model.metadata.observations
        reported = any(observations[name].distribution.family != GAUSSIAN for name in problem.columns & {*observations})
        return "the data hold reported counts" if reported else None
