"""The precision and the power that a planned schedule will give, from the limit theorems."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np

from epispec.errors import InputError
from epispec.estimators.base import Estimator
from epispec.estimators.problem import Problem
from epispec.inference import information
from epispec.inference.quantities import Quantities
from epispec.inference.uncertainty.hypotheses import read_hypotheses
from epispec.inference.uncertainty.intervals import normal_quantile
from epispec.inference.uncertainty.regions import JointRegion, check_joint, chi_squared_cutoff, read_names
from epispec.optimise.curvature import invert_information


class PlannedEstimate(TypedDict):
    value: float
    se: float
    lower: float
    upper: float
    se_continuous: float


class PlannedTest(TypedDict):
    hypothesis: str
    power: float


@dataclass(frozen=True, eq=False)
class Precision:
    parameters: list[str]
    covariance: np.ndarray
    estimates: dict[str, PlannedEstimate]
    tests: list[PlannedTest]
    regions: dict[str, JointRegion]  # "planned" and "continuous"
    warnings: list[str]


def planned_precision(
    problem: Problem, estimator: Estimator, level: float, test: str | Iterable[str] | None, region: Any
) -> Precision:
    truth, quantities, count = problem.model, Quantities(problem), int(problem.free.sum())
    hypotheses = read_hypotheses(test, quantities)
    for at in np.flatnonzero(problem.free & (truth.theta[:, None] == truth.bounds).any(axis=1))[:1]:
        message = f"{truth.parameters[at]} is at its bound, where the limit theorems do not hold"
        raise InputError("E202", message, "Set it to another value, or hold it with --fix.")
    planned, continuous = information.planned(problem, estimator), information.continuous(problem)
    covariance, warnings = _covariance(problem, quantities, planned)
    if warnings:
        warnings.append("this goes by the mean path alone. The noise around it may say more: try 'epispec study'.")
    warnings += estimator.plan_warnings(problem) + quantities.r0_warnings(truth.theta)
    covariances = {"planned": covariance, "continuous": _covariance(problem, quantities, continuous)[0]}
    values, (se, least_se) = quantities.values(truth.theta), (np.sqrt(c.diagonal()) for c in covariances.values())
    ends = np.clip(values + np.outer([-1, 1], normal_quantile(level) * se), *quantities.bounds.T)
    rows = zip(quantities.names, np.column_stack([values, se, *ends, least_se]).tolist(), strict=True)
    return Precision(
        quantities.names[:count],
        covariance[:count, :count],
        {name: PlannedEstimate(value=r[0], se=r[1], lower=r[2], upper=r[3], se_continuous=r[4]) for name, r in rows},
        [
            PlannedTest(hypothesis=h.text, power=h.power(values[h.quantity], se[h.quantity], 1 - level))
            for h in hypotheses
        ],
        _regions(quantities, values, covariances, region, level, count),
        warnings,
    )


def _covariance(problem: Problem, quantities: Quantities, matrix: np.ndarray) -> tuple[np.ndarray, list[str]]:
    found = invert_information(problem.model, problem.model.theta, problem.free, matrix)
    return quantities.point_estimates(found)[1], found.warnings


def _regions(
    quantities: Quantities, values: np.ndarray, covariances: dict[str, np.ndarray], asked: Any, level: float, count: int
) -> dict[str, JointRegion]:
    """By default of the first two parameters, if they have one."""
    names = quantities.names[: min(count, 2)] if asked is None else read_names(asked)[0]
    which = [quantities.position(name) for name in names]
    regions: dict[str, JointRegion] = {}
    for label, covariance in covariances.items():
        part = covariance[np.ix_(which, which)]
        if (asked is None or regions) and not (len(which) > 1 and np.all(part.diagonal() > 0)):
            break
        check_joint(names, part)
        regions[label] = JointRegion(names, "normal", level, values[which], part, chi_squared_cutoff(level, len(which)))
    return regions
