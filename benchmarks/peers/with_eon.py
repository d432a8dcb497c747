"""EoN's fast_SIR, on a NetworkX graph built once."""

import EoN
import networkx as nx
import numpy as np
import pandas as pd

from benchmarks.race import Simulator
from benchmarks.workloads import Workload


def simulator(workload: Workload, edges: pd.DataFrame, nodes: pd.DataFrame) -> Simulator:
    graph = nx.Graph()
    graph.add_nodes_from(nodes["id"].tolist())
    graph.add_edges_from(edges.to_numpy().tolist())
    infectious, days = nodes["id"][nodes["state"] == "I"].tolist(), np.arange(workload.until + 1)

    def run(rng: np.random.Generator) -> np.ndarray:
        rates = workload.parameters["beta"], workload.parameters["gamma"]
        times, *counts = EoN.fast_SIR(graph, *rates, initial_infecteds=infectious, tmax=workload.until, rng=rng)
        return np.column_stack(counts)[np.searchsorted(times, days, side="right") - 1]

    return lambda runs, seed: np.array([run(rng) for rng in np.random.default_rng(seed).spawn(runs)])
