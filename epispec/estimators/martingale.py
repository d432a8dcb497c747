"""`martingale`: Fierro's (2012) estimator, the events divided by a left sum of their exposure."""

import numpy as np

from epispec.data.states import States
from epispec.errors import InputError
from epispec.estimators.base import Estimator, Plan
from epispec.estimators.counting.exposure import Exposure, maximise_exposure, relative_rates
from epispec.estimators.problem import Problem
from epispec.model import Model
from epispec.optimise.estimate import Estimate

_COARSE_TURNOVER = 0.1  # of a compartment, from one row to the next
_COARSE_SUM = 0.02  # the difference between the left sum and the trapezoid rule


class Martingale(Estimator):
    statistics = ("null", "wald")
    plan = Plan.COUNTS_AND_EVENTS
    is_efficient = True

    def objection(self, problem: Problem) -> str | None:
        model = problem.model
        if reason := problem.why_not_paths():
            return reason
        if not model.metadata.separable:
            return "it needs each rate to be a function of the parameters times a function of the state"
        for states in problem.states:
            hidden = model.jumps[np.isnan(_given_events(model, states)).any(axis=0)]
            if len(hidden) and np.linalg.matrix_rank(hidden) < len(hidden):
                return "the counts do not tell the transitions apart; add a column of events for each"
        return None

    def estimate(self, problem: Problem) -> Estimate:
        model, reference = problem.model, problem.model.inner_theta(problem.free)
        p = model.values(reference)
        paths = [states.path(model, p) for states in problem.states]
        events = np.sum(
            [_events(model, s, counts) for s, (_, counts) in zip(problem.states, paths, strict=True)], axis=0
        )
        t, widths, x, x_after = problem.gaps(p)
        left, right = (model.rates(at, counts, p) @ widths for at, counts in ((t, x), (t + widths, x_after)))
        for transition in np.flatnonzero((events > 0) & ~(left > 0))[:1]:
            message = f"'{model.transitions[transition]}' happened, but its rate is zero at every row"
            raise InputError("E411", message, "The rows are too far apart for this method. Use --method lna.")
        found = maximise_exposure(problem, Exposure(relative_rates(model, reference, t, x), left, events))
        found.loglik = found.optimum = None  # the optimiser's objective is no likelihood of these data
        sources = model.metadata.sources
        turnover = (events / np.maximum(x.sum(axis=1)[sources], 1e-300))[sources >= 0].max(initial=0)
        if turnover > _COARSE_TURNOVER or np.any(np.abs(right - left) / 2 > _COARSE_SUM * left):
            found.warnings.append("the rows are too coarse for the left sum, so the estimate is biased. Prefer lna.")
        return found

    def plan_warnings(self, problem: Problem) -> list[str]:
        """The plan's own fit knows whether its rows are too coarse."""
        return self.estimate(problem).warnings


def _given_events(model: Model, states: States) -> np.ndarray:
    """[gap, transition], NaN where the table has none."""
    series, gaps = states.series, len(states.path(model, model.values())[0]) - 1
    given = np.full((gaps, len(model.transitions)), np.nan)
    for transition, name in enumerate(model.transitions):
        if name in series.columns:
            given[:, transition] = series.values[len(series.times) - gaps :, series.columns.index(name)]
    return given


def _events(model: Model, states: States, counts: np.ndarray) -> np.ndarray:
    """Each transition's events in all: from its column, or else from the change in the counts."""
    totals = _given_events(model, states).sum(axis=0)
    hidden = np.isnan(totals)
    unexplained = counts[-1] - counts[0] - totals[~hidden] @ model.jumps[~hidden]
    totals[hidden] = np.linalg.lstsq(model.jumps[hidden].T, unexplained, rcond=None)[0] if hidden.any() else ()
    if np.any(totals < -1e-6) or not np.allclose(counts[0] + totals @ model.jumps, counts[-1], atol=1e-3, rtol=1e-6):
        message = "the events in the table do not add up to the change in its counts"
        raise InputError("E408", message, "Correct the columns of events.", states.series.place(-1))
    return np.where(np.abs(totals - np.round(totals)) < 1e-6, np.round(totals), totals)
