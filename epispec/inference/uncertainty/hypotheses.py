"""Tests of one quantity against a value. The text states the alternative, such as "R0 > 1"."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from epispec.data.moves import Moves
from epispec.errors import InputError, quoted
from epispec.inference import information
from epispec.inference.quantities import Quantities
from epispec.inference.uncertainty.analysis import Analysis
from epispec.support import options

_HYPOTHESIS = re.compile(r"\s*([^<>!=≠]+?)\s*(>=?|<=?|!=|≠)\s*([^<>!=]+?)\s*")
_SIDES = {">": 1, "<": -1, "!": 0, "≠": 0}


@dataclass(frozen=True)
class Hypothesis:
    text: str
    quantity: int
    side: int  # 0 for two-sided
    null: float

    def p_value(self, statistic: float) -> float:
        tail = self.side * statistic if self.side else abs(statistic)
        return math.erfc(tail / math.sqrt(2)) / (2 if self.side else 1)

    def power(self, value: float, se: float, size: float) -> float:
        shift, normal = (value - self.null) / se, NormalDist()
        sides = [self.side] if self.side else [-1, 1]
        return sum(normal.cdf(side * shift - normal.inv_cdf(1 - size / len(sides))) for side in sides)


@dataclass(frozen=True)
class HypothesisTest:
    """A test of one quantity against a value.

    Attributes:
        hypothesis: The alternative, such as "R0 > 1".
        statistic: On the scale of a standard normal. NaN where the quantity has no standard error.
        p_value: One-sided for > and <, and two-sided for !=.
        method: The kind of statistic: "lr", "adjusted", "wald" or "null".
    """

    hypothesis: str
    statistic: float
    p_value: float
    method: str


def parts_of(text: str) -> tuple[str, ...]:
    """The quantity, the sign and the value."""
    if not (match := _HYPOTHESIS.fullmatch(text)):
        hint = 'State the alternative, with >, < or !=: for example "R0 > 1".'
        raise InputError("E223", f"{quoted(text)} is not a hypothesis", hint)
    return match.groups()


def read_hypotheses(texts: str | Iterable[str] | None, quantities: Quantities) -> list[Hypothesis]:
    found = []
    for text in [texts] if isinstance(texts, str) else texts or ():
        name, sign, null = parts_of(text)
        value = options.finite_number(f"the value in {quoted(text)}", null)
        found.append(Hypothesis(f"{name} {sign} {null}", quantities.position(name), _SIDES[sign[0]], value))
    return found


def run_test(analysis: Analysis, hypothesis: Hypothesis, statistic: str) -> HypothesisTest:
    at = hypothesis.quantity
    gap, se = analysis.values[at] - hypothesis.null, analysis.se[at]
    if not se > 0:
        value = 0.0 if gap == 0 and analysis.estimate.converged else math.nan  # at a bound that is the null
    elif statistic in ("lr", "adjusted"):
        deviance = analysis.profile.deviance([at], np.array([hypothesis.null]))
        factor = analysis.adjustments([[at]])[0] if statistic == "adjusted" else 1
        value = math.copysign(math.sqrt(deviance / factor), gap)
    else:
        se = _null_se(analysis, hypothesis) if statistic == "null" else se
        value = gap / se if se else math.copysign(math.inf, gap)
    return HypothesisTest(hypothesis.text, float(value), hypothesis.p_value(value), statistic)


def _null_se(analysis: Analysis, hypothesis: Hypothesis) -> float:
    """Bu and Xue put the null into the limit covariance, and so does Fierro for R0.

    For a rate he keeps its relative error, 1 / sqrt(events); a network, having no limit path, always does.
    """
    at, quantities, estimate = hypothesis.quantity, analysis.quantities, analysis.estimate
    theta, free = estimate.theta.copy(), estimate.covariance.diagonal() > 0
    for _ in range(50):  # a parameter is simply replaced; a definition moves those that it rests on
        slope = quantities.slopes(theta)[at]
        move = slope * estimate.covariance.diagonal()
        step = move * (hypothesis.null - quantities.values(theta)[at]) / (slope @ move)
        theta = (theta + np.clip(theta + step, *analysis.problem.model.bounds.T)) / 2
    slope = quantities.slopes(theta)[at]
    if (covariance := analysis.estimator.covariance_at(analysis.problem, theta, free)) is not None:
        return float(np.sqrt(slope @ covariance @ slope))
    problem = analysis.problem
    if at >= problem.free.sum() and not isinstance(problem.data, Moves):
        held = replace(problem, model=problem.model.at(theta), free=free)
        return float(
            np.sqrt(slope[free] @ np.linalg.pinv(information.continuous(held, events_seen=True)) @ slope[free])
        )
    slope = slope * np.divide(theta, estimate.theta, out=np.ones_like(theta), where=estimate.theta != 0)
    return float(np.sqrt(slope @ estimate.covariance @ slope))
