"""`lna`: the Gaussian likelihood of the linear noise approximation, restarted at each row."""

import numpy as np

from epispec.dynamics.gaussian import Gaussian
from epispec.errors import EpispecError, InputError
from epispec.estimators.optimiser import maximise
from epispec.estimators.problem import Estimate, Likelihood, Problem
from epispec.estimators.schedule import Layout, lay_out


def objection(problem: Problem) -> str | None:
    return problem.why_not_complete()


def gaussian_likelihood(problem: Problem, layout: Layout, gaussian: Gaussian, multimodal: bool) -> Likelihood:
    def terms(thetas: np.ndarray) -> np.ndarray:
        return np.add.reduceat(gaussian.predictions(thetas).score, np.unique(layout.schedule.row, return_index=True)[1])

    def why_impossible(theta: np.ndarray) -> EpispecError:
        found = gaussian.predictions(theta[None])
        entry = int(np.argmin(np.isfinite(found.score[:, 0])))
        if not np.isfinite(found.mean[entry, 0]):
            return gaussian.failure()
        series, row = problem.states[layout.series[entry]].series, layout.row[entry]
        message = f"{layout.names[layout.schedule.target[entry]]} is {layout.schedule.value[entry]:g} at time "
        message += f"{series.times[row]:g}, where the model allows only {found.mean[entry, 0]:.6g}"
        hint = "The earlier rows and columns leave no other value. Correct the row, the initial counts or the model."
        return InputError("E409", message, hint, series.place(row))

    return Likelihood(gaussian.loglik, gaussian.impatiently(gaussian.loglik), multimodal, why_impossible, terms)


def likelihood(problem: Problem) -> Likelihood:
    layout = lay_out(problem)
    # Where rows do not fix the state, the path can slip a cycle, and each slip is a peak.
    restarted = all(states.complete for states in problem.states)
    return gaussian_likelihood(problem, layout, Gaussian(problem.model, layout.schedule), multimodal=not restarted)


def estimate(problem: Problem) -> Estimate:
    return maximise(problem, likelihood(problem))
