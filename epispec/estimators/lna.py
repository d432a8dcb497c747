"""`lna`: the Gaussian likelihood of the linear noise approximation, restarted at each row."""

import numpy as np

from epispec.data.counts import Counts
from epispec.dynamics.observations import COUNTING
from epispec.errors import ComputationError, EpispecError, InputError
from epispec.estimators.problem import Estimate, Likelihood, Problem
from epispec.filters.data_schedule import Layout, lay_out
from epispec.filters.kalman import Gaussian
from epispec.filters.kalman_pass import MODELLED
from epispec.optimise.search import maximise

_SMALL_VARIANCE = 3.0  # of a count, given the rows before


def objection(problem: Problem) -> str | None:
    return None if isinstance(problem.data, Counts) else "it needs counts"


def gaussian_likelihood(problem: Problem, layout: Layout, gaussian: Gaussian, multimodal: bool) -> Likelihood:
    def terms(thetas: np.ndarray) -> np.ndarray:
        return np.add.reduceat(gaussian.predictions(thetas).score, np.unique(layout.schedule.row, return_index=True)[1])

    def why_impossible(theta: np.ndarray) -> EpispecError:
        found = gaussian.predictions(theta[None])
        entry = int(np.argmin(np.isfinite(found.score[:, 0])))
        if not np.isfinite(found.mean[entry, 0]):
            return gaussian.failure()
        if np.isnan(found.variance[entry, 0]):
            return ComputationError(
                "E301", f"the variance of {layout.name(entry)} is negative or not a number", "Check its arguments."
            )
        series, row = problem.states[layout.series[entry]].series, layout.row[entry]
        message = f"{layout.name(entry)} is {layout.schedule.value[entry]:g} at time "
        message += f"{series.times[row]:g}, where the model allows only {found.mean[entry, 0]:.6g}"
        hint = "The earlier rows and columns leave no other value. Correct the row, the initial counts or the model."
        return InputError("E409", message, hint, series.place(row))

    return Likelihood(
        gaussian.loglik, gaussian.impatiently(gaussian.loglik), multimodal, why_impossible, terms, layout.notes
    )


def prepared(problem: Problem) -> tuple[Layout, Gaussian, Likelihood]:
    layout = lay_out(problem)
    if not layout.read.any():
        raise InputError("E402", "the data hold no value after the start", "Check the columns and time.start.")
    gaussian = Gaussian(problem.model, layout.schedule)
    # Where rows do not fix the state, the path can slip a cycle, and each slip is a peak.
    return layout, gaussian, gaussian_likelihood(problem, layout, gaussian, bool(problem.why_not_complete()))


def likelihood(problem: Problem) -> Likelihood:
    return prepared(problem)[2]


def estimate(problem: Problem) -> Estimate:
    layout, gaussian, surface = prepared(problem)
    found, schedule = maximise(problem, surface), layout.schedule
    predicted = gaussian.predictions(found.theta[None])
    found.predicted = layout, predicted.mean[:, 0], predicted.variance[:, 0]
    real = [stream.number for stream in layout.streams if stream.distribution not in (*COUNTING, "exact")]
    counts = (
        layout.read & (predicted.variance[:, 0] > 0) & ~((schedule.kind == MODELLED) & np.isin(schedule.target, real))
    )
    if (
        counts.any()
        and np.median(predicted.variance[counts]) < _SMALL_VARIANCE
        and not np.any(schedule.value[counts] % 1)
    ):
        better = "particle" if problem.why_not_complete() else "exact"
        found.warnings.append(f"most counts are too small for a Gaussian, so lna is rough here. Use --method {better}.")
    return found
