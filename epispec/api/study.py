"""The function `study`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from epispec.api.argument_types import Fixed, NetworkLike, RegionNames, SchedulerLike, TableLike, TimeLike
from epispec.api.arguments import fix_parameters, read_monte_carlo
from epispec.data.network import read_network
from epispec.errors import Interrupted, log
from epispec.estimators.choice import choose, named_estimator
from epispec.inference.planning.planned import planned_problem
from epispec.inference.planning.study import run_study
from epispec.inference.request import Request
from epispec.model.loading import ModelLike, load_model
from epispec.results.study import Study
from epispec.support import options
from epispec.support.progress import progress


@progress("preparing the study")
def study(
    model: ModelLike,
    *,
    until: TimeLike | None = None,
    every: float | None = None,
    times: Iterable[TimeLike] | None = None,
    runs: int = 200,
    series: int = 1,
    method: str | None = None,
    simulator: str | None = None,
    dt: float | None = None,
    min_final_size: float = 0.0,
    fix: Fixed | None = None,
    parameters: Mapping[str, float] | None = None,
    level: float = 0.95,
    intervals: str | None = None,
    replicates: int = 200,
    alpha: float = 0.75,
    test: str | Iterable[str] | None = None,
    statistic: str | None = None,
    region: RegionNames | None = None,
    region_kind: str | None = None,
    particles: int = 10_000,
    network: NetworkLike | None = None,
    nodes: TableLike | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: SchedulerLike | None = None,
) -> Study:
    """Simulate data sets from the model's own values, and fit each one.

    Args:
        model: A spec's path, a bundled spec's name, a generated module or its path, or what `load` returned.
        until: The last time, or a date.
        every: The time between rows. By default 1, where that suits the span.
        times: The rows' times or dates, in place of `every`.
        runs: The number of data sets.
        series: The number of independent series in a data set.
        method: The estimator, such as "log-lna", "mle" or "particle". By default, the one that suits the data.
        simulator: The one that makes the data. By default, the one that suits the method.
        dt: The longest step of a simulator that takes steps.
        min_final_size: Discard the runs that infect no more than this share of the susceptibles.
        fix: Parameters to hold: their names, or a mapping to the values at which to hold them.
        parameters: Values in place of the spec's, for parameters, constants and N.
        level: The level of intervals and regions. Tests have the size 1 - level.
        intervals: "wald", "profile", "adjusted", "bootstrap" or "moderate". By default, the method's own.
        replicates: The number of refits in a bootstrap.
        alpha: Moderate-deviation intervals reach N^(alpha - 1) to each side.
        test: Hypotheses to test, each stated as its alternative, such as "R0 > 1".
        statistic: That of the tests: "lr", "adjusted", "wald" or "null". By default, the method's own.
        region: The quantities whose joint coverage is measured. By default, the free parameters.
        region_kind: "normal", "f", "lr" or "adjusted". By default, the one that goes with the intervals.
        particles: How many, for the method "particle".
        network: A contact network: a table of edges, or a NetworkX graph.
        nodes: A table of the network's nodes: `id`, and optionally `state` and multipliers.
        seed: The same seed gives the same result. By default a new one, which the result records.
        workers: The cores to use. By default, all. The result does not depend on it.
        scheduler: A Dask scheduler's address, or a `distributed.Client`, to run on.

    Returns:
        Each quantity's bias, standard deviation and coverage, and each test's rate of rejection.

    Example:
        >>> found = epispec.study("sir", until=40, every=5, runs=20, min_final_size=0.1, seed=1)
        >>> found.estimates["R0"]["coverage"] > 0.7
        True
    """
    truth, free = fix_parameters(load_model(model, parameters), fix)
    runs, monte_carlo = options.whole_number("runs", runs), read_monte_carlo(particles, simulator, dt, seed, workers)
    least = options.finite_number("min-final-size", min_final_size, above=-1e-300, below=1)
    graph = read_network(truth, network, nodes)
    for note in graph.notes if graph else ():
        log.warning(note)
    planned = planned_problem(truth, free, named_estimator(method), until, every, times, series, graph)
    problem = replace(planned, monte_carlo=monte_carlo)
    request = Request.read(
        problem,
        choose(problem, method),
        level=level,
        kind=intervals,
        alpha=alpha,
        test=test,
        statistic=statistic,
        region=region,
        region_kind=region_kind,
        replicates=replicates,
    )
    outcomes = run_study(problem, request, runs, least, scheduler)
    result = Study(truth, request, monte_carlo.seed, outcomes)
    for warning in result.warnings:
        log.warning(warning)
    if outcomes.interrupted:
        raise Interrupted(result)
    return result
