"""An SIR chain binomial as one would write it in NumPy, vectorised over the runs."""

import numpy as np

from benchmarks.race import Simulator
from benchmarks.workloads import Workload


def simulator(workload: Workload) -> Simulator:
    if workload.stages != "SIR" or workload.dt is None:
        raise ValueError("this peer knows only the SIR chain binomial")
    steps_a_day = round(1 / workload.dt)
    exposure = workload.parameters["beta"] * workload.dt / sum(workload.initial.values())
    removal = -np.expm1(-workload.parameters["gamma"] * workload.dt)

    def simulate(runs: int, seed: int) -> np.ndarray:
        rng = np.random.default_rng(seed)
        counts = np.empty((workload.until + 1, 3, runs), np.int64)
        counts[0] = S, I, R = [np.full(runs, count) for count in workload.initial.values()]
        for day in range(1, workload.until + 1):
            for _ in range(steps_a_day):
                infected, removed = rng.binomial(S, -np.expm1(-exposure * I)), rng.binomial(I, removal)
                S -= infected
                I += infected - removed
                R += removed
            counts[day] = S, I, R
        return counts.transpose(2, 0, 1)

    return simulate
