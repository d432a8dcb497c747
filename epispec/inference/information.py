"""Fisher information on the free parameters along the ODE path, in the limit of a large population."""

import numpy as np

from epispec.data.events import Events
from epispec.data.moves import Moves
from epispec.dynamics.quadrature import time_nodes
from epispec.errors import InputError
from epispec.estimators import contrast
from epispec.estimators.problem import Problem
from epispec.estimators.schedule import lay_out
from epispec.simulators import ode

_NODES_AT_ONCE = 64


def planned(problem: Problem, method: str) -> np.ndarray:
    model = problem.model
    if model.about["noise"]:
        message = "environmental noise does not vanish in a large population, so there is no limit to plan by"
        raise InputError("E220", message, "Use 'epispec study' for this spec.")
    if method in ("mle", "martingale"):
        return continuous(problem, events_seen=True)
    return contrast.information(model, lay_out(problem).schedule, model.theta, problem.free)


def continuous(problem: Problem, events_seen: bool = False) -> np.ndarray:
    """Guy et al.'s bound N I_b, or with `events_seen` that of the event log, which also tells like jumps apart."""
    model, data = problem.model, problem.data
    assert not isinstance(data, Moves)
    ends = [h.until for h in data.histories] if isinstance(data, Events) else [s.times[-1] for s in data.series]
    p = model.values()
    t, weights = time_nodes(model, p, np.array([model.start, ends[0]]), smooth=True)
    x, total = ode.solve(model, t, (), spread=False)[0].T, np.zeros((problem.free.sum(),) * 2)
    for first in range(0, len(t), _NODES_AT_ONCE):
        nodes = slice(first, first + _NODES_AT_ONCE)
        roots = np.sqrt(np.maximum(model.rates(t[nodes], x[:, nodes], p), 0)).T[..., None]
        slopes = model.rate_slopes(t[nodes], x[:, nodes], model.theta)[..., problem.free].swapaxes(0, 1)
        scores = np.divide(slopes, roots, out=np.zeros_like(slopes), where=roots > 0)
        if not events_seen and np.linalg.matrix_rank(model.jumps) < len(model.jumps):
            loadings = roots * model.jumps
            scores = loadings @ (np.linalg.pinv(loadings, rcond=1e-10) @ scores)  # the part that moves the counts
        total += np.einsum("k,kli,klj->ij", weights[nodes], scores, scores)
    return total * len(ends)
