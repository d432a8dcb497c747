"""`study`: simulate and refit many times, to measure bias, spread, coverage, size and power."""

from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from epispec.data.network import read_network
from epispec.data.reading import Data
from epispec.errors import ComputationError, EpispecError, log
from epispec.estimators.methods import choose
from epispec.estimators.problem import Problem, Settings
from epispec.inference.analysis import Analysis
from epispec.inference.planning.planned import planned_problem
from epispec.inference.quantities import Quantities
from epispec.inference.replicates import Replicator
from epispec.inference.request import Fixed, Request, hold
from epispec.inference.uncertainty.bootstrap import Bootstrap
from epispec.model.loading import ModelLike, load
from epispec.results.study import Refit, Study
from epispec.support import options
from epispec.support.processes import over_numbers

_DISCARDED = "discarded"


def study(
    model: ModelLike,
    *,
    until: Any = None,
    every: float | None = None,
    times: Iterable[Any] | None = None,
    runs: int = 200,
    series: int = 1,
    method: str | None = None,
    simulator: str | None = None,
    dt: float | None = None,
    min_final_size: float = 0.0,
    fix: Fixed = None,
    parameters: Mapping[str, float] | None = None,
    level: float = 0.95,
    intervals: str | None = None,
    replicates: int = 200,
    alpha: float = 0.75,
    test: str | Iterable[str] | None = None,
    statistic: str | None = None,
    region: Any = None,
    region_kind: str | None = None,
    particles: int = 10_000,
    network: Any = None,
    nodes: Any = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
) -> Study:
    """Simulate `runs` data sets from the model's own values, each of `series` series, and fit each one."""
    truth, free = hold(load(model, parameters=parameters), fix)
    runs, seed = options.whole_number("runs", runs), options.chosen_seed(seed)
    least = options.finite_number("min-final-size", min_final_size, above=-1e-300, below=1)
    graph = read_network(truth, network, nodes)
    for note in graph.notes if graph else ():
        log.warning(note)
    problem = planned_problem(truth, free, method, until, every, times, series, graph)
    method = choose(problem, method)
    request = Request.read(problem, method, level, intervals, alpha, test, statistic, region, region_kind)
    replicator = Replicator.like(problem, truth, method, simulator, options.step(dt), seed, planned=True)
    settings = Settings.read(particles, None if replicator.simulator == "ode" else replicator.simulator, dt, seed, 1)
    trial = _Trial(replicator, free, request, least, Bootstrap(replicates, replicator.simulator, settings.dt), settings)
    outcomes = over_numbers(partial(_Trial.run, trial), runs, options.worker_count(workers), "study", scheduler)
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
    result = Study(truth, request, replicator.simulator, seed, runs, discarded, dict(reasons), true, refits)
    for warning in result.warnings:
        log.warning(warning)
    return result


@dataclass(frozen=True)
class _Trial:
    replicator: Replicator
    free: np.ndarray
    request: Request
    least: float
    bootstrap: Bootstrap
    settings: Settings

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
        truth, request = self.replicator.setting.model, self.request
        analysis = Analysis(
            Problem(truth, data, self.free, replace(self.settings, seed=self.settings.seed + ((number + 1) << 64))),
            request.method,
        )
        if not analysis.estimate.converged:
            return "did not converge"
        if request.intervals == "bootstrap":
            ends = self.bootstrap.intervals(analysis, request.level, self.replicator.seed + ((number + 1) << 64), 1)[0]
        else:
            ends = request.ends(analysis)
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
            analysis.estimate.warnings,
        )
