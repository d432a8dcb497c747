"""The entry point of all estimators."""

import os
from collections.abc import Iterable, Mapping
from statistics import NormalDist
from typing import Any

import numpy as np

from epispec import options
from epispec.data.reading import read_sources
from epispec.errors import InputError, log, quoted, suggest
from epispec.estimators.methods import ESTIMATORS, choose
from epispec.estimators.problem import Problem
from epispec.inference.quantities import Quantities
from epispec.inference.result import Fit, Quantity
from epispec.loading import ModelLike, load
from epispec.model import Model

Fixed = Mapping[str, float | None] | Iterable[str] | None


def fit(
    model: ModelLike,
    data: Any,
    *,
    method: str | None = None,
    fix: Fixed = None,
    parameters: Mapping[str, float] | None = None,
    level: float = 0.95,
) -> Fit:
    """Estimate a model's parameters from a path, a DataFrame, or a list of them."""
    loaded, free = hold(load(model, parameters=parameters), fix)
    problem = Problem(loaded, read_sources(loaded, data), free)
    result = solve(problem, choose(problem, method), options.confidence_level(level))
    result.warnings[:0] = problem.data.notes
    sources = data if isinstance(data, list | tuple) else [data]
    result.options = {
        "data": [str(source) if isinstance(source, str | os.PathLike) else None for source in sources],
        "parameters": {name: value for name, value in loaded.overrides.items() if name not in result.fixed},
        "fix": result.fixed,
    }
    for warning in result.warnings:
        log.warning(warning)
    return result


def hold(model: Model, fix: Fixed) -> tuple[Model, np.ndarray]:
    """The model with the fixed values in place, and a mask of the parameters that stay free."""
    fixed = dict(fix) if isinstance(fix, Mapping) else dict.fromkeys([fix] if isinstance(fix, str) else fix or ())
    free = np.ones(len(model.parameters), dtype=bool)
    for name in fixed:
        if not (places := model.places_of(name, ("parameters",))):
            hint = (
                "It is a constant; change it with --set." if model.places_of(name) else suggest(name, model.parameters)
            )
            raise InputError("E201", f"{quoted(name)} is not a parameter, so it cannot be fixed", hint)
        free[places] = False
    if not free.any():
        hint = "Leave one free. Unknown numbers belong under 'parameters' in the spec."
        raise InputError("E221", "there is no parameter to estimate", hint)
    return model.with_values({name: value for name, value in fixed.items() if value is not None}), free


def solve(problem: Problem, method: str, level: float) -> Fit:
    estimate = ESTIMATORS[method].estimate(problem)
    quantities, count = Quantities(problem.model, problem.free), int(problem.free.sum())
    values, covariance = quantities.point_estimates(estimate)
    se = np.sqrt(np.maximum(covariance.diagonal(), 0))
    reach = NormalDist().inv_cdf((1 + level) / 2) * se
    ends = np.column_stack([values - reach, values + reach])
    bounds = problem.model.bounds[problem.free]
    ends[:count] = np.clip(ends[:count], bounds[:, :1], bounds[:, 1:])
    rows = np.column_stack([values, se, ends]).tolist()
    estimates = {name: Quantity(*row) for name, row in zip(quantities.names, rows, strict=True)}
    names = quantities.names[:count]
    return Fit(
        method, level, "wald", names, covariance[:count, :count], estimates, estimate.warnings, problem, estimate
    )
