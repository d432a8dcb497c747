"""The entry point of all estimators."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, Unpack

from epispec.data.counts import Counts
from epispec.data.reading import read_sources
from epispec.data.table_options import TableArguments, TableOptions
from epispec.errors import log
from epispec.estimators.methods import choose
from epispec.estimators.problem import Problem, Settings
from epispec.inference.analysis import Analysis
from epispec.inference.diagnostics.dispersion import diagnose
from epispec.inference.request import Fixed, Request, hold
from epispec.inference.uncertainty.bootstrap import Bootstrap
from epispec.model.loading import ModelLike, load
from epispec.results.fit import Fit
from epispec.support.cluster import connected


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
    scheduler: Any = None,
    particles: int = 10_000,
    **table: Unpack[TableArguments],
) -> Fit:
    """Estimate a model's parameters from a path, a DataFrame, or a list of them."""
    loaded, free = hold(load(model, parameters=parameters), fix)
    settings = Settings.read(particles, None if simulator == "ode" else simulator, dt, seed, workers)
    problem = Problem(loaded, read_sources(loaded, data, TableOptions.read(table)), free, settings)
    request = Request.read(
        problem, choose(problem, method), level, intervals, alpha, test, statistic, region, region_kind
    )
    for note in problem.data.notes:
        log.warning(note)
    if request.intervals == "bootstrap":
        bootstrap = Bootstrap(replicates, simulator, dt)
        with connected(scheduler) as cluster:
            analysis = Analysis(problem, request.method)
            ends, notes = bootstrap.intervals(analysis, request.level, settings.seed, settings.workers, cluster)
    else:
        if scheduler is not None:
            log.warning("only the bootstrap runs on a cluster, so the scheduler is not used")
        analysis = Analysis(problem, request.method)
        ends, notes = request.ends(analysis), []
    diagnostics = diagnose(analysis)
    warnings = [*analysis.estimate.warnings, *notes, *diagnostics.warnings(not isinstance(problem.data, Counts))]
    result = Fit(analysis, request, ends, request.tests(analysis), diagnostics, warnings)
    result.seed = settings.seed if request.intervals == "bootstrap" or request.method == "particle" else None
    sources = data if isinstance(data, list | tuple) else [data]
    given = {**table, "simulator": simulator, "dt": dt, "region": region, "region_kind": region_kind}
    given |= {
        name: _path(table.get(name)) or stand_in
        for name, stand_in in (("network", "EDGES"), ("nodes", "NODES"))
        if table.get(name) is not None
    }
    given |= {"particles": particles} if request.method == "particle" else {}
    given |= {"replicates": replicates} if request.intervals == "bootstrap" else {}
    given |= {"alpha": alpha} if request.intervals == "moderate" else {}
    given |= (
        {"test": [h.text for h in request.hypotheses], "statistic": request.statistic} if request.hypotheses else {}
    )
    result.options = {
        "model": _path(model),
        "data": [_path(source) for source in sources],
        "parameters": {name: value for name, value in loaded.overrides.items() if name not in result.fixed},
        "fix": result.fixed,
        **{name: value for name, value in given.items() if value not in (None, {}, [])},
    }
    result.add_requested_region()
    for warning in result.warnings:
        log.warning(warning)
    result.warnings[:0] = problem.data.notes
    return result


def _path(source: Any) -> str | None:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else None
