"""`ssa`: exact simulation, by the kernel that suits the model and the number of runs.

The lone and the lockstep kernels do the same arithmetic in the same order, so a run is the same in both.
They add the rates up in columns (transition l is in column l mod 8), which a lone run does in one instruction.
"""

from typing import Any

import numpy as np

from epispec.jit.frames import Frame
from epispec.simulators import network, ssa_lockstep, ssa_lone, ssa_thinning
from epispec.simulators.engine import Setting

_COLUMNS = 8


def prepare(setting: Setting, runs: int) -> tuple[Any, Frame]:
    if setting.network is not None:
        return network.prepare(setting, runs)
    if setting.model.about["smooth_in_time"]:
        return ssa_thinning.prepare(setting)
    rows = -(-len(setting.model.transitions) // _COLUMNS)
    grid = np.arange(rows * _COLUMNS).reshape(rows, _COLUMNS)
    fewest_in_lockstep = 3 if rows == 1 else 12  # where the two were measured to cost the same
    return (ssa_lockstep if runs >= fewest_in_lockstep and not setting.log else ssa_lone).prepare(setting, grid)
