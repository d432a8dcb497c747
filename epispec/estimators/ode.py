"""`ode`: the observations' own distributions, applied to the deterministic path."""

import numpy as np

from epispec.data.counts import Counts
from epispec.dynamics.observations import streams_of
from epispec.errors import EpispecError, InputError
from epispec.estimators.problem import Estimate, Likelihood, Problem
from epispec.filters.data_schedule import Layout, lay_out
from epispec.filters.kalman import Gaussian
from epispec.filters.kalman_pass import MODELLED
from epispec.optimise.search import maximise


def objection(problem: Problem) -> str | None:
    if not isinstance(problem.data, Counts):
        return "it needs counts"
    streams, model = streams_of(problem.model), problem.model
    noisy = {name for name, stream in streams.items() if stream.distribution != "exact"}
    for states in problem.states:
        series, exact = states.series, [name not in noisy for name in states.series.columns]
        if not np.isnan(
            series.values[series.times > (series.times[0] if states.anchored else model.start)][:, exact]
        ).all():
            return "a path without noise cannot match exact counts; describe the columns under 'observations'"
    return problem.why_not_whole()


def _prepared(problem: Problem) -> tuple[Layout, Gaussian, Likelihood]:
    layout = lay_out(problem)
    gaussian, entries = (
        Gaussian(problem.model, layout.schedule, spread=False),
        np.flatnonzero(layout.schedule.kind == MODELLED),
    )
    groups = [
        (layout.streams[n], entries[layout.schedule.target[entries] == n])
        for n in np.unique(layout.schedule.target[entries])
    ]

    def scores(thetas: np.ndarray) -> np.ndarray:
        """Without a spread, the filter gives each observation's two arguments."""
        found = gaussian.predictions(thetas)
        values = np.zeros_like(found.mean)
        for stream, own in groups:
            values[own] = stream.log_density(layout.schedule.value[own, None], found.mean[own], found.variance[own])
        return values

    def values(thetas: np.ndarray) -> np.ndarray:
        return scores(thetas).sum(axis=0)

    def why_impossible(theta: np.ndarray) -> EpispecError:
        entry = int(np.argmin(scores(theta[None])[:, 0]))
        if not np.isfinite(gaussian.flow.frame.y[0, 0]):
            return gaussian.failure()
        message = f"{layout.name(entry)} cannot be {layout.schedule.value[entry]:g} on any path that was tried"
        series = problem.states[layout.series[entry]].series
        return InputError(
            "E409",
            message,
            "Check the row, time.start and the starting values, or use lna.",
            series.place(layout.row[entry]),
        )

    return layout, gaussian, Likelihood(values, gaussian.impatiently(values), True, why_impossible, notes=layout.notes)


def likelihood(problem: Problem) -> Likelihood:
    return _prepared(problem)[2]


def estimate(problem: Problem) -> Estimate:
    layout, gaussian, surface = _prepared(problem)
    found = maximise(problem, surface)
    arguments = gaussian.predictions(found.theta[None])
    found.predicted = layout, *layout.moments(arguments.mean[:, 0], arguments.variance[:, 0])
    return found
