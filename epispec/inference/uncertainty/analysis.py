"""One estimate, with what intervals, regions and tests need from it."""

from functools import cached_property

import numpy as np

from epispec.errors import InputError, listed
from epispec.estimators.base import Estimator
from epispec.estimators.problem import Problem
from epispec.inference.quantities import Quantities
from epispec.inference.uncertainty.profile import Profile
from epispec.optimise.estimate import Estimate
from epispec.optimise.search import maximise


class Analysis:
    def __init__(self, problem: Problem, estimator: Estimator, estimate: Estimate) -> None:
        self.problem, self.estimator, self.estimate = problem, estimator, estimate
        self.quantities = Quantities(problem)
        self.values, self.covariance = self.quantities.point_estimates(self.estimate)
        self.se = np.sqrt(np.maximum(self.covariance.diagonal(), 0))
        # Filled in as the intervals are found, so that Ctrl-C keeps them.
        self.finished_ends = np.full((len(self.values), 2), np.nan)  # [quantity, end]
        self.finished_notes: list[str] = []

    @cached_property
    def profile(self) -> Profile:
        found = self.estimate
        if found.optimum is None:  # a closed form did not need the optimiser
            found = maximise(self.problem, self.estimator.likelihood(self.problem), [found.theta])
        return Profile(found, self.quantities)


def require(estimator: Estimator, what: str, choice: str, offered: tuple[str, ...]) -> None:
    if choice not in offered:
        raise InputError("E220", f"{estimator.name} does not offer {choice} {what}", f"It offers {listed(offered)}.")
