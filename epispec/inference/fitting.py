"""The entry point of all estimators."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from epispec import options
from epispec.data.network import read_network
from epispec.data.reading import read_sources
from epispec.errors import log
from epispec.estimators.methods import choose
from epispec.estimators.problem import Problem
from epispec.inference.analysis import Analysis
from epispec.inference.bootstrap import Bootstrap
from epispec.inference.request import Fixed, Request, hold
from epispec.inference.result import Fit
from epispec.loading import ModelLike, load


def fit(
    model: ModelLike,
    data: Any,
    *,
    method: str | None = None,
    fix: Fixed = None,
    parameters: Mapping[str, float] | None = None,
    level: float = 0.95,
    intervals: str | None = None,
    test: str | Iterable[str] | None = None,
    statistic: str | None = None,
    region: Any = None,
    region_kind: str | None = None,
    alpha: float = 0.75,
    replicates: int = 500,
    simulator: str | None = None,
    dt: float | None = None,
    seed: int | None = None,
    workers: int | None = None,
    until: Any = None,
    network: Any = None,
    nodes: Any = None,
) -> Fit:
    """Estimate a model's parameters from a path, a DataFrame, or a list of them."""
    loaded, free = hold(load(model, parameters=parameters), fix)
    problem = Problem(loaded, read_sources(loaded, data, until, read_network(loaded, network, nodes)), free)
    request = Request.read(
        problem, choose(problem, method), level, intervals, alpha, test, statistic, region, region_kind
    )
    dt, cores, seed = options.step(dt), options.worker_count(workers), options.chosen_seed(seed)
    for note in problem.data.notes:
        log.warning(note)
    analysis = Analysis(problem, request.method)
    if request.intervals == "bootstrap":
        ends, notes = Bootstrap(replicates, simulator, dt).intervals(analysis, request.level, seed, cores)
    else:
        ends, notes = request.ends(analysis), []
    result = Fit(analysis, request, ends, request.tests(analysis), [*analysis.estimate.warnings, *notes])
    result.seed = seed if request.intervals == "bootstrap" else None
    sources = data if isinstance(data, list | tuple) else [data]
    given = {"until": until, "simulator": simulator, "dt": dt, "region": region, "region_kind": region_kind}
    given |= {"network": _path(network), "nodes": _path(nodes)}
    given |= {"replicates": replicates} if request.intervals == "bootstrap" else {}
    given |= {"alpha": alpha} if request.intervals == "moderate" else {}
    given |= (
        {"test": [h.text for h in request.hypotheses], "statistic": request.statistic} if request.hypotheses else {}
    )
    result.options = {
        "data": [_path(source) for source in sources],
        "parameters": {name: value for name, value in loaded.overrides.items() if name not in result.fixed},
        "fix": result.fixed,
        **{name: value for name, value in given.items() if value is not None},
    }
    result.add_requested_region()
    for warning in result.warnings:
        log.warning(warning)
    result.warnings[:0] = problem.data.notes
    return result


def _path(source: Any) -> str | None:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else None
