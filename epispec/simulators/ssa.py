"""`ssa`: exact simulation, by the kernel that suits the model and the number of runs.

The lone and the lockstep kernels do the same arithmetic in the same order, so a run is the same in both.
They add the rates up in columns (transition l is in column l mod 8), which a lone run does in one instruction.
"""

import numpy as np

from epispec.dynamics.discreteness import DemographicNoise
from epispec.simulators import network, ssa_lockstep, ssa_lone, ssa_thinning
from epispec.simulators.base import KernelSimulator
from epispec.simulators.batches import Runner
from epispec.simulators.setup import Setup

_COLUMNS = 8


class Ssa(KernelSimulator):
    demographic_noise = DemographicNoise.DISCRETE
    logs_events = True
    runs_on_networks = True

    def prepare(self, setup: Setup, runs: int) -> Runner:
        if setup.network is not None:
            return network.prepare(setup, setup.network)
        if setup.model.metadata.timing.smooth:
            return ssa_thinning.prepare(setup)
        rows = -(-len(setup.model.transitions) // _COLUMNS)
        grid = np.arange(rows * _COLUMNS).reshape(rows, _COLUMNS)
        fewest_in_lockstep = 3 if rows == 1 else 12  # where the two were measured to cost the same
        return (ssa_lockstep if runs >= fewest_in_lockstep and not setup.log else ssa_lone).prepare(setup, grid)
