"""The simulated epidemics, each stated once for epispec and for its peers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import yaml


@dataclass(frozen=True)
class Flow:
    """Each member of `source` moves at the rate `parameter`, times the weighted sum of `contacts` if there are any."""

    source: str
    target: str
    parameter: str
    contacts: Mapping[str, float] = field(default_factory=dict)

    @property
    def rate(self) -> str:
        force = " + ".join(f"{np.format_float_positional(w)} * {name}" for name, w in self.contacts.items())
        return f"{self.parameter} * {self.source}" + (f" * ({force})" if force else "")


@dataclass(frozen=True)
class Workload:
    """People pass through `stages` in order. `initial` lists the compartments stage by stage. Records are daily."""

    stages: str
    initial: Mapping[str, int]
    parameters: Mapping[str, float]
    flows: tuple[Flow, ...]
    until: int
    dt: float | None = None  # the step of a chain binomial; None for exact simulation
    stratified: Mapping[str, object] | None = None  # the same model as a spec with strata, which epispec then gets

    def write_spec(self, folder: Path) -> Path:
        transitions = {f"leave_{f.source}": {"from": f.source, "to": f.target, "rate": f.rate} for f in self.flows}
        spec = {"compartments": dict(self.initial), "parameters": dict(self.parameters), "transitions": transitions}
        path = folder / "workload.yaml"
        path.write_text(yaml.safe_dump({"name": self.stages.lower(), **(self.stratified or spec)}, sort_keys=False))
        return path

    def by_stage(self, counts: np.ndarray) -> np.ndarray:
        """`counts[run, day, compartment]` summed over the groups: `[run, day, stage]`."""
        return counts.reshape(*counts.shape[:2], len(self.stages), -1).sum(axis=3)

    def work(self, counts: np.ndarray) -> float:
        """The steps that these runs took, or their events: each event moves one person on by one stage."""
        if self.dt is not None:
            return len(counts) * self.until / self.dt
        totals = self.by_stage(counts)
        return float(((totals[:, -1] - totals[:, 0]) @ np.arange(len(self.stages))).sum())


def sir(population: int, infectious: int, until: int, dt: float | None = None) -> Workload:
    flows = Flow("S", "I", "beta", {"I": 1 / population}), Flow("I", "R", "gamma")
    initial = {"S": population - infectious, "I": infectious, "R": 0}
    return Workload("SIR", initial, {"beta": 0.5, "gamma": 1 / 3}, flows, until, dt)


def grouped_seir(groups: int, size: int, infectious: int, until: int) -> Workload:
    start = {"S": size - infectious, "E": 0, "I": infectious, "R": 0}
    initial = {f"{stage}{a}": count for stage, count in start.items() for a in range(groups)}
    flows: list[Flow] = []
    for a in range(groups):
        contacts = {f"I{b}": 3 * math.exp(-abs(a - b) / 2) / size for b in range(groups)}
        flows += (
            Flow(f"S{a}", f"E{a}", "beta", contacts),
            Flow(f"E{a}", f"I{a}", "sigma"),
            Flow(f"I{a}", f"R{a}", "gamma"),
        )
    parameters = {"beta": 0.05, "sigma": 1 / 3, "gamma": 1 / 4}
    force = f"beta * sum(C[a, b] * I[b] for b in age) / {size}"
    stratified = {
        "strata": {"age": [f"g{a}" for a in range(groups)]},
        "constants": {"C[age, age]": [[3 * math.exp(-abs(a - b) / 2) for b in range(groups)] for a in range(groups)]},
        "compartments": {f"{stage}[age]": count for stage, count in start.items()},
        "parameters": parameters,
        "transitions": {
            "infection[a in age]": {"from": "S[a]", "to": "E[a]", "per_capita": force},
            "onset[a in age]": {"from": "E[a]", "to": "I[a]", "per_capita": "sigma"},
            "removal[a in age]": {"from": "I[a]", "to": "R[a]", "per_capita": "gamma"},
        },
    }
    return Workload("SEIR", initial, parameters, tuple(flows), until, stratified=stratified)


W1 = sir(10_000, 100, until=100)
W2 = grouped_seir(16, 10_000, 10, until=150)
W3 = sir(1_000_000, 100, until=200, dt=0.25)
