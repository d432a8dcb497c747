"""A wandering rate follows any data. So these say where R(t) rests on too few susceptibles, or too few infected."""

import numpy as np

from epispec.inference.replicates import susceptibles
from epispec.inference.uncertainty.analysis import Analysis

_FEW_LEFT = 0.1
_FEW_INFECTED = 20


def extreme_states(analysis: Analysis) -> list[str]:
    problem, theta, model = analysis.problem, analysis.estimate.theta, analysis.problem.model
    if not (analysis.estimator.smooths_states and model.metadata.has_wandering_latent and model.metadata.infected.size):
        return []
    kalman, counts = (
        analysis.estimator.filter(model, problem.schedule),
        np.empty((len(problem.schedule.times), model.state_size)),
    )
    kalman.prepare(model.values(theta[None]))
    for row in range(len(counts)):
        kalman.run_rows(row, row + 1)
        counts[row] = kalman.solver.system.y[: model.state_size, 0]
    kalman.solver.check_interruption()
    (exits, cells), warnings = susceptibles(model), []
    is_at_risk = (model.jumps[exits][:, model.metadata.infected].sum(axis=1) > 0).any()
    least, first = counts[:, cells].sum(axis=1).min(), model.initial_counts(model.values(theta))[cells].sum()
    if is_at_risk and least < _FEW_LEFT * first:
        family = model.metadata.compartments[cells[0]].family
        warnings.append(
            f"{family} falls to {max(least, 0) / first:.0%} of its start, so R(t) and forecasts rest on "
            "the size of the population and on the share that is reported. Check both."
        )
    if counts[-1, model.metadata.infected].sum() < _FEW_INFECTED:
        warnings.append(
            f"fewer than {_FEW_INFECTED} are infected at the last row, where chance and imported cases decide. "
            "So the latest R(t) says little, and can be far too high, as can a forecast."
        )
    return warnings
