"""A fit's hidden compartments, as the columns of a table."""

import numpy as np

from epispec.errors import InputError
from epispec.filters.smoother import tracks
from epispec.inference.uncertainty.analysis import Analysis


def has_hidden_states(analysis: Analysis) -> bool:
    return (
        analysis.estimator.smooths_states and analysis.estimate.converged and bool(analysis.problem.why_not_complete())
    )


def hidden_states(analysis: Analysis) -> dict[str, np.ndarray]:
    if not analysis.estimator.smooths_states:
        raise InputError("E220", f"{analysis.estimator.name} has no filtered states", "Use the method log-lna or lna.")
    problem, parts = analysis.problem, []
    for run, track in enumerate(
        tracks(problem.model, problem.schedule, analysis.estimate.theta, analysis.estimator.filter)
    ):
        part = {"run": np.full(len(track.times), run), "time": track.times}
        for kind, moments in (("filtered", track.filtered), ("smoothed", track.smoothed)):
            for cell, name in enumerate(problem.model.shown):
                part |= {f"{name}_{kind}": moments[:, 0, cell], f"{name}_{kind}_sd": moments[:, 1, cell]}
        parts.append(part)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
