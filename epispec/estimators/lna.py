"""`lna`: the Gaussian likelihood of the linear noise approximation, restarted at each row."""

import numpy as np

from epispec.estimators.base import MaximumLikelihood, Plan
from epispec.estimators.gaussian import predicted_at, restarted
from epispec.estimators.problem import Problem
from epispec.optimise.estimate import Estimate
from epispec.optimise.objective import Likelihood
from epispec.optimise.search import maximise

_SMALL_VARIANCE = 3.0  # of a count, given the rows before


class Lna(MaximumLikelihood):
    default_interval = "adjusted"
    statistics = ("adjusted", "lr", "wald")
    smooths_states = True
    is_efficient = True
    plan = Plan.OBSERVATIONS
    precedence = 0  # it takes any counts, so a method for a special kind comes first

    def objection(self, problem: Problem) -> str | None:
        return problem.why_not_counts()

    def claim(self, problem: Problem, needs_likelihood: bool) -> str | None:
        return None if self.objection(problem) else "the data are counts over time"

    def likelihood(self, problem: Problem) -> Likelihood:
        return restarted(problem, self.filter)[1]

    def estimate(self, problem: Problem) -> Estimate:
        (kalman, likelihood), schedule = restarted(problem, self.filter), problem.schedule
        found = maximise(problem, likelihood)
        found.predicted = _, variance = predicted_at(kalman, found.theta)
        counts = schedule.is_count & (variance > 0)
        if counts.any() and np.median(variance[counts]) < _SMALL_VARIANCE and not np.any(schedule.value[counts] % 1):
            better = "particle" if problem.why_not_complete() else "exact"
            found.warnings.append(
                f"most counts are too small for a Gaussian, so lna is rough here. Use --method {better}."
            )
        return found
