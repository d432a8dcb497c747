"""rebop's public Python API, with mass-action reactions as it recommends."""

import numpy as np
import rebop

from benchmarks.race import Simulator
from benchmarks.workloads import Workload

_MOST_DENSE_SPECIES = 8


def simulator(workload: Workload) -> Simulator:
    system = rebop.Gillespie()
    for flow in workload.flows:
        rate = workload.parameters[flow.parameter]
        for contact, weight in flow.contacts.items():
            system.add_reaction(rate * weight, [flow.source, contact], [flow.target, contact])
        if not flow.contacts:
            system.add_reaction(rate, [flow.source], [flow.target])
    sparse = len(workload.initial) > _MOST_DENSE_SPECIES

    def simulate(runs: int, seed: int) -> np.ndarray:
        rng = np.random.default_rng(seed)
        counts = np.empty((runs, workload.until + 1, len(workload.initial)))
        for run in range(runs):
            result = system.run(workload.initial, workload.until, workload.until, rng=rng, sparse=sparse)
            counts[run] = np.column_stack([result.variables[name].values for name in workload.initial])
        return counts

    return simulate
