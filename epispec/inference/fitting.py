"""A fit, from the problem to the estimate to its uncertainty. Each step uses only those before it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epispec.data.counts import Counts
from epispec.errors import ComputationError, log
from epispec.estimators.problem import Problem
from epispec.inference.diagnostics.dispersion import Diagnostics, diagnose
from epispec.inference.request import Request
from epispec.inference.uncertainty.analysis import Analysis
from epispec.inference.uncertainty.hypotheses import HypothesisTest
from epispec.inference.uncertainty.regions import JointRegion
from epispec.support.cluster import connected


@dataclass(frozen=True, eq=False)
class Findings:
    """All that a fit found. The result, its text and its report are views of this."""

    request: Request
    analysis: Analysis
    ends: np.ndarray  # of the intervals: [quantity, end]
    tests: list[HypothesisTest]
    region: JointRegion | None  # if one was asked for
    diagnostics: Diagnostics
    warnings: list[str]

    @property
    def parameters(self) -> list[str]:
        """The free ones, which come first among the quantities."""
        return self.analysis.quantities.names[: self.analysis.problem.free.sum()]

    @property
    def seed(self) -> int | None:
        """None where nothing was random."""
        is_random = self.request.bootstrap is not None or self.request.estimator.is_random
        return self.analysis.problem.monte_carlo.seed if is_random else None


def fit_problem(problem: Problem, request: Request, scheduler: Any = None) -> Findings:
    """Logs the warnings as well."""
    for note in problem.data.notes:
        log.warning(note)
    if scheduler is not None and request.bootstrap is None:
        log.warning("only the bootstrap runs on a cluster, so the scheduler is not used")
    # Connected first, so that a cluster which does not answer costs no fit.
    with connected(scheduler if request.bootstrap else None) as cluster:
        estimate = request.estimator.checked_estimate(problem)
        analysis = Analysis(problem, request.estimator, estimate)
        ends, interval_notes = request.ends(analysis, problem.monte_carlo.seed, problem.monte_carlo.workers, cluster)
    diagnostics, tests = diagnose(analysis), request.tests(analysis)
    region, region_notes = _requested_region(request, analysis)
    misfit = diagnostics.warnings(is_log=not isinstance(problem.data, Counts))
    warnings = [*estimate.warnings, *interval_notes, *misfit, *region_notes]
    for warning in warnings:
        log.warning(warning)
    return Findings(request, analysis, ends, tests, region, diagnostics, [*problem.data.notes, *warnings])


def _requested_region(request: Request, analysis: Analysis) -> tuple[JointRegion | None, list[str]]:
    """A region that the fit cannot give must not cost the user the fit."""
    if request.region is None and request.region_kind is None:
        return None, []
    try:
        return request.joint_region(analysis, request.region, request.region_kind), []
    except ComputationError as error:
        return None, [f"there is no region: {error.faults[0].message}."]
