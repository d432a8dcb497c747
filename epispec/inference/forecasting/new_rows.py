"""A saved fit has not seen the newest rows, on which a forecast rests most."""

from dataclasses import fields, replace

import numpy as np

from epispec.data.series import Counts
from epispec.errors import ComputationError
from epispec.estimators.base import Estimator
from epispec.estimators.problem import Problem
from epispec.inference.diagnostics import patterns, reporting, residuals
from epispec.inference.uncertainty.analysis import Analysis

_NEWEST = 4  # rows of each series


def surprises(problem: Problem, estimator: Estimator) -> list[str]:
    """Warnings of outliers, at the values of the problem's model."""
    if not isinstance(problem.data, Counts):
        return []
    held = problem.with_values_of(problem.model, np.zeros_like(problem.free))
    try:
        found = residuals.of_counts(Analysis(held, estimator, estimator.checked_estimate(held)))
    except ComputationError:  # drawing the states names the cause
        return []
    firsts = np.array([own.times[-_NEWEST:][0] for own in problem.data.series])
    is_new, columns = found.time >= firsts[found.run], {own.name: getattr(found, own.name) for own in fields(found)}
    newest = replace(found, **{name: own[is_new] for name, own in columns.items() if own is not None})
    return [*reporting.set_aside(newest, held), *patterns.outliers(found, held)]
