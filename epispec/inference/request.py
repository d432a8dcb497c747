"""What is asked of a fit beyond its estimate, checked once before any work."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epispec.errors import InputError, quoted, suggest
from epispec.estimators.methods import ESTIMATORS
from epispec.estimators.problem import Problem
from epispec.inference.analysis import Analysis, require
from epispec.inference.quantities import Quantities
from epispec.inference.uncertainty import intervals
from epispec.inference.uncertainty.hypotheses import STATISTICS, Hypothesis, Test, read_hypotheses, run_test
from epispec.inference.uncertainty.regions import KINDS, Region, read_names, region_of
from epispec.model import Model
from epispec.support import options

Fixed = Mapping[str, float | None] | Iterable[str] | None


def hold(model: Model, fix: Fixed) -> tuple[Model, np.ndarray]:
    """The model with the fixed values in place, and a mask of the parameters that stay free."""
    fixed = dict(fix) if isinstance(fix, Mapping) else dict.fromkeys([fix] if isinstance(fix, str) else fix or ())
    free = np.ones(len(model.parameters), dtype=bool)
    for name in fixed:
        if not (places := model.places_of(name, ("parameters",))):
            hint = "It is a constant; use --set." if model.places_of(name) else suggest(name, model.parameters)
            raise InputError("E201", f"{quoted(name)} is not a parameter, so it cannot be fixed", hint)
        free[places] = False
    if not free.any():
        hint = "Leave one free. Unknown numbers belong under 'parameters' in the spec."
        raise InputError("E221", "there is no parameter to estimate", hint)
    return model.with_values({name: value for name, value in fixed.items() if value is not None}), free


@dataclass(frozen=True)
class Request:
    method: str
    level: float
    intervals: str
    alpha: float
    hypotheses: list[Hypothesis]
    statistic: str
    region: Any
    region_kind: str | None

    @classmethod
    def read(
        cls,
        problem: Problem,
        method: str,
        level: float,
        kind: str | None,
        alpha: float,
        test: str | Iterable[str] | None,
        statistic: str | None,
        region: Any,
        region_kind: str | None,
    ) -> "Request":
        estimator, quantities = ESTIMATORS[method], Quantities(problem)
        kind = options.one_of("intervals", kind or estimator.intervals[0], intervals.KINDS)
        require(method, "intervals", kind, estimator.intervals)
        statistic = options.one_of("statistic", statistic or estimator.statistics[0], STATISTICS)
        require(method, "tests", statistic, estimator.statistics)
        for name in read_names(region)[0] if region is not None else ():
            quantities.position(name)
        return cls(
            method,
            options.confidence_level(level),
            kind,
            options.finite_number("alpha", alpha, above=0.5, below=1),
            read_hypotheses(test, quantities),
            statistic,
            region,
            region_kind and options.one_of("region-kind", region_kind, KINDS),
        )

    def ends(self, analysis: Analysis) -> np.ndarray:
        """For every kind of interval but the bootstrap, which needs workers."""
        if self.intervals == "moderate":
            return intervals.moderate(analysis, self.alpha)[0]
        if self.intervals == "wald":
            return intervals.wald(analysis, self.level)
        return intervals.profile(analysis, self.level, adjusted=self.intervals == "adjusted")

    def tests(self, analysis: Analysis) -> list[Test]:
        return [run_test(analysis, hypothesis, self.statistic) for hypothesis in self.hypotheses]

    def joint_region(self, analysis: Analysis, names: Any, kind: str | None, level: float | None = None) -> Region:
        """By default of the kind that goes with the intervals."""
        plain = "normal" if analysis.estimate.regression is None else "f"
        default = {"profile": "lr", "adjusted": "adjusted"}.get(self.intervals, plain)
        return region_of(
            analysis, names, kind, self.level if level is None else options.confidence_level(level), default
        )
