"""Jumps in the sparse form that kernels read, with counters of events as extra cells of the state."""

from collections.abc import Sequence

import numpy as np

from epispec.jit.frames import Frame
from epispec.model import Model

Counters = Sequence[Sequence[int]]  # for each counter, the transitions that it counts


def counted_jumps(model: Model, counters: Counters) -> np.ndarray:
    counted = np.zeros((len(model.transitions), len(counters)), dtype=np.int64)
    for counter, transitions in enumerate(counters):
        counted[list(transitions), counter] = 1
    return np.hstack([model.jumps, counted])


def sparse_jumps(model: Model, counters: Counters = ()) -> Frame:
    """Transition l adds step[e] to cell at[e], for e from start[l] up to start[l + 1]."""
    jumps = counted_jumps(model, counters)
    transitions, cells = np.nonzero(jumps)
    return Frame(
        count=len(jumps),
        start=np.searchsorted(transitions, np.arange(len(jumps) + 1)),
        at=np.ascontiguousarray(cells),
        step=jumps[transitions, cells].astype(float),
        source=np.array(model.about["sources"], dtype=np.int64),
    )
