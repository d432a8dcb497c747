"""The table of estimators, and the choice among them. A new one is a file and a row here."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epispec.data.counts import Counts
from epispec.errors import InputError, listed, log
from epispec.estimators import contrast, exact, lna, martingale, mle, moments, ode, particle, regression
from epispec.estimators.problem import Estimate, Likelihood, Problem
from epispec.support import options


@dataclass(frozen=True)
class Estimator:
    objection: Callable[[Problem], str | None]  # why it does not suit, if it does not
    estimate: Callable[[Problem], Estimate]
    likelihood: Callable[[Problem], Likelihood] | None
    default_interval: str
    statistics: tuple[str, ...]  # the first is the default
    covariance_at: Callable[[Problem, np.ndarray, np.ndarray], np.ndarray] | None = None
    is_random: bool = False

    def likelihood_of(self, problem: Problem) -> Likelihood:
        assert self.likelihood is not None
        return self.likelihood(problem)

    @property
    def regions(self) -> tuple[str, ...]:
        return ("normal", *(kind for kind in ("lr", "adjusted") if kind in self.statistics))

    @property
    def intervals(self) -> tuple[str, ...]:
        """The first is the default."""
        profiles = [{"lr": "profile"}.get(kind, kind) for kind in self.regions[1:]]
        return tuple(
            dict.fromkeys([self.default_interval, "wald", *profiles, *["bootstrap"] * (not self.is_random), "moderate"])
        )


ESTIMATORS = {
    "lna": Estimator(lna.objection, lna.estimate, lna.likelihood, "adjusted", ("adjusted", "lr", "wald")),
    "contrast": Estimator(contrast.objection, contrast.estimate, contrast.likelihood, "wald", ("wald", "lr")),
    "moments": Estimator(moments.objection, moments.estimate, None, "wald", ("null", "wald"), moments.covariance_at),
    "martingale": Estimator(martingale.objection, martingale.estimate, None, "wald", ("null", "wald")),
    "mle": Estimator(mle.objection, mle.estimate, mle.likelihood, "wald", ("lr", "wald", "null")),
    "least-squares": Estimator(
        regression.objection, regression.least_squares, regression.likelihood, "wald", ("wald", "lr")
    ),
    "pseudo-mle": Estimator(regression.objection, regression.pseudo_mle, regression.likelihood, "wald", ("lr", "wald")),
    "ode": Estimator(ode.objection, ode.estimate, ode.likelihood, "profile", ("lr", "wald")),
    "exact": Estimator(exact.objection, exact.estimate, exact.likelihood, "profile", ("lr", "wald")),
    "particle": Estimator(particle.objection, particle.estimate, None, "profile", ("lr", "wald"), is_random=True),
}


def _default(problem: Problem) -> tuple[str, str]:
    if not isinstance(problem.data, Counts):
        return "mle", "the data give the time of every event"
    if not regression.objection(problem):
        return "least-squares", "the spec has environmental noise"
    if not moments.objection(problem) and not problem.model.about["noise"] and len(problem.states) == 1:
        return "moments", "the data are a single late observation"
    return "lna", "the data are counts over time"


def choose(problem: Problem, method: str | None, needs_likelihood: bool = False) -> str:
    def objection(name: str) -> str | None:
        if needs_likelihood and not ESTIMATORS[name].is_random and ESTIMATORS[name].likelihood is None:
            return "it has no likelihood"
        return ESTIMATORS[name].objection(problem)

    name, why = _default(problem) if method is None else (options.one_of("method", method, ESTIMATORS), "")
    if why and needs_likelihood:
        name = {"moments": "lna", "least-squares": "pseudo-mle"}.get(name, name)
    if reason := objection(name):
        suitable = [other for other in ESTIMATORS if not objection(other)]
        hint = f"These suit: {listed(suitable)}." if suitable else "No other method suits them either."
        raise InputError("E220", f"{name} does not suit this model and these data: {reason}", hint)
    if why:
        log.info(f"method {name}, because {why}")
    return name
