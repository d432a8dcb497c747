"""Reads the arguments that several public functions share."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from epispec.api.argument_types import Fixed, Tables
from epispec.data.reading import read_sources
from epispec.data.table_options import TableOptions
from epispec.errors import InputError, quoted, suggest
from epispec.estimators.problem import MonteCarlo, Problem
from epispec.estimators.reporting import with_reporting
from epispec.model import Model
from epispec.model.values import places_of
from epispec.simulators.methods import WITH_RUNS
from epispec.support import options


def fixed_values(fix: Fixed | None) -> dict[str, Any]:
    """None for a parameter that keeps its value."""
    return dict(fix) if isinstance(fix, Mapping) else dict.fromkeys([fix] if isinstance(fix, str) else fix or ())


def fix_parameters(model: Model, fix: Fixed | None) -> tuple[Model, np.ndarray]:
    """The model with the fixed values in place, and a mask of the parameters that stay free."""
    fixed, free = fixed_values(fix), np.ones(len(model.parameters), dtype=bool)
    for name in fixed:
        if not (places := places_of(name, model.metadata.parameters)):
            is_constant = places_of(name, model.metadata.constants)
            hint = "It is a constant; use --set." if is_constant else suggest(name, model.parameters)
            raise InputError("E201", f"{quoted(name)} is not a parameter, so it cannot be fixed", hint)
        free[places] = False
    require_free(free)
    return model.with_values({name: value for name, value in fixed.items() if value is not None}), free


def require_free(free: np.ndarray) -> None:
    if not free.any():
        hint = "Leave one free. Unknown numbers belong under 'parameters' in the spec."
        raise InputError("E221", "there is no parameter to estimate", hint)


def read_monte_carlo(
    particles: int,
    simulator: str | None,
    dt: float | None,
    seed: int | None,
    workers: int | None,
    simulators: Iterable[str] = WITH_RUNS,
) -> MonteCarlo:
    return MonteCarlo(
        options.whole_number("particles", particles, least=20),
        simulator and options.one_of("simulator", simulator, simulators),
        options.step(dt),
        options.chosen_seed(seed),
        options.worker_count(workers),
    )


def read_problem(
    model: Model, free: np.ndarray, data: Tables, table: Mapping[str, Any], monte_carlo: MonteCarlo | None = None
) -> Problem:
    sources = read_sources(model, data, TableOptions.read(table))
    problem = with_reporting(Problem(model, sources, free, monte_carlo or MonteCarlo()))
    if free.any():
        require_free(problem.free)
    return problem
