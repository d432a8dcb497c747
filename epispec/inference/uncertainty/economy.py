"""What makes profiles affordable with many parameters: cheaper climbs, kept clear of very fast rates."""

import numpy as np

from epispec.optimise.newton import Optimum, local_maximum
from epispec.optimise.objective import Objective
from epispec.optimise.scoring import climb_by_scores

_FEW = 5  # parameters; with more, a whole Hessian at every step costs too much
_GAIN = 2e-3
_FASTEST = 100.0  # a rate, over both its estimate and its start; the solver's steps grow in proportion


def economical_objective(optimum: Optimum, is_rate: np.ndarray) -> Objective | None:
    """The same likelihood, in a box that keeps out very fast rates. None for few parameters, or without rows."""
    likelihood, transform = optimum.objective.likelihood, optimum.objective.transform
    if len(optimum.z) <= _FEW or likelihood.terms is None:
        return None
    fastest = np.minimum(np.maximum(optimum.z, transform.start) + np.log(_FASTEST), transform.ceiling)
    ceiling = np.where(is_rate & ~transform.is_linear & ~transform.is_logit, fastest, transform.ceiling)
    return optimum.objective.within(transform.floor, ceiling)


def economical_climb(
    objective: Objective, guess: np.ndarray, held: np.ndarray, last: np.ndarray, hessian: np.ndarray, enough: float
) -> tuple[np.ndarray, float]:
    """The best point and its log-likelihood, or any above `enough`. A guess can mislead, so shorter moves are tried."""
    starts = np.where(held, guess, last + np.linspace(1, 0, 8)[:, None] * (guess - last))
    starts = np.minimum(starts, objective.transform.ceiling)
    z, loglik = climb_by_scores(objective, starts[np.argmax(objective.quick(starts))], held, hessian, _GAIN)
    if loglik > enough or np.isinf(loglik):
        return z, loglik
    found = local_maximum(objective, z, held, tolerance=_GAIN, iterations=12, enough=enough)
    return found.z, found.value
