"""libroadrunner's Gillespie integrator, on a model loaded once."""

import antimony
import numpy as np
import roadrunner

from benchmarks.race import Simulator
from benchmarks.rows import InvalidMeasurement
from benchmarks.workloads import Workload


def _sbml(workload: Workload) -> str:
    lines = [f"{flow.source} -> {flow.target}; {flow.rate}" for flow in workload.flows]
    lines += [f"{name} = {value!r}" for name, value in {**workload.initial, **workload.parameters}.items()]
    text = "\n".join(lines).replace("gamma", "gamma_")  # a function's name in Antimony
    if antimony.loadAntimonyString(text) < 0:
        raise InvalidMeasurement(antimony.getLastError())
    return antimony.getSBMLString(antimony.getMainModuleName())


def simulator(workload: Workload) -> Simulator:
    runner = roadrunner.RoadRunner(_sbml(workload))
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False
    runner.timeCourseSelections = list(workload.initial)

    def simulate(runs: int, seed: int) -> np.ndarray:
        runner.integrator.seed = seed
        counts = np.empty((runs, workload.until + 1, len(workload.initial)))
        for run in range(runs):
            runner.reset()
            counts[run] = runner.simulate(0, workload.until, workload.until + 1)
        return counts

    return simulate
