"""`lna`: the Gaussian likelihood of the linear noise approximation, restarted at each row."""

import numpy as np

from epispec.dynamics.gaussian import Gaussian
from epispec.errors import EpispecError, InputError
from epispec.estimators.optimiser import maximise
from epispec.estimators.problem import Estimate, Likelihood, Problem
from epispec.estimators.schedule import Layout, lay_out


def objection(problem: Problem) -> str | None:
    return None if all(states.complete for states in problem.states) else "it needs every compartment in every row"


def gaussian_likelihood(problem: Problem, layout: Layout, gaussian: Gaussian, multimodal: bool) -> Likelihood:
    def rough(thetas: np.ndarray) -> np.ndarray:
        gaussian.flow.set_patience(False)
        try:
            return gaussian.loglik(thetas)
        finally:
            gaussian.flow.set_patience(True)

    def why_impossible(theta: np.ndarray) -> EpispecError:
        found = gaussian.predictions(theta[None])
        entry = int(np.argmin(np.isfinite(found.score[:, 0])))
        if not np.isfinite(found.mean[entry, 0]):
            return gaussian.failure()
        series, row = problem.states[layout.series[entry]].series, layout.row[entry]
        message = f"{layout.names[layout.schedule.target[entry]]} is {layout.schedule.value[entry]:g} at time "
        message += f"{series.times[row]:g}, where the model allows only {found.mean[entry, 0]:.6g}"
        hint = "Nothing can happen in the state before this row. Correct the row, the initial counts or the model."
        return InputError("E409", message, hint, series.place(row))

    return Likelihood(gaussian.loglik, rough, multimodal, why_impossible)


def likelihood(problem: Problem) -> Likelihood:
    layout = lay_out(problem)
    # Rows that each fix the state leave one peak. Long stretches without that let the path slip a cycle.
    restarted = all(states.complete and states.anchored for states in problem.states)
    return gaussian_likelihood(problem, layout, Gaussian(problem.model, layout.schedule), multimodal=not restarted)


def estimate(problem: Problem) -> Estimate:
    return maximise(problem, likelihood(problem))
