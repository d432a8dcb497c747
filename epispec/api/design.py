"""`design`: the precision and the power that a planned schedule will give, from the limit theorems."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from epispec.errors import InputError, log
from epispec.estimators.methods import ESTIMATORS, choose
from epispec.estimators.problem import Problem
from epispec.inference import information
from epispec.inference.planning.planned import planned_problem
from epispec.inference.quantities import Quantities
from epispec.inference.request import Fixed, hold
from epispec.inference.uncertainty.hypotheses import read_hypotheses
from epispec.inference.uncertainty.intervals import normal_reach
from epispec.inference.uncertainty.regions import Region, check_joint, chi_squared_cutoff, read_names
from epispec.model import Model
from epispec.model.loading import ModelLike, load
from epispec.optimise.curvature import invert_information
from epispec.results.base import Result, aligned, number_text, provenance, strict_json
from epispec.support import options

if TYPE_CHECKING:
    import pandas as pd


@dataclass(repr=False, eq=False)
class Design(Result):
    model: Model
    method: str
    level: float
    parameters: list[str]
    covariance: np.ndarray
    estimates: dict[str, dict[str, float]]
    tests: list[dict[str, Any]]
    regions: dict[str, Region]  # "planned" and "continuous"
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        found = {
            n: getattr(self, n)
            for n in ("method", "level", "parameters", "covariance", "estimates", "tests", "warnings")
        }
        regions = {name: region.to_dict() for name, region in self.regions.items()}
        return strict_json({**provenance(self.model, None), **found, "regions": regions})

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.estimates).T.rename_axis("name")

    def __str__(self) -> str:
        rows = [["", "value", "se", "lower", "upper", "se if continuous"]]
        rows += [[name, *map(number_text, estimate.values())] for name, estimate in self.estimates.items()]
        lines = [f"{self.model.name}: planned precision of {self.method}", "", aligned(rows), ""]
        lines += [
            f"{test['hypothesis']}: power {test['power']:.3f}, at size {1 - self.level:.3g}." for test in self.tests
        ]
        lines += [str(region) for name, region in self.regions.items() if name == "planned"]
        return "\n".join([*lines, f"{100 * self.level:g}% intervals, in the limit of a large population."])

    def _figure(self) -> Any:
        from epispec.report.region_plot import plot_regions

        if not self.regions:
            raise InputError("E200", "there is no region to draw", "It needs two quantities with standard errors.")
        shown = {{"planned": "planned schedule"}.get(n, "continuous observation"): r for n, r in self.regions.items()}
        return plot_regions(f"{self.model.name}: {self.regions['planned'].title()}", shown, "true value")


def design(
    model: ModelLike,
    *,
    until: Any = None,
    every: float | None = None,
    times: Iterable[Any] | None = None,
    series: int = 1,
    method: str | None = None,
    fix: Fixed = None,
    parameters: Mapping[str, float] | None = None,
    level: float = 0.95,
    test: str | Iterable[str] | None = None,
    region: Any = None,
) -> Design:
    """Standard errors, ellipses and power at the model's own values, beside those of continuous observation."""
    truth, free = hold(load(model, parameters=parameters), fix)
    problem, level = planned_problem(truth, free, method, until, every, times, series), options.confidence_level(level)
    method, quantities = choose(problem, method), Quantities(problem)
    hypotheses = read_hypotheses(test, quantities)
    for at in np.flatnonzero(free & (truth.theta[:, None] == truth.bounds).any(axis=1))[:1]:
        message = f"{truth.parameters[at]} is at its bound, where the limit theorems do not hold"
        raise InputError("E202", message, "Set it to another value, or hold it with --fix.")
    planned, continuous = information.planned(problem, method), information.continuous(problem)
    covariance, warnings = _covariance(problem, quantities, planned)
    if warnings:
        warnings.append("this goes by the mean path alone. The noise around it may say more: try 'epispec study'.")
    if method == "martingale":  # the plan's own fit knows whether its rows are too coarse
        warnings += ESTIMATORS[method].estimate(problem).warnings
    covariances = {"planned": covariance, "continuous": _covariance(problem, quantities, continuous)[0]}
    values, (se, bound) = quantities.values(truth.theta), (np.sqrt(c.diagonal()) for c in covariances.values())
    ends = np.clip(values + np.outer([-1, 1], normal_reach(level) * se), *quantities.bounds.T)
    keys, rows = (
        ("value", "se", "lower", "upper", "se_continuous"),
        np.column_stack([values, se, *ends, bound]).tolist(),
    )
    estimates = {name: dict(zip(keys, row, strict=True)) for name, row in zip(quantities.names, rows, strict=True)}
    tests = [
        {"hypothesis": h.text, "power": h.power(values[h.quantity], se[h.quantity], 1 - level)} for h in hypotheses
    ]
    regions = _regions(quantities, values, covariances, region, level, int(free.sum()))
    for warning in warnings:
        log.warning(warning)
    count = int(free.sum())
    return Design(
        truth, method, level, quantities.names[:count], covariance[:count, :count], estimates, tests, regions, warnings
    )


def _covariance(problem: Problem, quantities: Quantities, matrix: np.ndarray) -> tuple[np.ndarray, list[str]]:
    found = invert_information(problem.model, problem.model.theta, problem.free, matrix)
    return quantities.point_estimates(found)[1], found.warnings


def _regions(
    quantities: Quantities, values: np.ndarray, covariances: dict[str, np.ndarray], asked: Any, level: float, count: int
) -> dict[str, Region]:
    """By default of the first two parameters, if they have one."""
    names = quantities.names[: min(count, 2)] if asked is None else read_names(asked)[0]
    which = [quantities.position(name) for name in names]
    regions: dict[str, Region] = {}
    for label, covariance in covariances.items():
        part = covariance[np.ix_(which, which)]
        if (asked is None or regions) and not (len(which) > 1 and np.all(part.diagonal() > 0)):
            break
        check_joint(names, part)
        regions[label] = Region(names, "normal", level, values[which], part, chi_squared_cutoff(level, len(which)))
    return regions
