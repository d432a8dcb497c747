"""`contrast`: the minimum contrast estimator of Guy, Larédo and Vergu (2015).

Their U_N is, up to a factor and a constant, minus the Gaussian log-likelihood around one ODE path.
"""

from contextlib import suppress

from epispec.errors import EpispecError
from epispec.estimators.base import MaximumLikelihood
from epispec.estimators.gaussian import (
    PATH_TOLERANCE,
    gaussian_likelihood,
    predicted_at,
    restarted,
    use_limit_covariance,
)
from epispec.estimators.problem import Problem
from epispec.filters.kalman import KalmanFilter
from epispec.optimise.estimate import Estimate
from epispec.optimise.objective import Likelihood
from epispec.optimise.search import maximise


class Contrast(MaximumLikelihood):
    default_interval = "wald"
    statistics = ("wald", "lr")
    is_efficient = True

    def objection(self, problem: Problem) -> str | None:
        return problem.why_not_complete() or ("it cannot use observations" if problem.has_observations else None)

    def likelihood(self, problem: Problem) -> Likelihood:
        kalman = KalmanFilter(problem.model, problem.schedule, offset=True, rtol=PATH_TOLERANCE)
        return gaussian_likelihood(problem, kalman, multimodal=False)

    def estimate(self, problem: Problem) -> Estimate:
        (kalman, first_likelihood), starts = restarted(problem), []
        with suppress(EpispecError):  # the contrast has many maxima, and the restarted likelihood has one, close by
            starts.append(maximise(problem, first_likelihood).theta)
        found = maximise(problem, self.likelihood(problem), starts)
        use_limit_covariance(problem.model, problem.schedule, found)
        found.predicted = predicted_at(kalman, found.theta)
        return found
