"""Standardised one-step residuals of counts: each value against what the rows before it predict."""

from dataclasses import dataclass

import numpy as np

from epispec.dynamics.observations import COUNTING
from epispec.estimators.regression import standardised_steps
from epispec.filters.data_schedule import lay_out
from epispec.filters.kalman import Gaussian
from epispec.filters.kalman_pass import MODELLED
from epispec.inference.analysis import Analysis


@dataclass(frozen=True)
class Residuals:
    """`squares` are what the dispersion adds up. Under the model they have these `means` and `variances`."""

    run: np.ndarray
    time: np.ndarray
    name: np.ndarray
    observed: np.ndarray
    expected: np.ndarray
    residual: np.ndarray
    squares: np.ndarray
    means: np.ndarray
    variances: np.ndarray


def of_counts(analysis: Analysis) -> Residuals:
    problem, theta = analysis.problem, analysis.estimate.theta
    if analysis.method in ("least-squares", "pseudo-mle"):
        run, time, steps = standardised_steps(problem, theta)
        blank, ones = np.full(len(time), np.nan), np.ones(len(time))
        return Residuals(run, time, np.full(len(time), "step"), blank, blank, steps, steps**2, ones, 2 * ones)
    if analysis.estimate.predicted is not None:
        layout, mean, variance = analysis.estimate.predicted
    else:
        layout = lay_out(problem)
        found = Gaussian(problem.model, layout.schedule).predictions(theta[None])
        mean, variance = found.mean[:, 0], found.variance[:, 0]
    schedule = layout.schedule
    used = np.flatnonzero(layout.read & (variance > 0) & np.isfinite(mean))
    observed, mean, variance = schedule.value[used], mean[used], variance[used]
    modelled = schedule.kind[used] == MODELLED
    real = [stream.number for stream in layout.streams if stream.distribution not in (*COUNTING, "exact")]
    counted = ~(modelled & np.isin(schedule.target[used], real)) & (observed % 1 == 0)
    # A count with a tiny variance is far from normal: one rare event must not decide the test.
    scale = np.where(counted, np.maximum(variance, 1), variance)
    # The fourth cumulant of a negative binomial with this mean and variance, which is a Poisson's where they agree.
    excess = np.where(modelled, np.maximum(variance / np.maximum(mean, 1e-9), 1), 1)
    cumulant = counted * variance * (1 + 6 * excess * (excess - 1))
    return Residuals(
        layout.series[used],
        schedule.times[schedule.row[used]],
        np.array([layout.name(entry) for entry in used], dtype=str),
        observed,
        mean,
        (observed - mean) / np.sqrt(variance),
        (observed - mean) ** 2 / scale,
        variance / scale,
        (2 * variance**2 + cumulant) / scale**2,
    )
