"""Simulates and refits many times, to measure bias, variance, coverage, size and power."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from epispec.data.reading import Data
from epispec.errors import ComputationError, EpispecError
from epispec.estimators.problem import MonteCarlo, Problem
from epispec.inference.quantities import Quantities
from epispec.inference.replicates import Replicator
from epispec.inference.request import Request
from epispec.inference.uncertainty.analysis import Analysis
from epispec.support.processes import over_numbers

_DISCARDED = "discarded"


@dataclass(frozen=True)
class Refit:
    values: np.ndarray
    se: np.ndarray
    ends: np.ndarray
    jointly_covered: bool
    p_values: list[float]
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class Outcomes:
    simulator: str
    true: dict[str, float]
    refits: dict[int, Refit]  # by run
    discarded: int
    failures: dict[str, int]  # by reason
    interrupted: bool  # by Ctrl-C, which the caller must raise again
    warnings: list[str]  # about the true values


def run_study(problem: Problem, request: Request, runs: int, least_final_size: float, scheduler: Any) -> Outcomes:
    """The problem is a planned one, whose model holds the true values."""
    truth, asked = problem.model, problem.monte_carlo
    replicator = Replicator.like(problem, truth, request.estimator, asked.simulator, asked.dt, asked.seed, planned=True)
    simulator = replicator.simulator.name  # it also serves each refit's particles or bootstrap
    if request.bootstrap:
        request = replace(request, bootstrap=replace(request.bootstrap, simulator=simulator))
    trial = _Trial(replicator, problem.free, request, least_final_size, replace(asked, simulator=simulator, workers=1))
    outcomes: list[Refit | str] = []
    interrupted = False
    try:
        over_numbers(partial(_Trial.run, trial), runs, outcomes, asked.workers, "study", scheduler)
    except KeyboardInterrupt:
        if not any(isinstance(outcome, Refit) for outcome in outcomes):
            raise
        interrupted = True
    refits = {number: outcome for number, outcome in enumerate(outcomes) if isinstance(outcome, Refit)}
    reasons = Counter(outcome for outcome in outcomes if isinstance(outcome, str))
    discarded = reasons.pop(_DISCARDED, 0)
    if not refits:
        cause = (
            f"the commonest reason: {reasons.most_common(1)[0][0]}" if reasons else "all were below --min-final-size"
        )
        raise ComputationError(
            "E312", f"none of the {runs} runs could be fitted; {cause}", "Check the values and the schedule."
        )
    quantities = Quantities(problem)
    true = dict(zip(quantities.names, quantities.values(truth.theta).tolist(), strict=True))
    return Outcomes(simulator, true, refits, discarded, dict(reasons), interrupted, quantities.r0_warnings(truth.theta))


@dataclass(frozen=True)
class _Trial:
    replicator: Replicator
    free: np.ndarray
    request: Request
    least: float
    monte_carlo: MonteCarlo

    def run(self, numbers: range) -> list[Refit | str]:
        """For each run its refit, or why there is none."""
        outcomes: list[Refit | str] = []
        for number, data, size in zip(numbers, *self.replicator.draw(numbers), strict=True):
            try:
                outcomes.append(self._refit(number, data) if size > self.least or not self.least else _DISCARDED)
            except EpispecError as error:
                if error.faults[0].code in ("E220", "E224"):  # the request is wrong, and not this run
                    raise
                outcomes.append(f"error {error.faults[0].code}")
        return outcomes

    def _refit(self, number: int, data: Data) -> Refit | str:
        truth, request, seed = self.replicator.setup.model, self.request, self.monte_carlo.seed + ((number + 1) << 64)
        problem = Problem(truth, data, self.free, replace(self.monte_carlo, seed=seed))
        analysis = Analysis(problem, request.estimator, request.estimator.checked_estimate(problem))
        ends = request.ends(analysis, seed)[0] if analysis.estimate.converged else None
        if ends is None or not analysis.estimate.converged:  # the profiles may have moved the estimate
            return "did not converge"
        true, covered = analysis.quantities.values(truth.theta), False
        with suppress(ComputationError):  # a fit without a region does not cover
            region = request.joint_region(analysis, request.region, request.region_kind)
            covered = region.contains([true[analysis.quantities.position(name)] for name in region.names])
        return Refit(
            analysis.values,
            analysis.se,
            ends,
            covered,
            [test.p_value for test in request.tests(analysis)],
            [*analysis.estimate.warnings, *analysis.estimate.doubts],
        )
