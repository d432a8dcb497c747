"""The table of estimators, and the choice among them. A new one is a file and a row here."""

from collections.abc import Callable
from dataclasses import dataclass

from epispec import options
from epispec.errors import InputError, listed
from epispec.estimators import contrast, lna
from epispec.estimators.problem import Estimate, Likelihood, Problem


@dataclass(frozen=True)
class Estimator:
    objection: Callable[[Problem], str | None]  # why it does not suit, if it does not
    estimate: Callable[[Problem], Estimate]
    likelihood: Callable[[Problem], Likelihood] | None


ESTIMATORS = {
    "lna": Estimator(lna.objection, lna.estimate, lna.likelihood),
    "contrast": Estimator(contrast.objection, contrast.estimate, contrast.likelihood),
}


def choose(problem: Problem, method: str | None) -> str:
    name = options.one_of("method", method or "lna", ESTIMATORS)
    if reason := ESTIMATORS[name].objection(problem):
        suitable = [other for other, estimator in ESTIMATORS.items() if not estimator.objection(problem)]
        hint = f"These suit: {listed(suitable)}." if suitable else "No method suits them; see the page on fitting."
        raise InputError("E220", f"{name} does not suit these data: {reason}", hint)
    return name
