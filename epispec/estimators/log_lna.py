"""`log-lna`: the linear noise approximation between rows, with each report scored by its own distribution."""

import numpy as np

from epispec.estimators.lna import Lna
from epispec.estimators.problem import Problem
from epispec.filters.log_kalman import LogKalmanFilter, Reports
from epispec.filters.normal_scores import NormalScores, normal_scores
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

    def relative_variances(self, problem: Problem, theta: np.ndarray) -> np.ndarray:
        found, reports = super().relative_variances(problem, theta), _reports(problem, theta)
        found[reports.entries] = reports.relative_variance
        return found

    def normal_scores(self, problem: Problem, theta: np.ndarray, variance: np.ndarray) -> NormalScores:
        reports = _reports(problem, theta)
        return normal_scores(reports, problem.schedule.value[reports.entries], variance[reports.entries])


def _reports(problem: Problem, theta: np.ndarray) -> Reports:
    return LogKalmanFilter(problem.model, problem.schedule).reports(theta)
