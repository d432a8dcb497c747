"""Jumps in the sparse form that kernels read, with counters of events as extra cells of the state."""

import numpy as np

from epispec.jit import Floats, Frame, Ints
from epispec.model import Model
from epispec.model.metadata import Counters


def counted_jumps(model: Model, counters: Counters) -> np.ndarray:
    counted = np.zeros((len(model.transitions), len(counters)), dtype=np.int64)
    for counter, transitions in enumerate(counters):
        counted[list(transitions), counter] = 1
    return np.hstack([model.jumps, np.zeros((len(counted), len(model.latent)), dtype=np.int64), counted])


class Jumps(Frame):
    """Transition l adds step[e] to cell at[e], for e from start[l] up to start[l + 1]."""

    count: int
    start: Ints
    at: Ints
    step: Floats


def sparse_jumps(model: Model, counters: Counters = ()) -> Jumps:
    jumps = counted_jumps(model, counters)
    transitions, cells = np.nonzero(jumps)
    return Jumps(
        count=len(jumps),
        start=np.searchsorted(transitions, np.arange(len(jumps) + 1)),
        at=np.ascontiguousarray(cells),
        step=jumps[transitions, cells].astype(float),
    )
